"""Measure pbic: its time on wide Likert surveys, its distance from BIC, and the edges it finds."""

from __future__ import annotations

import resource
from typing import Any

import common
import numpy as np
import pandas as pd
import records
from scipy.special import softmax

import mosslike
from mosslike.selection.summary.result import findings_of

ITEMS, CASES, LEVELS, SWEEPS = 100, 2_000, 5, 200
SETS, SET_ITEMS, SET_CASES = 8, 5, 400


def simulated(items: int, random: np.random.Generator) -> tuple[pd.DataFrame, set[tuple[str, str]]]:
    """Cases by Gibbs sampling from a ring with as many chords again, and its edges."""
    pairs = [(v, (v + 1) % items) for v in range(items)]
    pairs += [tuple(random.choice(items, 2, replace=False)) for _ in range(items)]
    weights, scores = np.zeros((items, items)), np.arange(LEVELS) - (LEVELS - 1) / 2
    for u, v in pairs:
        weights[u, v] = weights[v, u] = random.choice([-1, 1]) * random.uniform(0.1, 0.25)
    values = random.choice(scores, (CASES, items))
    for v in np.tile(np.arange(items), SWEEPS):
        chances = softmax(np.outer(values @ weights[v], scores) - 0.2 * scores**2, axis=1)
        values[:, v] = scores[
            (chances.cumsum(axis=1)[:, :-1] < random.random((CASES, 1))).sum(axis=1)
        ]
    frame = pd.DataFrame(values - scores[0] + 1).astype(int).add_prefix("v")
    return frame, {(f"v{u}", f"v{v}") for u, v in np.argwhere(np.triu(weights))}


def timed(frame: pd.DataFrame, seed: int, **options: Any) -> tuple[mosslike.Result, dict[str, Any]]:
    """A search with every item ordered, and its figures."""
    options |= records.QUICK if given.quick else common.machine(given)
    table = mosslike.Table.from_frame(frame, count=False)
    result, seconds = records.timed_search(
        table, criterion="pbic", ordered=True, seed=seed, **options
    )
    peak = max(
        resource.getrusage(who).ru_maxrss
        for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    verdict = findings_of(result).verdict
    return result, {
        "seconds": seconds, "worst_mcse": result.edges["mcse"].max(),
        "verdict": verdict.grade, "error": verdict.stated_error,
        "edges": len(result.best.edges), "largest_process_mb": peak // 1024,
    }  # fmt: skip


def distances(frame: pd.DataFrame, random: np.random.Generator) -> pd.Series:
    """Between the edge probabilities under pbic and BIC, over every graph of a few items."""
    columns = random.choice(frame.columns, 3 if given.quick else SET_ITEMS, replace=False)
    table = mosslike.Table.from_frame(frame[columns].iloc[:SET_CASES], count=False)
    options = {"ordered": True, "max_order": 2, "method": "exact", "top": 1} | common.machine(given)
    pseudo, true = (
        records.timed_search(table, criterion=c, **options)[0].edges for c in ("pbic", "bic")
    )
    return (pseudo["probability"] - true["probability"]).abs()


if __name__ == "__main__":
    given = common.arguments("ordered", __doc__, rows=True)
    rows, random = common.earlier_rows(given, 1), np.random.default_rng(given.seed)
    bfi = pd.read_csv(records.data_file("real/bfi-whole.csv.gz")).filter(regex=r"^[ACENO]\d$")
    bfi = bfi.dropna().astype(int).iloc[:, : 5 if given.quick else None]
    for name in common.chosen(given, ["bfi", "simulated", "small sets"]):
        if name == "bfi":
            (first, row), (second, other) = (
                timed(bfi, given.seed + k, max_time=15) for k in range(2)
            )
            row |= {"seconds": max(row["seconds"], other["seconds"])}
            row |= {
                "largest_gap": (first.edges["probability"] - second.edges["probability"])
                .abs()
                .max()
            }
        elif name == "simulated":
            frame, true = simulated(5 if given.quick else ITEMS, random)
            result, row = timed(frame, given.seed, max_time=120)
            found = set(result.best.edges)
            row |= {"true_edges": len(true), "found": len(found & true), "false": len(found - true)}
        else:
            gaps = pd.concat([distances(bfi, random) for _ in range(1 if given.quick else SETS)])
            row = {"largest_gap": gaps.max(), "mean_gap": gaps.mean()}
        rows[name,] = {"data": name} | row
    common.save(pd.DataFrame(rows.values()), given.out / "summary.csv")
    common.record(given)
