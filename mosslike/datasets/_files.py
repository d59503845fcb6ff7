"""Find a data set's files: in ``MOSSLIKE_DATA``, in the cache, or by download."""

from __future__ import annotations

import hashlib
import os
from pathlib import Path

from mosslike.errors import DataError
from mosslike.runtime.cache import writable_folder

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
_TIMEOUT_SECONDS = 20


def locate(name: str) -> Path:
    """The path of a file whose checksum is right, or :class:`DataError` saying how to get it."""
    address, digest = FILES[name]
    if folder := os.environ.get("MOSSLIKE_DATA"):
        for path in (Path(folder, name), Path(folder, Path(name).name)):
            if not path.is_file():
                continue
            if hashlib.sha256(path.read_bytes()).hexdigest() != digest:
                raise DataError(f"{path} has the wrong SHA-256; fetch it again from {address}")
            return path

    import pooch

    logger, cached = pooch.get_logger(), writable_folder("data") / Path(name).name
    level = logger.level
    logger.setLevel("WARNING")
    try:
        downloader = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)
        pooch.retrieve(address, digest, cached.name, cached.parent, downloader=downloader)
    except (OSError, ValueError) as error:
        cause = "its SHA-256 is wrong" if "SHA256" in str(error) else type(error).__name__
        raise DataError(
            f"cannot download {cached.name} ({cause}); fetch {address}, put it in a folder, "
            "and set MOSSLIKE_DATA to that folder"
        ) from error
    finally:
        logger.setLevel(level)
    return cached
