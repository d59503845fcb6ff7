"""Search NLTCS again, with another seed and a tighter target, and compare the edges.

The run is kept in ``build/`` until it is done, so a stopped one carries on where it was.
"""

import shutil
from pathlib import Path

import common
import nltcs
import pandas as pd

import mosslike

MCSE, SECONDS = 0.017, 1_500

given = common.arguments("nltcs-repeat", __doc__)
folder = given.out / "run" if given.quick else Path("build/nltcs-repeat")
if (folder / "checkpoint.npz").exists():
    result = mosslike.resume(folder, max_time=SECONDS, **common.machine(given))
else:
    result = nltcs.search(given, mcse=MCSE, max_time=SECONDS, out=folder)
given.seed = result.seed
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
common.record(given, **nltcs.SETTINGS | {"mcse": MCSE, "max_time": SECONDS})
shutil.rmtree(folder)
