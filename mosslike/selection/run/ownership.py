"""Tell the files that mosslike wrote in a folder from those that its user wrote or changed."""

from __future__ import annotations

import base64
import hashlib
import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from mosslike.selection.score.criteria import LABELS

RECORD = "run.json"
_FORMAT_1_FILES = (
    "models.csv", "edges.csv", "terms.csv", "population.csv", "posterior.nc", "graph.graphml",
    "graph.png", "trace.png",
)  # fmt: skip
_CLOCK_SLACK = 2.0  # seconds; FAT keeps times no finer


def checksums(folder: Path) -> dict[str, str]:
    """The SHA-256 of each file below a folder, for the record's ``files``."""
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): _checksum(path) for path in files}


def own_results(folder: Path) -> list[Path]:
    """The results that are still as mosslike wrote them, with the record last."""
    try:
        record = json.loads((folder / RECORD).read_bytes())
        if "mosslike" not in record["versions"]:
            return []
        if "files" in record:
            found = [
                folder / name
                for name, checksum in record["files"].items()
                if _is_result(name) and _is_unchanged(folder / name, checksum)
            ]
        else:
            found = list(_format_1_results(folder, record))
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return []
    return [*found, folder / RECORD]


def _is_result(name: str) -> bool:
    return Path(name).parent.as_posix() in (".", *LABELS)


def _checksum(path: Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _is_unchanged(path: Path, checksum: str) -> bool:
    try:
        return _checksum(path) == checksum
    except OSError:
        return False


def _format_1_results(folder: Path, record: dict[str, Any]) -> Iterator[Path]:
    """Format 1 lists no files, but its record came last and its page has each figure."""
    latest, page = (folder / RECORD).stat().st_mtime + _CLOCK_SLACK, b""
    with suppress(OSError):
        page = (folder / "report.html").read_bytes()
    names = ["report.html", "comparison.csv", "heatmaps.png", "ranks.png"]
    names += [f"{c}/{name}" for c in LABELS if c in record["criteria"] for name in _FORMAT_1_FILES]
    for path in (folder / name for name in names if (folder / name).is_file()):
        if path.suffix == ".png":
            if b"base64," + base64.b64encode(path.read_bytes()) + b'"' in page:
                yield path
        elif path.name == "population.csv" and b"Population totals" not in page:
            continue
        elif path.stat().st_mtime <= latest:
            yield path
