"""A run as one file: a NumPy archive of plain arrays and a JSON header. Nothing is pickled."""

from __future__ import annotations

import contextlib
import dataclasses
import io
import json
import os
import zipfile
import zlib
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from mosslike.errors import MosslikeError, StorageError
from mosslike.searching.chain import Chain
from mosslike.searching.draws import Draws
from mosslike.searching.guide import Tuning
from mosslike.searching.moss import Moss
from mosslike.searching.settings import Settings
from mosslike.searching.state import Run, Track, Weighted
from mosslike.table import Table
from mosslike.tally.cells import Level, Tally

FORMAT = 1
_CELLS = ("cells", "counts", "structural", "unobservable")


def write(run: Run, path: Path, keep_as: Path | None = None) -> None:
    """Write a run so that ``path`` is always whole. The file it replaces may be kept."""
    tally = run.table._tally
    arrays = {name: getattr(tally, name) for name in _CELLS}
    header = {
        "format": FORMAT,
        "table": {
            "names": tally.names,
            "levels": [[_plain(level) for level in axis] for axis in tally.levels],
            "labels": tally.labels,
            "notes": tally.notes,
        },
        "settings": dataclasses.asdict(run.settings),
        "source": run.source,
        "usage": run.usage,
        "seconds": run.seconds,
        "tracks": [_pack_track(track, arrays) for track in run.tracks.values()],
    }
    arrays["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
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
            path.replace(keep_as)
        temporary.replace(path)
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
        described = header["table"]
        tally = Tally(
            tuple(described["names"]),
            tuple(map(tuple, described["levels"])),
            *(arrays[name] for name in _CELLS),
            labels=described["labels"],
            notes=tuple(described["notes"]),
        )  # type: ignore[misc]
        given = header["settings"].items()
        settings = Settings(**{k: tuple(v) if isinstance(v, list) else v for k, v in given})  # type: ignore[arg-type]
        tracks = {entry["criterion"]: _unpack_track(entry, arrays) for entry in header["tracks"]}
        usage = Counter(header["usage"])
        return Run(Table(tally), settings, header["source"], tracks, usage, header["seconds"])
    except NewerFormatError:
        raise
    except (PermissionError, FileNotFoundError) as error:
        raise StorageError(f"cannot read {path}: {error.strerror}") from error
    except (
        OSError, EOFError, LookupError, ValueError, TypeError, NotImplementedError,
        zipfile.BadZipFile, zlib.error, MosslikeError,
    ) as error:  # fmt: skip
        raise StorageError(f"{path} is damaged or truncated") from error


class NewerFormatError(StorageError):
    """A file was written by a later release."""


def _plain(level: Level) -> Any:
    level = level.item() if isinstance(level, np.number | np.bool_) else level
    return level if level is None or isinstance(level, str | int | float) else str(level)


def _pack_track(track: Track, arrays: dict[str, Any]) -> dict[str, Any]:
    name = track.criterion
    for part, values in zip(("numbers", "lengths", "values"), track.draws.arrays(), strict=True):
        arrays[f"{name}.{part}"] = values
    chains = []
    for chain in track.chains:
        tuning = chain.tuning
        arrays[f"{name}.record.{chain.index}"] = tuning.record
        learnt = {
            "reference": tuning.reference,
            "attempts": tuning.attempts,
            "promising": tuning.promising,
            **{
                part: list(getattr(tuning, part).items()) for part in ("held", "topmost", "offsets")
            },
        }
        chains.append(vars(chain) | {"tuning": learnt})
    searches = [
        vars(one) | {"listed": list(one.listed.items()), "explored": sorted(one.explored)}
        for one in track.searches
    ]
    draws = {"generators": list(track.draws.generators), "thin": track.draws.thin}
    return vars(track) | {"draws": draws, "chains": chains, "searches": searches}


def _unpack_track(entry: dict[str, Any], arrays: dict[str, Any]) -> Track:
    name, track = entry["criterion"], Track(**entry)
    parts = (arrays[f"{name}.{part}"] for part in ("numbers", "lengths", "values"))
    track.draws = Draws.from_arrays(entry["draws"]["generators"], entry["draws"]["thin"], *parts)
    track.leaders, track.polished, track.listed = (
        _weighted(entry[part]) for part in ("leaders", "polished", "listed")
    )
    track.chains, track.searches = [], []
    for fields in entry["chains"]:
        chain, learnt = Chain(**fields), fields["tuning"]
        chain.model, chain.recent = tuple(chain.model), tuple(map(tuple, chain.recent))
        chain.tuning = Tuning(
            tuple(map(tuple, learnt["reference"])),
            learnt["attempts"],
            tuple(learnt["promising"]),
            Counter(dict(learnt["held"])),
            Counter(dict(learnt["topmost"])),
            dict(learnt["offsets"]),
            arrays[f"{name}.record.{chain.index}"],
        )
        track.chains.append(chain)
    for fields in entry["searches"]:
        one = Moss(**fields)
        one.listed, one.explored = dict(_weighted(fields["listed"])), set(map(tuple, one.explored))
        one.reference = _weighted([one.reference])[0]
        track.searches.append(one)
    return track


def _weighted(entries: list[Any]) -> Weighted:
    return [(tuple(model), value) for model, value in entries]
