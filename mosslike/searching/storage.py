"""A run as one file: a NumPy archive of plain arrays and a JSON header. Nothing is pickled."""

from __future__ import annotations

import contextlib
import io
import json
import os
import zipfile
import zlib
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from mosslike.cells.sparse import Level, SparseCounts
from mosslike.errors import MosslikeError, StorageError
from mosslike.sampling.chain import Chain
from mosslike.sampling.draws import Draws
from mosslike.sampling.moss import Moss
from mosslike.sampling.settings import Settings
from mosslike.sampling.surrogate import Adaptation
from mosslike.searching.state import CriterionRun, Run, Weighted
from mosslike.table import Table, counts_of

FORMAT = 1
# The keys of a file are spelled out here, so that renaming a field cannot change the format.
_CELLS = ("cells", "counts", "structural", "unobservable")


def write(run: Run, path: Path, keep_as: Path | None = None) -> None:
    """Write a run so that ``path`` is always whole. The file it replaces may be kept."""
    data = counts_of(run.table)
    held = data.cells, data.counts, data.structural, data.unobservable
    arrays: dict[str, Any] = dict(zip(_CELLS, held, strict=True))
    header = {
        "format": FORMAT,
        "table": {
            "names": data.names,
            "levels": [[_plain(level) for level in axis] for axis in data.levels],
            "labels": data.labels,
            "notes": data.notes,
        },
        "settings": pack_settings(run.settings),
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
        data = SparseCounts(
            tuple(described["names"]),
            tuple(map(tuple, described["levels"])),
            *(arrays[name] for name in _CELLS),
            labels=described["labels"],
            notes=tuple(described["notes"]),
        )  # type: ignore[misc]
        settings = _unpack_settings(header["settings"])
        tracks = {entry["criterion"]: _unpack_track(entry, arrays) for entry in header["tracks"]}
        usage = Counter(header["usage"])
        return Run(Table(data), settings, header["source"], tracks, usage, header["seconds"])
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


def pack_settings(settings: Settings) -> dict[str, Any]:
    """The settings under their stored names."""
    return {
        "criteria": settings.criteria,
        "space": settings.space,
        "method": settings.method,
        "seed": settings.seed,
        "chains": settings.chains,
        "steps": settings.steps,
        "warmup": settings.warmup,
        "mcse": settings.mcse,
        "r_hat": settings.r_hat,
        "max_time": settings.max_time,
        "top": settings.top,
        "require": settings.require,
        "forbid": settings.forbid,
        "max_order": settings.max_order,
        "max_clique": settings.max_clique,
        "start": settings.start,
        "edge_prior": settings.edge_prior,
        "term_prior": settings.term_prior,
        "size_prior": settings.size_prior,
        "alpha": settings.alpha,
    }


def _unpack_settings(entry: dict[str, Any]) -> Settings:
    given: Any = {k: tuple(v) if isinstance(v, list) else v for k, v in entry.items()}
    return Settings(
        criteria=given["criteria"],
        space=given["space"],
        method=given["method"],
        seed=given["seed"],
        chains=given["chains"],
        steps=given["steps"],
        warmup=given["warmup"],
        mcse=given["mcse"],
        r_hat=given["r_hat"],
        max_time=given["max_time"],
        top=given["top"],
        require=given["require"],
        forbid=given["forbid"],
        max_order=given["max_order"],
        max_clique=given["max_clique"],
        start=given["start"],
        edge_prior=given["edge_prior"],
        term_prior=given["term_prior"],
        size_prior=given["size_prior"],
        alpha=given["alpha"],
    )


def _pack_track(track: CriterionRun, arrays: dict[str, Any]) -> dict[str, Any]:
    name = track.criterion
    for part, values in zip(("numbers", "lengths", "values"), track.draws.arrays(), strict=True):
        arrays[f"{name}.{part}"] = values
    return {
        "criterion": name,
        "method": track.method,
        "draws": {"generators": list(track.draws.generators), "thin": track.draws.thin},
        "chains": [_pack_chain(chain, arrays) for chain in track.chains],
        "searches": list(map(_pack_moss, track.searches)),
        "warmup": track.warmup,
        "moved": track.moved,
        "leaders": track.leaders,
        "polished": track.polished,
        "listed": track.listed,
        "stop": track.stop,
    }


def _unpack_track(entry: dict[str, Any], arrays: dict[str, Any]) -> CriterionRun:
    name = entry["criterion"]
    parts = (arrays[f"{name}.{part}"] for part in ("numbers", "lengths", "values"))
    return CriterionRun(
        criterion=name,
        method=entry["method"],
        draws=Draws.from_arrays(entry["draws"]["generators"], entry["draws"]["thin"], *parts),
        chains=[_unpack_chain(fields, arrays) for fields in entry["chains"]],
        searches=list(map(_unpack_moss, entry["searches"])),
        warmup=entry["warmup"],
        moved=entry["moved"],
        leaders=_weighted(entry["leaders"]),
        polished=_weighted(entry["polished"]),
        listed=_weighted(entry["listed"]),
        stop=entry["stop"],
    )


def _pack_chain(chain: Chain, arrays: dict[str, Any]) -> dict[str, Any]:
    tuning = chain.tuning
    arrays[f"{chain.criterion}.record.{chain.index}"] = tuning.record
    return {
        "criterion": chain.criterion,
        "index": chain.index,
        "segments": chain.segments,
        "model": chain.model,
        "value": chain.value,
        "tuning": {
            "reference": tuning.reference,
            "attempts": tuning.attempts,
            "promising": tuning.promising,
            "held": list(tuning.held.items()),
            "topmost": list(tuning.topmost.items()),
            "offsets": list(tuning.offsets.items()),
        },
        "recent": chain.recent,
    }


def _unpack_chain(entry: dict[str, Any], arrays: dict[str, Any]) -> Chain:
    learnt = entry["tuning"]
    return Chain(
        criterion=entry["criterion"],
        index=entry["index"],
        segments=entry["segments"],
        model=tuple(entry["model"]),
        value=entry["value"],
        tuning=Adaptation(
            reference=tuple(map(tuple, learnt["reference"])),
            attempts=learnt["attempts"],
            promising=tuple(learnt["promising"]),
            held=Counter(dict(learnt["held"])),
            topmost=Counter(dict(learnt["topmost"])),
            offsets=dict(learnt["offsets"]),
            record=arrays[f"{entry['criterion']}.record.{entry['index']}"],
        ),
        recent=tuple(map(tuple, entry["recent"])),
    )


def _pack_moss(search: Moss) -> dict[str, Any]:
    return {
        "criterion": search.criterion,
        "index": search.index,
        "listed": list(search.listed.items()),
        "explored": sorted(search.explored),
        "expansions": search.expansions,
        "reference": search.reference,
    }


def _unpack_moss(entry: dict[str, Any]) -> Moss:
    return Moss(
        criterion=entry["criterion"],
        index=entry["index"],
        listed=dict(_weighted(entry["listed"])),
        explored=set(map(tuple, entry["explored"])),
        expansions=entry["expansions"],
        reference=_weighted([entry["reference"]])[0],
    )


def _weighted(entries: list[Any]) -> Weighted:
    return [(tuple(model), value) for model, value in entries]
