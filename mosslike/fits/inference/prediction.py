"""The distribution of one variable given the others."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import softmax

from mosslike.data.counts import lookup
from mosslike.data.counts.sparse import BLANK, Codes, SparseCounts
from mosslike.data.table import Table, counts_of
from mosslike.errors import DataError, MosslikeWarning, listing, plural, suggestion
from mosslike.fits.inference import collapsing
from mosslike.fits.inference.fitted import FittedModel
from mosslike.models.terms import members
from mosslike.runtime.arrays import Floats

Cases: TypeAlias = "pd.DataFrame | Iterable[lookup.Cell]"


def predict(fitted: FittedModel, cases: Cases, target: str) -> pd.DataFrame:
    """The frame of :meth:`mosslike.Fit.predict`."""
    cells, v = predictors(fitted.table, cases, target)
    logs = fitted.log_joint_means(cells, v)
    if not fitted.explicit and (lost := np.isneginf(logs).all(axis=1)).any():
        logs[lost] = log_local_means(fitted, cells[lost], v)
    return probability_frame(fitted.table, cases, target, logs)


def log_local_means(fitted: FittedModel, cells: Codes, v: int) -> Floats:
    """log m̂ at each level of variable ``v``, from only the components that hold it."""
    # A zero in a component without the target is a factor of every level's mean, and cancels.
    components, _ = fitted.split()
    near = collapsing.margin_for(1 << v, components, fitted.generators)
    kept = members(near)
    return fitted.on_margin(near).log_joint_means(cells[:, kept], kept.index(v))


def predictors(table: Table, cases: Cases, target: str) -> tuple[Codes, int]:
    """The cases as level numbers, with the target at its baseline, and the target's position."""
    data, v = counts_of(table), lookup.variable_number(table.names, target)
    if not isinstance(cases, pd.DataFrame):
        listed = [cases] if isinstance(cases, str | Mapping | pd.Series) else cases
        cases = pd.DataFrame([_by_name(table.names, case, v) for case in listed], dtype=object)
    columns = {str(name): column for name, column in cases.items()}
    if len(cases.columns) and not columns.keys() & set(table.names):
        raise DataError(f"the cases have no column for any of {listing(table.names)}")
    codes, unseen = np.full((len(cases), len(table.names)), BLANK, np.int16), []
    for w, name in enumerate(table.names):
        if w != v and name in columns:
            numbers, values = pd.factorize(columns[name], use_na_sentinel=False)
            found = [_level_or_blank(data, w, value) for value in values]
            unseen += [f"{name}={x!r}" for x, k in zip(values, found, strict=True) if k is None]
            codes[:, w] = np.array([BLANK if k is None else k for k in found], int)[numbers]
        elif w != v and (near := suggestion(name, [c for c in columns if c not in table.names])):
            message = f"the cases have no column {name!r}{near}, so it was summed over"
            warnings.warn(message, MosslikeWarning, stacklevel=4)
    if unseen:
        message = f"the table has no level {listing(unseen, 6)}, so that was taken as a blank"
        warnings.warn(message, MosslikeWarning, stacklevel=4)
    codes[:, v] = 0
    return codes, v


def _by_name(names: tuple[str, ...], case: Any, target: int) -> dict[str, Any]:
    case = lookup.parse_settings(case) if isinstance(case, str) else case
    if hasattr(case, "items"):
        return {names[lookup.variable_number(names, name)]: x for name, x in case.items()}
    if not isinstance(case, Iterable):
        raise DataError(f"the cases must be a data frame or a list of cells, not of {case!r}")
    if len(levels := list(case)) == len(names) - 1:
        levels.insert(target, None)
    if len(levels) != len(names):
        raise DataError(f"a cell needs one level for each of {listing(names)}, not {case!r}")
    return dict(zip(names, levels, strict=True))


def _level_or_blank(data: SparseCounts, v: int, value: Any) -> int | None:
    if value is None or value is pd.NA or value != value or value == "":
        kept = lookup.find_level(data.levels[v], "(missing)")
        return BLANK if kept is None else kept
    try:
        return lookup.level_number(data, v, value)
    except DataError:
        return None


def probability_frame(table: Table, cases: Cases, target: str, logs: Floats) -> pd.DataFrame:
    """Scale log joint means to probabilities. A row that is all −∞ gives NaN, and a warning."""
    known, shares = np.isfinite(logs).any(axis=1), np.full(logs.shape, np.nan)
    shares[known] = softmax(logs[known], axis=1)
    if not known.all():
        warnings.warn(
            f"no prediction for {plural(int((~known).sum()), 'case')} of {len(logs):,}: the "
            f"fitted count is zero at every level of {target!r}, or has no limit, so the "
            "probabilities are NaN",
            MosslikeWarning,
            stacklevel=4,
        )
    levels = pd.Index(list(table.levels[str(target)]), name=target, tupleize_cols=False)
    return pd.DataFrame(shares, cases.index if isinstance(cases, pd.DataFrame) else None, levels)
