"""Repeat the hierarchical search of NLTCS with another seed, and compare the edges."""

import common
import nltcs
import pandas as pd

given = common.arguments("nltcs-repeat", __doc__)
given.seed += 1
result = nltcs.search(given)
edges, rows = [], []
for criterion in result.criteria:
    first = pd.read_csv(given.results / "nltcs" / criterion / "edges.csv")
    second = result[criterion].edges.drop(columns=["status", "free"])
    second["difference"] = second["probability"] - first["probability"]
    edges.append(second.assign(criterion=criterion))
    rows.append(
        {
            "criterion": criterion,
            "best": f"{result[criterion].models[criterion][0]:.3f}",
            "stop_reason": result[criterion].stop_reason,
            "worst_mcse": second["mcse"].max(),
            "worst_r_hat": second["r_hat"].max(),
            "worst_difference": second["difference"].abs().max(),
        }
    )
common.save(pd.concat(edges), given.out / "edges.csv", show=False)
common.save(pd.DataFrame(rows), given.out / "summary.csv")
common.record(given, **nltcs.SETTINGS)
