"""A model with its fitted counts: the open value that :class:`mosslike.Fit` wraps."""

from __future__ import annotations

import math
import warnings
from functools import cached_property
from typing import Any

import numpy as np

from mosslike.data.counts.sparse import BLANK, Codes, group_rows, is_complete, sum_repeats
from mosslike.data.table import Table, counts_of
from mosslike.errors import OptionError, TooLargeError
from mosslike.faces.cells import can_list_cells, require_listed_cells
from mosslike.faces.matrices.evidence import log_sums
from mosslike.faces.matrices.junction_tree import whole
from mosslike.fits.imputation import filled_in
from mosslike.fits.incomplete import saturated_loglik
from mosslike.fits.inference import collapsing, goodness
from mosslike.fits.inference.estimates import Estimates, FaceEstimates, NominalEstimates
from mosslike.fits.inference.explicit import ExplicitEstimates
from mosslike.fits.inference.face import (
    ExplicitFace,
    Face,
    cases_of,
    complete_cases,
    face_of,
    fitted_of,
    maximum_of,
    patterns_of,
)
from mosslike.fits.inference.loops import tracked
from mosslike.fits.inference.pseudo import PseudoEstimates
from mosslike.fits.penalties import Score, penalised
from mosslike.fits.pseudo import PseudoLikelihood
from mosslike.fits.survey import effective_fit, mean_design_effect, misfit_effects
from mosslike.models import graphs
from mosslike.models.model import masks_of, model_of, structure_of, structured_model
from mosslike.models.structure import Coding
from mosslike.models.terms import Generators, Term, members
from mosslike.runtime import sizes
from mosslike.runtime.arrays import Floats
from mosslike.runtime.threads import one_thread


class FittedModel:
    """The extended MLE on a face, with what follows from it computed on first use."""

    def __init__(self, face: Face) -> None:
        self.face, self.table, self.model = face, face.table, face.model
        self.data, self.generators = cases_of(face), masks_of(face.model)
        with warnings.catch_warnings(record=True, action="always") as caught:
            self.tree = fitted_of(face).tree  # the face, with the fitted margin of each clique
        for warning in caught:
            warnings.warn(warning.message, stacklevel=4)
        self._loosened = any("tolerance" in str(warning.message) for warning in caught)
        self.maximum = Score(face.loglik, face.model_dimension, face.dimension, None)
        self.patterns = patterns_of(face)

    @property
    def loosened(self) -> bool:
        """Whether rounding error has kept anything computed so far from its usual tolerance."""
        return self._loosened or ("estimates" in vars(self) and self.estimates.loosened)

    @property
    def df(self) -> int:
        """|I_F| − d_F."""
        return self.face.size - self.face.dimension

    @property
    def total(self) -> float:
        """The sum of the fitted counts."""
        return self.data.n

    @property
    def has_whole_counts(self) -> bool:
        """Whether the counts could be a sample, and are not weights."""
        return not (self.data.cases()[1] % 1).any()

    @property
    def is_simple(self) -> bool:
        """Whether the cases are a simple random sample, with no blanks."""
        return not (self.data.incomplete or self.data.imputations or self.data.design)

    def score(self, criterion: str, maximum: Score | None = None) -> float:
        """This fit's value under a criterion, or another's on its table, as a search gives it."""
        maximum, effect = maximum or self.maximum, counts_of(self.table).derived(mean_design_effect)
        n, loglik = effective_fit(self.data.n, maximum.loglik, effect)
        return penalised(criterion, n, maximum._replace(loglik=loglik))

    @cached_property
    def estimates(self) -> Estimates:
        """The coefficients and their covariance."""
        if isinstance(self.face, ExplicitFace):
            return ExplicitEstimates(self.face, self.face.listed, maximum_of(self.face))
        return NominalEstimates(self.face, maximum_of(self.face))

    @property
    def face_estimates(self) -> FaceEstimates:
        """The estimates, as those of a likelihood on its face."""
        assert isinstance(self.estimates, FaceEstimates)
        return self.estimates

    @property
    def explicit(self) -> bool:
        """Whether its design matrix is written out, because generators do not describe it."""
        return isinstance(self.face, ExplicitFace)

    def split(self) -> tuple[list[Term], list[Term]]:
        """The variables of each component that can be fitted apart, and the separators."""
        if self.explicit:
            return [graphs.union(self.generators)], []
        return collapsing.split(self.data, self.generators)

    def nominal_estimates(self, what: str) -> NominalEstimates:
        """The estimates, for a purpose that needs a model which its generators describe."""
        if not isinstance(self.estimates, NominalEstimates):
            raise OptionError(
                f"{what} does not support scores, symmetry, a response or an exposure"
            )
        return self.estimates

    def on_complete_cases(self, purpose: str) -> FittedModel:
        """The fit to a simple random sample, for a purpose that needs one."""
        if self.data.design:
            raise OptionError(f"{purpose} does not support survey weights, strata or clusters")
        if self.is_simple:
            return self
        return FittedModel(face_of(complete_cases(self.table, purpose), self.model))

    def log_means(self, cells: Codes) -> Floats:
        """The log of the fitted count of some cells, summed over any blanks; −∞ off the face."""
        if cells.min(initial=0) == BLANK:
            return log_sums(self.tree, cells)
        return self.tree.log_means(cells)

    def log_chances(self, cases: Codes) -> Floats:
        """The log-probability of each case; or with a response, of that given the rest."""
        if (v := structure_of(self.model).outcome) is None:
            return self.log_means(cases) - math.log(self.data.n)
        return _conditional(self.log_joint_means(cases, v), cases[:, v])

    def log_joint_means(self, cases: Codes, v: int) -> Floats:
        """log m̂ of each case at each level of variable ``v``, but for a constant in each case."""
        cases, logs = cases.copy(), np.empty((len(cases), self.table.shape[v]))
        for level in tracked(range(logs.shape[1]), "predicting"):
            cases[:, v] = level
            logs[:, level] = self.log_means(cases)
        if structure_of(self.model).outcome == v:
            # A case need not have a pattern of the predictors that the table has.
            used = graphs.union(term for term in self.generators if (term >> v) & 1)
            unused = [w for w in range(cases.shape[1]) if not (used >> w) & 1]
            cases[:, unused] = 0
            logs = self._averaged_logits(cases, v, used)
        return logs

    def _averaged_logits(self, cases: Codes, v: int, used: Term) -> Floats:
        """The log chances of a response's levels. Blanks take the values of the nearest cases."""
        whole, logs = is_complete(cases), np.empty((len(cases), self.table.shape[v]))
        logs[whole] = normalised(self.estimates.logits(cases[whole], v))
        if whole.all():
            return logs
        axes = [w for w in members(used) if w != v]
        donors, weights = sum_repeats(list(self.data.cells[:, axes].T), self.data.counts)
        for k in tracked(np.flatnonzero(~whole), "predicting"):
            seen = cases[k, axes] > BLANK
            misses = (donors[:, seen] != cases[k, axes][seen]).sum(axis=1)
            nearest = misses == misses.min()
            filled = np.repeat(cases[k : k + 1], nearest.sum(), axis=0)
            filled[:, axes] = np.where(seen, cases[k, axes], donors[nearest])
            shares = np.log(weights[nearest] / weights[nearest].sum())[:, None]
            logs[k] = np.logaddexp.reduce(normalised(self.estimates.logits(filled, v)) + shares)
        return logs

    @cached_property
    def means(self) -> Floats:
        """The fitted counts, with one axis per variable."""
        require_listed_cells(self.table, "an array of fitted counts")
        cells, means = self.data.all_cells(), np.zeros(self.table.shape)
        means[tuple(cells.T)] = np.exp(self.log_means(cells))
        return means

    @cached_property
    def statistics(self) -> tuple[float, float]:
        """G² and X². Blanks leave no X², and a G² only for a joint model of a listed table."""
        if self.data.imputations:
            return math.nan, math.nan
        if self.data.incomplete:
            try:
                return 2 * max(saturated_loglik(self.data) - self.face.loglik, 0.0), math.nan
            except TooLargeError:
                return math.nan, math.nan
        if not self.df:
            return 0.0, 0.0
        logs = self.log_means(self.data.cells)
        root = self.tree.blocks[-1].means
        assert root is not None
        if len(self.tree.blocks) == 1:  # the empty cells are at hand, so nothing need cancel
            elsewhere = root[whole(self.data.cells).find(self.tree.blocks[0]) < 0].sum()
        else:
            elsewhere = max(root.sum() - np.exp(logs).sum(), 0.0)
        return goodness.statistics(self.data.counts, logs, float(elsewhere))

    @cached_property
    def goodness(self) -> goodness.Goodness:
        """G² and X², with p-values where the χ² approximation holds."""
        (deviance, pearson), warning, df = self.statistics, self._untestable(), self.df
        if warning:
            return goodness.Goodness(deviance, pearson, df, None, None, warning)
        if self.data.design:
            effects = misfit_effects(self.data, self._observed_columns())
            tests = (goodness.FTest.of(x, df, effects, self.estimates.df) for x in self.statistics)
            tails = [test.p_value for test in tests]
        else:
            tails = [goodness.chi_squared_tail(x, df) for x in self.statistics]
        p = [None if math.isnan(tail) else tail for tail in tails]
        return goodness.Goodness(deviance, pearson, df, p[0], p[1], None)

    def _observed_columns(self) -> Floats:
        """X on the observed cells, with a column for each pattern of any predictors."""
        cells, v = self.data.cells, structure_of(self.model).outcome
        if v is None:
            return self.estimates.rows(cells)
        patterns, count = group_rows(np.delete(cells, v, axis=1).T, len(cells))
        return np.hstack([self.estimates.rows(cells), np.eye(count)[patterns]])

    def _untestable(self) -> str | None:
        data, advice = self.data, f"; {goodness.simulator('bootstrap()')} simulates the p-values"
        advice = advice if self.is_simple else ""
        if data.imputations:
            return "blanks among the predictors leave no saturated model to compare with"
        if self.df == 0:
            return "the model is saturated on its face, so there is nothing to test"
        if not (self.has_whole_counts or data.design):
            return goodness.FRACTIONAL
        if data.design and (data.incomplete or data.exposure):
            return "the observed cells give no design effect; compare it with a larger model"
        listed = self.explicit or can_list_cells(self.table)
        if not listed or (data.design and self.face.size > sizes.SEARCH_FACE_PARAMETERS):
            return f"the table has too many cells for the χ² approximation{advice}"
        means = self.tree.blocks[0].means if self.explicit else self.means[self.face.to_array()]
        complete = np.asarray(means) * (data.counts.sum() / data.n)
        if broken := goodness.cochran_violation(complete):
            what = "expected counts of complete cases" if data.incomplete else "expected counts"
            return f"{what} are too small for the χ² approximation ({broken}){advice}"
        return None

    def on_margin(self, variables: Term) -> FittedModel:
        """The fit of the model's terms among some variables, to the margin of those."""
        if variables.bit_count() == len(self.table.names):
            return self
        margin = self.table.margin([self.table.names[v] for v in members(variables)])
        inside = graphs.induced(self.generators, variables)
        return fit_generators(margin, graphs.renumber(inside, variables))


class PseudoFittedModel(FittedModel):
    """A pairwise model fitted by its pseudo-likelihood, which gives coefficients but no counts."""

    def __init__(self, table: Table, coding: Coding, generators: Generators) -> None:
        data = counts_of(table)
        self.table, self.generators, self.patterns, self._loosened = table, generators, 0, False
        self.model = structured_model(coding.structure(generators), table.names)
        self.data = filled_in(data) if data.incomplete else data
        with one_thread():
            self.found = PseudoLikelihood(self.data, coding).fit(generators)
        self.estimates = PseudoEstimates(self.found)
        self.maximum = Score(self.found.value, len(self.found.theta), len(self.found.theta), None)

    def __getattr__(self, name: str) -> Any:
        if name in ("face", "tree"):
            raise OptionError(
                "this model was fitted by its pseudo-likelihood, which gives coefficients, odds "
                "ratios and predictions, but no face, fitted counts or tests of fit"
            )
        raise AttributeError(name)

    @property
    def explicit(self) -> bool:
        return True

    def score(self, criterion: str, maximum: Score | None = None) -> float:
        effect = counts_of(self.table).derived(mean_design_effect)
        scaled = self.maximum._replace(loglik=self.maximum.loglik / effect)
        return penalised(criterion, self.data.n / effect, scaled)

    def log_chances(self, cases: Codes) -> Floats:
        """Half the sum, over a case's values, of the log-probability of each given the rest."""
        total = np.zeros(len(cases))
        for v in set(range(cases.shape[1])) - {self.found.likelihood.coding.group}:
            seen = cases[:, v] > BLANK
            total[seen] += _conditional(self.log_joint_means(cases[seen], v), cases[seen, v]) / 2
        return total

    def log_joint_means(self, cases: Codes, v: int) -> Floats:
        """A blank neighbour stands at its mean."""
        return self.found.logits(cases, v)


def normalised(logs: Floats) -> Floats:
    """Rows of logs, shifted so that each row's exponentials add up to 1, unless all are 0."""
    totals = np.logaddexp.reduce(logs, axis=1, keepdims=True)
    return logs - np.where(np.isfinite(totals), totals, 0)


def _conditional(logs: Floats, levels: Codes) -> Floats:
    """The log chance of each case's own level; 0 for a blank."""
    return np.where(levels > BLANK, normalised(logs)[np.arange(len(logs)), levels], 0.0)


def fit_generators(table: Table, generators: Generators) -> FittedModel:
    """Fit a model that is given by its canonical generators."""
    return FittedModel(face_of(table, model_of(generators, table.names)))
