"""Search for the ten optima that Orfanides and Pérez (2020, Table 2) proved by integer programming.

Each is the best decomposable model with cliques of at most 4 under BDeu(1), which is the Bayes
score less log N!. The published figures are good to ±1.
"""

import math

import common
import pandas as pd
import records

import mosslike

OPTIMA = {
    "Wine": -1_261, "Voting": -4_643, "Hepatitis": -1_339, "Heart": -2_423, "autos": -1_573,
    "Horse": -4_560, "Flag": -2_777, "water1000": -13_287, "alarm": -14_438, "bands": -5_182,
}  # fmt: skip

given = common.arguments("optima", __doc__)
rows = []
for name in ["Wine"] if given.quick else OPTIMA:
    table = mosslike.Table.from_frame(records.headerless(f"optima/{name}.csv"), count=False)
    for seed in given.seeds:
        # Only the best model is wanted here, so sampling is kept short.
        options = {"max_time": 20, "steps": 100} | common.machine(given)
        result, seconds = records.timed_search(
            table, criterion="bayes", space="decomposable", max_clique=4, seed=seed,
            **records.UNIFORM, **(records.QUICK if given.quick else options),
        )  # fmt: skip
        score = result.models["bayes"][0] - math.lgamma(table.n + 1)
        rows.append((name, seed, round(score, 2), round(OPTIMA[name] - score, 2), seconds))
columns = ["table", "seed", "score", "short_by", "seconds"]
common.save(pd.DataFrame(rows, columns=columns), given.out / "summary.csv")
common.record(given)
