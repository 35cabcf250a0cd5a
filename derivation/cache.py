"""Stage results on disk, so that a stopped derivation goes on where it was."""

import ast
import hashlib
import logging
import pickle
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

_ROOT = Path(__file__).parent.parent


def _sources(module: str, code: dict[str, str]) -> dict[str, str]:
    """Collect the code of a module and of all of the project that it imports."""
    name = module.removeprefix("pfjax.") if module.startswith("pfjax.precision") else module
    path = _ROOT / f"{name.replace('.', '/')}.py"
    if module not in code and path.exists():
        tree = ast.parse(path.read_text())
        code[module] = ast.dump(tree)
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and node.module:
                source = (
                    module.rpartition(".")[0] + "." + node.module if node.level else node.module
                )
                for imported in [source, *(f"{source}.{alias.name}" for alias in node.names)]:
                    _sources(imported, code)
    return code


@cache
def fingerprint(module: str) -> str:
    data = [path.read_text() for path in sorted(Path(__file__).parent.glob("*.toml"))]
    text = repr((sorted(_sources(module, {}).items()), data))
    return hashlib.sha256(text.encode()).hexdigest()[:12]


@dataclass(frozen=True)
class Cache:
    """A stage's module imports those of the stages before it, so its code is its key."""

    folder: Path

    def path(self, name: str, function: Callable[..., Any]) -> Path:
        return self.folder / f"{name}-{fingerprint(function.__module__)}.pickle"

    def run(self, name: str, function: Callable[..., Any], *arguments: Any) -> Any:
        path = self.path(name, function)
        if not path.exists():
            start = time.perf_counter()
            self.folder.mkdir(parents=True, exist_ok=True)
            partial = path.with_suffix(".partial")
            partial.write_bytes(pickle.dumps(function(*arguments)))
            partial.replace(path)
            logging.info("%s: %.0f s", name, time.perf_counter() - start)
        return pickle.loads(path.read_bytes())
