"""Predictions averaged over weighted models."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from functools import reduce
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from mosslike.data.counts.sparse import Codes
from mosslike.data.table import Table
from mosslike.errors import OptionError
from mosslike.faces.held import can_list
from mosslike.fits.inference import prediction
from mosslike.fits.inference.fit import Fit
from mosslike.fits.inference.fitted import FittedModel, normalised
from mosslike.fits.likelihood import Listing
from mosslike.runtime import deadline
from mosslike.runtime.arrays import Floats
from mosslike.selection.explore.archive import Weighted
from mosslike.selection.score.choice import choose_scorer
from mosslike.selection.score.nominal import ScalingScorer
from mosslike.selection.score.scorer import Scorer
from mosslike.selection.score.smoothing import Smoothed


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


def fits(scorer: Scorer, models: Weighted) -> Iterator[tuple[FittedModel, float]]:
    """Each model's fit, with its weight."""
    for model, weight in models:
        deadline.check()
        yield scorer.quick_fit(model), weight


def _mixed(logs: Iterable[tuple[Floats, float]]) -> Floats:
    return reduce(np.logaddexp, (values + math.log(weight) for values, weight in logs))


def log_means(scorer: Scorer, models: Weighted, cells: Codes) -> Floats:
    """The log of the averaged fitted count of some cells."""
    return _mixed((fitted.log_means(cells), weight) for fitted, weight in fits(scorer, models))


def predict(scorer: Scorer, models: Weighted, cases: prediction.Cases, target: str) -> pd.DataFrame:
    """The chances of a target's levels, given the rest, under the averaged distribution."""
    table = Table(scorer.sample.given)
    cells, v = prediction.predictors(table, cases, target)
    joint, alone = np.full((2, len(cells), table.shape[v]), -np.inf)
    for fitted, weight in fits(scorer, models):
        logs = fitted.log_joint_means(cells, v)
        joint = np.logaddexp(joint, logs + math.log(weight))
        lost = np.isneginf(joint).all(axis=1) & (not fitted.explicit)
        near = prediction.log_local_means(fitted, cells[lost], v) if lost.any() else logs[lost]
        alone[lost] = np.logaddexp(alone[lost], normalised(near) + math.log(weight))
    # A case that every model rules out for other reasons gets the mean of their own predictions.
    joint[lost] = alone[lost]
    return prediction.probability_frame(table, cases, target, joint)


def log_probabilities(
    scorer: Scorer, models: Weighted, cases: Codes, alpha: float, given_predictors: bool = False
) -> Floats:
    """The log of some cases' averaged probability, with α cases spread over the table.

    With ``given_predictors`` it is that of the response, if the models have one.
    """
    if not (isinstance(alpha, Real) and 0 <= alpha < math.inf):
        raise OptionError(f"alpha must be a number from 0 up, not {alpha!r}")
    if alpha and isinstance(scorer, ScalingScorer):
        smoothed = Smoothed(scorer.scaling, cases, alpha)
        return _mixed((smoothed(model), weight) for model, weight in models)
    if alpha and (scorer.has_faces or can_list(scorer.table)):
        scorer.table.require_no_exposure("smoothing")
        data = scorer.sample.working_table
        listing = Listing(data, scorer.coding.response)
        data = data.with_cases(listing.cells, listing.counts + alpha / len(listing.cells))
        scorer = choose_scorer(data, scorer.coding)
    return _mixed(
        (f.log_chances(cases) if given_predictors else f.log_means(cases) - math.log(f.data.n), w)
        for f, w in fits(scorer, models)
    )


def population(scorer: Scorer, models: Weighted, level: float) -> PopulationSpread:
    """How the population total varies across models."""
    rows = [(str(f.model), weight, *Fit(f).population(level)) for f, weight in fits(scorer, models)]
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
