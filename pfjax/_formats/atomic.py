"""Files that appear whole or not at all."""

import os
import secrets
from collections.abc import Callable
from pathlib import Path


def write(target: Path, fill: Callable[[Path], object], draft: Path | None = None) -> None:
    """Let `fill` write a draft, by default one that no other process shares, and rename it."""
    draft = draft or target.with_name(f"{target.name}.{secrets.token_hex(4)}.partial")
    try:
        fill(draft)
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
