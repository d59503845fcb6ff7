"""The extended maximum likelihood fit of one model."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from mosslike.data.counts import lookup
from mosslike.data.counts.sparse import Level, among
from mosslike.data.table import Table, counts_of
from mosslike.errors import MosslikeWarning, TooLargeError, check_whole
from mosslike.faces.cells import as_codes, can_list_cells, require_listed_cells
from mosslike.faces.matrices.junction_tree import whole
from mosslike.fits.covariance import quantile
from mosslike.fits.inference import (
    bootstrap,
    comparison,
    geyer,
    goodness,
    leverage,
    mu,
    odds,
    prediction,
    term_tests,
)
from mosslike.fits.inference.bootstrap import Bootstrap, Seed, Simulation
from mosslike.fits.inference.face import Face, as_table, facial_set
from mosslike.fits.inference.firth import FirthFittedModel
from mosslike.fits.inference.fitted import FittedModel
from mosslike.fits.inference.unobserved import Population, Unobserved
from mosslike.models.model import ModelSpec
from mosslike.report.text.fits import summarise
from mosslike.report.text.sections import Summary
from mosslike.runtime import memory
from mosslike.runtime.arrays import Floats
from mosslike.runtime.threads import one_thread


class Fit:
    """A model's extended MLE. Everything beyond the likelihood is computed when first asked for.

    Attributes
    ----------
    table, model
        What was fitted.
    loglik
        Σ n log m̂ − Σ m̂. For the best model under pbic, half the log pseudo-likelihood.
    dimension, face_dimension
        d and d_F. With a response they count a parameter for each pattern of the predictors.
    parameters
        d without the parameters of the patterns.
    """

    def __init__(self, face: Face | FittedModel, firth: bool = False) -> None:
        fitted = FittedModel(face) if isinstance(face, Face) else face
        self._fitted, self.table, self.model = fitted, fitted.table, fitted.model
        self.loglik, self.dimension, self.face_dimension, _ = fitted.maximum
        self.parameters = self.dimension - fitted.patterns
        self._estimated = FirthFittedModel(fitted.face) if firth else fitted

    @property
    def face(self) -> Face:
        """The cells whose fitted counts are positive."""
        return self._fitted.face

    @property
    def bic(self) -> float:
        """loglik − (d/2) log N. Higher is better. A survey's is that of its effective table."""
        return self._fitted.score("bic")

    @property
    def cbic(self) -> float:
        """loglik − (d_F/2) log N."""
        return self._fitted.score("cbic")

    @property
    def aic(self) -> float:
        """loglik − d."""
        return self._fitted.score("aic")

    @property
    def caic(self) -> float:
        """loglik − d_F."""
        return self._fitted.score("caic")

    @property
    def df(self) -> int:
        """The residual degrees of freedom, |I_F| − d_F."""
        return self._fitted.df

    @property
    def deviance(self) -> float:
        """G² = 2 Σ n log(n/m̂)."""
        return self._fitted.statistics[0]

    @property
    def pearson(self) -> float:
        """X² = Σ (n − m̂)²/m̂, over the face; infinite past 10³⁰⁸, as on a very wide table."""
        return self._fitted.statistics[1]

    @property
    def goodness_of_fit(self) -> goodness.Goodness:
        """G² and X² with their p-values, or a warning in place of those."""
        return self._fitted.goodness

    def bootstrap(
        self, replicates: int = 999, seed: Seed = None, *, conditional: bool = False
    ) -> Bootstrap:
        """Simulate the p-values of G² and X², for when expected counts are too small for χ².

        Each replicate draws N cases from this fit, and is fitted on its own face. A p-value is
        (1 + the replicates at least as extreme)/(1 + ``replicates``). With ``conditional``, the
        tables are drawn with the model's margins fixed, which gives an exact test. Without it, the
        p-value of G² runs low on very sparse tables, and the result's ``warning`` then says so.

        Raises
        ------
        DataError
            If the counts are not whole numbers.
        ModelError
            If ``conditional`` is given, and the model is not decomposable or cells are excluded.

        Examples
        --------
        >>> test = fit(Table.from_array([[9, 0], [1, 8]]), "a|b").bootstrap(99, seed=1)
        >>> test.deviance_p_value, round(test.deviance_mc_error, 3)
        (0.01, 0.01)

        References
        ----------
        Davison and Hinkley (1997), Bootstrap Methods and their Application, section 4.2.
        """
        fitted = self._fitted.on_complete_cases("a simulated p-value")
        return bootstrap.goodness_of_fit(fitted, Simulation(replicates, seed, conditional))

    def compare(
        self, other: Fit, replicates: int = 0, seed: Seed = None, *, conditional: bool = False
    ) -> comparison.Comparison:
        """The likelihood-ratio test between this fit and a nested one of the same table.

        With ``replicates``, ``p_value`` is simulated from the smaller model as in
        :meth:`bootstrap`, and the result also has its standard error, ``mc_error``. For a survey,
        ``p_value`` is from the second-order F of Rao and Scott (1984), and the result also has
        ``F``, ``numerator_df`` and ``denominator_df``. Filled-in predictors get that F too.

        References
        ----------
        Geyer (2009), Likelihood inference in exponential families and directions of recession,
        Electronic Journal of Statistics 3, section 3.15.
        """
        check_whole("replicates", replicates, 0)
        small, large = comparison.nested(self._fitted, fitted_model_of(other))
        if replicates:
            small, large = (one.on_complete_cases("a simulated p-value") for one in (small, large))
            return bootstrap.compare(small, large, Simulation(replicates, seed, conditional))
        return comparison.compare(small, large)

    def drop1(self) -> pd.DataFrame:
        """Test each ``term`` that can leave the model alone: every generator but a main effect.

        ``statistic``, ``df``, ``p_value`` and ``warning`` are those of :meth:`compare`. ``bic`` and
        ``cbic`` score the model without the term.

        Examples
        --------
        >>> fit(Table.from_array([[30, 20], [15, 40]]), "ab").drop1().iloc[:, :4].round(4)
          term  statistic  df  p_value
        0   ab    11.6547   1   0.0006
        """
        return term_tests.drop1(self._fitted)

    def add1(self, scope: ModelSpec | None = None) -> pd.DataFrame:
        """Test each ``term`` that can join the model alone, with the columns of :meth:`drop1`.

        Each takes a fit, so on a wide table name a model, ``scope``, that holds the terms wanted.
        A term that makes the model too large to fit has only a ``warning``.
        """
        return term_tests.add1(self._fitted, scope)

    def odds_ratios(
        self, u: str, v: str, level: float = 0.95, *, given: str | Mapping[str, Level] = ""
    ) -> pd.DataFrame:
        """The odds ratio of each pair of levels of two variables, against their baselines.

        All other variables are held fixed. The ratio varies with those that share a generator with
        both, so there is a row for each of their strata, or for those that ``given`` names.
        ``status`` is that of the ratio's log, as in :meth:`coefficients`: ``-inf`` is a ratio of
        0. Only finite ones have the Wald interval from ``lower`` to ``upper``.

        Examples
        --------
        >>> fit(Table.from_array([[30, 20], [15, 40]]), "ab").odds_ratios("a", "b").round(2)
           a  b  status  odds_ratio  lower  upper
        0  1  1  finite         4.0   1.76   9.08

        References
        ----------
        Agresti (2013), Categorical Data Analysis, 3rd edition, chapter 9.
        """
        return odds.odds_ratios(self._estimated, (u, v), level, given)

    def to_array(self) -> Floats:
        """The fitted counts, with one axis per variable; excluded cells hold zero."""
        return self._fitted.means.copy()

    def to_frame(self) -> pd.DataFrame:
        """Each cell's ``count``, ``fitted`` count, residuals and ``facial_set`` flag.

        ``adjusted_residual`` is (n − m̂)/√(m̂(1 − h)), with h the cell's leverage, and is roughly
        standard normal if the model holds. It is NaN where the model cannot miss: off the face,
        and where h = 1. A table too wide to list gives its observed cells only. With blanks,
        ``count`` is that of the complete cases, and the residuals are NaN; for a survey, the
        adjusted ones are.

        References
        ----------
        Haberman (1973), The analysis of residuals in cross-classified tables, Biometrics 29.
        """
        data = self._fitted.data
        cells = data.all_cells() if can_list_cells(self.table) else data.cells
        counts, logs = mu.observed_counts(Table(data), cells), self._fitted.log_means(cells)
        means, pearson, deviance = counts, *np.zeros((2, len(cells)))
        adjusted = np.full(len(cells), np.nan)
        if data.incomplete:
            means, pearson, deviance = np.exp(logs), adjusted, adjusted
        elif self.df:
            means, (pearson, deviance) = np.exp(logs), goodness.residuals(counts, logs)
        try:
            if self._fitted.is_simple:
                adjusted = leverage.adjusted_residuals(self._fitted, cells, pearson)
        except TooLargeError as error:
            warnings.warn(f"no adjusted residuals: {error}", MosslikeWarning, stacklevel=2)
        rates = {}
        if data.exposure:
            amounts = data.exposure.amounts[whole(data.exposure.cells).find(whole(cells))]
            rates = {"exposure": amounts, "fitted_rate": means / amounts}
        return data.frame(
            cells, count=counts, fitted=means, **rates, pearson_residual=pearson,
            deviance_residual=deviance,
            facial_set=np.isfinite(logs).astype(int), adjusted_residual=adjusted,
        )  # fmt: skip

    def log_probability(self, cases: pd.DataFrame | Iterable[lookup.Cell]) -> Floats:
        """The log-probability of each new case: −∞ off the face, where the fit predicts zero."""
        logs = self._estimated.log_means(as_codes(self.table, cases))
        return logs - math.log(self._estimated.total)

    def predict(self, cases: prediction.Cases, target: str) -> pd.DataFrame:
        """The probability of each level of ``target`` given the other variables, a row per case.

        ``cases`` is a data frame or a list of cells. They need not hold the target, and what they
        say of it is ignored. A variable that is absent or blank is summed over, and so, with a
        warning, is one at a level that the table lacks. A case whose fitted count is zero at every
        level is predicted from the components of the model that hold the target. If those too give
        only zeros, its row is NaN, with a :class:`MosslikeWarning`.

        Examples
        --------
        >>> fit(Table.from_array([[30, 20], [10, 40]]), "ab").predict([{"a": 1}], "b")
        b    0    1
        0  0.2  0.8
        """
        return prediction.predict(self._estimated, cases, target)

    def coefficients(self, level: float = 0.95) -> pd.DataFrame:
        """Every coefficient, with ``status`` finite, +inf, -inf or undetermined.

        Only finite ones have a standard error, a Wald test and an interval. For a survey those
        refer ``z`` to the t distribution on the design's degrees of freedom.

        References
        ----------
        Fienberg and Rinaldo (2012), Maximum likelihood estimation in log-linear models, Annals of
        Statistics 40.
        """
        return self._estimated.estimates.coefficient_frame(level)

    def covariance(self) -> pd.DataFrame:
        """The covariance matrix of the finite coefficients, conditional on the face."""
        return self._estimated.estimates.covariance_frame()

    def reduced(self, level: float = 0.95) -> pd.DataFrame:
        """The full-rank fit that R's ``glm`` gives on the face, with columns kept or dropped.

        A kept coefficient that :meth:`coefficients` does not call finite depends on which columns
        were dropped, and has no meaning in the full model.
        """
        return self._estimated.estimates.reduced_frame(level)

    def mu(self) -> pd.DataFrame:
        """d independent cells with μ = log m̂(cell)/m̂(first row), finite on the face and else −∞.

        This is the parametrisation of Wang, Rauh and Massam (2019), section 4.2.
        """
        fit = self._fitted.nominal_estimates("mu()")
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

        References
        ----------
        Geyer (2009), Likelihood inference in exponential families and directions of recession,
        Electronic Journal of Statistics 3, section 3.16.
        """
        quantile(level)
        fitted = self._fitted.on_complete_cases("a confidence bound")
        fitted.nominal_estimates("a confidence bound")  # refuses any other kind
        require_listed_cells(self.table, "a confidence bound")
        off = counts_of(self.table).all_cells()
        off = off[~fitted.tree.contains(off)]
        wanted = np.arange(len(off))
        if cells is not None:
            wanted = wanted[among(off, as_codes(self.table, cells))]
        if not len(wanted):
            return counts_of(self.table).frame(off[:0], upper=np.empty(0))
        with one_thread():
            upper = geyer.upper_bounds(fitted, off, wanted, 1 - level)
        return counts_of(self.table).frame(off[wanted], upper=upper)

    def unobserved(self) -> pd.DataFrame:
        """The ``predicted`` count of each unobservable cell, with the ``status`` of its log."""
        return self._unobserved.to_frame()

    def population(self, level: float = 0.95) -> Population:
        """The total including unobservable cells, as in capture–recapture."""
        return self._unobserved.population(level)

    def summary(self, level: float = 0.95) -> Summary:
        """The fit, its face and its coefficients, as text that also displays in a notebook."""
        return summarise(self._fitted, self._estimated, level)

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def __repr__(self) -> str:
        own = self.face_dimension - self._fitted.patterns, self.parameters
        sizes = " of ".join(map(memory.spell_count, own))
        return f"<Fit of {self.model}: loglik {self.loglik:.3f}, d_F {sizes}>"

    @cached_property
    def _unobserved(self) -> Unobserved:
        return Unobserved(self._estimated)


def fitted_model_of(result: Fit) -> FittedModel:
    """The value that a fit wraps, which is what other modules work on."""
    return result._fitted


def estimated_model_of(result: Fit) -> FittedModel:
    """The source of a fit's estimates and predictions: its MLE, or else Firth's fit."""
    return result._estimated


def with_baseline(table: Table, baseline: str | Mapping[str, Level]) -> Table:
    """The table with the named level of some variables moved to the front."""
    data = counts_of(table)
    for v, first in lookup.settings(data, baseline).items():
        levels = data.levels[v]
        order, scores = [first, *range(first), *range(first + 1, len(levels))], data.scores(v)
        ranks = data.ranks | {data.names[v]: scores and tuple(scores[k] for k in order)}
        data = replace(data.with_levels(v, [levels[k] for k in order]), ranks=ranks)
    return Table(data)


def fit(
    table: Table | pd.DataFrame,
    model: ModelSpec,
    *,
    method: str = "auto",
    baseline: str | Mapping[str, Level] | None = None,
    firth: bool = False,
) -> Fit:
    """Fit a model by extended maximum likelihood.

    ``table``, ``model`` and ``method`` are as for :func:`facial_set`. ``baseline`` maps variables
    to their baseline level, which is otherwise the first. It affects only the coefficients.

    With ``firth``, the coefficients, odds ratios, predictions and population totals come from
    Firth's penalised likelihood, and are finite. So do the intervals and p-values of the first
    two, except for a survey or filled-in predictors. The face, the fitted counts, the criteria
    and the tests of models are still the MLE's.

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

    References
    ----------
    Friedlander (2016), Fitting log-linear models in sparse contingency tables using the eMLEloglin
    R package, Example 5.1. Firth (1993), Bias reduction of maximum likelihood estimates,
    Biometrika 80.
    """
    table = as_table(table, model)
    table = with_baseline(table, baseline) if baseline else table
    return Fit(facial_set(table, model, method=method), firth)
