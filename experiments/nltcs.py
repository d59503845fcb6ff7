"""Search all 16 variables of NLTCS under cBIC and BIC, with no cap on interaction order."""

import argparse
from typing import Any

import common

import mosslike

SETTINGS: dict[str, Any] = {"mcse": 0.02, "r_hat": 1.05, "max_time": 810}


def search(given: argparse.Namespace, **options: Any) -> mosslike.Result:
    """The search, or if it is to be quick, a moment of one on seven variables."""
    table, options = mosslike.datasets.load("nltcs"), SETTINGS | common.machine(given) | options
    if given.quick:
        table, options = table.margin(table.names[:7]), options | common.brevity(given)
    return mosslike.search(table, seed=given.seed, **options)


if __name__ == "__main__":
    given = common.arguments("nltcs", __doc__, seed=2)
    print(search(given, **common.run_folder(given)).summary())
