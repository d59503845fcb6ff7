"""The density-estimation benchmark: search each training file, and predict its test file.

The loss is the mean negative log-probability of a test case under the averaged model, with one
prior case. ACMN's is from Rooshenas and Lowd (2014), Table 1.
"""

import common
import pandas as pd
import records

import mosslike

# The seconds allowed, and ACMN's loss.
SETS = {
    "plants": (60, 12.80), "baudio": (60, 40.32), "accidents": (60, 27.11), "dna": (60, 80.03),
    "bbc": (100, 257.10),
}  # fmt: skip

# The table and prior of each search. On bbc the default prior costs enough to show the other.
SEARCHES = [*((name, "default") for name in SETS), ("bbc", "uniform")]

given = common.arguments("density", __doc__, rows=True)
rows = common.earlier_rows(given, 3)
for name, prior in common.chosen(given, SEARCHES[3:4] if given.quick else SEARCHES, ",".join):
    train, test = (
        records.headerless(f"benchmark/{name}.{part}.data") for part in ("train", "test")
    )
    binary = train.iloc[:, : 25 if given.quick else None].astype(pd.CategoricalDtype([0, 1]))
    table, (limit, published) = mosslike.Table.from_frame(binary, count=False), SETS[name]
    options = records.QUICK if given.quick else {"max_time": limit} | common.machine(given)
    options = options | (records.UNIFORM if prior == "uniform" else {})
    for seed in given.seeds:
        result, seconds = records.timed_search(table, criterion="bic", seed=seed, **options)
        loss = -result.log_probability(test, alpha=1).mean()
        row = {"data": name, "prior": prior, "seed": seed}
        row |= {"bic": round(result.models["bic"][0]), "loss": round(loss, 2)}
        rows[name, prior, seed] = row | {"acmn_loss": published, "seconds": seconds}
        common.save(pd.DataFrame(rows.values()), given.out / "summary.csv", show=False)
common.save(pd.DataFrame(rows.values()), given.out / "summary.csv")
common.record(given)
