"""What the default prior costs, and why stable edges fail, on graphs that are known.

The first part counts the true and false edges of the best model, under the default prior and the
uniform one. The second takes two small samples, and sorts the edges that are stable in one and
fail in the other into true ones, which the other sample lacked the power to find, and false ones.
It also draws from the best models of two small real tables, whose stable edges often fail.
"""

from __future__ import annotations

import itertools
from typing import Any

import common
import pandas as pd
import records
import stability

import mosslike

GRAPHS, CASES, PRIORS = ("alarm", "insurance"), (300, 2_000), ("default", "uniform")
SMALL_TABLES = "house-votes-84", "spect"
SAMPLES, SECONDS, HALF = 2, 20, 200


def sample(name: str, cases: int, number: int, quick: bool) -> mosslike.Table:
    """One of the disjoint samples of a size."""
    frame = pd.read_csv(records.data_file(f"real/{name}.csv.gz"), dtype=str, keep_default_na=False)
    frame = frame.iloc[number * cases : (number + 1) * cases, : 5 if quick else None]
    return mosslike.Table.from_frame(frame, count=False, columns=list(frame), na_values=[])


def best_edges(name: str, cases: int, prior: str, number: int, quick: bool) -> dict[str, Any]:
    """The true and false edges of one sample's best model."""
    options = {"max_time": SECONDS, "top": 1, "workers": 1, "seed": number, "resamples": 0}
    options |= records.UNIFORM if prior == "uniform" else {}
    result, _ = records.timed_search(sample(name, cases, number, quick), criterion="bic", **options)
    found, true = set(map(frozenset, result.best.edges)), records.true_edges(name)
    row = {"graph": name, "cases": cases, "prior": prior, "sample": number}
    return row | {"true": len(found & true), "false": len(found - true)}


def likeness(name: str, quick: bool) -> tuple[list[mosslike.Table], set[frozenset[str]]]:
    """Two samples of half a real table's size from its best model, which keeps its weak edges."""
    table = records.real_table(name)
    table = table.margin(table.names[:4]) if quick else table
    options = records.UNIFORM | {"max_time": SECONDS, "top": 1, "workers": 1, "resamples": 0}
    result, _ = records.timed_search(table, criterion="bic", seed=0, **options)
    drawn = [mosslike.simulate(result.best_fit, int(table.n) // 2, seed=k) for k in range(2)]
    return drawn, set(map(frozenset, result.best.edges))


def stable_edges(name: str, quick: bool) -> dict[str, Any]:
    """The stable edges of two small samples, and those that fail in the other, by their truth."""
    if name in GRAPHS:
        tables, edges = [sample(name, HALF, k, quick) for k in range(2)], records.true_edges(name)
    else:
        tables, edges = likeness(name, quick)
    halves = []
    for number, table in enumerate(tables):
        options = {"criterion": "bic", "seed": number, "steps": 1, "method": "moss", "workers": 1}
        result, _ = records.timed_search(table, top=1, **options)
        halves.append(result.stability(2 if quick else stability.RESAMPLES, workers=1))
    true = pd.Series([{*pair} in edges for pair in halves[0][["u", "v"]].to_numpy()])
    row: dict[str, Any] = {"graph": name, "cases": tables[0].n}
    for truth, chosen in (("true", true), ("false", ~true)):
        counts = stability.tally(*(half[chosen] for half in halves))
        row |= {f"stable_{truth}": counts["kept_by_stability"]}
        row |= {f"failed_{truth}": counts["failed_by_stability"]}
    return row


if __name__ == "__main__":
    given = common.arguments("known-graphs", __doc__, rows=True)
    graphs, samples = (GRAPHS[:1], range(1)) if given.quick else (GRAPHS, range(SAMPLES))
    parts = common.chosen(given, ["prior", "stability"])
    if "prior" in parts:
        tasks = list(itertools.product(graphs, CASES, PRIORS, samples, [given.quick]))
        frame = pd.DataFrame([row for _, row in common.run_all(given, best_edges, tasks)])
        common.save(frame.sort_values(list(frame.columns[:4])), given.out / "summary.csv")
    if "stability" in parts:
        sources = [(name, given.quick) for name in (*graphs, *SMALL_TABLES[: len(graphs)])]
        frame = pd.DataFrame([row for _, row in common.run_all(given, stable_edges, sources)])
        common.save(frame.sort_values("graph"), given.out / "stability.csv")
    common.record(given, seconds=SECONDS)
