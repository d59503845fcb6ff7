"""Bring a run that was stored in an earlier format up to the present one.

Whatever an earlier release did differently is settled here, so that no other code need ask.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from mosslike.errors import TooLargeError
from mosslike.models.model import generators_of
from mosslike.models.notation import notation_of
from mosslike.models.terms import Generators
from mosslike.runtime import sizes
from mosslike.selection.explore.archive import TopModels
from mosslike.selection.posterior.problem import Problem
from mosslike.selection.posterior.settings import SEGMENT
from mosslike.selection.run.check import FEWEST_VISITS, Check
from mosslike.selection.run.state import ENUMERATED, CriterionRun, Run, Settled
from mosslike.selection.sample import diagnostics

_FORMAT_1_PARAMETERS = 2_000  # the most in a model


def migrate(header: dict[str, Any], arrays: dict[str, Any], build: Callable[..., Run]) -> Run:
    """The run of a header in any format, given how to build one from the present format's."""
    if header["format"] < 2:
        _from_format_1(header)
    for track in header["tracks"] if header["format"] < 3 else ():
        _from_format_2(track)
    if header["format"] > 3:
        return build(header, arrays)
    began = header["settings"].pop("first_format")
    unchecked = [track["criterion"] for track in header["tracks"] if track["stale_rounds"] is None]
    _from_format_3(header, began, arrays["counts"].sum() > sizes.PLAIN_SCORE_CASES)
    run = build(header, arrays)
    for track in map(run.tracks.__getitem__, unchecked):
        track.settled = Settled(_old_rival(run, track), began == 1 and _is_unlisted(run, track))
    return run


def _from_format_1(header: dict[str, Any]) -> None:
    """Format 2 adds annealing, and an account of what was excluded."""
    header["settings"]["first_format"] = 1
    header |= {"scores": [], "pooled": True}
    for track in header["tracks"]:
        track |= {"proposals": None, "restarts": 0, "scanned": True}
        track["exclusions"] = {"causes": {}, "ceiling": -math.inf, "scored": 0}
        for chain in track["chains"]:
            chain["ascent"] = {"best": []}


def _from_format_2(track: dict[str, Any]) -> None:
    """Format 3 adds the rounds. The draws and finds stay, and what warm-up learnt is dropped."""
    chains, found = track["chains"], dict[tuple[int, ...], float]()
    for model, value in [*track["polished"], *track["leaders"]]:
        found.setdefault(tuple(model), value)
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
        "stale_rounds": None,
        "learnt": None,
    } | {key: [] for key in ("ends", "rounds", "hints", "departures")}


def _from_format_3(header: dict[str, Any], began: int, huge: bool) -> None:
    """Format 4 has a setting for each thing that depended on the format in which a run began."""
    settings, table = header["settings"], header["table"]
    names = tuple(table["names"])
    settings |= {"own_effects": False, "free_groups": False, "wide_intervals": False}
    if began == 1:  # it read each forbidden text as a model
        terms = [term for text in settings["forbid"] for term in generators_of(text, names)]
        settings["forbid"] = [notation_of(names).write_term(t) for t in terms if t & (t - 1)]
    if began == 3:
        levels = zip(names, table["levels"], strict=True)
        settings["constants"] = [name for name, own in levels if len(own) < 2]
    elif huge:  # its values were not measured from the saturated fit
        settings["engine"] = (
            "newton" if math.prod(map(len, table["levels"])) <= 1 << 10 else "scaling"
        )
    table.setdefault("ranks", {})
    if header["source"]:  # its file may be read differently now
        header["source"] = {"missing": "drop"} | header["source"] | {"read_earlier": True}
    for track in header["tracks"]:
        track |= {"stale_rounds": track["stale_rounds"] or 0, "settled": None}
        track["proposals"] = math.inf if track["proposals"] is None else track["proposals"]
        track.setdefault("resamples", [])
        track.setdefault("resample_seed", 0)


def _old_rival(run: Run, track: CriterionRun) -> tuple[Generators, float] | None:
    """Formats 1 and 2 had no rounds, and asked more of a model that was to refute the chains."""
    if not len(track.draws):
        return None
    values = np.array(track.draws.values)
    if diagnostics.score_shortfall(diagnostics.diagnose(values), run.settings.r_hat) > 1:
        return None
    packed = [model for chain in track.draws.models for model in chain]
    share = packed.count(packed[int(values.argmax())]) / len(packed)
    visits = max(2 * run.settings.mcse, FEWEST_VISITS / len(packed))
    return Check(track).unlike_every_draw(least=float(values.max()) + math.log(visits / share))


def _is_unlisted(run: Run, track: CriterionRun) -> bool:
    """Whether an enumeration in format 1, which kept no count, left out some models."""
    if track.stop != ENUMERATED or run.table.size <= _FORMAT_1_PARAMETERS:
        return False
    try:
        return len(Problem(run.job()).space.models(len(track.listed))) > len(track.listed)
    except TooLargeError:
        return True
