"""The public tables that the searches are measured on, and the best scores known for them."""

from __future__ import annotations

import dataclasses
import os
import sys
import time
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

import mosslike
from mosslike.selection.search import Machine, carry_on
from mosslike.selection.summary.result import outcome_of

# The best BIC among hierarchical models that a separate annealing program found in two minutes.
RECORDS = {
    "gss_cat": -33_425.22, "breast-cancer": -1_515.96, "lymphography": -1_642.90,
    "house-votes-84": -2_324.45, "spect": -1_610.89, "bfi": -95_869.88, "alarm": -40_685.89,
    "adult": 47_420.57, "insurance": -86_071.43, "soybean-large": -8_453.31,
    "mushroom": -20_413.56, "kr-vs-kp": -12_336.23,
}  # fmt: skip
UNIFORM: dict[str, Any] = {"edge_prior": 0.5}  # the prior of recorded and published scores
QUICK = {"steps": 100, "warmup": 100, "chains": 2, "top": 2, "workers": 1}


def data_file(name: str) -> Path:
    """A file in the folder ``MOSSLIKE_DATA``."""
    path = Path(os.environ.get("MOSSLIKE_DATA", "."), name)
    if not path.exists():
        sys.exit(f"this experiment needs {name}, in the folder that MOSSLIKE_DATA names")
    return path


def real_table(name: str) -> mosslike.Table:
    """One of the ``RECORDS``' tables, with a missing value as a level of its own."""
    return mosslike.read_table(data_file(f"real/{name}.csv.gz"), missing="level")


def true_edges(name: str) -> set[frozenset[str]]:
    """The moral graph of a table that was simulated."""
    return set(map(frozenset, pd.read_csv(data_file(f"real/{name}-edges.csv")).to_numpy()))


def headerless(name: str) -> pd.DataFrame:
    """A file of cases that has no header."""
    return pd.read_csv(data_file(name), header=None).add_prefix("v")


def timed_search(table: mosslike.Table, **options: Any) -> tuple[mosslike.Result, float]:
    """A search whose warnings are left to its result, and its seconds."""
    began = time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=mosslike.MosslikeWarning):
        result = mosslike.search(table, **options)
    return result, round(time.perf_counter() - began, 1)


def lengthened(result: mosslike.Result, **changes: Any) -> tuple[mosslike.Result, float]:
    """A search taken further in this process, as ``resume`` would but with no report."""
    run, began = outcome_of(result).run, time.perf_counter()
    run.settings = dataclasses.replace(run.settings, **changes)
    with warnings.catch_warnings(action="ignore", category=mosslike.MosslikeWarning):
        result = carry_on(run, None, None, Machine(workers=1), 0.0)
    return result, time.perf_counter() - began
