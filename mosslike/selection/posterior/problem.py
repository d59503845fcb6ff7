"""A table with a space and a prior, and the working state that a process keeps for it."""

from __future__ import annotations

import math
import threading
import uuid
from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, TypeVar

from mosslike.data.counts.sparse import SparseCounts
from mosslike.data.table import Table, counts_of
from mosslike.errors import OptionError, option
from mosslike.fits.incomplete import saturated_loglik
from mosslike.fits.penalties import PENALISED, penalty
from mosslike.models.coded import Coding
from mosslike.models.model import Model, generators_of, model_of, structured_model, terms_of
from mosslike.models.terms import Generators, Term, edges_of
from mosslike.runtime import sizes
from mosslike.runtime.memo import DEFAULT_BUDGET
from mosslike.selection.posterior.partners import Partners, associations
from mosslike.selection.posterior.settings import Settings
from mosslike.selection.posterior.spaces import KINDS, ResponseSpace
from mosslike.selection.score.coded import CodedScorer
from mosslike.selection.score.incomplete import scorer_for
from mosslike.selection.score.likelihood import Likelihood
from mosslike.selection.score.margins import MarginCounter
from mosslike.selection.score.prior import Prior
from mosslike.selection.score.pseudo import PseudoScorer
from mosslike.selection.score.scorer import Scorer

Kept = TypeVar("Kept")
# The surrogate walk cannot move a term of many columns, so most pairs must have few.
_FEW_COLUMNS, _CELLS_PER_CASE = 16, 16
_local = threading.local()


@dataclass(frozen=True)
class Job:
    """All that a worker needs to rebuild a :class:`Problem`.

    If the user's table is ``given`` too, ``table`` is a complete, unweighted stand-in for it.
    """

    table: Table
    settings: Settings
    function: Callable[[Any], float] | None = None
    memory: int = DEFAULT_BUDGET
    given: Table | None = None
    inflation: float = 1.0  # of N, in the penalty
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def problem(self) -> Problem:
        """This thread's working state for the job, whose memo lasts from task to task."""
        if getattr(_local, "token", None) != self.token:
            _local.problem, _local.token = Problem(self), self.token
        return _local.problem


def is_scored_exactly(data: SparseCounts) -> bool:
    """Whether a table with blanks is so small that every model visited can have its own fit."""
    return math.prod(data.shape) <= sizes.SMALL_TABLE_CELLS


def release() -> None:
    """Free this thread's working state."""
    vars(_local).clear()


class Problem:
    """The space, prior and scorers of a job. Building one checks the settings against the table.

    Attributes
    ----------
    wide
        The order of a term is limited, unless the user has set a limit.
    huge
        The counts are so large that scores would lose their differences to rounding.
    fitted_whole
        Models are fitted by Newton's method on every cell, and not by proportional scaling.
    costly
        Fits are slow enough that rankings and summaries should ask for few.
    closed_form
        Every model of the space has one.
    coded, pseudo
        Generators stand for terms with scores, logits or rates; and the criterion is pbic.
    given
        The user's own counts, which may have blanks or a design.
    by_blanks, filled_in
        Those have blanks: each model is weighed by its observed-data likelihood, or else
         as if the stand-in's guesses were data.
    """

    def __init__(self, job: Job) -> None:
        self.job, self.table, self.settings = job, job.table, job.settings
        self.data = data = counts_of(job.table)
        settings, names, cells = job.settings, data.names, math.prod(data.shape)
        self.given = counts_of(job.given or job.table)
        response = None if settings.response is None else names.index(settings.response)
        self.coding = Coding(
            len(names), sum(1 << names.index(n) for n in settings.ordered), response
        )
        self.pseudo = "pbic" in settings.criteria
        self.coded = bool(self.pseudo or settings.ordered or settings.response or data.exposure)
        self.by_blanks = (
            bool(self.given.incomplete) and is_scored_exactly(self.given) and not self.pseudo
        )
        self.filled_in = bool(self.given.incomplete) and not self.by_blanks
        # Whether a decomposable model's fit follows from its margins.
        self.has_margins = not (len(data.excluded) or self.by_blanks or self.coded)
        self.wide = cells > sizes.UNLIMITED_SEARCH_CELLS and not (len(data.excluded) or self.coded)
        self.order_limit = len(names)
        if self.wide and not (settings.max_order or settings.max_clique):
            self.order_limit = sizes.SEARCH_TERM_VARIABLES
        kind = KINDS[settings.space] if response is None else partial(ResponseSpace, response)
        self.space = kind(
            tuple(
                2 if name in settings.ordered else size
                for name, size in zip(names, data.shape, strict=True)
            ),
            self._required(),
            self._forbidden(),
            min(settings.max_order or 2, 2) if self.pseudo else settings.max_order,
            settings.max_clique,
        )
        self.prior = Prior(names, settings.edge_prior, settings.term_prior, settings.size_prior)
        self.start = None if settings.start is None else self._check_start(settings.start)
        self.scorer = self._scorer(job.memory // 2)
        self.uses_surrogate = self._suits_surrogate(cells)
        small = cells <= sizes.SMALL_TABLE_CELLS and len(names) <= sizes.DENSE_VARIABLES
        self.huge = data.n > sizes.PLAIN_SCORE_CASES and cells <= sizes.UNLIMITED_SEARCH_CELLS
        self.huge &= len(names) <= sizes.DENSE_VARIABLES and settings.first_format > 2
        self.huge &= not (self.by_blanks or self.coded)
        self.fitted_whole = (
            small or self.uses_surrogate or self.huge or self.coded or len(data.excluded) > 0
        )
        self.costly = not small and (self.wide or self.coded or settings.space != "decomposable")
        # Models below the top are kept to give ranks to those that another criterion prefers.
        self.kept = settings.top * (2 if self.costly else 20)
        self.closed_form = settings.space == "decomposable" and self.has_margins
        self._values: dict[Hashable, Any] = {}
        self._reported: Counter[str] = Counter()

    def model(self, generators: Generators) -> Model:
        """The model that some generators stand for."""
        if not self.coded:
            return model_of(generators, self.data.names)
        return structured_model(self.coding.structure(generators), self.data.names)

    def _scorer(self, budget: int) -> Scorer:
        if self.pseudo:
            return PseudoScorer(self.data, self.coding.ordered, budget)
        if self.coded:
            return CodedScorer(self.data, self.coding, budget)
        return scorer_for(self.given if self.by_blanks else self.data, budget)

    def check(self) -> None:
        """Raise at once the errors that would otherwise come from a worker."""
        penalty("bic", self.table.n)
        if "custom" in self.settings.criteria and self.job.function is None:
            raise OptionError("this run has a scoring function of your own; pass it as criterion=")

    def origin(self, criterion: str) -> float:
        """What log weights are measured from: 0, or the saturated fit if the counts are huge."""
        if not (self.huge and criterion in PENALISED):
            return 0.0
        return saturated_loglik(self.data)

    def kept_value(self, key: Hashable, build: Callable[[], Kept]) -> Kept:
        """``build()``, made once for this problem."""
        if key not in self._values:
            self._values[key] = build()
        return self._values[key]

    @cached_property
    def exact_scorer(self) -> Scorer:
        """What the models are ranked by in the end."""
        return (
            scorer_for(self.given, self.job.memory // 4)
            if self.filled_in and not self.pseudo
            else self.scorer
        )

    @cached_property
    def margins(self) -> MarginCounter:
        """The table's margins."""
        return MarginCounter(self.data, self.job.memory // 2)

    @cached_property
    def likelihood(self) -> Likelihood:
        """The incremental scorer."""
        return Likelihood(self.scorer, self.margins, self.job.memory // 4)

    @cached_property
    def partners(self) -> Partners:
        """What guides proposals."""
        return Partners(associations(self.data))

    def usage(self) -> Counter[str]:
        """Memo hits and misses, and the proofs used, since this was last asked."""
        total: Counter[str] = Counter()
        for part in (self.scorer, vars(self).get("likelihood")):
            if part is not None:
                total += part.proofs + Counter(hits=part.memo.hits, misses=part.memo.misses)
        fresh, self._reported = total - self._reported, total
        return fresh

    def _required(self) -> list[Term]:
        """With groups, each variable's own distribution may differ freely between them."""
        names, by = self.data.names, self.settings.by
        pairs = [[by, name] for name in names if name != by] if by else []
        terms = [*generators_of(self.settings.require or (), names), *generators_of(pairs, names)]
        return [term for term in terms if term & (term - 1)]

    def _forbidden(self) -> list[Term]:
        names, forbidden = self.data.names, []
        for text in self.settings.forbid:
            if self.settings.first_format == 1:  # which read each text as a model
                forbidden += [term for term in generators_of(text, names) if term & (term - 1)]
                continue
            for term in terms_of(text, names):
                if term.bit_count() < 2:
                    raise OptionError(
                        f"{option('forbid')} takes interactions, not {text!r}: every model has "
                        "each main effect. Forbid its pairs, or leave it out of the table"
                    )
                forbidden.append(term)
        return list(dict.fromkeys(forbidden + self._pairs_with_constants()))

    def _pairs_with_constants(self) -> list[Term]:
        """A pair with a variable of one level changes no fit, so chance alone would put it in."""
        given, variables = self.given, range(len(self.data.names))
        if self.settings.first_format < 3:
            return []
        wanted = edges_of(self._required())
        wanted |= edges_of(generators_of(self.settings.start or (), given.names))
        constants = [v for v in variables if given.shape[v] < 2]
        pairs = [(1 << u) | (1 << v) for u in constants for v in variables if u != v]
        return [pair for pair in pairs if pair not in wanted]

    def _suits_surrogate(self, cells: int) -> bool:
        """Whether the walk on a quadratic surrogate, with dense fits, is the faster sampler."""
        if self.coded:
            return self.pseudo
        data, columns = self.data, sorted(levels - 1 for levels in self.data.shape)
        possible = (
            cells <= sizes.UNLIMITED_SEARCH_CELLS
            and 2 < len(columns) <= sizes.SURROGATE_VARIABLES
            and data.n <= sizes.SURROGATE_CASES
            and self.settings.space == "hierarchical"
        )
        if not possible:
            return False
        filled = cells <= max(sizes.SURROGATE_CELLS, _CELLS_PER_CASE * data.n)
        return filled and columns[-1] * columns[-2] <= _FEW_COLUMNS

    def _check_start(self, text: str) -> Generators:
        model = generators_of(text, self.table.names)
        violation = self.space.violation(model)
        if not violation and self.space.closure(model) != model:
            violation = "is not graphical: its generators are not the cliques of its graph"
        if violation:
            raise OptionError(f"the starting model {violation}")
        return model
