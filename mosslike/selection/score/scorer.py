"""What a search asks of a scorer. :mod:`.choice` picks the one that a table needs."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from mosslike.data.counts.blanks import describe_blanks
from mosslike.data.counts.sparse import Codes, SparseCounts
from mosslike.data.table import Table
from mosslike.faces.margins import MarginCounter
from mosslike.fits.inference.estimates import Estimates
from mosslike.fits.inference.face import face_of
from mosslike.fits.inference.fit import Fit, fitted_model_of
from mosslike.fits.inference.fitted import FittedModel
from mosslike.fits.partners import associations
from mosslike.fits.penalties import CORRECTED, HUGE, PENALISED, Row, Score, penalty
from mosslike.fits.survey import mean_design_effect, spell_effective
from mosslike.kernels.surrogate import Quadratic
from mosslike.models.model import Model, model_of, structured_model
from mosslike.models.structure import Coding
from mosslike.models.terms import Generators, Term
from mosslike.runtime import deadline, sizes
from mosslike.runtime.arrays import Floats
from mosslike.runtime.memo import Memo

# Work is counted in about nanoseconds, from sizes alone, so that it is the same on any machine.
CALL_WORK = 1e5  # of any score
# Measured size of a memo entry: the record and its slot, and each generator of the key.
ENTRY_BYTES, TERM_BYTES = 400, 40
_FEW_BLANKS = 0.05  # of any variable's values; filling them in moves a probability little


class Sample(NamedTuple):
    """The user's table, and the simple random sample that stands for it.

    Attributes
    ----------
    scored
        What models are fitted to. A survey's counts are divided by its mean design effect.
    working_table
        The same with no blanks, which guides the search.
    is_filled
        Whether ``scored`` is itself filled in.
    """

    given: SparseCounts
    scored: SparseCounts
    working_table: SparseCounts
    is_filled: bool = False

    @property
    def effect(self) -> float:
        """The mean design effect."""
        return self.given.derived(mean_design_effect)


class Charge(NamedTuple):
    """A criterion's cost of a dimension, and whether it is d_F that it charges for."""

    unit: float
    corrected: bool

    def value(self, score: Score) -> float:
        """The log-likelihood less the penalty."""
        dimension = score.face_dimension if self.corrected else score.dimension
        return score.loglik - self.unit * (dimension if dimension < HUGE else math.inf)


class Weighed(NamedTuple):
    """A model's value, what its neighbours' fits can start from, and the work that it took."""

    value: float
    fit: Any
    work: float


class Expansion(Protocol):
    """A quadratic expansion of the likelihood. Exact fits nearby can begin from ``start``."""

    @property
    def start(self) -> Any: ...

    def quadratic(self, columns: Codes) -> Quadratic:
        """The Hessian H and the linear term b on some columns."""


class Scorer(ABC):
    """The log-likelihood, d and d_F of any model of a table, and what else it can offer a search.

    Unless it is given a start or made as part of a list, a score depends on the model alone, to
    the last bit. That lets chains share a memo and still be repeatable.

    Attributes
    ----------
    exact
        The scorer by which models are ranked in the end. It differs if this one's are estimates.
    margins
        The working table's, if its decomposable models are a guide. Annealing then begins there.
    closed_form
        Whether their scores are sums over those margins. Chains then have the sweep.
    expansion
        If there is one, it expands the likelihood about some models, and chains have the walk.
    walks
        Whether the walk is the main way to move, and not a last resort.
    nearly_quadratic
        Whether the expansion is so close that its own draws can do the averaging.
    whole
        Whether each model is fitted as a whole, as against component by component.
    wide, costly, slow
        Whether the order of terms needs a limit; whether summaries should ask for few fits; and
        whether only a small space is worth enumerating.
    origin
        What :meth:`weigh` measures its values from.
    patterns
        How much of every dimension is the predictors' patterns.
    """

    margins: MarginCounter | None = None
    expansion: Callable[[tuple[Generators, ...]], Expansion] | None = None
    closed_form = walks = nearly_quadratic = wide = slow = False
    whole = has_faces = True
    origin, patterns = 0.0, 0

    def __init__(self, sample: Sample, coding: Coding, budget: int) -> None:
        self.sample, self.coding, self.table = sample, coding, sample.scored
        self.exact: Scorer = self
        self.costly = not is_small_table(self.table)
        self.memo: Memo[Score] = Memo(budget)
        self.proofs: Counter[str] = Counter()

    @abstractmethod
    def _compute(self, generators: Generators) -> Score:
        """Fit a model afresh."""

    @abstractmethod
    def _work(self, score: Score) -> float:
        """About the nanoseconds that a score takes, allowing for those that are remembered."""

    def score(self, generators: Generators, start: Any = None) -> Score:
        """Score a model. A ``start`` near its fit may save time."""
        if (score := self.memo.get(generators)) is None:
            deadline.check()
            self.remember(generators, score := self._compute(generators))
        return score

    def remember(self, generators: Generators, score: Score) -> None:
        """Take a score that was worked out elsewhere."""
        self.memo.put(generators, score, ENTRY_BYTES + TERM_BYTES * len(generators))

    def counted(self, generators: Generators) -> Score:
        """The score with ``face_cells``, which takes more work where the table is not listed."""
        return self.score(generators)

    def score_many(self, models: Sequence[Generators]) -> list[Row]:
        """:meth:`counted` for a list."""
        return list(map(self.counted, models))

    def weigh(
        self, model: Generators, charge: Charge, near: Any, needed: float, rough: bool
    ) -> Weighed:
        """A model's value. The arguments are as a :class:`Target` is called with."""
        score = self.score(model, near)
        return Weighed(charge.value(score), near, CALL_WORK + self._work(score))

    def exclusion(
        self, model: Generators, corrected: bool, dimension: Callable[[Generators], int]
    ) -> str | None:
        """The limit on size that keeps a model out of a search, if any does."""
        return on_faces() if dimension(model) > sizes.SEARCH_FACE_PARAMETERS else None

    def ceiling(self, model: Generators, charge: Charge) -> float:
        """An upper bound on the value of a model that cannot be fitted."""
        return math.inf

    def dimension(self, model: Generators) -> int | None:
        """d, if that can be had with no fit."""
        return None

    def associations(self) -> Floats:
        """How strongly each pair of variables seems linked, as a guide to proposals."""
        return associations(self.sample.working_table)

    def tree_cells(self, model: Generators) -> float:
        """The size of the junction tree that weighing a model needs, if it needs one."""
        return 0.0

    def deficit(self, model: Generators) -> int:
        """d − d_F of a model that was weighed just now."""
        score = self.score(model)
        return score.dimension - score.face_dimension

    def observed_rank(self, generators: Generators) -> int | None:
        """The rank of X on the observed cells, where that is much cheaper than a score."""
        return None

    def saturated(self) -> Score | None:
        """The score of the model that reproduces the counts, if that is one of the models."""
        return None

    def better_as_nominal(self, model: Generators, charge: Charge) -> list[Term]:
        """The model's pairs that would score better with a parameter for each two levels."""
        return []

    def share_faces(self, other: Scorer) -> None:  # noqa: B027
        """Use and add to what is known of the faces of a table with the same observed cells."""

    def usage(self) -> Counter[str]:
        """The memo's hits and misses, and the proofs used."""
        return self.proofs + Counter(hits=self.memo.hits, misses=self.memo.misses)

    def model(self, generators: Generators) -> Model:
        """The model that some generators stand for."""
        if self.coding.is_plain:
            return model_of(generators, self.table.names)
        return structured_model(self.coding.structure(generators), self.table.names)

    def fit(self, generators: Generators) -> Fit:
        """A model's fit to the user's table."""
        return Fit(face_of(Table(self.sample.given), self.model(generators)))

    def quick_fit(self, generators: Generators) -> FittedModel:
        """The fit that a model's score is of, on the user's scale. It serves for averages."""
        data = self.sample.given
        if self.sample.is_filled:
            data = replace(self.table, counts=self.table.counts * self.sample.effect)
        return FittedModel(face_of(Table(data), self.model(generators)))

    def estimates(self, generators: Generators) -> Estimates:
        """A model's coefficients, with errors that allow for the design and the blanks."""
        return fitted_model_of(self.fit(generators)).estimates

    def frame(
        self, models: list[str], scores: Sequence[Row], criteria: Sequence[str]
    ) -> pd.DataFrame:
        """Some models' scores, with the log-likelihood as their fits give it."""
        frame = score_frame(models, scores, criteria, self.table.n, self.patterns)
        effect = self.sample.effect
        return frame.assign(loglik=effect * (frame["loglik"] + self.table.n * math.log(effect)))

    @property
    def qualifier(self) -> str:
        """What must follow a claim that the frequencies are accurate."""
        return " for the filled-in table" if self.sample.is_filled else ""

    @cached_property
    def doubt(self) -> str | None:
        """Why the frequencies cannot be called converged or exact, however long the search."""
        given = self.sample.given
        blanks = max(given.level_totals(v)[-1] for v in range(len(given.shape)))
        if self.sample.is_filled and blanks > _FEW_BLANKS * given.n:
            return "the blanks were filled in, so the frequencies are approximate"
        return None

    def cautions(self) -> list[str]:
        """What needs care in the results, whatever the search found."""
        return describe_blanks(self.sample.given)[2:] + ([self._filling()] if self.doubt else [])

    def remarks(self) -> list[str]:
        """How the models were scored, beyond what the criterion's name says."""
        given, found = self.sample.given, []
        if given.design:
            found.append(f"It used {spell_effective(given)}.")
        if self.sample.is_filled and not self.doubt:
            found.append(self._filling())
        if self.has_faces and (self.sample.is_filled or self.table.incomplete):
            found.append("Because of the blanks, d_F is numerical and not proved.")
        return found

    def _filling(self) -> str:
        text = (
            "The blanks were filled in from a fitted model of all the variables, so the edges' "
            f"frequencies are {'approximate, and favour it' if self.doubt else 'slightly off'}."
        )
        return text if self.exact is self else f"{text} The ranked models have their exact scores."


def is_small_table(data: SparseCounts) -> bool:
    """Whether a table is so small that any fit of it is cheap."""
    few = math.prod(data.shape) <= sizes.SMALL_TABLE_CELLS
    return few and len(data.shape) <= sizes.DENSE_VARIABLES


def on_faces() -> str:
    """The limit on a model's parameters, in words."""
    return f"the limit of {sizes.SEARCH_FACE_PARAMETERS:,} parameters in a face with no closed form"


def score_frame(
    models: list[str], scores: Sequence[Row], criteria: Sequence[str], n: float, patterns: Any = 0
) -> pd.DataFrame:
    """The columns that :func:`mosslike.score` and a search's ranking share."""
    columns: dict[str, Any] = {"model": models}
    logliks, *sizes = zip(*scores, strict=True) if scores else [()] * len(Score._fields)
    columns.update(zip(Score._fields[1:], map(whole_numbers, sizes), strict=True))
    columns["loglik"] = np.array(logliks, float)
    for criterion in ["bic", "cbic", *(c for c in criteria if c in PENALISED)]:
        charged = columns["face_dimension" if criterion in CORRECTED else "dimension"]
        cost = penalty(criterion, n) * charged.mask(charged > HUGE, np.inf).to_numpy(float)
        columns[criterion] = columns["loglik"] - cost
    if np.any(patterns):
        columns["parameters"] = columns["dimension"] - patterns
    return pd.DataFrame(columns)


def whole_numbers(numbers: Sequence[Any]) -> pd.Series:
    """Integers that stay exact past 64 bits. One that is not known is NaN."""
    if None in numbers:
        return pd.Series([np.nan if number is None else number for number in numbers], dtype=object)
    small = max(numbers, default=0) < 1 << 63
    return pd.Series(np.array(numbers, np.int64 if small else object))
