"""A run as one file: a NumPy archive of plain arrays and a JSON header. Nothing is pickled."""

from __future__ import annotations

import contextlib
import io
import json
import os
import zipfile
import zlib
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mosslike.data.counts.sparse import Exposure, Incomplete, Level, SparseCounts
from mosslike.data.counts.survey import SurveyDesign
from mosslike.data.table import Table, counts_of
from mosslike.errors import MosslikeError, StorageError
from mosslike.fits.penalties import Score
from mosslike.runtime.disk import move
from mosslike.selection.run.migration import migrate
from mosslike.selection.run.records import pack_settings, pack_track, unpack_settings, unpack_track
from mosslike.selection.run.state import Run

FORMAT = 4
_CELLS = ("cells", "counts", "structural", "unobservable")
_INCOMPLETE = ("incomplete.cases", "incomplete.counts")
_WORKING_TABLE = ("stand_in.cells", "stand_in.counts")
_EXPOSURE = ("exposure.cells", "exposure.amounts")
_DESIGN = tuple(f"design.{part}" for part in SurveyDesign._fields)


def write(run: Run, path: Path, keep_as: Path | None = None) -> None:
    """Write a run so that ``path`` is always whole. The file it replaces may be kept."""
    data = counts_of(run.table)
    held = data.cells, data.counts, data.structural, data.unobservable
    arrays: dict[str, Any] = dict(zip(_CELLS, held, strict=True))
    filled = None if run.working_table is None else counts_of(run.working_table)
    working_table = (filled.cells, filled.counts) if filled else None
    extras = data.incomplete, data.design, data.exposure, working_table
    for names, parts in zip((_INCOMPLETE, _DESIGN, _EXPOSURE, _WORKING_TABLE), extras, strict=True):
        arrays |= {k: x for k, x in zip(names, parts or (), strict=False) if x is not None}
    header = {
        "format": FORMAT,
        "table": {
            "names": data.names,
            "levels": [[_plain(level) for level in axis] for axis in data.levels],
            "labels": data.labels,
            "notes": data.notes,
            "ranks": data.ranks,
        },
        "settings": pack_settings(run.settings),
        "source": run.source,
        "usage": run.usage,
        "seconds": run.seconds,
        "scores": [[model, *score] for model, score in run.scores.items()],
        "pooled": run.pooled,
        "tracks": [pack_track(track, arrays) for track in run.tracks.values()],
    }
    text = json.dumps(header, default=np.generic.item)  # any sum or comparison may be NumPy's
    arrays["header"] = np.frombuffer(text.encode(), np.uint8)
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, values in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, values, allow_pickle=False)
    temporary = path.with_name(f".{path.name}.part")
    try:
        with open(temporary, "wb") as file:
            file.write(content.getbuffer())
            file.flush()
            os.fsync(file.fileno())
        if keep_as is not None and path.exists():
            move(path, keep_as)
        move(temporary, path)
    except OSError as error:
        with contextlib.suppress(OSError):
            temporary.unlink()
        raise StorageError(
            f"cannot write {path}: {error.strerror}; anything saved before is still usable"
        ) from error


def read(path: Path) -> Run:
    """Read a run, or raise :class:`StorageError`."""
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        header = json.loads(arrays["header"].tobytes())
        if header["format"] > FORMAT:
            raise NewerFormatError(
                f"{path} has format {header['format']}, but this mosslike reads only up to "
                f"{FORMAT}; upgrade mosslike"
            )
        return migrate(header, arrays, _build)
    except NewerFormatError:
        raise
    except (PermissionError, FileNotFoundError) as error:
        raise StorageError(f"cannot read {path}: {error.strerror}") from error
    except (
        OSError, EOFError, LookupError, ValueError, TypeError, NotImplementedError,
        zipfile.BadZipFile, zlib.error, MosslikeError,
    ) as error:  # fmt: skip
        raise StorageError(f"{path} is damaged or truncated") from error


def _build(header: dict[str, Any], arrays: dict[str, Any]) -> Run:
    described = header["table"]
    data = SparseCounts(
        tuple(described["names"]),
        tuple(map(tuple, described["levels"])),
        *(arrays[name] for name in _CELLS),
        labels=described["labels"],
        notes=tuple(described["notes"]),
        ranks={name: tuple(ranks) for name, ranks in described["ranks"].items()},
    )  # type: ignore[misc]
    if _EXPOSURE[0] in arrays:
        data = replace(data, exposure=Exposure(*(arrays[name] for name in _EXPOSURE)))
    working_table = None
    if _WORKING_TABLE[0] in arrays:
        working_table = Table(
            replace(data, cells=arrays[_WORKING_TABLE[0]], counts=arrays[_WORKING_TABLE[1]])
        )
    if _INCOMPLETE[0] in arrays:
        data = replace(data, incomplete=Incomplete(*(arrays[name] for name in _INCOMPLETE)))
    if _DESIGN[0] in arrays:
        data = replace(data, design=SurveyDesign._make(map(arrays.get, _DESIGN)))
    settings = unpack_settings(header["settings"])
    tracks = {entry["criterion"]: unpack_track(entry, arrays) for entry in header["tracks"]}
    scores = {tuple(model): Score(*score) for model, *score in header["scores"]}
    usage = Counter(header["usage"])
    return Run(
        Table(data),
        settings,
        header["source"],
        tracks,
        usage,
        header["seconds"],
        scores,
        header["pooled"],
        working_table,
    )


def is_run(path: Path) -> bool:
    """Whether a file is laid out as a run, of whatever format."""
    try:
        with zipfile.ZipFile(path) as archive:
            return {f"{name}.npy" for name in ("header", *_CELLS)} <= set(archive.namelist())
    except (OSError, zipfile.BadZipFile):
        return False


class NewerFormatError(StorageError):
    """A file was written by a later release."""


def _plain(level: Level) -> Any:
    level = level.item() if isinstance(level, np.number | np.bool_) else level
    return level if level is None or isinstance(level, str | int | float) else str(level)
