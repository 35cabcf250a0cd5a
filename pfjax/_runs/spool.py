"""Finished blocks wait in `OUTPUT.partial/`, so that a killed run harms nothing and can resume."""

import json
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from pfjax._errors import FileError, InputError
from pfjax._events.legs import MAX_MASS
from pfjax._formats import atomic, writers
from pfjax._formats.records import Account, Arrays
from pfjax._runs import lock, resuming
from pfjax._switches import switch


class Spool:
    """The saved blocks of one output. Get it from `opened`, and call `start` before adding any."""

    def __init__(self, output: Path, folder: Path, resume: bool, account: Account):
        self.output = output
        self.scratch = folder / "input"  # for a copy of a piped input
        self._folder = folder
        self._resume = resume
        self._account = account
        self._manifest = folder / "settings.json"
        self._draft = folder / "writing"
        self._layout: dict[str, tuple[tuple[int, ...], np.dtype]] = {}  # as in `writers.Content`
        self._settings: resuming.Stored = {}
        self._count = 0

    def temporary_file(self) -> IO[str]:
        """Return a text file on the output's disk, which vanishes when it is closed."""
        return tempfile.TemporaryFile("w+", encoding="ascii", dir=self._folder)

    def _earlier_settings(self) -> resuming.Stored | None:
        try:
            settings = json.loads(self._manifest.read_text())
        except (FileNotFoundError, ValueError):
            return None
        return settings if isinstance(settings, dict) else None

    def resumed_settings(self, recipe: int = 1) -> resuming.Stored | None:
        """Return the settings of the interrupted run if this run is to continue it, or else None.

        `recipe` is the version of the blocks' content. Blocks of another version are computed
        again.
        """
        earlier = self._earlier_settings() if self._resume else None
        return earlier if earlier and earlier.get("recipe", 1) == recipe else None

    def start(
        self, settings: resuming.Stored, canonical: resuming.Canonical, recipe: int = 1
    ) -> None:
        """Continue the interrupted run or begin anew. Refuse to continue with other settings."""
        self._settings = settings
        earlier = self._earlier_settings()
        stored = settings | {"recipe": recipe, resuming.DEFAULT_MAX_MASS: MAX_MASS}
        text = json.dumps(stored, default=writers.plain_number)
        if resumed := self.resumed_settings(recipe):
            if differences := resuming.differences(resumed, json.loads(text), canonical):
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

    def _register(self, arrays: Arrays) -> None:
        """Count a block, and extend the layout of the whole output by its rows."""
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
        self._register(arrays)
        return arrays

    def add(self, number: int, arrays: Arrays) -> None:
        def save(path: Path) -> None:
            with path.open("wb") as file:
                np.savez(file, allow_pickle=False, **arrays)

        atomic.write(self._path(number), save, self._draft)
        self._register(arrays)

    def _blocks(self) -> Iterator[Arrays]:
        for number in range(self._count):
            with np.load(self._path(number)) as block:
                yield block

    def finish(
        self,
        writer: writers.Writer,
        labels: tuple[str, ...],
        results: resuming.Stored | None = None,
    ) -> None:
        """Write the output from the saved blocks, and delete them. `results` join its settings."""
        settings = {name: value for name, value in self._settings.items() if name != "labels"}
        settings |= results or {}
        if self._account.warnings:
            settings["warnings"] = self._account.warnings
        content = writers.Content(labels, settings, self._layout, self._blocks)
        atomic.write(self.output, lambda path: writer(path, content), self._draft)
        self._clear()

    def close(self) -> None:
        """Leave nothing behind, unless there is work to resume."""
        self.scratch.unlink(missing_ok=True)
        if not any(self._folder.glob("block-*.npz")):
            self._clear()


@contextmanager
def opened(output: Path | None, resume: bool, account: Account) -> Iterator[Spool | None]:
    """Give the spool of an output, or None without one. Meanwhile no other run may write it."""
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
            spool = Spool(output, folder, resume, account)
            stack.callback(spool.close)
            yield spool
    except lock.Busy:
        raise FileError(
            f"another run is writing {output}: wait for it to end, or choose another --output"
        ) from None
    except OSError as error:
        raise FileError(f"cannot write {output}: {error.strerror or error}") from None
