"""Predictions averaged over weighted models."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from mosslike.cells.sparse import Codes
from mosslike.inference.fit import Fit, fit
from mosslike.model import model_of
from mosslike.runtime.arrays import Floats
from mosslike.searching.state import Weighted
from mosslike.table import Table


class PopulationSpread(NamedTuple):
    """Weighted quantiles of the models' totals, among the models that give a finite one.

    ``unidentified`` is the weight of the others. The spread is across models, and leaves out each
    model's own sampling error. ``models`` has one row per model.
    """

    median: float | None
    lower: float | None
    upper: float | None
    unidentified: float
    models: pd.DataFrame


def _fits(table: Table, models: Weighted) -> Iterator[tuple[Fit, float]]:
    return ((fit(table, model_of(model, table.names)), weight) for model, weight in models)


def log_means(table: Table, models: Weighted, cells: Codes) -> Floats:
    """The log of the averaged fitted count of some cells."""
    total = np.full(len(cells), -np.inf)
    for fitted, weight in _fits(table, models):
        total = np.logaddexp(total, fitted._log_means(cells) + math.log(weight))
    return total


def population(table: Table, models: Weighted, level: float) -> PopulationSpread:
    """How the population total varies across models."""
    rows = [(str(f.model), weight, *f.population(level)) for f, weight in _fits(table, models)]
    frame = pd.DataFrame(
        rows, columns=["model", "weight", "status", "population", "lower", "upper"]
    )
    frame = frame.astype(dict.fromkeys(["population", "lower", "upper"], float))
    frame = frame.sort_values("weight", ascending=False, kind="stable", ignore_index=True)
    finite = frame[frame["status"] == "finite"]
    lost = max(1 - float(finite["weight"].sum()), 0.0) if len(finite) < len(frame) else 0.0
    if finite.empty:
        return PopulationSpread(None, None, None, 1.0, frame)
    points = [0.5, (1 - level) / 2, (1 + level) / 2]
    median, lower, upper = np.quantile(
        finite["population"], points, weights=finite["weight"], method="inverted_cdf"
    ).tolist()
    return PopulationSpread(median, lower, upper, lost, frame)
