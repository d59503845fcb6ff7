"""Measure the verdict itself: how often a search claims convergence, and how wrong it then is.

Each search is judged twice: after a few steps, when most are rough, and at its end.
"""

from __future__ import annotations

import itertools
import zlib
from typing import Any

import common
import known_truth
import numpy as np
import pandas as pd
import records

import mosslike
from mosslike.selection.summary.result import findings_of

# The source of a table, its columns, and the pairs of those that the mirror exchanges.
MIRRORED = {
    "nltcs, last 12": ("nltcs", slice(4, 16), [(3, 4), (0, 7)]),
    "nltcs, first 10": ("nltcs", slice(10), [(0, 5), (2, 8), (3, 6)]),
    "rochdale": ("rochdale", slice(8), [(0, 3), (4, 7)]),
    "house-votes-84": ("house-votes-84", slice(1, 10), [(0, 4), (2, 7)]),
    "kr-vs-kp": ("kr-vs-kp", slice(12), [(0, 6), (3, 9), (4, 10)]),
}
# The kind of term, the variables in all, the term's order, and its levels.
PLANTED = [
    ("parity", 25, 8, 2), ("parity", 12, 4, 4), ("masked", 20, 5, 3), ("twin", 25, 4, 3),
    ("twin", 10, 3, 5),
]  # fmt: skip
# The sources of the blocks. Each gives so many of its columns, four to a block.
BLOCKS = {"nltcs": 16, "lymphography": 12, "house-votes-84": 16}
SPACES, CRITERIA = ("hierarchical", "graphical", "decomposable"), ("bic", "cbic")
EARLY_STEPS = 300
SECONDS, MCSE = 40, 0.012  # on one core; an error of 0.05 is then four standard errors


def cases_of(table: mosslike.Table) -> pd.DataFrame:
    """A table's cases, one to a row."""
    frame = table.to_frame()
    return frame.loc[frame.index.repeat(frame.pop("count"))].astype(str)


def cases(source: str) -> pd.DataFrame:
    """Those of a real table."""
    bundled = source in ("nltcs", "rochdale")
    return cases_of(mosslike.datasets.load(source) if bundled else records.real_table(source))


def case(kind: str, name: Any) -> known_truth.Case:
    """One table of a kind."""
    random = np.random.default_rng(zlib.crc32(str(name).encode()))
    if kind == "planted":
        term, variables, order, levels = name
        return known_truth.planted(term, variables, order, levels, random)
    if kind == "blocks":
        frame = cases(name)
        return known_truth.blocks(
            [frame.iloc[:, k : k + 4] for k in range(0, BLOCKS[name], 4)], random
        )
    source, columns, pairs = MIRRORED[name]
    return known_truth.mirrored(cases(source).iloc[:, columns], pairs)


def judged(
    kind: str, name: Any, space: str, criterion: str, seed: int, quick: bool
) -> list[dict[str, Any]]:
    """The verdicts of one search, and their errors."""
    table, options, error = case(kind, name)
    options |= records.UNIFORM | {"max_time": SECONDS, "mcse": MCSE, "top": 5, "resamples": 0}
    options |= records.QUICK if quick else {"steps": EARLY_STEPS, "workers": 1}
    result, seconds = records.timed_search(
        table, criterion=criterion, space=space, seed=seed, **options
    )
    row = {"kind": kind, "table": name if kind != "planted" else "{} {} {} {}".format(*name)}
    row |= {"space": space, "criterion": criterion, "seed": seed}
    rows = []
    for stage in ("early", "end"):
        if stage == "end" and seconds < SECONDS and not quick:
            result, more = records.lengthened(result, steps=None, max_time=SECONDS - seconds)
            seconds = round(seconds + more, 1)
        verdict = findings_of(result).verdict
        rows.append(row | {
            "stage": stage, "verdict": verdict.grade,
            "error": error(known_truth.chances(result), criterion, space),
            "stated_error": verdict.stated_error, "seconds": seconds,
        })  # fmt: skip
    return rows


if __name__ == "__main__":
    given = common.arguments("verdicts", __doc__, rows=True)
    tables = [("mirrored", name) for name in MIRRORED] + [("planted", name) for name in PLANTED]
    tables += [("blocks", name) for name in BLOCKS]
    searches = [
        (*table, *rest, given.quick)
        for table, *rest in itertools.product(tables, SPACES, CRITERIA, given.seeds)
    ]
    if given.quick:
        searches = [("mirrored", "rochdale", "decomposable", "bic", given.seed, True)]
    rows = common.earlier_rows(given, 6)
    searches = common.chosen(given, searches, lambda search: ",".join(map(str, search)))
    for _, both in common.run_all(given, judged, searches):
        rows |= {tuple(row.values())[:6]: row for row in both}
        frame = pd.DataFrame([rows[key] for key in sorted(rows)])
        common.save(frame, given.out / "summary.csv", show=False)
    groups = frame.eval("within = error <= stated_error").groupby(["stage", "verdict"])
    totals = groups.agg(
        searches=("error", "size"), largest_error=("error", "max"), within_stated=("within", "sum")
    )
    common.save(totals.reset_index(), given.out / "totals.csv")
    common.record(given, seconds=SECONDS, mcse=MCSE)
