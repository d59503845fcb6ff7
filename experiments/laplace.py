"""The error of Laplace's approximation to the Bayes score, against the exact formula."""

import common
import numpy as np
import pandas as pd
import records

import mosslike

given = common.arguments("laplace", __doc__)
rochdale, rows = mosslike.datasets.load("rochdale"), []
tables = {"czech": mosslike.datasets.load("czech"), "rochdale": rochdale}
tables["rochdale, 100 cases"] = mosslike.simulate(
    mosslike.fit(rochdale, ".^8"), 100, seed=given.seed
)
for name, table in tables.items():
    for alpha in [1.0] if given.quick else [1.0, 16.0, float(table.size)]:
        options = {"method": "moss", "steps": 5 if given.quick else 300, "top": 100, "workers": 1}
        result, _ = records.timed_search(
            table, criterion="bayes", space="decomposable", seed=given.seed, alpha=alpha,
            **options | records.UNIFORM,
        )  # fmt: skip
        best = result.models
        # One model that is not decomposable makes the whole list use Laplace's approximation.
        rough = mosslike.score(table, [*best["model"], ".^2"], criteria="bayes", alpha=alpha)[:-1]
        error = rough["bayes"] - best["bayes"]
        rows.append(
            {
                "table": name,
                "empty_share": 1 - table.observed_cells / table.size,
                "alpha": alpha,
                "models": len(best),
                "mean_error": error.mean(),
                "sd_of_error": error.std(),
                "range_of_error": np.ptp(error),
                "exact_rank_of_laplace_best": int(rough["bayes"].argmax()) + 1,
            }
        )
common.save(pd.DataFrame(rows).round(2), given.out / "summary.csv")
common.record(given, models="the 100 best decomposable models by the exact formula")
