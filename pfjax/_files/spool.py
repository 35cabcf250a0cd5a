"""Finished blocks wait in `OUTPUT.partial/`, so that a killed run harms nothing and can resume."""

import json
import os
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pfjax._errors import FileError
from pfjax._files import writers
from pfjax._files.records import Arrays, Summary


def write_atomically(target: Path, temporary: Path, write: Callable[[Path], Any]) -> None:
    """Let `target` appear whole or not at all."""
    try:
        write(temporary)
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


class Spool:
    def __init__(
        self,
        output: Path,
        writer: writers.Writer,
        settings: dict[str, Any],
        resume: bool,
        summary: Summary,
    ):
        self._output, self._settings, self._writer = output, settings, writer
        self._folder = output.with_name(f"{output.name}.partial")
        self._layout: dict[str, tuple[tuple[int, ...], np.dtype]] = {}
        self._count = 0
        manifest, text = self._folder / "settings.json", json.dumps(settings, default=float)
        if output.is_dir():
            raise FileError(f"the output {output} is a folder")
        if resume and manifest.exists():
            if manifest.read_text() != text:
                raise FileError(
                    f"{self._folder} has other settings: repeat those, or do not resume"
                )
            return
        if manifest.exists():
            summary.note("an interrupted run was discarded, since resuming was not asked for")
            self._clear()
        elif resume:
            summary.note("there was no interrupted run to resume")
        self._folder.mkdir(exist_ok=True)
        write_atomically(manifest, self._folder / "writing", lambda path: path.write_text(text))

    def _path(self, number: int) -> Path:
        return self._folder / f"block-{number:08d}.npz"

    def _clear(self) -> None:
        for pattern in ("block-*.npz", "writing", "settings.json"):
            for path in self._folder.glob(pattern):
                path.unlink()
        if not any(self._folder.iterdir()):
            self._folder.rmdir()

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

        write_atomically(self._path(number), self._folder / "writing", save)
        self._count_in(arrays)

    def _blocks(self) -> Iterator[Any]:
        for number in range(self._count):
            with np.load(self._path(number)) as block:
                yield block

    def finish(self, labels: tuple[str, ...]) -> None:
        settings = {name: value for name, value in self._settings.items() if name != "labels"}
        content = writers.Content(labels, settings, self._layout, self._blocks)
        write_atomically(
            self._output, self._folder / "writing", lambda path: self._writer(path, content)
        )
        self._clear()

    def abandon(self) -> None:
        """Leave nothing behind, unless there is work to resume."""
        if not any(self._folder.glob("block-*.npz")):
            self._clear()
