"""Cells as rows of level numbers, and the record that every way of reading data produces."""

from __future__ import annotations

import hashlib
import math
import threading
import warnings
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mosslike.data.counts.survey import SurveyDesign
from mosslike.errors import (
    DataError,
    MosslikeWarning,
    OptionError,
    TooLargeError,
    listing,
    option,
    plural,
)
from mosslike.runtime import memory, sizes

# Whole numbers stay exact in floating point up to about 9 × 10¹⁵.
MAX_TOTAL = 1e15

Level: TypeAlias = Hashable
Codes: TypeAlias = NDArray[np.int16]


Derived = TypeVar("Derived")
BLANK = -1  # in place of a level's number


class Exposure(NamedTuple):
    """The cells that had any time at risk, in C order, and how much."""

    cells: Codes
    amounts: NDArray[np.float64]


class Incomplete(NamedTuple):
    """Distinct cases that have some values and some blanks, with their counts."""

    cases: Codes
    counts: NDArray[np.float64]


class Imputations(NamedTuple):
    """Several completions of each incomplete case: an array of copies by cases by variables.

    With a survey's design, those cases are its last entries.
    """

    draws: Codes
    weights: NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class SparseCounts:
    """Distinct observed cells in C order with their counts, and the cells left out of the table.

    ``structural`` cells cannot occur. ``unobservable`` cells can, but are never recorded. Cases
    that are ``incomplete`` count towards N, but are not among the ``cells``. If there are
    ``imputations``, the counts are their average.
    """

    names: tuple[str, ...]
    levels: tuple[tuple[Level, ...], ...]
    cells: Codes
    counts: NDArray[np.float64]
    structural: Codes
    unobservable: Codes
    labels: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    incomplete: Incomplete | None = None
    design: SurveyDesign | None = None
    exposure: Exposure | None = None
    # Each level's place in its natural order, or none if that is unknown. By default, 1, 2, ….
    ranks: dict[str, tuple[int, ...]] = field(default_factory=dict)
    imputations: Imputations | None = None
    blanks_asked: bool = False  # whether the user said to keep the incomplete cases

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The number of levels of each variable."""
        return tuple(len(levels) for levels in self.levels)

    @cached_property
    def n(self) -> float:
        """N, the sum of the counts; an ``int`` if it is a whole number."""
        total = math.fsum(self.cases()[1])
        if self.design and math.isclose(total, round(total)):  # the weights add up to its rows
            return round(total)
        return int(total) if total.is_integer() else total

    @cached_property
    def size(self) -> int:
        """|I|, the number of cells, not counting excluded ones."""
        return math.prod(self.shape) - len(self.excluded)

    @property
    def observed_cells(self) -> int:
        """|I₊|, the number of cells with a positive count."""
        return len(self.counts)

    def cases(self) -> tuple[Codes, NDArray[np.float64]]:
        """All the distinct cases, with or without blanks, and their counts."""
        if not self.incomplete:
            return self.cells, self.counts
        cases, counts = self.incomplete
        return np.concatenate([self.cells, cases]), np.concatenate([self.counts, counts])

    def with_cases(self, cases: Codes, counts: NDArray[np.float64] | None) -> SparseCounts:
        """The same variables with other cases. Any with no value at all are left out."""
        if cases.min(initial=0) > BLANK:
            cells, counts = sum_repeats(list(cases.T), counts)
            return replace(self, cells=cells, counts=counts, incomplete=None)
        cases, counts = sum_repeats(list(cases.T - BLANK), counts)
        whole, some = cases.all(axis=1), cases.any(axis=1)
        cases, some = cases + np.int16(BLANK), some & ~whole
        incomplete = Incomplete(cases[some], counts[some]) if some.any() else None
        return replace(self, cells=cases[whole], counts=counts[whole], incomplete=incomplete)

    def with_levels(self, v: int, levels: Sequence[Level]) -> SparseCounts:
        """With one variable's levels in another order, and perhaps more of them."""
        numbering = np.array([*map(levels.index, self.levels[v]), BLANK], np.int16)

        def moved(cells: Codes) -> Codes:
            cells = cells.copy()
            cells[:, v] = numbering[cells[:, v]]
            return cells

        (cases, counts), exposure = self.cases(), self.exposure
        return replace(
            self.with_cases(moved(cases), counts),
            levels=(*self.levels[:v], tuple(levels), *self.levels[v + 1 :]),
            structural=distinct(moved(self.structural)),
            unobservable=distinct(moved(self.unobservable)),
            design=self.design and self.design._replace(cells=moved(self.design.cells)),
            exposure=exposure and Exposure(*sum_repeats(list(moved(exposure[0]).T), exposure[1])),
        )

    def scores(self, v: int) -> tuple[int, ...]:
        """The place of each of a variable's levels in their order; none if that is not known."""
        return self.ranks.get(self.names[v], tuple(range(1, self.shape[v] + 1)))

    def level_totals(self, v: int) -> NDArray[np.float64]:
        """The number of cases at each level of a variable, and then with a blank."""
        cases, counts = self.cases()
        return np.roll(np.bincount(cases[:, v] - BLANK, counts, self.shape[v] + 1), -1)

    def keeping(self, test: Callable[[Codes], NDArray[np.bool_]]) -> SparseCounts:
        """The cases that pass a test. A survey keeps its whole design for the variances."""
        (cases, counts), design = self.cases(), self.design
        kept = test(cases)
        return replace(
            self.with_cases(cases[kept], counts[kept]),
            design=design and design.keeping(test(design.cells)),
        )

    def complete(self, purpose: str) -> SparseCounts:
        """The complete cases, for a purpose that needs them, unless blanks were asked for."""
        if not self.incomplete:
            return self
        if self.blanks_asked or not len(self.cells):
            raise OptionError(
                f"{purpose} does not support blanks; read the data with "
                f"{option('missing', 'drop')} to use the complete cases"
            )
        warnings.warn(
            f"{purpose} needs complete cases, so it uses the {self.counts.sum():,.0f} of "
            f"{self.n:,.0f} that have no blank",
            MosslikeWarning,
            stacklevel=4,
        )
        return self.keeping(is_complete)

    def require_simple(self, what: str) -> None:
        """Refuse blanks, and a survey's design."""
        if self.incomplete:
            raise OptionError(
                f"{what} does not support {option('missing', 'keep')}; read the data with "
                f"{option('missing', 'drop')}"
            )
        if self.design:
            raise OptionError(f"{what} does not support survey weights, strata or clusters")

    def require_no_exposure(self, what: str) -> None:
        """Refuse a table of rates."""
        if self.exposure:
            raise OptionError(f"{what} does not support {option('exposure')}")

    def to_array(self) -> NDArray[np.float64]:
        """The counts as a dense array with one axis per variable; excluded cells hold zero."""
        whole = self.complete("an array of counts")
        self.require_cells(8)
        counts = np.zeros(self.shape)
        counts[tuple(whole.cells.T)] = whole.counts
        return counts

    @cached_property
    def descriptions(self) -> dict[str, str]:
        """Each variable's label, or its name if it has none."""
        return {name: self.labels.get(name, name) for name in self.names}

    def headline(self) -> str:
        """The numbers of cases, variables and cells, in words."""
        empty, excluded = self.size - self.observed_cells, len(self.excluded)
        cases = plural(
            self.n, "weighted case" if self.design else "event" if self.exposure else "case"
        )
        which = "empty"
        if self.incomplete:
            cases += f" ({round(self.incomplete.counts.sum()):,} with blanks)"
            which = "with no complete case"
        return (
            f"{cases}, {plural(len(self.names), 'variable')}, "
            f"{memory.spell_count(self.size)} cells ({memory.spell_count(empty)} {which}"
            + (f"; {excluded:,} more excluded)" if excluded else ")")
        )

    @cached_property
    def excluded(self) -> Codes:
        """The cells that are not in I."""
        return np.concatenate([self.structural, self.unobservable])

    @cached_property
    def fingerprint(self) -> str:
        """A digest of everything that results depend on."""
        levels = [[str(level) for level in axis] for axis in self.levels]
        sizes = len(self.cells), len(self.structural), len(self.unobservable)
        scores = [[*(self.scores(v) or range(1, size + 1))] for v, size in enumerate(self.shape)]
        digest = hashlib.sha256(repr((self.names, levels, sizes)).encode())
        digest.update(np.concatenate(scores).astype("<f8").tobytes())
        for cells in (self.cells, self.structural, self.unobservable):
            digest.update(cells.astype("<i2").tobytes())
        digest.update(self.counts.astype("<f8").tobytes())
        for part in (*(self.incomplete or ()), *(self.design or ()), *(self.exposure or ())):
            if part is not None:
                digest.update(repr(part.shape).encode() + part.astype("<f8").tobytes())
        return digest.hexdigest()

    def derived(self, build: Callable[[SparseCounts], Derived]) -> Derived:
        """``build(self)``, kept with the counts. It may be mutable, so each thread has its own."""
        kept = self._local.__dict__
        key = f"{build.__module__}.{build.__qualname__}"
        if key not in kept:
            kept[key] = build(self)
        return kept[key]

    def require_cells(self, bytes_per_cell: int) -> None:
        """Raise :class:`TooLargeError` unless an array over every cell fits in memory."""
        cells = math.prod(self.shape)
        memory.require(
            cells * bytes_per_cell,
            f"listing the {memory.spell_count(cells)} cells of this table",
            "use fewer variables or merge levels",
        )

    def all_cells(self) -> Codes:
        """The cells of I, in C order."""
        self.require_cells(12 * len(self.names) + 64)
        allowed = np.ones(self.shape, bool)
        allowed[tuple(self.excluded.T)] = False
        return np.argwhere(allowed).astype(np.int16)

    def frame(self, cells: Codes, **values: Any) -> pd.DataFrame:
        """Cells as categorical columns, followed by a column for each of ``values``."""
        columns: dict[str, Any] = {
            name: pd.Categorical.from_codes(
                cells[:, v], pd.Index(list(levels), tupleize_cols=False)
            )
            for v, (name, levels) in enumerate(zip(self.names, self.levels, strict=True))
        }
        for name, column in values.items():
            if name == "count" and not (column % 1).any():
                column = column.astype(np.int64)
            while name in columns:
                name += "_"
            columns[name] = column
        return pd.DataFrame(columns)

    def spell_cell(self, cell: Iterable[int]) -> str:
        """A cell as ``a=0, b=1``."""
        known = ((v, k) for v, k in enumerate(cell) if k > BLANK)
        return ", ".join(f"{self.names[v]}={self.levels[v][k]}" for v, k in known)

    @cached_property
    def _local(self) -> threading.local:
        return threading.local()

    def __getstate__(self) -> dict[str, Any]:
        return {part.name: getattr(self, part.name) for part in fields(self)}


def is_complete(cases: Codes) -> NDArray[np.bool_]:
    """Which cases have no blank."""
    return np.asarray((cases > BLANK).all(axis=1))


def no_cells(variables: int) -> Codes:
    """An empty list of cells."""
    return np.empty((0, variables), np.int16)


def check_names(names: Sequence[str]) -> None:
    """Refuse an empty or overlong list of variables, or names that are blank or repeated."""
    if not names:
        raise DataError("the table has no variables")
    if len(names) > sizes.TABLE_VARIABLES:
        raise TooLargeError(
            f"the table has {len(names):,} variables and the limit is {sizes.TABLE_VARIABLES:,}; "
            f"choose some with {option('columns')}"
        )
    if not all(name.strip() for name in names):
        raise DataError("a variable has a blank name")
    if len(set(names)) < len(names):
        repeated = sorted({name for name in names if names.count(name) > 1})
        raise DataError(
            f"more than one column is called {listing([repr(n) for n in repeated])}; "
            f"rename them, or leave them out with {option('drop', repeated)}"
        )


def check_level_count(name: str, levels: int) -> None:
    """Refuse a variable with more levels than the limit."""
    if levels > sizes.VARIABLE_LEVELS:
        raise TooLargeError(
            f"{name!r} has {levels:,} levels and the limit is {sizes.VARIABLE_LEVELS:,}; "
            f"pool rare ones with {option('lump')}, or leave it out with {option('drop', [name])}"
        )


def group_rows(columns: Iterable[NDArray[Any]], rows: int) -> tuple[NDArray[np.int64], int]:
    """Number the distinct rows of non-negative code columns in C order, and count them."""
    key, span = np.zeros(rows, np.int64), 1
    for codes in columns:
        levels = int(codes.max(initial=0)) + 1
        if span * levels >= 1 << 62:
            key, span = _renumber(key, span)
        key *= levels
        key += codes
        span *= levels
    return _renumber(key, span)


def _renumber(key: NDArray[np.int64], span: int) -> tuple[NDArray[np.int64], int]:
    if span <= max(len(key), 1 << 12):
        ranks = np.cumsum(np.bincount(key, minlength=span) > 0) - 1
        return ranks[key], int(ranks[-1]) + 1
    distinct, ranks = np.unique(key, return_inverse=True)
    return ranks, len(distinct)


def sum_repeats(
    columns: Sequence[NDArray[Any]], counts: NDArray[np.float64] | None
) -> tuple[Codes, NDArray[np.float64]]:
    """The distinct rows with a positive total, in C order, and those totals."""
    group, groups = group_rows(columns, len(columns[0]))
    totals = np.bincount(group, counts, minlength=groups).astype(np.float64)
    kept = totals > 0
    cells = np.empty((int(kept.sum()), len(columns)), np.int16)
    spread = np.empty(groups, np.int16)
    for v, codes in enumerate(columns):
        spread[group] = codes
        cells[:, v] = spread[kept]
    return cells, totals[kept]


def distinct(cells: Codes) -> Codes:
    """The distinct cells of a list, in C order."""
    return sum_repeats(list(cells.T), None)[0]


def among(cells: Codes, others: Codes) -> NDArray[np.bool_]:
    """Which of ``cells`` are also in ``others``."""
    group, _ = group_rows(np.concatenate([cells, others]).T, len(cells) + len(others))
    return np.isin(group[: len(cells)], group[len(cells) :])
