"""Search all 16 variables of NLTCS with no options, with several seeds, and compare their edges."""

import argparse
import time
from typing import Any

import common
import pandas as pd

import mosslike


def search(given: argparse.Namespace, seed: int, **options: Any) -> mosslike.Result:
    """The search, or if it is to be quick, a moment of one on seven variables."""
    table, options = mosslike.datasets.load("nltcs"), common.machine(given) | options
    if given.quick:
        table, options = table.margin(table.names[:7]), options | common.brevity(given)
    return mosslike.search(table, seed=seed, **options)


if __name__ == "__main__":
    given, rows, chances = common.arguments("nltcs", __doc__, seeds=2), [], {}
    for seed in given.seeds:
        began, first = time.perf_counter(), seed == given.seed
        result = search(given, seed, **common.run_folder(given) if first else {})
        seconds = round(time.perf_counter() - began)
        for name in result.criteria:
            chances[name, seed] = (edges := result[name].edges)["probability"]
            gaps = [
                abs(chances[name, k] - chances[name, seed]).max() for k in range(given.seed, seed)
            ]
            rows.append({
                "seed": seed, "criterion": name, "seconds": seconds,
                "best": f"{result[name].models[name][0]:.2f}", "converged": result[name].converged,
                "worst_mcse": edges["mcse"].max(),
                "gap_to_earlier_seeds": max(gaps, default=None),
                "gap_to_bic": abs(chances["bic", seed] - chances[name, seed]).max(),
            })  # fmt: skip
        if first:
            print(result.summary())
    common.save(pd.DataFrame(rows), given.out / "seeds.csv")
