"""The reduced full-rank fit on a face, and the linear functions of θ that it estimates."""

from __future__ import annotations

from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtr

from mosslike.counts.sparse import Codes
from mosslike.design import exact
from mosslike.design.matrix import DesignMatrix, as_exact_floats, list_columns
from mosslike.design.newton import NewtonResult
from mosslike.errors import OptionError
from mosslike.fitting.tolerances import ESTIMATE_TOLERANCES, tightest
from mosslike.inference import empty_margins, limits
from mosslike.inference.cells import CellSet, can_list_cells, cells_of
from mosslike.inference.limits import Violated
from mosslike.inference.loops import tracked
from mosslike.kernels.message_passing import design_flags
from mosslike.model import masks_of
from mosslike.runtime.arrays import Floats
from mosslike.table import Table, counts_of

_LISTED_ENTRIES, _ENTRIES_AT_ONCE = 1 << 26, 1 << 22  # of the design matrix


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
    def sparse_kernel(self) -> Any:
        """K, as a sparse matrix."""
        return sparse.csr_array(self.kernel)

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

    def sparse_rows(self, cells: Codes) -> Any:
        """The same, as a sparse matrix."""
        parts = np.array_split(cells, len(cells) * len(self.columns) // _ENTRIES_AT_ONCE + 1)
        flags = [
            sparse.csr_array(design_flags(self.columns, np.ascontiguousarray(part)))
            for part in tracked(parts, "listing cells")
        ]
        return sparse.vstack(flags, format="csr", dtype=np.float64)

    def errors(self, functions: Floats) -> Floats:
        """The standard error of each row times θ̂."""
        kept = functions[:, self.kept]
        return np.sqrt(np.maximum(((kept @ self.covariance) * kept).sum(axis=1), 0))

    def limits(self, functions: Any) -> list[str]:
        """The limits of linear functions of θ, given as rows of whole numbers, dense or sparse."""
        functions = sparse.csr_array(functions)
        reduced = functions @ self.sparse_kernel.T
        if not reduced.count_nonzero():
            return [limits.FINITE] * functions.shape[0]
        data, generators = counts_of(self.table), masks_of(self.cells.model)
        directions = empty_margins.directions(data, generators, self.columns)
        return limits.classify(reduced, self._violated, (functions @ d.T for d in directions))

    def _violated(self, c: Floats) -> Any:
        if self._among_listed is not None:
            return self._among_listed(c)
        theta, region = c @ self.sparse_kernel, self.surroundings
        steep = theta * 8 / max(-region.lowest(-theta), 1e-3)
        cells = [region.lowest_cells(-theta, limits.CUTS), region.sample(steep, limits.CUTS)]
        return limits.unit_rows(self.sparse_rows(np.concatenate(cells)) @ self.sparse_kernel.T)

    @cached_property
    def _among_listed(self) -> Violated | None:
        """With all of XKᵀ at hand, better rows can be chosen, and far fewer are needed."""
        if not can_list_cells(self.table) or self.table.size * len(self.columns) > _LISTED_ENTRIES:
            return None
        cells = counts_of(self.table).all_cells()
        return limits.among_rows(self.sparse_rows(cells) @ self.sparse_kernel.T)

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
            reduced.index,
            self.limits(sparse.eye_array(len(self.columns))),
            self.theta,
            reduced["std_error"],
            level,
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
    errors = np.where(np.array(status) == limits.FINITE, errors, np.nan)
    return wald_frame(names, status, limits.values(status, theta), errors, level)


def wald_frame(names: Any, status: Any, theta: Floats, errors: Any, level: float) -> pd.DataFrame:
    """Estimates with their Wald tests and intervals."""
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
