"""Turn off each device of the search in turn, and measure the best score and the gap between seeds.

Each run of a table has the same seconds on one core, so a device must repay its own cost.
"""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
from typing import Any, NamedTuple
from unittest import mock

import common
import known_truth
import numpy as np
import pandas as pd
import records
import verdicts

import mosslike
from mosslike.selection.explore import annealing


class Search(NamedTuple):
    """A table, and how it is searched."""

    table: str
    seconds: int
    space: str = "hierarchical"
    criterion: str = "bic"
    chains: int = 2
    top: int = 2


HARD, SPARSE = [Search("kr-vs-kp", 20)], [Search("house-votes-84", 30)]
TEAMS = [Search("kr-vs-kp", 30, chains=4)]
DENSE, WEAK = [Search("nltcs", 40)], [Search("spect", 70)]
CLIQUES = [Search("house-votes-84", 25, criterion="cbic")]
WIDE, RANKED = [Search("senate", 30, chains=4)], [Search("nltcs", 30, top=50)]
MEDIUM, MANY_EDGES = [Search("bfi", 30)], [Search("alarm", 30)]
TWINS, MODES = [Search("twins", 20)], [Search("eight modes", 15, "graphical")]
EXPLORE, SAMPLE = "mosslike.selection.explore.", "mosslike.selection.sample."
ANNEALING, CLIMBING = EXPLORE + "annealing.", EXPLORE + "climbing."
ADAPTATION, TRIALS = SAMPLE + "adaptation.", SAMPLE + "jump_trials."
REBUILT = CLIMBING + "terms_to_rebuild", ANNEALING + "terms_to_rebuild"
TUNING, WALKS = "mosslike.selection.posterior.walk_tuning.", SAMPLE + "walk_adaptation."


def giving(value: Any) -> Any:
    """A function that does nothing but give a value."""
    return lambda *_: value


def hot(target: Any, annealer: Any, cool: Any = annealing._first_temperature) -> float:
    """The first temperature of a cycle whose team has stopped gaining."""
    return cool(target, dataclasses.replace(annealer, rising=False))


# What turns each device off, and the searches that it is meant for.
DEVICES: dict[str, tuple[dict[str, Any], list[Search]]] = {
    "decomposable cycles": ({ANNEALING + "smallest_chordal": giving(None)}, HARD),
    "toll on junction trees": ({ANNEALING + "_TOLL": 0}, WIDE),
    "cold first cycles": ({ANNEALING + "_first_temperature": hot}, TEAMS),
    "memory of edits": ({ANNEALING + "_FORGETTING": 0.0}, HARD),
    "scan": ({"mosslike.selection.explore.scan.scan": giving([])}, TWINS),
    "climbs without a term": (dict.fromkeys(REBUILT, giving([])), MEDIUM),
    "jumps between modes": ({TRIALS + "_between_modes": giving(None)}, MODES),
    "jumps for slow edges": ({TRIALS + "_for_slow_edges": giving(None)}, SPARSE),
    "sharing of work": ({ADAPTATION + "_shares": lambda old, *_: old.shares}, SPARSE),
    "sweep": ({ADAPTATION + "smallest_chordal": giving(None)}, CLIQUES),
    "MOSS's screening": ({EXPLORE + "moss.is_small": giving(False)}, RANKED),
    "walk": ({WALKS + "suits_walks": giving(False)}, DENSE),
    "walk's offsets": ({TUNING + "corrected": lambda *_: {}}, WEAK),
    "walk's exchanges": ({TUNING + "_EXCHANGE_DEPTH": 0.0}, DENSE),
    "trials of neighbours": ({TRIALS + "_to_neighbours": giving(None)}, MANY_EDGES),
    "deleting strays first": ({SAMPLE + "updates.plain._USUAL_ODDS": 1.0}, MANY_EDGES),
}  # fmt: skip


def table_named(name: str) -> mosslike.Table:
    """A real table, or one with modes of equal weight."""
    if name == "eight modes":
        random = np.random.default_rng(1)
        twins = [known_truth.planted("twin", 4, 3, 3, random).table for _ in range(3)]
        parts = [
            verdicts.cases_of(table).add_prefix(k) for k, table in zip("abc", twins, strict=True)
        ]
        parts = [part.sample(frac=1, random_state=random, ignore_index=True) for part in parts]
        return mosslike.Table.from_frame(pd.concat(parts, axis=1), count=False)
    if name == "twins":
        return verdicts.case("planted", ("twin", 25, 4, 3)).table
    return mosslike.datasets.load(name) if name in ("nltcs", "senate") else records.real_table(name)


def without(device: str, search: Search, seed: int, quick: bool) -> tuple[pd.Series, pd.DataFrame]:
    """The ranked scores and the edges of one search."""
    name, seconds, space, criterion, chains, top = search
    options = records.QUICK
    if not quick:
        options = {"max_time": seconds, "chains": chains, "top": top, "workers": 1, "resamples": 0}
    with contextlib.ExitStack() as patches:
        for target, stand_in in DEVICES.get(device, ({}, []))[0].items():
            patches.enter_context(mock.patch(target, stand_in))
        result, _ = records.timed_search(
            table_named(name),
            criterion=criterion,
            space=space,
            seed=seed,
            **options | records.UNIFORM,
        )
    return result.models[criterion], result.edges


def summary(runs: list[tuple[pd.Series, pd.DataFrame]]) -> dict[str, float]:
    """The mean best and last scores, the largest gap between seeds, and the MCSEs' mean size."""
    pairs = itertools.combinations([edges["probability"] for _, edges in runs], 2)
    return {
        "best": round(float(np.mean([scores.iloc[0] for scores, _ in runs])), 2),
        "last": round(float(np.mean([scores.iloc[-1] for scores, _ in runs])), 2),
        "seeds": len(runs),
        "gap": max((first - second).abs().max() for first, second in pairs),
        "mcse_norm": float(np.mean([np.linalg.norm(edges["mcse"]) for _, edges in runs])),
    }


if __name__ == "__main__":
    given = common.arguments("ablation", __doc__, seeds=2, rows=True)
    wanted = [(device, search) for device, (_, searches) in DEVICES.items() for search in searches]
    if given.quick:
        wanted = [("scan", Search("breast-cancer", 1, "decomposable"))]
    seeds = range(given.seed, given.seed + max(len(given.seeds), 2))
    wanted = common.chosen(given, wanted, lambda row: row[0])
    wanted = [("none", search) for search in dict.fromkeys(search for _, search in wanted)] + wanted
    rows, runs = common.earlier_rows(given, 7), dict[tuple[str, Search], list[Any]]()
    tasks = [(*row, seed, given.quick) for row in wanted for seed in seeds]
    for (device, search, *_), run in common.run_all(given, without, tasks):
        runs.setdefault((device, search), []).append(run)
        if len(done := runs[device, search]) == len(seeds):
            rows[*search, device] = search._asdict() | {"off": device} | summary(done)
            order = sorted(rows, key=lambda key: (key[:6], key[6] != "none"))
            frame = pd.DataFrame([rows[key] for key in order])
            frame.to_csv(given.out / "summary.csv", index=False, float_format="%.8g")
    print(frame.to_string(index=False))
    common.record(given)
