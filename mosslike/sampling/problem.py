"""A table with a space and a prior, and the working state that a process keeps for it."""

from __future__ import annotations

import math
import threading
import uuid
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial
from numbers import Real
from typing import Any

from mosslike.design.dense import DenseTable
from mosslike.errors import OptionError, option
from mosslike.faces.components import is_fitted_whole
from mosslike.fitting.mle import Start
from mosslike.fitting.penalties import PENALISED, penalised, penalty
from mosslike.inference.fit import fit
from mosslike.model import generators_of, model_of
from mosslike.runtime import sizes
from mosslike.runtime.memo import DEFAULT_BUDGET, Memo
from mosslike.sampling.moves import LocalMoves, associations
from mosslike.sampling.settings import Settings
from mosslike.sampling.spaces import KINDS
from mosslike.sampling.surrogate import expand_about
from mosslike.scoring.marginal_likelihood import MarginalLikelihood
from mosslike.scoring.prior import Prior
from mosslike.scoring.scorer import Scorer
from mosslike.structure.terms import Generators
from mosslike.table import Table, counts_of

# The guide lists every cell and every term, and its arithmetic is sound up to this many cases.
_GUIDED_VARIABLES, _GUIDED_CASES = 20, 1e7
_local = threading.local()


@dataclass(frozen=True)
class Job:
    """All that a worker needs to rebuild a :class:`Problem`."""

    table: Table
    settings: Settings
    function: Callable[[Any], float] | None = None
    memory: int = DEFAULT_BUDGET
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def problem(self) -> Problem:
        """This thread's working state for the job, whose memo lasts from task to task."""
        if getattr(_local, "token", None) != self.token:
            _local.problem, _local.token = Problem(self), self.token
        return _local.problem


def release() -> None:
    """Free this thread's working state."""
    vars(_local).clear()


class Problem:
    """The space, prior and scorer of a job. Building one checks the settings against the table."""

    def __init__(self, job: Job) -> None:
        table, settings = job.table, job.settings
        self.job, self.table, self.settings = job, table, settings
        names, listable = table.names, math.prod(table.shape) <= sizes.UNLIMITED_SEARCH_CELLS
        self.wide = not (listable or is_fitted_whole(counts_of(table)))
        required = generators_of(settings.require or (), names)
        forbidden = []
        for text in settings.forbid:
            if not (terms := [t for t in generators_of(text, names) if t & t - 1]):
                raise OptionError(f"{option('forbid')} takes interactions, not {text!r}")
            forbidden += terms
        clique = settings.max_clique or (sizes.SEARCH_CLIQUE_VARIABLES if self.wide else None)
        self.space = KINDS[settings.space](
            table.shape, [t for t in required if t & t - 1], forbidden, settings.max_order, clique
        )
        self.prior = Prior(names, settings.edge_prior, settings.term_prior, settings.size_prior)
        self.start = None if settings.start is None else self._check_start(settings.start)
        self.scorer = Scorer(counts_of(table), job.memory)
        self.guided = (
            listable
            and 2 < len(names) <= _GUIDED_VARIABLES
            and table.n <= _GUIDED_CASES
            and settings.space != "decomposable"
        )
        self.costly = table.size > sizes.SMALL_TABLE_CELLS and (
            self.wide or settings.space != "decomposable"
        )
        # Models below the top are kept to give ranks to those that another criterion prefers.
        self.kept = settings.top * (2 if self.costly else 20)
        self.exact_bayes = settings.space == "decomposable" and not len(counts_of(table).excluded)
        self.expansion = lru_cache(2 * settings.chains)(self._expand)
        self.target = lru_cache(None)(partial(Target, self))
        self._reported: Counter[str] = Counter()

    def check(self) -> None:
        """Raise at once the errors that would otherwise come from a worker."""
        penalty("bic", self.table.n)
        if "custom" in self.settings.criteria and self.job.function is None:
            raise OptionError("this run has a scoring function of your own; pass it as criterion=")

    def _check_start(self, text: str) -> Generators:
        model = generators_of(text, self.table.names)
        fault = self.space.violation(model)
        if not fault and self.space.closure(model) != model:
            fault = "is not graphical: its generators are not the cliques of its graph"
        if fault:
            raise OptionError(f"the starting model {fault}")
        return model

    def _expand(self, reference: tuple[Generators, ...]) -> tuple[Start, int]:
        return expand_about(counts_of(self.table).derived(DenseTable), reference)

    @cached_property
    def moves(self) -> LocalMoves:
        """The exact sampler's proposals."""
        return LocalMoves(self.space, associations(counts_of(self.table), partial=True))

    def usage(self) -> Counter[str]:
        """Memo hits and misses, and the proofs used, since this was last asked."""
        memo = self.scorer.memo
        total = self.scorer.proofs + Counter(hits=memo.hits, misses=memo.misses)
        fresh, self._reported = total - self._reported, total
        return fresh


class Target:
    """A model's log weight under one criterion: its score plus its log prior."""

    def __init__(self, problem: Problem, criterion: str) -> None:
        self.problem, self.criterion = problem, criterion
        self._memo: Memo[float] = Memo(problem.job.memory // 4)
        self._other: Callable[[Generators], float] = self._custom
        if criterion == "bayes":
            self._other = MarginalLikelihood(
                counts_of(problem.table), problem.settings.alpha, problem.exact_bayes
            )

    def __call__(self, model: Generators, start: Start | None = None) -> float:
        return self.score(model, start) + self.problem.prior(model)

    def score(self, model: Generators, start: Start | None = None) -> float:
        """The criterion alone."""
        problem = self.problem
        if self.criterion in PENALISED:
            return penalised(self.criterion, problem.table.n, problem.scorer.score(model, start))
        value = self._memo.get(model)
        if value is None:
            value = self._other(model)
            self._memo.put(model, value, 300 + 40 * len(model))
        return value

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
