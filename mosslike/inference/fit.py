"""The extended maximum likelihood fit of one model."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from mosslike.cells import lookup
from mosslike.cells.sparse import Codes, Level, among, distinct, sum_repeats
from mosslike.errors import DataError, option
from mosslike.fitting.penalties import Score, penalised
from mosslike.inference import geyer, goodness, limits, mu
from mosslike.inference.cells import as_codes, can_list_cells, require_listed_cells
from mosslike.inference.estimates import Estimates, normal_quantile
from mosslike.inference.face import Face, as_table, facial_set
from mosslike.inference.text import Summary, describe_fit
from mosslike.model import ModelSpec
from mosslike.runtime import memory
from mosslike.runtime.arrays import Floats
from mosslike.table import Table, counts_of


class Population(NamedTuple):
    """N plus the predicted counts of the unobservable cells.

    ``status`` is ``"finite"``, ``"+inf"``, or ``"undetermined"`` where the model does not identify
    the total. The interval is log-normal in the unobserved count, and takes the model as known.
    """

    status: str
    estimate: float | None
    lower: float | None
    upper: float | None


class Fit:
    """A model's extended MLE. Everything beyond the likelihood is computed when first asked for.

    Attributes
    ----------
    table, model, face
        What was fitted, and its :class:`Face`.
    loglik
        Σ n log m̂ − Σ m̂.
    dimension, face_dimension
        d and d_F.
    """

    def __init__(self, face: Face) -> None:
        self.face, self.table, self.model, self.loglik = face, face.table, face.model, face.loglik
        self.dimension, self.face_dimension = face.model_dimension, face.dimension

    def _penalised(self, criterion: str) -> float:
        score = Score(self.loglik, self.dimension, self.face_dimension, None)
        return penalised(criterion, self.table.n, score)

    @property
    def bic(self) -> float:
        """loglik − (d/2) log N. Higher is better."""
        return self._penalised("bic")

    @property
    def cbic(self) -> float:
        """loglik − (d_F/2) log N."""
        return self._penalised("cbic")

    @property
    def aic(self) -> float:
        """loglik − d."""
        return self._penalised("aic")

    @property
    def caic(self) -> float:
        """loglik − d_F."""
        return self._penalised("caic")

    @property
    def df(self) -> int:
        """The residual degrees of freedom, |I_F| − d_F."""
        return self.face.size - self.face_dimension

    @cached_property
    def deviance(self) -> float:
        """G² = 2 Σ n log(n/m̂)."""
        return goodness.deviance(self._counts, self._observed_logs) if self.df else 0.0

    @cached_property
    def pearson(self) -> float:
        """X² = Σ (n − m̂)²/m̂, over the face."""
        return goodness.pearson(self._counts, self._observed_logs) if self.df else 0.0

    @cached_property
    def goodness_of_fit(self) -> goodness.Goodness:
        """G² and X² with their p-values, or a warning in place of those."""
        return goodness.assess(self)

    def compare(self, other: Fit) -> goodness.Comparison:
        """The likelihood-ratio test between this fit and a nested one of the same table."""
        return goodness.compare(self, other)

    def to_array(self) -> Floats:
        """The fitted counts, with one axis per variable; excluded cells hold zero."""
        require_listed_cells(self.table, "an array of fitted counts")
        cells, means = counts_of(self.table).all_cells(), np.zeros(self.table.shape)
        means[tuple(cells.T)] = np.exp(self._log_means(cells))
        return means

    def to_frame(self) -> pd.DataFrame:
        """Each cell's ``count``, ``fitted`` count, residuals and ``facial_set`` flag.

        A table too wide to list gives its observed cells only.
        """
        table = self.table
        cells = counts_of(table).all_cells() if can_list_cells(table) else counts_of(table).cells
        counts, logs = mu.observed_counts(table, cells), self._log_means(cells)
        pearson, deviance = goodness.residuals(counts, np.exp(logs))
        return counts_of(table).frame(
            cells, count=counts, fitted=np.exp(logs), pearson_residual=pearson,
            deviance_residual=deviance, facial_set=np.isfinite(logs).astype(int),
        )  # fmt: skip

    def log_probability(self, cases: pd.DataFrame | Iterable[lookup.Cell]) -> Floats:
        """The log-probability of each new case: −∞ off the face, where the fit predicts zero."""
        return self._log_means(as_codes(self.table, cases)) - math.log(self.table.n)

    def coefficients(self, level: float = 0.95) -> pd.DataFrame:
        """Every coefficient, with ``status`` finite, +inf, -inf or undetermined.

        Only finite ones have a standard error, a Wald test and an interval.
        """
        return self._estimates.coefficient_frame(level)

    def reduced(self, level: float = 0.95) -> pd.DataFrame:
        """The full-rank fit that R's ``glm`` gives on the face, with columns kept or dropped.

        A kept coefficient that :meth:`coefficients` does not call finite depends on which columns
        were dropped, and has no meaning in the full model.
        """
        return self._estimates.reduced_frame(level)

    def mu(self) -> pd.DataFrame:
        """d independent cells with μ = log m̂(cell)/m̂(first row), finite on the face and else −∞.

        This is the parametrisation of Wang, Rauh and Massam, section 4.2.
        """
        fit = self._estimates
        on, off = mu.independent_cells(self.table, [fit.region, fit.surroundings])
        contrasts, cells = fit.rows(on) - fit.rows(on[:1]), np.concatenate([on, off])
        return counts_of(self.table).frame(
            cells,
            count=mu.observed_counts(self.table, cells),
            status=["estimable"] * len(on) + ["diverging"] * len(off),
            mu=np.append(contrasts @ fit.theta, np.full(len(off), -np.inf)),
            std_error=np.append(fit.errors(contrasts), np.full(len(off), np.nan)),
        )

    def upper_bounds(
        self, level: float = 0.95, cells: pd.DataFrame | Iterable[lookup.Cell] | None = None
    ) -> pd.DataFrame:
        """Geyer's (2009) one-sided confidence bound ``upper`` for the mean of cells off the face.

        Each distinct bound takes an optimisation, so on a large table name the ``cells`` wanted.
        """
        normal_quantile(level)
        require_listed_cells(self.table, "a confidence bound")
        off = counts_of(self.table).all_cells()
        off = off[~self.face._tree.contains(off)]
        wanted = np.arange(len(off))
        if cells is not None:
            wanted = wanted[among(off, as_codes(self.table, cells))]
        if not len(wanted):
            return counts_of(self.table).frame(off[:0], upper=np.empty(0))
        fit = self._estimates
        memory.require(24 * len(off) * len(fit.columns), "these bounds", "use a simpler model")
        rows = fit.rows(off)
        upper = geyer.upper_bounds(rows @ fit.theta, rows @ fit.kernel.T, wanted, 1 - level)
        return counts_of(self.table).frame(off[wanted], upper=upper)

    def unobserved(self) -> pd.DataFrame:
        """The ``predicted`` count of each unobservable cell, with the ``status`` of its log."""
        status, counts, _ = self._hidden
        return counts_of(self.table).frame(
            counts_of(self.table).unobservable, status=status, predicted=counts
        )

    def population(self, level: float = 0.95) -> Population:
        """The total including unobservable cells, as in capture–recapture."""
        status, counts, rows = self._hidden
        if limits.UP in status:
            return Population(limits.UP, math.inf, None, None)
        if limits.UNDETERMINED in status:
            return Population(limits.UNDETERMINED, None, None, None)
        n, hidden = self.table.n, float(counts.sum())
        if not hidden:  # the fit sends the hidden cells to zero, and gives no upper limit
            return Population(limits.FINITE, float(n), float(n), None)
        variance = self._estimates.errors((counts @ rows)[None])[0] ** 2 + hidden
        spread = math.exp(normal_quantile(level) * math.sqrt(math.log1p(variance / hidden**2)))
        return Population(limits.FINITE, n + hidden, n + hidden / spread, n + hidden * spread)

    def summary(self, level: float = 0.95) -> Summary:
        """The fit, its face and its coefficients, as text that also displays in a notebook."""
        return Summary("Log-linear fit", describe_fit(self, level))

    def __repr__(self) -> str:
        sizes = " of ".join(map(memory.spell_count, (self.face_dimension, self.dimension)))
        return f"<Fit of {self.model}: loglik {self.loglik:.3f}, d_F {sizes}>"

    def _log_means(self, cells: Codes) -> Floats:
        return self.face._maximum[1].log_means(cells)

    @property
    def _counts(self) -> Floats:
        return counts_of(self.table).counts

    @cached_property
    def _observed_logs(self) -> Floats:
        return self._log_means(counts_of(self.table).cells)

    @cached_property
    def _estimates(self) -> Estimates:
        return Estimates(self.face)

    @cached_property
    def _hidden(self) -> tuple[list[str], Floats, Floats]:
        """The status, predicted count and design row of each unobservable cell."""
        cells = counts_of(self.table).unobservable
        if not len(cells):
            raise DataError(f"the table has no unobservable cells; see {option('unobservable')}")
        fit = self._estimates
        rows = fit.rows(cells)
        status, logs = fit.limits(rows @ fit.kernel.T), rows @ fit.theta
        ends = [limits.LIMIT_VALUES.get(s, log) for s, log in zip(status, logs, strict=True)]
        return status, np.exp(ends), rows


def with_baseline(table: Table, baseline: str | Mapping[str, Level]) -> Table:
    """The table with the named level of some variables moved to the front."""
    data = counts_of(table)
    levels = list(data.levels)
    groups = [cells.copy() for cells in (data.cells, data.structural, data.unobservable)]
    for v, first in lookup.settings(data, baseline).items():
        order = [first, *(k for k in range(len(levels[v])) if k != first)]
        levels[v] = tuple(levels[v][k] for k in order)
        for cells in groups:
            cells[:, v] = np.argsort(order)[cells[:, v]]
    cells, counts = sum_repeats(list(groups[0].T), data.counts)
    return Table(
        replace(
            data, levels=tuple(levels), cells=cells, counts=counts,
            structural=distinct(groups[1]), unobservable=distinct(groups[2]),
        )
    )  # fmt: skip


def fit(
    table: Table | pd.DataFrame,
    model: ModelSpec,
    *,
    method: str = "auto",
    baseline: str | Mapping[str, Level] | None = None,
) -> Fit:
    """Fit a model by extended maximum likelihood.

    ``table``, ``model`` and ``method`` are as for :func:`facial_set`. ``baseline`` maps variables
    to their baseline level, which is otherwise the first. It affects only the coefficients.

    Raises
    ------
    SolverError
        If the fit does not converge.

    Examples
    --------
    >>> table = Table.from_array([[[0, 1], [2, 1]], [[4, 1], [3, 0]]])
    >>> result = fit(table, "ab|bc|ac")
    >>> round(result.loglik, 6), result.df
    (-1.772691, 0)
    """
    table = as_table(table, model)
    table = with_baseline(table, baseline) if baseline else table
    return Fit(facial_set(table, model, method=method))
