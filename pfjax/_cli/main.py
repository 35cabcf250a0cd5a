"""Run a command, and turn every mistake into one line and an exit code."""

import gc
import os
import sys
import warnings

from pfjax._cli import interrupts
from pfjax._errors import PfjaxError

# Exit codes
_FAILURE = 1
_USAGE = 2

# By default, reading events would make Python's collector search all of JAX's objects many times.
_OBJECTS_BETWEEN_COLLECTIONS = 20_000
_LONGEST_WORD = 400  # characters; a longer word in a message cannot be a path, and is cut


def show_warning(message: object, *_: object, **__: object) -> None:
    print(f"pfjax: warning: {message}", file=sys.stderr)


def main(arguments: list[str]) -> int:
    """Run a command line, and return its exit code."""
    from absl import flags  # here, so that `run` is ready for Ctrl-C at once

    from pfjax._cli.parsing import dispatch

    try:
        with warnings.catch_warnings():
            warnings.showwarning = show_warning
            dispatch(arguments)
        sys.stdout.flush()
    except BrokenPipeError:  # as in `pfjax evaluate ... | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (flags.Error, PfjaxError, OSError) as error:
        if interrupts.happened():
            return interrupts.EXIT_CODE
        words = (w if len(w) <= _LONGEST_WORD else f"{w[:60]}..." for w in str(error).split())
        print(f"pfjax: error: {' '.join(words)}", file=sys.stderr)
        return _USAGE if isinstance(error, flags.Error) else _FAILURE
    except KeyboardInterrupt:
        if not interrupts.happened():
            interrupts.report()
        return interrupts.EXIT_CODE
    return 0


def run() -> None:
    """Run the process's command line and exit. This is the entry point of the program."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        interrupts.watch()
        code = main(sys.argv[1:])
    finally:
        if interrupts.happened():
            interrupts.leave()
    sys.exit(code)
