"""A model's log weight under one criterion, and an account of the models that get none."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real

import numpy as np

from mosslike.errors import OptionError, SolverError, TooLargeError
from mosslike.fitting.mle import Start
from mosslike.fitting.penalties import CORRECTED, PENALISED, penalised, penalty
from mosslike.inference.fit import fit
from mosslike.kernels import prime_components
from mosslike.model import model_of
from mosslike.runtime import deadline, sizes
from mosslike.runtime.memo import Memo
from mosslike.sampling import limits
from mosslike.sampling.metropolis import State
from mosslike.sampling.problem import Problem
from mosslike.scoring.marginal_likelihood import MarginalLikelihood
from mosslike.scoring.margins import MarginCounter
from mosslike.structure.terms import Generators

_SLOW_WORK = 1e6  # about the nanoseconds of a score that is not counted in detail


@dataclass
class Exclusions:
    """How many models each cause kept out, and the most log weight that any could have had."""

    causes: Counter[str] = field(default_factory=Counter)
    ceiling: float = -math.inf
    scored: int = 0  # models in all, those kept out among them

    def add(self, other: Exclusions) -> None:
        """Count another's as well."""
        self.causes += other.causes
        self.ceiling, self.scored = max(self.ceiling, other.ceiling), self.scored + other.scored


class Target:
    """The score plus the log prior; −∞ for a model that a limit excludes, or whose fit fails."""

    def __init__(self, problem: Problem, criterion: str) -> None:
        self.problem, self.criterion, data = problem, criterion, problem.data
        self.corrected = criterion in CORRECTED
        self.unit = penalty(criterion, max(data.n, 1))
        self.exact_bayes = criterion == "bayes" and problem.exact_bayes
        # Whether proportional scaling gives the likelihood, with no face unless d_F is charged.
        self.scaled = criterion in PENALISED and not problem.fitted_whole
        self.exclusions = Exclusions()
        self._memo: Memo[float] = Memo(problem.job.memory // 4)
        self._work = 0.0

    def __call__(self, model: Generators, start: Start | None = None) -> float:
        """The log weight. Without a ``start`` it depends on the model alone, to the last bit."""
        return self._guarded(model, lambda: State(model, self.score(model, start))).value

    def near(
        self, model: Generators, state: State | None = None, needed: float = -math.inf
    ) -> State:
        """The same, refitting only what differs from a state, and starting from its fit.

        It is −∞ if a bound on d_F proves it to be less than is ``needed``, which spares a face.
        """
        if not self.scaled:
            self._work += _SLOW_WORK
            return State(model, self(model))

        def scored() -> State:
            near, least = state.fit if state else None, needed - self.problem.prior(model)
            found = self.problem.likelihood.fit(model, self.corrected, near, self.unit, least)
            if found is None:
                return State(model, -math.inf)
            return State(model, found.loglik - self.unit * found.dimension, found)

        return self._guarded(model, scored)

    def guess(self, model: Generators, state: State | None, needed: float) -> State:
        """A rough value for annealing, given up early if it seems below what is ``needed``."""
        if not self.scaled:
            return self.near(model)
        deadline.check()
        if limits.exclusion(self.problem, model, self.corrected):
            self._work += _SLOW_WORK / 10
            return State(model, -math.inf)
        prior, near = self.problem.prior(model), state.fit if state else None
        found = self.problem.likelihood.guess(
            model, self.corrected, near, self.unit, needed - prior
        )
        return State(model, found.loglik - self.unit * found.dimension + prior, found)

    def score(self, model: Generators, start: Start | None = None) -> float:
        """The criterion alone, whatever the limits. A failure is raised."""
        problem = self.problem
        if self.scaled:
            found = problem.likelihood.fit(model, self.corrected)
            assert found is not None
            return found.loglik - self.unit * found.dimension
        if self.criterion in PENALISED:
            return penalised(self.criterion, problem.data.n, problem.scorer.score(model, start))
        if self.exact_bayes:
            return self.closed_form(model)
        value = self._memo.get(model)
        if value is None:
            value = self._laplace(model) if self.criterion == "bayes" else self._custom(model)
            self._memo.put(model, value, 300 + 40 * len(model))
        return value

    @property
    def costs(self) -> tuple[float, float]:
        """What a clique pays for each cell and each observed one. BIC stands in where need be."""
        if self.exact_bayes:
            return 0.0, 0.0
        return (0.0, self.unit) if self.corrected else (self.unit, 0.0)

    @cached_property
    def margins(self) -> MarginCounter:
        """The margins whose fits add up to a decomposable model's."""
        problem = self.problem
        if not self.exact_bayes:
            return problem.margins
        return MarginCounter(problem.data, problem.job.memory // 4, problem.settings.alpha)

    def closed_form(self, model: Generators) -> float:
        """A decomposable model's score from its margins, with no regard to excluded cells."""
        margins, (each, each_observed) = self.margins, self.costs
        split = prime_components.split(margins.arrays, margins.pack(model), math.inf)
        loglik, cells, observed = split.totals.tolist()
        return loglik - each * cells - each_observed * observed

    def take_work(self) -> float:
        """About how many nanoseconds the scores since the last call took on a usual machine."""
        work, self._work = self._work, 0.0
        if self.scaled:
            work, self.problem.likelihood.work = work + self.problem.likelihood.work, 0.0
        return work

    def take_exclusions(self) -> Exclusions:
        """The exclusions since the last call."""
        taken, self.exclusions = self.exclusions, Exclusions()
        return taken

    def _guarded(self, model: Generators, scored: Callable[[], State]) -> State:
        deadline.check()
        self.exclusions.scored += 1
        cause = limits.exclusion(self.problem, model, self.corrected)
        if cause is None:
            try:
                state = scored()
                return state._replace(value=state.value + self.problem.prior(model))
            except SolverError:
                cause = limits.FAILED
            except (TooLargeError, MemoryError):
                cause = limits.TOO_LARGE
        self._work += _SLOW_WORK / 10
        self.exclusions.add(Exclusions(Counter([cause]), self._ceiling(model)))
        return State(model, -math.inf)

    def _ceiling(self, model: Generators) -> float:
        """An upper bound on a model's log weight, from its triangulation's likelihood."""
        problem, data = self.problem, self.problem.data
        if self.criterion not in PENALISED or len(data.excluded):
            return math.inf
        split = problem.likelihood.split(model)
        loglik, cells, observed = split.totals.tolist()
        if split.cells > sizes.SEARCH_TREE_CELLS:
            loglik = split.ceiling
        elif split.cells:
            loglik = float(data.counts @ (np.log(data.counts) - 1))
        if not self.corrected:
            least = cells + sum(problem.likelihood.parameters(model))
        elif split.cells:
            least = problem.margins.fits(problem.margins.pack(model))[:, 2].max()
        else:
            least = observed
        return loglik - self.unit * least + problem.prior(model)

    @cached_property
    def _laplace(self) -> MarginalLikelihood:
        return MarginalLikelihood(self.problem.data, self.problem.settings.alpha, False)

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
