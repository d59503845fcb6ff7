"""Count the false edges that a clustered sample gets, with and without its design.

Six binary variables have two true edges. In a clustered sample each variable's chance varies from
cluster to cluster, independently of the others', so no further pair is linked in the population.
"""

from __future__ import annotations

from typing import Any

import common
import numpy as np
import pandas as pd
import records

import mosslike

CLUSTERS, SIZE, VARIABLES, SAMPLES = 60, 25, 6, 100
TRUE = {("v0", "v1"), ("v2", "v3")}


def sample(spread: float, random: np.random.Generator) -> pd.DataFrame:
    """Cases whose clusters' log odds have this standard deviation."""
    logits = np.repeat(random.normal(0, spread, (CLUSTERS, VARIABLES)), SIZE, axis=0)
    values = random.logistic(size=logits.shape) < logits
    for v in (1, 3):
        values[:, v] = np.where(random.random(len(values)) < 0.3, values[:, v - 1], values[:, v])
    frame = pd.DataFrame(values.astype(int)).add_prefix("v")
    return frame.assign(psu=np.repeat(np.arange(CLUSTERS), SIZE))


def edges(kind: str, seed: int) -> tuple[int, int]:
    """The true and false edges of one sample's best model."""
    frame = sample(0 if kind == "simple" else 1.5, np.random.default_rng(seed))
    design: dict[str, Any] = (
        {"clusters": "psu"} if kind == "clustered, with --clusters" else {"drop": "psu"}
    )
    table = mosslike.Table.from_frame(frame, count=False, **design)
    options = {"method": "moss", "chains": 2, "top": 1, "workers": 1, "seed": seed}
    found = set(records.timed_search(table, criterion="bic", **options)[0].best.edges)
    return len(found & TRUE), len(found - TRUE)


if __name__ == "__main__":
    given = common.arguments("clusters", __doc__)
    kinds = "simple", "clustered, design ignored", "clustered, with --clusters"
    seeds = range(given.seed, given.seed + (1 if given.quick else SAMPLES))
    done = common.run_all(given, edges, [(kind, seed) for kind in kinds for seed in seeds])
    frame = pd.DataFrame(
        [(task[0], *counts) for task, counts in done], columns=["sample", "true", "false"]
    )
    common.save(frame.groupby("sample").mean().reset_index(), given.out / "summary.csv")
    common.record(given, clusters=CLUSTERS, size=SIZE, samples=len(seeds))
