"""Folders for compiled kernels and downloads, even where the home folder is read-only."""

from __future__ import annotations

import atexit
import hashlib
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from contextvars import ContextVar
from pathlib import Path

import platformdirs

from mosslike.errors import OptionError
from mosslike.runtime.disk import probe

on_compiling: ContextVar[Callable[[], None] | None] = ContextVar("on_compiling", default=None)
# The temporary folder that stands in for the cache, once there is one. Workers share it.
spare_folders: list[Path] = []
_ROOM = 1 << 20  # a cache with fewer bytes free counts as full
_UNUSED_SECONDS = 30 * 24 * 3600


def report_compiling() -> None:
    """Tell the listener in ``on_compiling``, once, that a kernel is not in the cache."""
    if listener := on_compiling.get():
        on_compiling.set(None)
        listener()


def outlook() -> str:
    """What will become of the code that is now compiled."""
    if cause := obstacle(root()):
        return f"the code cannot be kept in {root()} ({cause}), so set MOSSLIKE_CACHE elsewhere"
    return "the code is kept for later runs"


def root() -> Path:
    """The cache: ``MOSSLIKE_CACHE``, or else the user's."""
    given = os.environ.get("MOSSLIKE_CACHE") or platformdirs.user_cache_dir("mosslike")
    return Path(os.path.abspath(os.path.expanduser(given)))


def obstacle(folder: Path) -> str | None:
    """Why files cannot be made in a folder, if they cannot. It is created if need be."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        probe(folder, _ROOM)
    except OSError as error:
        return error.strerror or str(error)
    return None


def is_writable(folder: Path) -> bool:
    """Whether files can be made in a folder, which is created if need be."""
    return obstacle(folder) is None


def writable_folder(name: str) -> Path:
    """A folder in the cache; failing that, a temporary one."""
    if is_writable(folder := root() / name):
        return folder
    (folder := spare_folder() / name).mkdir(exist_ok=True)
    return folder


def spare_folder() -> Path:
    """A temporary folder that lasts as long as this process."""
    if not spare_folders:
        # Compiled kernels are code, so they never go in a shared folder with a guessable name.
        spare_folders.append(folder := Path(tempfile.mkdtemp(prefix="mosslike-")))
        atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return spare_folders[0]


def prepare_matplotlib() -> None:
    """Import matplotlib, with a folder that it can use."""
    if "MPLCONFIGDIR" not in os.environ and "matplotlib" not in sys.modules:
        usual = (platformdirs.user_config_dir, platformdirs.user_cache_dir)
        if not all(is_writable(Path(folder("matplotlib"))) for folder in usual):
            os.environ["MPLCONFIGDIR"] = str(writable_folder("libraries"))
    try:
        import matplotlib  # noqa: F401
    except UnicodeDecodeError:
        raise OptionError("matplotlib cannot read your matplotlibrc; save it as UTF-8") from None


def kernel_folder(version: str) -> Path:
    """A folder for one version of the kernels, with no damaged file in it.

    If the cache's own cannot be written, it is a temporary copy. Those of other versions go when
    they have long been unused.
    """
    folder = root() / f"kernels-{version}"
    if not all(map(is_writable, [folder, *folder.glob("*/")])):
        kept, folder = folder, spare_folder() / folder.name
        folder.mkdir(exist_ok=True)
        for path in [] if any(folder.iterdir()) else sorted(kept.rglob("*")):
            with suppress(OSError):
                if path.is_dir():
                    (folder / path.relative_to(kept)).mkdir()
                else:
                    shutil.copyfile(path, folder / path.relative_to(kept))
    sealed = {path.with_suffix("") for path in folder.glob("*/*.sha256")}
    for path in sealed.union(folder.glob("*/*.nb[ic]")):
        if not _is_whole(path):
            for spoilt in (path, _seal_of(path), *folder.glob("*.ready")):
                spoilt.unlink(missing_ok=True)
    with suppress(OSError):
        for other in root().glob("kernels-" + "[0-9a-f]" * len(version)):
            used = max(path.stat().st_mtime for path in (other, *other.iterdir()))
            if used < time.time() - _UNUSED_SECONDS:
                shutil.rmtree(other, ignore_errors=True)
    return folder


def seal(paths: Iterable[Path]) -> None:
    """Record some files' checksums. numba has none, and would crash on damaged machine code."""
    for path in paths:
        _seal_of(path).write_bytes(hashlib.sha256(path.read_bytes()).digest())


def _seal_of(path: Path) -> Path:
    return path.with_name(f"{path.name}.sha256")


def _is_whole(path: Path) -> bool:
    try:
        return _seal_of(path).read_bytes() == hashlib.sha256(path.read_bytes()).digest()
    except OSError:
        return False
