"""The distribution of one variable given the others."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import softmax

from mosslike.counts import lookup
from mosslike.counts.sparse import Codes
from mosslike.errors import DataError, MosslikeWarning, plural
from mosslike.inference import collapsing
from mosslike.inference.cells import as_codes
from mosslike.inference.fitted import FittedModel
from mosslike.inference.loops import tracked
from mosslike.runtime.arrays import Floats
from mosslike.structure.terms import members
from mosslike.table import Table

Cases: TypeAlias = "pd.DataFrame | Iterable[lookup.Cell]"


def predict(fitted: FittedModel, cases: Cases, target: str) -> pd.DataFrame:
    """The frame of :meth:`mosslike.Fit.predict`."""
    cells, v = predictors(fitted.table, cases, target)
    logs = log_joint_means(fitted, cells, v)
    if (lost := np.isneginf(logs).all(axis=1)).any():
        logs[lost] = log_local_means(fitted, cells[lost], v)
    return probability_frame(fitted.table, cases, target, logs)


def log_local_means(fitted: FittedModel, cells: Codes, v: int) -> Floats:
    """:func:`log_joint_means` on the components that hold the target, variable ``v``."""
    # A zero in a component without the target is a factor of every level's mean, and cancels.
    components, _ = collapsing.split(fitted.data, fitted.generators)
    near = collapsing.margin_for(1 << v, components, fitted.generators)
    kept = members(near)
    return log_joint_means(fitted.on_margin(near), cells[:, kept], kept.index(v))


def predictors(table: Table, cases: Cases, target: str) -> tuple[Codes, int]:
    """The cases as level numbers, with the target at its baseline, and the target's position."""
    v = lookup.variable_number(table.names, target)
    baseline = table.levels[target][0]
    if isinstance(cases, pd.DataFrame):
        cases = cases.copy(deep=False)
        cases[target] = [baseline] * len(cases)
        return as_codes(table, cases), v

    def completed(case: Any) -> Any:
        case = lookup.parse_settings(case) if isinstance(case, str) else case
        if hasattr(case, "items"):
            return {**case, target: baseline}
        if not isinstance(case, Iterable):
            raise DataError(f"the cases must be a data frame or a list of cells, not of {case!r}")
        levels = list(case)
        return [*levels[:v], baseline, *levels[v + (len(levels) >= len(table.names)) :]]

    listed = [cases] if isinstance(cases, str | Mapping | pd.Series) else cases
    return as_codes(table, map(completed, listed)), v


def log_joint_means(fitted: FittedModel, cells: Codes, target: int) -> Floats:
    """log m̂ of each case at each level of the target, as cases × levels; −∞ off the face."""
    cells, logs = cells.copy(), np.empty((len(cells), fitted.table.shape[target]))
    for level in tracked(range(logs.shape[1]), "predicting"):
        cells[:, target] = level
        logs[:, level] = fitted.log_means(cells)
    return logs


def probability_frame(table: Table, cases: Cases, target: str, logs: Floats) -> pd.DataFrame:
    """Scale log joint means to probabilities. A row that is all −∞ gives NaN, and a warning."""
    known, shares = np.isfinite(logs).any(axis=1), np.full(logs.shape, np.nan)
    shares[known] = softmax(logs[known], axis=1)
    if not known.all():
        warnings.warn(
            f"no prediction for {plural(int((~known).sum()), 'case')} of {len(logs):,}: the "
            f"fitted count is zero at every level of {target!r}, so the probabilities are NaN",
            MosslikeWarning,
            stacklevel=4,
        )
    levels = pd.Index(list(table.levels[target]), name=target, tupleize_cols=False)
    return pd.DataFrame(shares, cases.index if isinstance(cases, pd.DataFrame) else None, levels)
