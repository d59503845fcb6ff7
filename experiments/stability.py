"""Split real tables in half, and count the edges of one half that fail in the other.

An edge is kept if its share is 0.9 or more, and fails if that is below 0.5 in the other half.
"""

from __future__ import annotations

from typing import Any

import common
import numpy as np
import pandas as pd
import records
import verdicts

import mosslike

TABLES = "breast-cancer", "house-votes-84", "spect", "nltcs", "bfi", "kr-vs-kp"
SHARES = "stability", "probability"
RESAMPLES = 60
SECONDS = 15  # for the posterior, on one core


def shares(name: str, half: int, seed: int, quick: bool) -> pd.DataFrame:
    """Each edge's stability and probability in one half of a table's cases."""
    cases = verdicts.cases(name).iloc[:, : 4 if quick else None]
    cases = cases[np.random.default_rng(seed).permutation(len(cases)) % 2 == half]
    table = mosslike.Table.from_frame(cases, count=False, columns=list(cases), na_values=[])
    options = records.QUICK if quick else {"max_time": SECONDS, "chains": 2, "top": 2, "workers": 1}
    options = options | {"resamples": 0}
    result, _ = records.timed_search(table, criterion="bic", seed=seed, **options)
    return result.stability(2 if quick else RESAMPLES, workers=1)


def tally(first: pd.DataFrame, second: pd.DataFrame) -> dict[str, int]:
    """The edges kept in either half, and those of them that fail in the other."""
    counts = {}
    for share in SHARES:
        both = np.array([first[share], second[share]])
        counts[f"kept_by_{share}"] = int((both >= 0.9).sum())
        counts[f"failed_by_{share}"] = int(((both >= 0.9) & (both[::-1] < 0.5)).sum())
    return counts


if __name__ == "__main__":
    given = common.arguments("stability", __doc__, rows=True)
    tables = common.chosen(given, TABLES[: 1 if given.quick else None])
    tasks = [(name, half, given.seed, given.quick) for name in tables for half in (0, 1)]
    rows, halves = common.earlier_rows(given, 1), dict[str, list[Any]]()
    for (name, *_), edges in common.run_all(given, shares, tasks):
        halves.setdefault(name, []).append(edges)
        if len(halves[name]) == 2:
            rows[name,] = {"table": name, "cases": len(verdicts.cases(name))} | tally(*halves[name])
    common.save(pd.DataFrame([rows[key] for key in sorted(rows)]), given.out / "summary.csv")
    common.record(given, resamples=RESAMPLES, seconds=SECONDS)
