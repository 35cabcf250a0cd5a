"""Finished blocks wait in `OUTPUT.partial/`, so that a killed run harms nothing and can resume."""

import json
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from pfjax._errors import FileError, InputError
from pfjax._events.legs import MAX_MASS
from pfjax._formats import atomic, writers
from pfjax._formats.records import Account, Arrays
from pfjax._runs import lock, resuming
from pfjax._switches import switch


class Spool:
    """The blocks of one output. `claimed` makes one, and `start` must come first."""

    def __init__(self, output: Path, folder: Path, resume: bool, account: Account):
        self.output, self._folder, self._resume, self._account = output, folder, resume, account
        self.scratch = folder / "input"  # for the run's own use
        self._manifest, self._draft = folder / "settings.json", folder / "writing"
        self._layout: dict[str, tuple[tuple[int, ...], np.dtype]] = {}
        self._settings: dict[str, Any] = {}
        self._count = 0

    def _earlier_settings(self) -> dict[str, Any] | None:
        try:
            settings = json.loads(self._manifest.read_text())
        except (FileNotFoundError, ValueError):
            return None
        return settings if isinstance(settings, dict) else None

    def resumed_settings(self, recipe: int = 1) -> dict[str, Any] | None:
        """Return those of the interrupted run, if this one is to continue it.

        `recipe` counts the changes to what a job's blocks mean. Older ones are made again.
        """
        earlier = self._earlier_settings() if self._resume else None
        return earlier if earlier and earlier.get("recipe", 1) == recipe else None

    def start(self, settings: dict[str, Any], meaning: resuming.Meaning, recipe: int = 1) -> None:
        """Continue the interrupted run if its settings have the same `meaning`, or begin anew."""
        self._settings, earlier = settings, self._earlier_settings()
        stored = settings | {"recipe": recipe, resuming.DEFAULT_MAX_MASS: MAX_MASS}
        text = json.dumps(stored, default=writers.plain_number)
        if resumed := self.resumed_settings(recipe):
            if differences := resuming.differences(resumed, json.loads(text), meaning):
                raise FileError(
                    f"{self._folder} has other settings ({'; '.join(differences)}): "
                    "repeat those, or do not resume"
                )
            return
        if earlier and self._resume:
            self._account.note("the interrupted run is of another version, so it starts again")
        elif earlier:
            self._account.note("an interrupted run was discarded, since resuming was not asked for")
        elif self._resume:
            self._account.note("there was no interrupted run to resume")
        self._clear()
        atomic.write(self._manifest, lambda path: path.write_text(text), self._draft)

    def _path(self, number: int) -> Path:
        return self._folder / f"block-{number:08d}.npz"

    def _clear(self) -> None:
        for path in [*self._folder.glob("block-*.npz"), self._draft, self._manifest]:
            path.unlink(missing_ok=True)

    def _count_in(self, arrays: Arrays) -> None:
        self._count += 1
        for name, array in arrays.items():
            (rows, *_), dtype = self._layout.get(name, ((0,), array.dtype))
            self._layout[name] = (
                (rows + len(array), *array.shape[1:]),
                np.promote_types(dtype, array.dtype),
            )

    def recover(self, number: int, inputs: Arrays) -> Arrays | None:
        """Return an earlier run's block, if it is whole and holds the same points."""
        try:
            with np.load(self._path(number)) as stored:
                arrays = dict(stored)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None
        if any(arrays[name].tobytes() != array.tobytes() for name, array in inputs.items()):
            raise FileError(f"{self._folder} is from another input: use that one, or do not resume")
        self._count_in(arrays)
        return arrays

    def add(self, number: int, arrays: Arrays) -> None:
        def save(path: Path) -> None:
            with path.open("wb") as file:
                np.savez(file, allow_pickle=False, **arrays)

        atomic.write(self._path(number), save, self._draft)
        self._count_in(arrays)

    def _blocks(self) -> Iterator[Arrays]:
        for number in range(self._count):
            with np.load(self._path(number)) as block:
                yield block

    def finish(self, writer: writers.Writer, labels: tuple[str, ...]) -> None:
        settings = {name: value for name, value in self._settings.items() if name != "labels"}
        settings |= {"warnings": self._account.warnings} if self._account.warnings else {}
        content = writers.Content(labels, settings, self._layout, self._blocks)
        atomic.write(self.output, lambda path: writer(path, content), self._draft)
        self._clear()

    def close(self) -> None:
        """Leave nothing behind, unless there is work to resume."""
        self.scratch.unlink(missing_ok=True)
        if not any(self._folder.glob("block-*.npz")):
            self._clear()


@contextmanager
def claimed(output: Path | None, resume: bool, account: Account) -> Iterator[Spool | None]:
    """Give the spool of an output, and refuse every other run of it meanwhile."""
    resume = switch(resume, "resume")
    if output is None:
        if resume:
            raise InputError("resuming needs the output of the interrupted run")
        yield None
        return
    if output.is_dir():
        raise FileError(f"the output {output} is a folder")
    folder = output.with_name(f"{output.name}.partial")
    try:
        with ExitStack() as stack:
            stack.enter_context(lock.owned(folder, account))
            stack.callback((spool := Spool(output, folder, resume, account)).close)
            yield spool
    except lock.Busy:
        raise FileError(
            f"another run is writing {output}: wait for it to end, or choose another --output"
        ) from None
    except OSError as error:
        raise FileError(f"cannot write {output}: {error.strerror or error}") from None
