"""A table with a space and a prior, and the working state that a process keeps for it."""

from __future__ import annotations

import copy
import threading
import uuid
from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, TypeVar

from mosslike.data.table import Table, counts_of
from mosslike.errors import OptionError, option
from mosslike.fits.partners import Partners
from mosslike.fits.penalties import PENALISED, edge_log_odds, penalty
from mosslike.models.model import generators_of, terms_of
from mosslike.models.terms import Generators, Term, edges_of
from mosslike.runtime import sizes
from mosslike.runtime.memo import DEFAULT_BUDGET
from mosslike.selection.posterior.settings import Settings
from mosslike.selection.posterior.spaces import KINDS, PairwiseSpace, ResponseSpace, Space
from mosslike.selection.score.choice import choose_scorer
from mosslike.selection.score.prior import Prior, own_charges
from mosslike.selection.score.scorer import Scorer

Kept = TypeVar("Kept")
_local = threading.local()


@dataclass(frozen=True)
class Job:
    """All that a worker needs to rebuild a :class:`Problem`.

    ``working_table`` is the scorer's, once that is known, so that no worker need make it again.
    """

    table: Table
    settings: Settings
    function: Callable[[Any], float] | None = None
    memory: int = DEFAULT_BUDGET
    working_table: Table | None = None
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
    """The scorer, space and prior of a job. Building one checks the settings against the table.

    Attributes
    ----------
    table, data
        The complete, unweighted table that stands for the user's.
    n
        The N of the criteria's penalties.
    order_limit
        The most variables in a term. On a wide table there is a limit, unless the user set one.
    """

    def __init__(self, job: Job) -> None:
        self.job, self.settings = job, job.settings
        settings, names = job.settings, job.table.names
        self.coding = settings.coding(names)
        self._check_space()
        scorer = choose_scorer(
            counts_of(job.table), self.coding, settings.criteria, settings.space,
            working_table=counts_of(job.working_table) if job.working_table else None,
            engine=settings.engine, budget=job.memory,
        )  # fmt: skip
        self._use(scorer)
        self.order_limit = len(names)
        if scorer.wide and not (settings.max_order or settings.max_clique):
            self.order_limit = sizes.SEARCH_TERM_VARIABLES
        self.space = self._space()
        self.prior = self._prior()
        self.start = None if settings.start is None else self._check_start(settings.start)
        # Models below the top are kept to give ranks to those that another criterion prefers.
        self.kept = settings.top * (2 if scorer.costly else 20)

    def _use(self, scorer: Scorer) -> None:
        self.scorer, self.data = scorer, scorer.sample.working_table
        self.table, self.n = Table(self.data), self.data.n
        self._values: dict[Hashable, Any] = {}
        self._reported: Counter[str] = Counter()

    def with_scorer(self, scorer: Scorer) -> Problem:
        """The same space and prior, on another table of the same variables."""
        other = copy.copy(self)
        other._use(scorer)
        return other

    def check(self) -> None:
        """Raise at once the errors that would otherwise come from a worker."""
        penalty("bic", self.n)
        if "custom" in self.settings.criteria and self.job.function is None:
            raise OptionError("this run has a scoring function of your own; pass it as criterion=")

    def origin(self, criterion: str) -> float:
        """What a criterion's log weights are measured from."""
        return self.scorer.origin if criterion in PENALISED else 0.0

    @cached_property
    def lenders(self) -> dict[str, str]:
        """Where fits are costly, the criterion whose draws each corrected one shares."""
        pairs = (
            [("cbic", "bic"), ("caic", "aic")] if self.scorer.whole and self.scorer.costly else []
        )
        return dict(pair for pair in pairs if set(pair) <= set(self.settings.criteria))

    def can_spare(self, criterion: str) -> bool:
        """Whether a criterion is dropped, as nobody asked for it, if its chains will not mix."""
        costly = self.scorer.costly and criterion not in self.lenders
        return costly and self.settings.may_withhold(criterion)

    def kept_value(self, key: Hashable, build: Callable[[], Kept]) -> Kept:
        """``build()``, made once for this problem."""
        if key not in self._values:
            self._values[key] = build()
        return self._values[key]

    @cached_property
    def partners(self) -> Partners:
        """What guides proposals."""
        return Partners(self.scorer.associations())

    def usage(self) -> Counter[str]:
        """Memo hits and misses, and the proofs used, since this was last asked."""
        total = self.scorer.usage()
        fresh, self._reported = total - self._reported, total
        return fresh

    def _check_space(self) -> None:
        settings = self.settings
        needs = {
            option("response"): settings.response is not None,
            option("by"): settings.by is not None,
            "pbic": "pbic" in settings.criteria,
        }
        for what, given in needs.items():
            if given and settings.space != "hierarchical":
                raise OptionError(f"{what} does not support the {settings.space} space")
        orders = [x for x in (settings.max_order, settings.max_clique) if x]
        if settings.by is not None and min(orders, default=3) < 3:
            raise OptionError(f"{option('by')} does not support terms of under three variables")
        if needs["pbic"] and (settings.max_order or 2) > (2 if settings.by is None else 3):
            raise OptionError("pbic does not support terms of more than two variables")

    def _space(self) -> Space:
        settings, names, kind = self.settings, self.data.names, KINDS[self.settings.space]
        group = None if settings.by is None else names.index(settings.by)
        if self.coding.response is not None:
            kind = partial(ResponseSpace, self.coding.response)
        elif "pbic" in settings.criteria:
            kind = PairwiseSpace
        required = [*generators_of(settings.require or (), names)]
        required += self.coding._replace(group=group).group_terms()
        required = [term for term in required if term & (term - 1)]
        shape = [
            2 if n in settings.ordered else k for n, k in zip(names, self.data.shape, strict=True)
        ]
        return kind(
            tuple(shape), required, self._forbidden(required), settings.max_order,
            settings.max_clique, 0 if group is None else 1 << group,
        )  # fmt: skip

    def _forbidden(self, required: list[Term]) -> list[Term]:
        names, forbidden = self.data.names, []
        for text in self.settings.forbid:
            for term in terms_of(text, names):
                if term.bit_count() < 2:
                    raise OptionError(
                        f"{option('forbid')} takes interactions, not {text!r}: every model has "
                        "each main effect. Forbid its pairs, or leave it out of the table"
                    )
                forbidden.append(term)
        # A pair with a variable of one level changes no fit, so chance alone would put it in.
        wanted = edges_of(required) | edges_of(generators_of(self.settings.start or (), names))
        constants = [1 << names.index(name) for name in self.settings.constants]
        pairs = [u | (1 << v) for u in constants for v in range(len(names)) if u != 1 << v]
        return list(dict.fromkeys(forbidden + [pair for pair in pairs if pair not in wanted]))

    def _prior(self) -> Prior:
        settings, charge = self.settings, None
        if settings.own_effects:  # the compiled walk can weigh edges, but not each higher term
            most_order = 2 if settings.space == "decomposable" else self.space.variables
            odds = edge_log_odds(self.n, self.space.open_edges()) if settings.default_prior else 0.0
            charge = own_charges(
                self.scorer.sample, self.coding, settings.criteria[0], most_order, odds
            )
        return Prior(
            self.data.names, settings.edge_prior, settings.term_prior, settings.size_prior,
            settings.higher_prior, settings.difference_prior, self.space.group, charge,
        )  # fmt: skip

    def _check_start(self, text: str) -> Generators:
        model = generators_of(text, self.table.names)
        violation = self.space.violation(model)
        if not violation and self.space.closure(model) != model:
            violation = "is not graphical: its generators are not the cliques of its graph"
        if violation:
            raise OptionError(f"the starting model {violation}")
        return model
