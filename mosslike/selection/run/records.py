"""A run's records as plain values."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np

from mosslike.selection.explore.archive import Archive, Weighted
from mosslike.selection.explore.moss import Moss
from mosslike.selection.posterior.settings import Settings
from mosslike.selection.posterior.target import Exclusions
from mosslike.selection.run import learnt
from mosslike.selection.run.state import CriterionRun, Settled
from mosslike.selection.sample.diagnostics import Diagnosis
from mosslike.selection.sample.draws import Draws


def pack_settings(settings: Settings) -> dict[str, Any]:
    """The settings under their fields' names, which the stored runs of the tests hold fixed."""
    return dict(vars(settings))


def unpack_settings(entry: dict[str, Any]) -> Settings:
    """The inverse of :func:`pack_settings`."""
    given: Any = {k: tuple(v) if isinstance(v, list) else v for k, v in entry.items()}
    return Settings(**given)


def pack_track(track: CriterionRun, arrays: dict[str, Any]) -> dict[str, Any]:
    """One criterion's search. Its large arrays are added to ``arrays``."""
    name, excluded = track.criterion, track.exclusions
    for part, values in zip(("numbers", "lengths", "values"), track.draws.arrays(), strict=True):
        arrays[f"{name}.{part}"] = values
    arrays[f"{name}.deficits"] = np.array(track.draws.deficits, np.int32)
    return {
        "criterion": name,
        "method": track.method,
        "draws": {"generators": list(track.draws.generators), "thin": track.draws.thin},
        "best": track.archive.best,
        "ends": track.archive.ends,
        "rounds": track.archive.rounds,
        "hints": track.archive.hints,
        "listed": track.listed,
        "searches": list(map(_pack_moss, track.searches)),
        "warmup": track.warmup,
        "steps": track.steps,
        "stop": track.stop,
        "proposals": track.proposals,
        "exclusions": {
            "causes": excluded.causes,
            "ceiling": excluded.ceiling,
            "scored": excluded.scored,
            "sought": excluded.sought,
        },
        "restarts": track.restarts,
        "scanned": track.scanned,
        "departures": track.departures,
        "reached": track.reached,
        "stale_rounds": track.stale_rounds,
        "settled": track.settled,
        "corrected": list(track.corrected.items()),
        "resamples": track.resamples,
        "resample_seed": track.resample_seed,
        "learnt": learnt.pack(track, arrays),
    }


def unpack_track(entry: dict[str, Any], arrays: dict[str, Any]) -> CriterionRun:
    """The inverse of :func:`pack_track`."""
    name, excluded, settled = entry["criterion"], entry["exclusions"], entry["settled"]
    parts = (arrays[f"{name}.{part}"] for part in ("numbers", "lengths", "values"))
    best, ends, rounds = (_weighted(entry[key]) for key in ("best", "ends", "rounds"))
    exploration, sampler = learnt.unpack(entry["learnt"], arrays)
    draws = Draws.from_arrays(entry["draws"]["generators"], entry["draws"]["thin"], *parts)
    if f"{name}.deficits" in arrays:
        draws.deficits = arrays[f"{name}.deficits"].tolist()
    return CriterionRun(
        criterion=name,
        method=entry["method"],
        draws=draws,
        archive=Archive(best, ends, rounds, entry["hints"]),
        listed=_weighted(entry["listed"]),
        searches=list(map(_unpack_moss, entry["searches"])),
        warmup=entry["warmup"],
        steps=entry["steps"],
        stop=entry["stop"],
        proposals=entry["proposals"],
        exclusions=Exclusions(
            Counter(excluded["causes"]), excluded["ceiling"], excluded["scored"], excluded["sought"]
        ),
        restarts=entry["restarts"],
        scanned=entry["scanned"],
        departures=[(tuple(start), tuple(reached)) for start, reached in entry["departures"]],
        reached=list(map(tuple, entry["reached"])),
        stale_rounds=entry["stale_rounds"],
        settled=settled and Settled(settled[0] and _weighted(settled[:1])[0], *settled[1:]),
        corrected={term: Diagnosis(*found) for term, found in entry.get("corrected", ())},
        resamples=list(map(tuple, entry["resamples"])),
        resample_seed=entry["resample_seed"],
        exploration=exploration,
        sampler=sampler,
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
