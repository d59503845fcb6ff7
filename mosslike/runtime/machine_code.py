"""Files of compiled code, of which any that is missing or damaged is simply made again."""

from __future__ import annotations

import hashlib
import shutil
import time
import uuid
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from mosslike.runtime import cache

_PREFIX, _DIGITS = "kernels-", 16
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_UNUSED_SECONDS = 30 * 24 * 3600


class Store:
    """The files of one version of the kernels, which any number of processes may share.

    A file begins with a checksum of its name and content. Those that the cache cannot take go in
    the temporary folder, where they serve this process and its workers.
    """

    def __init__(self, version: bytes) -> None:
        self._name = _PREFIX + hashlib.sha256(version).hexdigest()[:_DIGITS]
        self._root = cache.root()

    @cached_property
    def folder(self) -> Path:
        """Its folder in the cache. The first use marks it, and removes others long unused."""
        folder = self._root / self._name
        with suppress(OSError):
            (folder / "used").write_bytes(b"\n")
        with suppress(OSError):
            for other in list(folder.parent.glob(_PREFIX + "[0-9a-f]" * _DIGITS)):
                if other != folder and _is_unused(other):
                    shutil.rmtree(other, ignore_errors=True)
        return folder

    def read(self, name: str) -> bytes | None:
        """A file's content, if it is whole."""
        for folder in (self.folder, *(spare / self._name for spare in cache.spare_folders)):
            with suppress(OSError):
                stored = (folder / name).read_bytes()
                content = stored[_CHECKSUM_BYTES:]
                if stored[:_CHECKSUM_BYTES] == _checksum(name, content):
                    return content
        return None

    def write(self, name: str, content: bytes) -> None:
        """Keep a file, if there is room for it anywhere."""
        stored = _checksum(name, content) + content
        try:
            _write_whole(self.folder / name, stored)
        except OSError:
            with suppress(OSError):
                _write_whole(cache.spare_folder() / self._name / name, stored)


def _checksum(name: str, content: bytes) -> bytes:
    return hashlib.sha256(name.encode() + content).digest()


def _write_whole(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    part = path.with_name(f"{uuid.uuid4().hex}.part")
    try:
        part.write_bytes(content)
        part.replace(path)
    finally:
        part.unlink(missing_ok=True)


def _is_unused(folder: Path) -> bool:
    """Reading counts as use, since an older release, or another user, leaves no other mark."""
    since = time.time() - _UNUSED_SECONDS
    try:
        files = (path.stat() for path in folder.rglob("*") if path.is_file())
        return folder.stat().st_mtime < since and all(
            max(file.st_mtime, file.st_atime) < since for file in files
        )
    except OSError:
        return False
