"""The density-estimation benchmark: search each training file, and predict its test file.

The loss is the mean negative log-probability of a test case under the averaged model, with one
prior case. ACMN's is from Rooshenas and Lowd (2014), Table 1.
"""

import time

import common
import pandas as pd
import records

import mosslike

# The seconds allowed, and ACMN's loss.
SETS = {
    "plants": (60, 12.80), "baudio": (60, 40.32), "accidents": (60, 27.11), "dna": (60, 80.03),
    "bbc": (100, 257.10),
}  # fmt: skip

given = common.arguments("density", __doc__, seeds=3, rows=True)
rows = common.earlier_rows(given, 2)
for name in common.chosen(given, ["dna"] if given.quick else SETS):
    train, test = (
        records.headerless(f"benchmark/{name}.{part}.data") for part in ("train", "test")
    )
    binary = train.iloc[:, : 25 if given.quick else None].astype(pd.CategoricalDtype([0, 1]))
    table, (limit, published) = mosslike.Table.from_frame(binary, count=False), SETS[name]
    for seed in given.seeds:
        options = records.QUICK if given.quick else {"max_time": limit} | common.machine(given)
        result, seconds = records.timed_search(table, criterion="bic", seed=seed, **options)
        began = time.perf_counter()
        loss = -result.log_probability(test, alpha=1).mean()
        row = {"data": name, "seed": seed, "bic": round(result.models["bic"][0])}
        row |= {"loss": round(loss, 2), "acmn_loss": published, "seconds": seconds}
        rows[name, seed] = row | {"prediction_seconds": round(time.perf_counter() - began, 1)}
        common.save(pd.DataFrame(rows.values()), given.out / "summary.csv", show=False)
common.save(pd.DataFrame(rows.values()), given.out / "summary.csv")
common.record(given)
