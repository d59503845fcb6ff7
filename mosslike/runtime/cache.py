"""Folders for compiled kernels and downloads, even where the home folder is read-only."""

from __future__ import annotations

import atexit
import codecs
import contextlib
import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from contextvars import ContextVar
from pathlib import Path

import platformdirs

from mosslike.runtime.disk import probe

on_compiling: ContextVar[Callable[[], None] | None] = ContextVar("on_compiling", default=None)
# The temporary folder that stands in for the cache, once there is one. Workers share it.
spare_folders: list[Path] = []
_ROOM = 1 << 20  # a cache with fewer bytes free counts as full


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
    """Before matplotlib is imported, give it a folder and settings that it can use."""
    if "MPLCONFIGDIR" not in os.environ and "matplotlib" not in sys.modules:
        usual = (platformdirs.user_config_dir, platformdirs.user_cache_dir)
        if not all(is_writable(Path(folder("matplotlib"))) for folder in usual):
            os.environ["MPLCONFIGDIR"] = str(writable_folder("libraries"))
    if "matplotlib" not in sys.modules and (settings := _undecodable_matplotlibrc()):
        folder = writable_folder("libraries") / "recoded"
        folder.mkdir(exist_ok=True)
        (folder / "matplotlibrc").write_text(settings, "utf-8")
        with contextlib.chdir(folder):  # where matplotlib looks first
            import matplotlib  # noqa: F401


def _undecodable_matplotlibrc() -> str | None:
    """The user's settings, if they are not UTF-8, which would stop matplotlib from loading."""
    named, own = os.environ.get("MATPLOTLIBRC", ""), os.environ.get("MPLCONFIGDIR")
    usual = [platformdirs.user_config_dir("matplotlib"), os.path.expanduser("~/.matplotlib")]
    places = [Path(place, "matplotlibrc") for place in (named, *([own] if own else usual))]
    for path in [Path("matplotlibrc"), Path(named), *places]:
        try:
            path.read_bytes().decode()
        except UnicodeDecodeError as error:
            wide = error.object.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
            return error.object.decode("utf-16" if wide else "latin-1")
        except OSError:
            continue
        break
    return None
