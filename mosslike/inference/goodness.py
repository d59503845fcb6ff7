"""Residuals, tests of fit, and the comparison of nested models."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mosslike.design.junction_tree import JunctionTree
from mosslike.design.matrix import TreeMatrix, list_columns
from mosslike.errors import DataError, ModelError
from mosslike.inference.cells import can_list_cells
from mosslike.model import masks_of
from mosslike.runtime.arrays import Floats
from mosslike.structure.graphs import triangulate
from mosslike.structure.terms import Generators
from mosslike.table import counts_of

if TYPE_CHECKING:
    from mosslike.inference.fit import Fit

_FRACTIONAL = "the counts are not whole numbers, so the χ² distribution does not apply"


class Goodness(NamedTuple):
    """G² and X² on the corrected df. Where ``warning`` says why, the p-values are ``None``."""

    deviance: float
    pearson: float
    df: int
    deviance_p_value: float | None
    pearson_p_value: float | None
    warning: str | None


class Comparison(NamedTuple):
    """A likelihood-ratio test. ``df`` is the rank that the larger model adds on the smaller's face.

    That is the test conditional on the null model's face (Geyer 2009, section 3.15). It is the
    difference in d_F when the two faces are the same.
    """

    statistic: float
    df: int
    p_value: float | None
    warning: str | None


def deviance(counts: Floats, logs: Floats) -> float:
    """G², from the observed cells' counts and log means."""
    return max(2 * float(counts @ (np.log(counts) - logs)), 0.0)


def pearson(counts: Floats, logs: Floats) -> float:
    """X², likewise. The means of the empty cells add up to what the observed cells lack."""
    means = np.exp(logs)
    return float(((counts - means) ** 2 / means).sum() + max((counts - means).sum(), 0.0))


def residuals(counts: Floats, means: Floats) -> tuple[Floats, Floats]:
    """Pearson and deviance residuals; zero off the face."""
    safe = np.where(means > 0, means, 1.0)
    units = 2 * (counts * np.log(np.where(counts > 0, counts / safe, 1.0)) - counts + means)
    return (counts - means) / np.sqrt(safe), np.sign(counts - means) * np.sqrt(np.abs(units))


def assess(fit: Fit) -> Goodness:
    """Give p-values only under Cochran's rule: no expected count below 1, at most 20% below 5."""
    warning = None
    if fit.df == 0:
        warning = "the model is saturated on its face, so there is nothing to test"
    elif (fit._counts % 1).any():
        warning = _FRACTIONAL
    elif not can_list_cells(fit.table):
        warning = "the table has too many cells for the χ² approximation"
    else:
        means = fit.to_array()[fit.face.to_array()]
        if means.min() < 1 or (means < 5).mean() > 0.2:
            warning = (
                "expected counts are too small for the χ² approximation "
                f"({(means < 5).mean():.0%} are below 5, and the least is {means.min():.2g})"
            )
    p_values = [None if warning else _tail(x, fit.df) for x in (fit.deviance, fit.pearson)]
    return Goodness(fit.deviance, fit.pearson, fit.df, p_values[0], p_values[1], warning)


def compare(first: Fit, second: Fit) -> Comparison:
    """Test the smaller of two nested models against the larger."""
    if first.table != second.table:
        raise DataError("the two fits are not of the same table, with the same baselines")
    small, large = (first, second) if _within(first, masks_of(second.model)) else (second, first)
    if not _within(small, masks_of(large.model)):
        raise ModelError(f"the models {first.model} and {second.model} are not nested")
    statistic, warning = max(2 * (large.loglik - small.loglik), 0.0), None
    df = large.face_dimension - small.face_dimension
    if small.face.size != large.face.size:
        df = _rank_on_face(small, large) - small.face_dimension
        warning = "the larger model fits more zeros than the smaller, so the p-value is rough"
    if df == 0:
        return Comparison(0.0, 0, None, "the two models are the same on their face")
    if (first._counts % 1).any():
        return Comparison(statistic, df, None, _FRACTIONAL)
    return Comparison(statistic, df, _tail(statistic, df), warning)


def _rank_on_face(small: Fit, large: Fit) -> int:
    if small.face.mle_exists:
        return large.dimension
    table, generators = small.table, masks_of(large.model)
    columns = list_columns(table.shape, generators)
    if can_list_cells(table):
        region = small.face._design(columns)
    else:
        # Cliques that triangulate the larger model also triangulate the smaller, so the smaller
        # one's face is determined by its projections on them.
        cliques = triangulate(generators, table.shape)
        region = TreeMatrix(JunctionTree([small.face._tree.project(c) for c in cliques]), columns)
    return len(region.echelon(counts_of(table).cells)[0])


def _within(fit: Fit, generators: Generators) -> bool:
    return all(any(not term & ~other for other in generators) for term in masks_of(fit.model))


def _tail(statistic: float, df: int) -> float:
    from scipy.special import chdtrc

    return float(chdtrc(df, statistic))
