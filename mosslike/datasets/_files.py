"""Find a data set's files: in ``MOSSLIKE_DATA``, in the cache, or by download."""

from __future__ import annotations

import hashlib
import os
from contextlib import suppress
from pathlib import Path

from mosslike.errors import DataError
from mosslike.runtime import cache

_GITHUB = "https://raw.githubusercontent.com/"
_VOTEVIEW = _GITHUB + "duckmayr/ends-against-the-middle/feb32fcbe18e64301a2ecaa1d524911b0283a8c9"
# Each file's address and SHA-256.
FILES = {
    "nltcs.csv": (
        _GITHUB + "con-fide/ABSyn/f1556c56169b4f02c620c137e120085ee5291c3d/datasets/nltcs.csv",
        "1b8f091c6e6ab2635cc96d4f19bd39a892fc48e488b0304e92077b4e67f1f89c",
    ),
    "voteview/S114_votes.csv": (
        _VOTEVIEW + "/data/S114_votes.csv",
        "a3ca3257abe31ea074a530864e2227f43030d980f586e3fe774e8b0e46191490",
    ),
    "voteview/S114_members.csv": (
        _VOTEVIEW + "/data/S114_members.csv",
        "8e8ead7e6bad710a549d1bf4320decfffb2fcba333244ba27c10a603e2e769a4",
    ),
}
_TIMEOUT_SECONDS, _RETRIES = 20, 1


def locate(name: str) -> Path:
    """The path of a file whose checksum is right, or :class:`DataError` saying how to get it."""
    address, digest = FILES[name]
    if folder := os.environ.get("MOSSLIKE_DATA"):
        for path in (Path(folder, name), Path(folder, Path(name).name)):
            if not path.is_file():
                continue
            if _checksum(path) != digest:
                raise DataError(f"{path} has the wrong SHA-256; fetch it again from {address}")
            return path
    with suppress(OSError):  # even a cache that is full or read-only may have it
        if _checksum(path := cache.root() / "data" / Path(name).name) == digest:
            return path
    try:
        _download(address, digest, path := cache.writable_folder("data") / Path(name).name)
    except (OSError, ValueError) as error:
        raise DataError(
            f"cannot download {Path(name).name} ({_cause(error)}); fetch {address}, put it in a "
            "folder, and set MOSSLIKE_DATA to that folder"
        ) from error
    return path


def _checksum(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def _download(address: str, digest: str, path: Path) -> None:
    import pooch

    store = pooch.create(
        path.parent,
        "",
        registry={path.name: digest},
        urls={path.name: address},
        retry_if_failed=_RETRIES,
    )
    pooch.get_logger().setLevel("WARNING")
    store.fetch(path.name, downloader=pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS))
    with suppress(OSError):  # pooch leaves it private, but a cache may be shared
        path.chmod(path.parent.stat().st_mode & 0o666)


def _cause(error: BaseException) -> str:
    """The server's status, or the system's words for the failure that began it all."""
    if (response := getattr(error, "response", None)) is not None:
        return f"the server answered {response.status_code} {response.reason or ''}".rstrip()
    if "SHA256" in str(error):
        return "its SHA-256 is wrong"
    link: BaseException | None = error
    while link is not None:
        if isinstance(link, TimeoutError):
            return f"no answer in {_TIMEOUT_SECONDS} s"
        if isinstance(link, OSError) and isinstance(link.strerror, str):
            return link.strerror
        link = link.__cause__ or link.__context__
    return "the connection failed"
