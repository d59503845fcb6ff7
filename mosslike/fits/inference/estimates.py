"""The reduced full-rank fit on a face, and the linear functions of θ that it estimates."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import null_space
from scipy.special import ndtr

from mosslike.data.counts.sparse import Codes, among
from mosslike.data.table import Table, counts_of
from mosslike.errors import OptionError
from mosslike.faces.cells import CellSet, can_list_cells, cells_of, maximum_of
from mosslike.faces.matrices import exact
from mosslike.faces.matrices.matrix import DesignMatrix, as_exact_floats, list_columns
from mosslike.faces.matrices.newton import NewtonResult
from mosslike.fits.inference import empty_margins, limits
from mosslike.fits.inference.information import ObservedInformation
from mosslike.fits.inference.limits import Violated
from mosslike.fits.inference.loops import tracked
from mosslike.fits.tolerances import ESTIMATE_TOLERANCES, tightest
from mosslike.kernels.message_passing import design_flags
from mosslike.models.model import masks_of
from mosslike.models.terms import Generators
from mosslike.runtime.arrays import Floats, Mask

_LISTED_ENTRIES, _ENTRIES_AT_ONCE = 1 << 26, 1 << 22  # of the design matrix


class Estimates:
    """θ̂ and its covariance on the first independent columns, and the kernel K of the rest."""

    def __init__(self, cells: CellSet, tolerances: tuple[float, ...] = ESTIMATE_TOLERANCES) -> None:
        self._data = cells_of(cells).counts  # with any blanks filled in
        self.cells, self.table, self._tolerances = cells, cells.table, tolerances
        self.loosened = False  # whether the fit, once made, missed the first tolerance
        self._set_up()

    def _set_up(self) -> None:
        self.columns = list_columns(self.table.shape, masks_of(self.cells.model))
        self.region = cells_of(self.cells).design(self.columns)
        self.kept, self._kernel = self.region.echelon(self._data.cells)
        self.scales = np.ones(len(self.columns))  # from θ to the coefficients

    @cached_property
    def names(self) -> list[str]:
        """Those of the coefficients."""
        return column_names(self.table, self.columns)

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
        def attempt(tolerance: float) -> NewtonResult:
            self.loosened = tolerance != self._tolerances[0]
            return self._fit(tolerance)

        return tightest(attempt, self._tolerances)

    def _fit(self, tolerance: float) -> NewtonResult:
        return (
            self.region.using(self.kept)
            .fit(self._data.cells, self._data.counts, tolerance)
            .checked()
        )

    @cached_property
    def theta(self) -> Floats:
        """θ̂, with zero for each dropped column."""
        theta = np.zeros(len(self.columns))
        theta[self.kept] = self._result.theta + self._result.step
        return theta

    @cached_property
    def covariance(self) -> Floats:
        """The covariance of the kept coefficients."""
        if self.observed is not None:
            return self.observed.covariance
        covariance = self._result.covariance()
        return covariance @ self._between_clusters @ covariance if self._data.design else covariance

    @cached_property
    def _between_clusters(self) -> Floats:
        """The covariance of the kept columns' totals, under a survey's design."""
        design = self._data.design
        assert design is not None
        return design.covariance(self.sparse_rows(design.cells)[:, self.kept])

    def design_effects(self, smaller: Generators) -> Floats:
        """Rao and Scott's (1984) matrix Δ, for what the model adds to a smaller one on its face."""
        root, shape = np.linalg.cholesky(self._result.covariance()), self.table.shape
        shared = among(self.columns, list_columns(shape, smaller))
        information = self.region.evaluate(self.theta).hessian()[:, self.kept]
        contrasts = root @ null_space(information[shared] @ root, 1e-7)
        rows = self.sparse_rows(self._data.cells)[:, self.kept] @ contrasts
        simple = (rows.T * self._data.counts) @ rows
        between = contrasts.T @ self._between_clusters @ contrasts
        variances, axes = np.linalg.eigh(simple)
        if (variances > 1e-9).sum() < (~shared).sum():
            basis = axes[:, variances > 1e-9] / np.sqrt(variances[variances > 1e-9])
        else:  # the coding in which R's survey package takes Δ, which sways its F a little
            basis = (information @ contrasts).T @ _sum_coding(self.columns, shape)[:, ~shared]
        return np.linalg.solve(basis.T @ simple @ basis, basis.T @ between @ basis)

    @cached_property
    def observed(self) -> ObservedInformation | None:
        """The information that is left, if the table has blanks."""
        maximum = maximum_of(self.cells)
        return ObservedInformation(*maximum.information, self.kept) if maximum else None

    def undetermined(self, functions: Any) -> Mask:
        """Which rows times θ the blanks leave the data with nothing to say about."""
        if self.observed is None or not self.observed.flat:
            return np.zeros(functions.shape[0], bool)
        return self.observed.undetermined(functions[:, self.kept])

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
        errors = np.sqrt(np.maximum(((kept @ self.covariance) * kept).sum(axis=1), 0))
        return np.where(self.undetermined(functions), np.nan, errors)

    def limits(self, functions: Any) -> list[str]:
        """The limits of linear functions of θ, given as rows of whole numbers, dense or sparse."""
        functions = sparse.csr_array(functions)
        reduced = functions @ self.sparse_kernel.T
        found = [limits.FINITE] * functions.shape[0]
        if reduced.count_nonzero():
            found = limits.classify(
                reduced, self._violated, (functions @ d.T for d in self._divergent())
            )
        for k in np.flatnonzero(self.undetermined(functions)):
            found[k] = limits.UNDETERMINED if found[k] == limits.FINITE else found[k]
        return found

    def _divergent(self) -> Iterable[Any]:
        return empty_margins.directions(self._data, masks_of(self.cells.model), self.columns)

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
        errors[self.undetermined(sparse.eye_array(len(errors), format="csr"))] = np.nan
        theta = np.where(np.isnan(errors), np.nan, self.theta)
        return wald_frame(self.names, status, theta * self.scales, errors * self.scales, level)

    def coefficient_frame(self, level: float) -> pd.DataFrame:
        """Every coefficient's limit."""
        reduced = self.reduced_frame(level)
        return limit_frame(
            reduced.index,
            self.limits(sparse.eye_array(len(self.columns))),
            self.theta * self.scales,
            reduced["std_error"],
            level,
        )


def _sum_coding(columns: Codes, shape: tuple[int, ...]) -> Floats:
    """The contrasts of each level against the last, as combinations of a model's columns."""
    change = np.ones((len(columns),) * 2)
    for v, levels in enumerate(shape):
        values = np.eye(levels, k=1)
        values[-1], values[:, 0] = -1, 1
        values[1:] -= values[0]
        change *= values[np.ix_(columns[:, v], columns[:, v])]
    return change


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
