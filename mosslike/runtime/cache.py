"""Folders for compiled kernels and downloads, even where the home folder is read-only."""

from __future__ import annotations

import atexit
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from contextvars import ContextVar
from functools import cache
from pathlib import Path

import platformdirs

on_compiling: ContextVar[Callable[[], None] | None] = ContextVar("on_compiling", default=None)


def report_compiling() -> None:
    """Tell the listener in ``on_compiling``, once, that a kernel is not in the cache."""
    if listener := on_compiling.get():
        on_compiling.set(None)
        listener()


def is_writable(folder: Path) -> bool:
    """Whether files can be made in a folder, which is created if need be."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def writable_folder(name: str) -> Path:
    """A folder in ``MOSSLIKE_CACHE`` or the user's cache; failing that, a temporary one."""
    folder = Path(os.environ.get("MOSSLIKE_CACHE") or platformdirs.user_cache_dir("mosslike"))
    if not is_writable(folder / name):
        folder = _temporary()
        (folder / name).mkdir(exist_ok=True)
    return folder / name


@cache
def _temporary() -> Path:
    # Compiled kernels are code, so they never go in a shared folder with a guessable name.
    folder = tempfile.mkdtemp(prefix="mosslike-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def prepare_matplotlib() -> None:
    """Before matplotlib is imported, give it a folder if it would complain of having none."""
    if "MPLCONFIGDIR" not in os.environ and "matplotlib" not in sys.modules:
        usual = (platformdirs.user_config_dir, platformdirs.user_cache_dir)
        if not all(is_writable(Path(folder("matplotlib"))) for folder in usual):
            os.environ["MPLCONFIGDIR"] = str(writable_folder("libraries"))
