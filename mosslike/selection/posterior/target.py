"""A model's log weight under one criterion, and an account of the models that get none."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import NamedTuple

import numpy as np

from mosslike.errors import OptionError, SolverError, TooLargeError
from mosslike.faces.matrices.dense import DenseTable
from mosslike.faces.oracle import dense_face
from mosslike.fits.incomplete import saturated_loglik
from mosslike.fits.inference.fit import fit
from mosslike.fits.mle import Fitter, Start
from mosslike.fits.penalties import CORRECTED, PENALISED, penalised, penalty
from mosslike.kernels import prime_components
from mosslike.models.model import model_of
from mosslike.models.terms import Generators, separators
from mosslike.runtime import deadline, sizes
from mosslike.runtime.memo import Memo
from mosslike.selection.posterior import limits
from mosslike.selection.posterior.problem import Problem
from mosslike.selection.score.likelihood import ModelFit
from mosslike.selection.score.marginal_likelihood import MarginalLikelihood
from mosslike.selection.score.margins import MarginCounter
from mosslike.selection.score.pseudo import Expansion
from mosslike.selection.score.scorer import WholeModelScorer

# Work is counted in about nanoseconds, from sizes alone, so that it is the same on any machine.
SEGMENT_WORK = 2.5e8  # the most that a segment should take
DRAW_WORK = 8e3  # of drawing a move in Python
_CALL_WORK = 1e5  # of any score


class State(NamedTuple):
    """A model, its log weight, and sometimes a fit from which its neighbours' can start."""

    model: Generators
    value: float
    fit: ModelFit | Start | Expansion | None = None


@dataclass
class Exclusions:
    """How many models each cause kept out, and the most log weight that any could have had."""

    causes: Counter[str] = field(default_factory=Counter)
    ceiling: float = -math.inf
    scored: int = 0  # models in all, those kept out among them
    sought: bool = False  # whether one of them is known to be better than the best

    def add(self, other: Exclusions) -> None:
        """Count another's as well."""
        self.causes += other.causes
        self.ceiling, self.scored = max(self.ceiling, other.ceiling), self.scored + other.scored
        self.sought |= other.sought


class Target:
    """The score plus the log prior; −∞ for a model that a limit excludes, or whose fit fails."""

    def __init__(self, problem: Problem, criterion: str) -> None:
        self.problem, self.criterion, data = problem, criterion, problem.data
        self.corrected, self.origin = criterion in CORRECTED, problem.origin(criterion)
        self._n = data.n * problem.job.inflation
        self.unit = penalty(criterion, max(self._n, 1))
        self._exact_bayes = criterion == "bayes" and problem.closed_form
        # Whether closed_form() gives the score of a decomposable model.
        self.adds_up = self._exact_bayes or (
            criterion in PENALISED and problem.has_margins and not self.origin
        )
        self._scaled = criterion in PENALISED and not problem.fitted_whole
        self.exclusions = Exclusions()
        self._memo: Memo[float] = Memo(problem.job.memory // 4)
        self.work = 0.0  # of the scores since take_work()

    def __call__(
        self,
        model: Generators,
        near: State | None = None,
        needed: float = -math.inf,
        rough: bool = False,
    ) -> State:
        """Weigh a model. With no other argument the value depends on it alone, to the last bit.

        A fit starts from that of the state ``near``. The value may be −∞ if it is proved to be
        less than is ``needed``. A ``rough`` one, for optimising, may come from a fit that was
        stopped early and a guess at d_F, and is not counted among the exclusions.
        """
        deadline.check()
        self.exclusions.scored += not rough
        cause = limits.exclusion(self.problem, model, self.corrected)
        if cause is None:
            prior = self.problem.prior(model)
            try:
                state = self._weigh(model, near.fit if near else None, needed - prior, rough)
                return state._replace(value=state.value + prior)
            except SolverError:
                cause = limits.FAILED
            except (TooLargeError, MemoryError):
                cause = limits.TOO_LARGE
        self.work += _CALL_WORK
        if not rough:
            self.exclusions.add(Exclusions(Counter([cause]), self._ceiling(model)))
        return State(model, -math.inf)

    def score(self, model: Generators) -> float:
        """The criterion alone, whatever the limits. A failure is raised."""
        return self._weigh(model, None, -math.inf, False).value

    @property
    def costs(self) -> tuple[float, float]:
        """What a clique pays for each cell and each observed one. BIC stands in where need be."""
        if self._exact_bayes:
            return 0.0, 0.0
        return (0.0, self.unit) if self.corrected else (self.unit, 0.0)

    @cached_property
    def margins(self) -> MarginCounter:
        """The margins whose fits add up to a decomposable model's."""
        problem = self.problem
        if not self._exact_bayes:
            return problem.margins
        return MarginCounter(problem.data, problem.job.memory // 4, problem.settings.alpha)

    def closed_form(self, model: Generators) -> float:
        """A decomposable model's score from its margins, with no regard to excluded cells."""
        margins, (each, each_observed) = self.margins, self.costs
        if self.problem.fitted_whole:  # its search needs no other split, so none is compiled
            cuts = separators(model, self.problem.space.variables) or ()
            fits = margins.fits(margins.pack([*model, *cuts]))
            totals = fits[: len(model)].sum(axis=0) - fits[len(model) :].sum(axis=0)
        else:
            totals = prime_components.split(margins.arrays, margins.pack(model), math.inf).totals
        loglik, cells, observed = totals.tolist()
        return loglik - each * cells - each_observed * observed

    def take_work(self) -> float:
        """The work of the scores since the last call."""
        work, self.work = self.work, 0.0
        return work

    def take_exclusions(self) -> Exclusions:
        """The exclusions since the last call."""
        taken, self.exclusions = self.exclusions, Exclusions()
        return taken

    def _weigh(
        self,
        model: Generators,
        near: ModelFit | Start | Expansion | None,
        needed: float,
        rough: bool,
    ) -> State:
        problem = self.problem
        if self._scaled:
            assert not isinstance(near, Start | Expansion)
            scale = problem.likelihood.guess if rough else problem.likelihood.fit
            problem.likelihood.work = 0.0
            found = scale(model, self.corrected, near, self.unit, needed)
            self.work += problem.likelihood.work
            if found is None:
                return State(model, -math.inf)
            return State(model, found.loglik - self.unit * found.dimension, found)
        assert not isinstance(near, ModelFit)
        self.work += _CALL_WORK
        if self._exact_bayes:
            return State(model, self.closed_form(model))
        if isinstance(scorer := problem.scorer, WholeModelScorer):
            score = scorer.score(model, near)
            self.work += scorer.work(score)
            return State(model, penalised(self.criterion, self._n, score), near)
        cells = min(problem.data.size, sizes.UNLIMITED_SEARCH_CELLS)
        self.work += cells * problem.space.variables
        if self.criterion in PENALISED and not self.origin:
            assert not isinstance(near, Expansion)
            score = problem.scorer.score(model, near)
            factoring = min(score.dimension, sizes.SEARCH_FACE_PARAMETERS) ** 3 / 6
            self.work += factoring * (1 if score.face_dimension == score.dimension else 2)
            return State(model, penalised(self.criterion, self._n, score), near)
        value, self.work = self._memo.get(model), self.work + 5 * _CALL_WORK
        if value is None:
            weigh = {"bayes": self._laplace, "custom": self._custom}.get(self.criterion)
            value = (weigh or self._shortfall)(model)
            self._memo.put(model, value, 300 + 40 * len(model))
        return State(model, value, near)

    def _shortfall(self, model: Generators) -> float:
        """The score less the saturated fit, summed from terms that do not cancel."""
        dense = self.problem.data.derived(DenseTable)
        fitter, face = Fitter(dense), dense_face(dense, model)
        means, counts = fitter.means(face, fitter.maximise(face)), dense.spread(dense.counts)
        seen = counts > 0
        logs = np.log(means[seen] / counts[seen])
        shortfall = counts[seen] @ (np.expm1(logs) - logs) + means[~seen].sum()
        return -shortfall - self.unit * (len(face.basis) if self.corrected else face.dimension)

    def _ceiling(self, model: Generators) -> float:
        """An upper bound on a model's log weight, from its triangulation's likelihood."""
        problem, data = self.problem, self.problem.data
        if self.criterion not in PENALISED or not problem.has_margins:
            return math.inf
        split = problem.likelihood.split(model)
        loglik, cells, observed = split.totals.tolist()
        if split.cells > sizes.SEARCH_TREE_CELLS:
            loglik = split.ceiling
        elif split.cells:
            loglik = saturated_loglik(data)
        if not self.corrected:
            least = cells + sum(problem.likelihood.parameters(model))
        elif split.cells:
            least = problem.margins.fits(problem.margins.pack(model))[:, 2].max()
        else:
            least = observed
        return loglik - self.origin - self.unit * least + problem.prior(model)

    def _laplace(self, model: Generators) -> float:
        data, alpha = self.problem.data, self.problem.settings.alpha
        weigh = self.problem.kept_value("laplace", lambda: MarginalLikelihood(data, alpha, False))
        return weigh(model)

    def _custom(self, model: Generators) -> float:
        table, function = self.problem.table, self.problem.job.function
        assert function is not None
        named = model_of(model, table.names)
        value = function(fit(table, named))
        if not (isinstance(value, Real) and math.isfinite(value)):
            raise OptionError(
                f"the scoring function gave {value!r} for {named}, not a finite number"
            )
        return float(value)


def target_of(problem: Problem, criterion: str) -> Target:
    """The problem's one target for a criterion, whose memo lasts from task to task."""
    return problem.kept_value(("target", criterion), lambda: Target(problem, criterion))
