"""Search twelve real tables under the uniform prior, in two parts.

``record``: by the command under BIC, against each table's record and the other seeds.
``held-out``: four fifths of the cases under both criteria, which then predict the rest. The loss is
the mean negative log-probability under the averaged model, with one prior case.

A run fails if it is late, states a score that a fresh fit does not confirm, or claims convergence
below the record. Alarm and insurance come from known graphs, so their true edges are counted.
"""

from __future__ import annotations

import sys
from typing import Any

import command
import common
import numpy as np
import records

import mosslike

SECONDS, HELD_OUT_SECONDS = 60, 20
LONGER = {"spect": 120}  # it has many uncertain edges
OPTIONS = "--missing", "level", "--edge-prior", "0.5", "--criterion", "bic", "--resamples", "0"


def record(name: str, first_seed: int) -> list[dict[str, Any]]:
    """A run for each seed."""
    limit, seeds = (2, 2) if given.quick else (LONGER.get(name, SECONDS), len(given.seeds))
    table, rows, earlier = records.real_table(name), [], list[Any]()
    for seed in range(first_seed, first_seed + seeds):
        row, outcomes, chances = command.search(name, seed, limit, *OPTIONS)
        usual, best = outcomes["bic"], outcomes["bic"]["best_model"]
        above = usual["best_score"] - records.RECORDS[name]
        confirmed = abs(mosslike.score(table, [best])["bic"][0] - usual["best_score"]) < 0.05
        row |= {"above_record": round(above, 2)}
        row |= {"untrue": not confirmed or (usual["converged"] and above < -0.05)}
        row |= {"gap": max(((chances - other).abs().max() for other in earlier), default=np.nan)}
        if name in ("alarm", "insurance"):
            found = set(map(frozenset, mosslike.Model(best, table.names).edges))
            true = records.true_edges(name)
            row |= {"true_edges": len(true), "found": len(true & found), "false": len(found - true)}
        rows.append(row)
        earlier.append(chances)
    return rows


def held_out(name: str, seed: int) -> list[dict[str, Any]]:
    """Both criteria's losses. The standard error of their difference is paired by case."""
    cells = records.real_table(name).to_frame()
    cases = cells.loc[cells.index.repeat(cells.pop("count"))].iloc[:, : 4 if given.quick else None]
    held = np.random.default_rng(seed).permutation(len(cases)) < len(cases) // 5
    options = {"max_time": HELD_OUT_SECONDS, "resamples": 0} | common.machine(given)
    table = mosslike.Table.from_frame(cases[~held], count=False, missing="level")
    result, _ = records.timed_search(
        table, criterion="both", seed=seed,
        **(records.QUICK if given.quick else options) | records.UNIFORM,
    )  # fmt: skip
    usual, corrected = (
        -result[c].log_probability(cases[held], 40, alpha=1) for c in result.criteria
    )
    error = np.std(corrected - usual, ddof=1) / np.sqrt(held.sum())
    losses = {"bic_loss": usual.mean(), "cbic_loss": corrected.mean(), "difference_se": error}
    return [{"seed": seed, "held_out": held.sum()} | losses]


given = common.arguments("real", __doc__, seeds=2, rows=True)
PARTS = {"record": record, "held-out": held_out}
tables = ["breast-cancer"] if given.quick else list(records.RECORDS)
failed = []
for part, name in common.chosen(given, [(p, name) for p in PARTS for name in tables], ",".join):
    command.keep(given.out / f"{part}.csv", name, rows := PARTS[part](name, given.seed))
    if any(row.get("untrue") or (row.get("late") and not given.quick) for row in rows):
        failed.append(name)
common.record(given)
if failed:
    sys.exit(f"late, or with a false verdict: {', '.join(failed)}")
