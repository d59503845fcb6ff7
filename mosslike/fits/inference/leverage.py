"""Adjusted residuals, which divide n − m̂ by its own standard error (Haberman 1973)."""

from __future__ import annotations

import numpy as np

from mosslike.data.counts.sparse import Codes
from mosslike.faces.cells import can_list_cells
from mosslike.faces.components import observed_margin
from mosslike.faces.matrices.junction_tree import whole
from mosslike.fits.inference.explicit import ExplicitEstimates
from mosslike.fits.inference.fitted import FittedModel
from mosslike.fits.inference.loops import tracked
from mosslike.models.terms import Term, members
from mosslike.runtime.arrays import Floats

# A leverage this close to 1 is 1 but for rounding: the model fits that cell exactly.
_EXACTLY_FITTED = 1e-9
_CELLS_AT_ONCE = 2048


def adjusted_residuals(fitted: FittedModel, cells: Codes, pearson: Floats) -> Floats:
    """Pearson residuals over √(1 − h); NaN off the face and where h = 1, as both give 0/0."""
    logs, adjusted = fitted.log_means(cells), np.full(len(cells), np.nan)
    on = np.isfinite(logs)
    if fitted.df:
        spare = 1 - np.exp(logs[on]) * _variances(fitted, cells[on])
        adjusted[on] = pearson[on] / np.sqrt(np.where(spare > _EXACTLY_FITTED, spare, np.nan))
    return adjusted


def _variances(fitted: FittedModel, cells: Codes) -> Floats:
    """The variance of log m̂ at cells of the face: the components' less the separators'."""
    if isinstance(estimates := fitted.explicit and fitted.estimates, ExplicitEstimates):
        return estimates.log_variances(cells)
    components, separators = fitted.split()
    total = np.zeros(len(cells))
    for variables in components:
        if variables in fitted.generators:
            total += 1 / _margin_counts(fitted, variables, cells)
        else:
            total += _quadratic_form(fitted.on_margin(variables), cells[:, members(variables)])
    for variables in separators:
        total -= 1 / _margin_counts(fitted, variables, cells)
    return total


def _margin_counts(fitted: FittedModel, variables: Term, cells: Codes) -> Floats:
    margin = observed_margin(fitted.data, variables)
    assert margin.means is not None
    return margin.means[margin.find(whole(cells))]


def _quadratic_form(fitted: FittedModel, cells: Codes) -> Floats:
    """xᵀΣx for each cell's row x of the design matrix."""
    estimates = fitted.estimates
    if can_list_cells(fitted.table) and len(cells) > len(estimates.kept):
        return _everywhere(fitted)[tuple(cells.T)]
    parts = np.array_split(cells, len(cells) // _CELLS_AT_ONCE + 1)
    errors = [estimates.errors(estimates.rows(part)) for part in tracked(parts, "leverages")]
    return np.concatenate(errors) ** 2


def _everywhere(fitted: FittedModel) -> Floats:
    """xᵀΣx at every cell, in time d² + |I| and not d² |I|.

    The product of two columns is zero or a column of the saturated model. So xᵀΣx is a linear
    predictor of that model, whose coefficients are sums of entries of Σ.
    """
    estimates, values = fitted.nominal_estimates("this"), np.zeros(fitted.table.shape)
    columns = estimates.columns[estimates.kept]
    for column, covariances in zip(columns, estimates.covariance, strict=True):
        meet = ((columns == column) | (columns == 0) | (column == 0)).all(axis=1)
        np.add.at(values, tuple(np.maximum(columns[meet], column).T), covariances[meet])
    for axis in range(values.ndim):
        levels = np.moveaxis(values, axis, 0)
        levels[1:] += levels[0]
    return values
