"""A model's log weight under one criterion, and an account of the models that get none."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

from mosslike.errors import OptionError, SolverError, TooLargeError
from mosslike.faces.margins import MarginCounter
from mosslike.fits.penalties import CORRECTED, PENALISED, penalty
from mosslike.kernels import prime_components
from mosslike.models.terms import Generators, separators
from mosslike.runtime import deadline, sizes
from mosslike.runtime.memo import Memo
from mosslike.selection.posterior import limits
from mosslike.selection.posterior.problem import Problem
from mosslike.selection.score.marginal_likelihood import MarginalLikelihood
from mosslike.selection.score.scorer import CALL_WORK, Charge

# Work is counted in about nanoseconds, from sizes alone, so that it is the same on any machine.
SEGMENT_WORK = 2.5e8  # the most that a segment should take
DRAW_WORK = 8e3  # of drawing a move in Python


class State(NamedTuple):
    """A model, its log weight, and sometimes a fit from which its neighbours' can start."""

    model: Generators
    value: float
    fit: Any = None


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
    """The score plus the log prior; −∞ for a model that a limit excludes, or whose fit fails.

    Attributes
    ----------
    adds_up
        Whether :meth:`closed_form` gives a decomposable model's score, and its edges its prior.
    all_add_up
        Whether that holds for every model of the space.
    """

    def __init__(self, problem: Problem, criterion: str) -> None:
        self.problem, self.criterion, scorer = problem, criterion, problem.scorer
        self.corrected, self.origin = criterion in CORRECTED, problem.origin(criterion)
        self.unit = penalty(criterion, max(problem.n, 1))
        self.charge = Charge(self.unit, self.corrected)
        chordal = problem.settings.space == "decomposable"
        self._exact_bayes = criterion == "bayes" and chordal and scorer.closed_form
        self.adds_up = self._exact_bayes or (
            criterion in PENALISED
            and scorer.closed_form
            and not self.origin
            and (chordal or not problem.prior.charge)
        )
        self.all_add_up = self.adds_up and chordal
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
        self.work += CALL_WORK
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
        if self._exact_bayes:
            return MarginCounter(problem.data, problem.job.memory // 4, problem.settings.alpha)
        return problem.scorer.margins or MarginCounter(problem.data, problem.job.memory // 4)

    def closed_form(self, model: Generators) -> float:
        """A decomposable model's score from its margins, with no regard to excluded cells."""
        margins, (each, each_observed) = self.margins, self.costs
        if self.problem.scorer.whole:  # its search needs no other split, so none is compiled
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

    def _weigh(self, model: Generators, near: Any, needed: float, rough: bool) -> State:
        if self.criterion not in ("bayes", "custom"):
            value, fit, work = self.problem.scorer.weigh(model, self.charge, near, needed, rough)
            self.work += work
            return State(model, value, fit)
        self.work += CALL_WORK
        if self._exact_bayes:
            return State(model, self.closed_form(model))
        cells = min(self.problem.data.size, sizes.UNLIMITED_SEARCH_CELLS)
        self.work += 5 * CALL_WORK + cells * self.problem.space.variables
        if (known := self._memo.get(model)) is None:
            known = (self._laplace if self.criterion == "bayes" else self._custom)(model)
            self._memo.put(model, known, 300 + 40 * len(model))
        return State(model, known, near)

    def _ceiling(self, model: Generators) -> float:
        """An upper bound on a model's log weight."""
        if self.criterion not in PENALISED:
            return math.inf
        return self.problem.scorer.ceiling(model, self.charge) + self.problem.prior(model)

    def _laplace(self, model: Generators) -> float:
        data, alpha = self.problem.data, self.problem.settings.alpha
        weigh = self.problem.kept_value("laplace", lambda: MarginalLikelihood(data, alpha, False))
        return weigh(model)

    def _custom(self, model: Generators) -> float:
        function = self.problem.job.function
        assert function is not None
        value = function(fitted := self.problem.scorer.fit(model))
        if not (isinstance(value, Real) and math.isfinite(value)):
            raise OptionError(
                f"the scoring function gave {value!r} for {fitted.model}, not a finite number"
            )
        return float(value)


def target_of(problem: Problem, criterion: str) -> Target:
    """The problem's one target for a criterion, whose memo lasts from task to task."""
    return problem.kept_value(("target", criterion), lambda: Target(problem, criterion))
