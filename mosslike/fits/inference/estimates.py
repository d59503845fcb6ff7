"""A model's coefficients, and the linear functions of them that the data estimate."""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import null_space
from scipy.special import ndtr, stdtr

from mosslike.data.counts.sparse import Codes, SparseCounts
from mosslike.data.table import Table, counts_of
from mosslike.faces.cells import CellSet, cells_of
from mosslike.faces.held import can_list
from mosslike.faces.matrices import exact
from mosslike.faces.matrices.exact import as_exact_floats
from mosslike.faces.matrices.matrix import DesignMatrix, list_columns
from mosslike.faces.matrices.newton import NewtonResult
from mosslike.fits.covariance import ObservedInformation, covariance, error_df, quantile
from mosslike.fits.incomplete import Maximum
from mosslike.fits.inference import empty_margins, limits
from mosslike.fits.inference.loops import tracked
from mosslike.fits.tolerances import ESTIMATE_TOLERANCES, tightest
from mosslike.kernels.message_passing import design_flags
from mosslike.models.model import masks_of
from mosslike.runtime.arrays import Floats, Ints, Mask

_LISTED_ENTRIES, _ENTRIES_AT_ONCE = 1 << 26, 1 << 22  # of the design matrix


class Estimates(ABC):
    """θ̂ and its covariance on the first independent columns, and the kernel K of the rest.

    Attributes
    ----------
    data
        The cases, with any blanks shared out or filled in.
    scales
        The factors that turn θ into the coefficients.
    """

    data: SparseCounts
    kept: Ints
    scales: Floats
    names: list[str]
    theta: Floats  # with zero for each dropped column
    loosened = False  # whether the fit, once made, missed its first tolerance

    @abstractmethod
    def rows(self, cells: Codes) -> Floats:
        """The design matrix at some cells."""

    @cached_property
    @abstractmethod
    def covariance(self) -> Floats:
        """The covariance of the kept coefficients."""

    def limits(self, functions: Any) -> list[str]:
        """The limits of linear functions of θ, given as rows of whole numbers, dense or sparse."""
        return [limits.FINITE] * functions.shape[0]

    def undetermined(self, functions: Any) -> Mask:
        """Which rows times θ the blanks leave the data with nothing to say about."""
        return np.zeros(functions.shape[0], bool)

    def errors(self, functions: Floats) -> Floats:
        """The standard error of each row times θ̂."""
        kept = functions[:, self.kept]
        errors = np.sqrt(np.maximum(((kept @ self.covariance) * kept).sum(axis=1), 0))
        return np.where(self.undetermined(functions), np.nan, errors)

    def reaches(self, functions: Floats, level: float) -> Floats:
        """How far each function's interval goes below its estimate, and in a second row above."""
        return np.tile(quantile(level, self.df) * self.errors(functions), (2, 1))

    def reduced_frame(self, level: float) -> pd.DataFrame:
        """Estimates for the kept columns, and NaN for the dropped ones."""
        errors = np.full(len(self.scales), np.nan)
        errors[self.kept] = np.sqrt(self.covariance.diagonal().clip(0))
        status = np.where(np.isnan(errors), "dropped", "kept")
        errors[self.undetermined(sparse.eye_array(len(errors), format="csr"))] = np.nan
        theta = np.where(np.isnan(errors), np.nan, self.theta) * self.scales
        return wald_frame(self.names, status, theta, errors * self.scales, level, self.df)

    def coefficient_frame(self, level: float) -> pd.DataFrame:
        """Every coefficient's limit."""
        status = self.limits(sparse.eye_array(len(self.scales)))
        errors = self.reduced_frame(level)["std_error"]
        return limit_frame(self.names, status, self.theta * self.scales, errors, level, self.df)

    def covariance_frame(self) -> pd.DataFrame:
        """The covariance of the finite coefficients."""
        finite = self.are_finite()[self.kept]
        labels, scales = pd.Index(self.names)[self.kept[finite]], self.scales[self.kept[finite]]
        matrix = self.covariance[np.ix_(finite, finite)] * np.outer(scales, scales)
        return pd.DataFrame((matrix + matrix.T) / 2, labels.rename("coefficient"), labels)

    def are_finite(self) -> Mask:
        """Which coefficients have a finite estimate."""
        return np.ones(len(self.scales), bool)

    @cached_property
    def df(self) -> float:
        """The degrees of freedom of the standard errors."""
        return error_df(self.data)

    def logits(self, cells: Codes, v: int) -> Floats:
        """Each case's log odds at each level of a variable; all −∞ if they have no limit."""
        own = np.arange(cells.shape[1]) == v
        rows = [self.rows(np.where(own, level, cells)) for level in range(self.data.shape[v])]
        logs = np.column_stack([row @ self.theta for row in rows])
        pairs = list(itertools.combinations(range(len(rows)), 2))
        status = [np.array(self.limits(rows[j] - rows[k])) for j, k in pairs]
        for (j, k), found in zip(pairs, status, strict=True):
            logs[found == limits.DOWN, j] = logs[found == limits.UP, k] = -np.inf
        alive = np.isfinite(logs)
        for (j, k), found in zip(pairs, status, strict=True):
            logs[(found == limits.UNDETERMINED) & alive[:, j] & alive[:, k]] = -np.inf
        return logs


class FaceEstimates(Estimates):
    """The estimates of a likelihood's maximum on a face, which with blanks is the one given."""

    _kernel: NDArray[Any]

    def __init__(
        self, cells: CellSet, maximum: Maximum | None, tolerances: tuple[float, ...]
    ) -> None:
        self.cells, self.data = cells, cells_of(cells).counts
        self._maximum, self._tolerances = maximum, tolerances

    @abstractmethod
    def _fit(self, tolerance: float) -> NewtonResult:
        """The fit of the kept columns."""

    @abstractmethod
    def _complete_information(self) -> Floats:
        """The information on all the columns at θ̂, for a table with no blanks."""

    @abstractmethod
    def _complete_scores(self, cells: Codes) -> Any:
        """The scores of complete cases on all the columns, but for a constant."""

    @abstractmethod
    def _violated(self, c: Floats) -> Any:
        """Rows of XKᵀ, as :func:`limits.classify` asks for them."""

    def _divergent(self) -> Iterable[Any]:
        """Directions in which θ is known to diverge. They only save time."""
        return ()

    @cached_property
    def kernel(self) -> Floats:
        """K, whose entries are whole numbers."""
        return as_exact_floats(exact.shorten(self._kernel))

    @cached_property
    def sparse_kernel(self) -> Any:
        """K, as a sparse matrix."""
        return sparse.csr_array(self.kernel)

    @cached_property
    def _result(self) -> NewtonResult:
        def attempt(tolerance: float) -> NewtonResult:
            self.loosened = tolerance != self._tolerances[0]
            return self._fit(tolerance)

        return tightest(attempt, self._tolerances)

    @cached_property
    def theta(self) -> Floats:  # type: ignore[override]
        theta = np.zeros(len(self.scales))
        theta[self.kept] = self._result.theta + self._result.step
        return theta

    @cached_property
    def observed(self) -> ObservedInformation | None:
        """The information that is left, if the table has blanks."""
        if self._maximum is None:
            return None
        return ObservedInformation(self._maximum.point.derivatives(), self.kept)

    @cached_property
    def _bread(self) -> Floats:
        if self.observed:
            return self.observed.inverse
        return self._result.covariance() if len(self.kept) else np.zeros((0, 0))

    def _scores(self, cases: Codes) -> Any:
        if self._maximum:
            return self._maximum.likelihood.expected_rows(self._maximum.theta, cases)[:, self.kept]
        return self._complete_scores(cases)[:, self.kept]

    @cached_property
    def covariance(self) -> Floats:
        return covariance(self._bread, self.data, self._scores)

    def design_effects(self, smaller: Floats) -> Floats:
        """Rao and Scott's (1984) matrix Δ, for what the model adds to a smaller one on its face.

        The smaller model's columns are given as combinations of this one's.
        """
        information = self.observed.matrix if self.observed else self._complete_information()
        variances, axes = np.linalg.eigh(self._bread)
        real = variances > 1e-14 * variances.max(initial=0)
        root = axes[:, real] * np.sqrt(variances[real])
        shared = smaller.T @ information[:, self.kept] @ root
        shared /= np.linalg.norm(shared, axis=1, keepdims=True).clip(1e-6)
        contrasts = root @ null_space(shared, 1e-6)
        tested = information[np.ix_(self.kept, self.kept)] @ contrasts
        variances, axes = np.linalg.eigh(self._simple_covariance(contrasts))
        tested = tested @ (axes[:, variances > 1e-9] / np.sqrt(variances[variances > 1e-9]))
        return tested.T @ self.covariance @ tested

    def _simple_covariance(self, contrasts: Floats) -> Floats:
        """The covariance of the scores along orthonormal contrasts, in a simple random sample."""
        return np.eye(contrasts.shape[1])

    def undetermined(self, functions: Any) -> Mask:
        if self.observed is None or not self.observed.flat:
            return super().undetermined(functions)
        return self.observed.undetermined(functions[:, self.kept])

    def are_finite(self) -> Mask:
        each = sparse.eye_array(len(self.scales), format="csr")
        return ~self.kernel.any(axis=0) & ~self.undetermined(each)

    def limits(self, functions: Any) -> list[str]:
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


class NominalEstimates(FaceEstimates):
    """The estimates of a hierarchical model, whose design matrix is never written out."""

    def __init__(
        self,
        cells: CellSet,
        maximum: Maximum | None = None,
        tolerances: tuple[float, ...] = ESTIMATE_TOLERANCES,
    ) -> None:
        super().__init__(cells, maximum, tolerances)
        self.columns = list_columns(self.data.shape, masks_of(cells.model))
        self.region = cells_of(cells).matrix(self.columns)
        self.kept, self._kernel = self.region.echelon(self.data.cells)
        self.scales = np.ones(len(self.columns))

    @cached_property
    def names(self) -> list[str]:  # type: ignore[override]
        return column_names(self.cells.table, self.columns)

    @cached_property
    def surroundings(self) -> DesignMatrix:
        """The columns on all of I."""
        return cells_of(self.cells).surroundings(self.columns)

    def _fit(self, tolerance: float) -> NewtonResult:
        return self.region.using(self.kept).fit(*self.data.cases(), tolerance).checked()

    def _complete_information(self) -> Floats:
        return self.region.evaluate(self.theta).hessian()

    def _complete_scores(self, cells: Codes) -> Any:
        return self.sparse_rows(cells)

    def _simple_covariance(self, contrasts: Floats) -> Floats:
        """Rao and Scott take it at the observed proportions, where there are such."""
        if self._maximum:
            return super()._simple_covariance(contrasts)
        rows = self._scores(self.data.cells) @ contrasts
        return (rows.T * self.data.counts) @ rows

    def rows(self, cells: Codes) -> Floats:
        return design_flags(self.columns, np.ascontiguousarray(cells)).astype(np.float64)

    def sparse_rows(self, cells: Codes) -> Any:
        """The design matrix at some cells, as a sparse matrix."""
        parts = np.array_split(cells, len(cells) * len(self.columns) // _ENTRIES_AT_ONCE + 1)
        flags = [
            sparse.csr_array(design_flags(self.columns, np.ascontiguousarray(part)))
            for part in tracked(parts, "listing cells")
        ]
        return sparse.vstack(flags, format="csr", dtype=np.float64)

    def _divergent(self) -> Iterable[Any]:
        return empty_margins.directions(self.data, masks_of(self.cells.model), self.columns)

    def _violated(self, c: Floats) -> Any:
        if self._among_listed is not None:
            return self._among_listed(c)
        theta, region = c @ self.sparse_kernel, self.surroundings
        steep = theta * 8 / max(-region.lowest(-theta), 1e-3)
        cells = [region.lowest_cells(-theta, limits.CUTS), region.sample(steep, limits.CUTS)]
        return limits.unit_rows(self.sparse_rows(np.concatenate(cells)) @ self.sparse_kernel.T)

    @cached_property
    def _among_listed(self) -> limits.Violated | None:
        """With all of XKᵀ at hand, better rows can be chosen, and far fewer are needed."""
        if not can_list(self.data) or self.data.size * len(self.columns) > _LISTED_ENTRIES:
            return None
        return limits.among_rows(self.sparse_rows(self.data.all_cells()) @ self.sparse_kernel.T)


def column_names(table: Table, columns: Codes) -> list[str]:
    """Names such as ``age[old]:sex[m]``."""
    names, levels = table.names, counts_of(table).levels
    return [
        ":".join(f"{names[v]}[{levels[v][k]}]" for v, k in enumerate(column) if k) or "Intercept"
        for column in columns.tolist()
    ]


def limit_frame(
    names: Any, status: list[str], theta: Floats, errors: Any, level: float, df: float = math.inf
) -> pd.DataFrame:
    """A :func:`wald_frame` in which only finite limits keep their estimate and error."""
    errors = np.where(np.array(status) == limits.FINITE, errors, np.nan)
    return wald_frame(names, status, limits.values(status, theta), errors, level, df)


def wald_frame(
    names: Any, status: Any, theta: Floats, errors: Any, level: float, df: float
) -> pd.DataFrame:
    """Estimates with their Wald tests and intervals, by t on so many degrees of freedom."""
    with np.errstate(divide="ignore", invalid="ignore"):
        reach, z = quantile(level, df) * errors, theta / errors
    values = {
        "status": status,
        "estimate": theta,
        "std_error": errors,
        "z": z,
        "p_value": 2 * (stdtr(df, -np.abs(z)) if df < math.inf else ndtr(-np.abs(z))),
        "lower": theta - reach,
        "upper": theta + reach,
    }
    return pd.DataFrame(values, index=pd.Index(names, name="coefficient"))
