"""Cells as rows of level numbers, and the record that every way of reading data produces."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from mosslike.errors import DataError, TooLargeError, listing, option
from mosslike.runtime import sizes

# Whole numbers stay exact in floating point up to about 9 × 10¹⁵.
MAX_TOTAL = 1e15

Level: TypeAlias = Hashable
Codes: TypeAlias = NDArray[np.int16]


@dataclass(frozen=True)
class SparseCounts:
    """Distinct observed cells in C order with their counts, and the cells left out of the table.

    ``structural`` cells cannot occur. ``unobservable`` cells can, but are never recorded.
    """

    names: tuple[str, ...]
    levels: tuple[tuple[Level, ...], ...]
    cells: Codes
    counts: NDArray[np.float64]
    structural: Codes
    unobservable: Codes
    labels: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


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
        raise DataError(f"more than one column is called {listing([repr(n) for n in repeated])}")


def check_level_count(name: str, levels: int) -> None:
    """Refuse a variable with more levels than the limit."""
    if levels > sizes.VARIABLE_LEVELS:
        raise TooLargeError(
            f"{name!r} has {levels:,} levels and the limit is {sizes.VARIABLE_LEVELS:,}; "
            f"group its values, or leave it out with {option('drop', [name])}"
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
