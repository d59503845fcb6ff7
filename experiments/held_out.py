"""cBIC against BIC on the real tables: search four fifths of the cases, and predict the rest.

The loss is the mean negative log-probability of a case under the averaged model, with one prior
case. The standard error of the difference is paired by case.
"""

import common
import numpy as np
import pandas as pd
import records

import mosslike

given = common.arguments("held-out", __doc__)
rows = []
for name in ["breast-cancer"] if given.quick else records.RECORDS:
    cells = records.real_table(name).to_frame()
    cases = cells.loc[cells.index.repeat(cells.pop("count"))].iloc[:, : 4 if given.quick else None]
    held = np.random.default_rng(given.seed).permutation(len(cases)) < len(cases) // 5
    table = mosslike.Table.from_frame(cases[~held], count=False)
    options = records.QUICK if given.quick else {"max_time": 30} | common.machine(given)
    result, _ = records.timed_search(
        table, criterion="both", seed=given.seed, **options | records.UNIFORM
    )
    usual, corrected = (
        -result[criterion].log_probability(cases[held], 40, alpha=1)
        for criterion in ("bic", "cbic")
    )
    error = np.std(corrected - usual, ddof=1) / np.sqrt(held.sum())
    rows.append((name, held.sum(), usual.mean(), corrected.mean(), error))
columns = ["table", "held_out", "bic_loss", "cbic_loss", "difference_se"]
common.save(pd.DataFrame(rows, columns=columns), given.out / "summary.csv")
common.record(given)
