"""File operations that behave alike on every system."""

from __future__ import annotations

import sys
import time
import uuid
from pathlib import Path

# Windows cannot move a file that is open, as one is for a moment while a virus scanner reads it.
PATIENCE = (0.05, 0.1, 0.2, 0.4, 0.8) if sys.platform == "win32" else ()


def move(source: Path, target: Path) -> None:
    """Rename a file in one step, over any that has the new name."""
    for seconds in PATIENCE:
        try:
            source.replace(target)
            return
        except PermissionError:
            time.sleep(seconds)
    source.replace(target)


def probe(folder: Path, size: int) -> None:
    """Raise ``OSError`` unless a file of some size can be written in a folder.

    On Windows, ``tempfile`` would take a refusal for a clash of names, and try for hours.
    """
    path = folder / f".mosslike-{uuid.uuid4().hex}"
    try:
        path.write_bytes(bytes(size))
    finally:
        if path.exists():
            path.unlink()
