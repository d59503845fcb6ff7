"""Predictions averaged over weighted models."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from mosslike.data.counts.sparse import Codes
from mosslike.data.table import Table
from mosslike.errors import OptionError
from mosslike.fits.inference import prediction
from mosslike.fits.inference.fit import Fit, fit, fitted_model_of
from mosslike.models.model import Model, masks_of
from mosslike.runtime import deadline
from mosslike.runtime.arrays import Floats
from mosslike.selection.posterior.problem import Problem
from mosslike.selection.score.smoothing import Smoothed

Mixture = list[tuple[Model, float]]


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


def _fits(table: Table, models: Mixture) -> Iterator[tuple[Fit, float]]:
    for model, weight in models:
        deadline.check()
        yield fit(table, model), weight


def log_means(table: Table, models: Mixture, cells: Codes) -> Floats:
    """The log of the averaged fitted count of some cells."""
    total = np.full(len(cells), -np.inf)
    for fitted, weight in _fits(table, models):
        total = np.logaddexp(total, fitted_model_of(fitted).log_means(cells) + math.log(weight))
    return total


def predict(table: Table, models: Mixture, cases: prediction.Cases, target: str) -> pd.DataFrame:
    """The chances of a target's levels, given the rest, under the averaged distribution."""
    cells, v = prediction.predictors(table, cases, target)
    joint, alone = np.full((2, len(cells), table.shape[v]), -np.inf)
    for each, weight in _fits(table, models):
        fitted = fitted_model_of(each)
        logs = prediction.log_joint_means(fitted, cells, v)
        joint = np.logaddexp(joint, logs + math.log(weight))
        lost = np.isneginf(joint).all(axis=1) & (not fitted.explicit)
        near = prediction.log_local_means(fitted, cells[lost], v) if lost.any() else logs[lost]
        alone[lost] = np.logaddexp(alone[lost], _conditional(near) + math.log(weight))
    # A case that every model rules out for other reasons gets the mean of their own predictions.
    joint[lost] = alone[lost]
    return prediction.probability_frame(table, cases, target, joint)


def _conditional(logs: Floats) -> Floats:
    totals = np.logaddexp.reduce(logs, axis=1, keepdims=True)
    return logs - np.where(np.isneginf(totals), 0, totals)


def log_probabilities(problem: Problem, models: Mixture, cells: Codes, alpha: float) -> Floats:
    """The log of some cells' averaged probability, with α cases spread over the table."""
    data = problem.data
    if not (isinstance(alpha, Real) and 0 <= alpha < math.inf):
        raise OptionError(f"alpha must be a number from 0 up, not {alpha!r}")
    data.require_no_exposure("smoothing")
    if problem.fitted_whole:
        every = data.all_cells()
        counts = data.to_array()[tuple(every.T)] + alpha / data.size
        table = Table(replace(data, cells=every[counts > 0], counts=counts[counts > 0]))
        return log_means(table, models, cells) - math.log(table.n)
    total, smoothed = np.full(len(cells), -np.inf), Smoothed(problem.likelihood, cells, alpha)
    for model, weight in models:
        total = np.logaddexp(total, smoothed(masks_of(model)) + math.log(weight))
    return total


def population(table: Table, models: Mixture, level: float) -> PopulationSpread:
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
