"""The reduced full-rank fit on a face, and the linear functions of θ that it estimates."""

from __future__ import annotations

from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from mosslike.cells.sparse import Codes
from mosslike.design import exact
from mosslike.design.matrix import DesignMatrix, as_exact_floats, list_columns
from mosslike.design.newton import NewtonResult
from mosslike.errors import OptionError
from mosslike.fitting.tolerances import ESTIMATE_TOLERANCES, tightest
from mosslike.inference import limits
from mosslike.inference.cells import CellSet, cells_of
from mosslike.kernels.message_passing import design_flags
from mosslike.model import masks_of
from mosslike.runtime.arrays import Floats
from mosslike.table import Table, counts_of

_CUTS = 64


class Estimates:
    """θ̂ and its covariance on the first independent columns, and the kernel K of the rest."""

    def __init__(self, cells: CellSet, tolerances: tuple[float, ...] = ESTIMATE_TOLERANCES) -> None:
        self.cells, self.table, self._tolerances = cells, cells.table, tolerances
        self.loosened = False  # whether the fit, once made, missed the first tolerance
        self.columns = list_columns(self.table.shape, masks_of(cells.model))
        self.region = cells_of(cells).design(self.columns)
        self.kept, self._kernel = self.region.echelon(counts_of(self.table).cells)

    @cached_property
    def kernel(self) -> Floats:
        """K, whose entries are whole numbers."""
        return as_exact_floats(exact.shorten(self._kernel))

    @cached_property
    def surroundings(self) -> DesignMatrix:
        """The columns on all of I."""
        return cells_of(self.cells).surroundings(self.columns)

    @cached_property
    def _result(self) -> NewtonResult:
        design, data = self.region.using(self.kept), counts_of(self.table)

        def attempt(tolerance: float) -> NewtonResult:
            self.loosened = tolerance != self._tolerances[0]
            return design.fit(data.cells, data.counts, tolerance).checked()

        return tightest(attempt, self._tolerances)

    @cached_property
    def theta(self) -> Floats:
        """θ̂, with zero for each dropped column."""
        theta = np.zeros(len(self.columns))
        theta[self.kept] = self._result.theta + self._result.step
        return theta

    @cached_property
    def covariance(self) -> Floats:
        """The covariance of the kept coefficients."""
        return self._result.covariance()

    def rows(self, cells: Codes) -> Floats:
        """The design matrix at some cells."""
        return design_flags(self.columns, np.ascontiguousarray(cells)).astype(np.float64)

    def errors(self, functions: Floats) -> Floats:
        """The standard error of each row times θ̂."""
        kept = functions[:, self.kept]
        return np.sqrt(np.maximum(((kept @ self.covariance) * kept).sum(axis=1), 0))

    def limits(self, reduced: Floats) -> list[str]:
        """The limits of functions f, given as rows Kf."""

        def violated(c: Floats) -> Floats:
            theta, region = c @ self.kernel, self.surroundings
            steep = theta * 8 / max(-region.lowest(-theta), 1e-3)
            cells = [region.lowest_cells(-theta, _CUTS), region.sample(steep, _CUTS)]
            return self.rows(np.concatenate(cells)) @ self.kernel.T

        return limits.classify(reduced, violated)

    def reduced_frame(self, level: float) -> pd.DataFrame:
        """Estimates for the kept columns, and NaN for the dropped ones."""
        errors = np.full(len(self.columns), np.nan)
        errors[self.kept] = np.sqrt(self.covariance.diagonal())
        status = np.where(np.isnan(errors), "dropped", "kept")
        theta = np.where(np.isnan(errors), np.nan, self.theta)
        return wald_frame(column_names(self.table, self.columns), status, theta, errors, level)

    def coefficient_frame(self, level: float) -> pd.DataFrame:
        """Every coefficient's limit."""
        reduced = self.reduced_frame(level)
        return limit_frame(
            reduced.index, self.limits(self.kernel.T), self.theta, reduced["std_error"], level
        )


def column_names(table: Table, columns: Codes) -> list[str]:
    """Names such as ``age[old]:sex[m]``."""
    names, levels = table.names, counts_of(table).levels
    return [
        ":".join(f"{names[v]}[{levels[v][k]}]" for v, k in enumerate(column) if k) or "Intercept"
        for column in columns.tolist()
    ]


def normal_quantile(level: float) -> float:
    """The multiple of a standard error that gives a two-sided interval."""
    if not 0 < level < 1:
        raise OptionError(f"level must lie between 0 and 1, not {level!r}")
    return NormalDist().inv_cdf((1 + level) / 2)


def limit_frame(
    names: Any, status: list[str], theta: Floats, errors: Any, level: float
) -> pd.DataFrame:
    """A :func:`wald_frame` in which only finite limits keep their estimate and error."""
    values = [limits.LIMIT_VALUES.get(s, value) for s, value in zip(status, theta, strict=True)]
    errors = np.where(np.array(status) == limits.FINITE, errors, np.nan)
    return wald_frame(names, status, np.array(values), errors, level)


def wald_frame(names: Any, status: Any, theta: Floats, errors: Any, level: float) -> pd.DataFrame:
    """Estimates with their Wald tests and intervals."""
    from scipy.special import ndtr

    reach, z = normal_quantile(level) * errors, theta / errors
    values = {
        "status": status,
        "estimate": theta,
        "std_error": errors,
        "z": z,
        "p_value": 2 * ndtr(-np.abs(z)),
        "lower": theta - reach,
        "upper": theta + reach,
    }
    return pd.DataFrame(values, index=pd.Index(names, name="coefficient"))
