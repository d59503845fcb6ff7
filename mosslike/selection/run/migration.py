"""Bring the header of a run that was stored in an earlier format up to the present one."""

from __future__ import annotations

import math
from typing import Any

from mosslike.selection.explore.archive import TopModels
from mosslike.selection.posterior.settings import SEGMENT


def migrate(header: dict[str, Any]) -> None:
    """Change a header in place."""
    if header["format"] < 2:
        _from_format_1(header)
    for track in header["tracks"] if header["format"] < 3 else ():
        _from_format_2(track)


def _from_format_1(header: dict[str, Any]) -> None:
    """Format 2 adds tempering and annealing, and an account of what was excluded."""
    header["settings"]["first_format"] = 1
    header |= {"scores": [], "pooled": True}
    for track in header["tracks"]:
        track |= {"proposals": None, "restarts": 0, "scanned": True}
        track["exclusions"] = {"causes": {}, "ceiling": -math.inf, "scored": 0}
        for chain in track["chains"]:
            chain |= {"partner": None, "ladder": {"gaps": [], "round_trips": 0}}
            chain["ascent"] = {"best": []}


def _from_format_2(track: dict[str, Any]) -> None:
    """Format 3 adds the rounds. The draws and finds stay, and what warm-up learnt is dropped."""
    chains, found = track["chains"], dict[tuple[int, ...], float]()
    for model, value in [*track["polished"], *track["leaders"]]:
        found.setdefault(tuple(model), value)
    ladders = [chain["partner"][2] if chain["partner"] else chain["ladder"] for chain in chains]
    segments = chains[0]["segments"] if chains else 0
    explored = [search["expansions"] for search in track["searches"]]
    track["exclusions"]["sought"] = False
    track |= {
        "best": TopModels(len(found), found.items()).ranked(),
        "steps": max(explored, default=max(segments - track["warmup"], 0) * SEGMENT),
        "warmup": min(track["warmup"], segments),
        "reached": [
            chain["ascent"]["best"] or chain["model"] for chain in chains if chain["model"]
        ],
        "temperatures": 1 + len(chains[0]["ladder"]["gaps"]) if chains else 1,
        "round_trips": sum(ladder["round_trips"] for ladder in ladders),
        "stale_rounds": None,
        "learnt": None,
    } | {key: [] for key in ("ends", "rounds", "hints", "departures")}
