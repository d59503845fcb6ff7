"""Count the true and false edges of the best model when values are blank.

Alarm and insurance were simulated from known graphs. Of 2,000 cases, 8% of the values are blanked:
at random, or three times as often where the first variable is not at its commonest level.
"""

from __future__ import annotations

import common
import numpy as np
import pandas as pd
import records

import mosslike

CASES, SHARE, SECONDS = 2_000, 0.08, {"alarm": 30, "insurance": 60}


def blanked(cases: pd.DataFrame, how: str, random: np.random.Generator) -> pd.DataFrame:
    """The cases with no blanks, with some at random, or with some that depend on a variable."""
    odds = np.full(cases.shape, float(how != "none"))
    if how == "dependent":
        first = cases.iloc[:, 0]
        odds[(first != first.mode()[0]).to_numpy()], odds[:, 0] = 3, 0
    return cases.mask(random.random(cases.shape) * odds.mean() < SHARE * odds)


if __name__ == "__main__":
    given = common.arguments("blanks", __doc__, rows=True)
    wanted = [(name, how) for name in SECONDS for how in ("none", "random", "dependent")]
    rows = common.earlier_rows(given, 2)
    for name, how in common.chosen(given, wanted[1:2] if given.quick else wanted, ",".join):
        path, columns = records.data_file(f"real/{name}.csv.gz"), 8 if given.quick else None
        cases = pd.read_csv(path, dtype=str, nrows=CASES, keep_default_na=False).iloc[:, :columns]
        cases = blanked(cases, how, np.random.default_rng(given.seed))
        table = mosslike.Table.from_frame(cases, count=False, missing="keep")
        options = (
            records.QUICK
            if given.quick
            else {"max_time": SECONDS[name], "resamples": 0} | common.machine(given)
        )
        result, seconds = records.timed_search(table, criterion="bic", seed=given.seed, **options)
        pairs = pd.read_csv(records.data_file(f"real/{name}-edges.csv")).to_numpy()
        true, found = (set(map(frozenset, edges)) for edges in (pairs, result.best.edges))
        rows[name, how] = {
            "table": name, "blanks": how, "true": len(true & found), "false": len(found - true),
            "bic": round(result.models["bic"][0], 2), "ranked": len(result.models),
            "seconds": seconds,
        }  # fmt: skip
        common.save(pd.DataFrame(rows.values()), given.out / "summary.csv", show=False)
    common.save(pd.DataFrame(rows.values()), given.out / "summary.csv")
    common.record(given, cases=CASES, share=SHARE, seconds=SECONDS)
