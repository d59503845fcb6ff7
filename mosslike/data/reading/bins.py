"""Fewer levels: numbers cut into ordered groups, and rare levels pooled."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mosslike.data.counts.sparse import Level
from mosslike.data.reading.column import Column, as_number
from mosslike.data.reading.options import Bins
from mosslike.data.reading.roles import is_measurement, resolve
from mosslike.data.reading.rows import Rows
from mosslike.errors import DataError, OptionError, listing, on_command_line, option, plural
from mosslike.runtime.arrays import Floats

_GROUPS, _MOST_GROUPS = 4, 10  # in text, one larger number is a cut point
RARE = "(rare)"


def bin_option(name: str) -> str:
    """How to ask for a column to be cut."""
    return option("bin", name) if on_command_line.get() else f"bins={{{name!r}: {_GROUPS}}}"


def wanted_bins(given: Bins | None, names: Sequence[str]) -> dict[str, int | list[float]]:
    """For each column that the user named, a number of groups or a list of cut points."""
    texts = [given] if isinstance(given, str) else given or ()
    pairs = given.items() if isinstance(given, Mapping) else map(_parsed, texts)
    wanted: dict[str, int | list[float]] = {}
    for pattern, how in pairs:
        cuts = [as_number(str(cut)) for cut in np.ravel(how)]
        if (
            not cuts
            or None in cuts
            or (np.isscalar(how) and not (isinstance(how, Integral) and how > 1))
        ):
            raise OptionError(
                f"{pattern!r} needs two or more groups, or a list of cut points, not {how!r}"
            )
        rule: Any = how if np.isscalar(how) else sorted(set(cuts))
        wanted |= dict.fromkeys(resolve([pattern], names), rule)
    return wanted


def _parsed(text: str) -> tuple[str, Any]:
    name, equals, how = str(text).partition("=")
    if how.strip().isdecimal() and 1 < int(how) <= _MOST_GROUPS:
        return name, int(how)
    return name, [cut for cut in how.split(",") if cut.strip()] if equals else _GROUPS


def cut_measurements(rows: Rows) -> None:
    """Cut the columns that the user named, and any others that measure a case."""
    wanted = wanted_bins(rows.options.bins, [column.name for column in rows.variables])
    for column in rows.variables:
        how, name = wanted.get(column.name), column.name
        if how is None and (rows.vouched_for(column) or not is_measurement(column, rows)):
            continue
        if not column.seen_numbers:
            odd = [repr(value) for value in column.seen if as_number(value) is None]
            raise DataError(
                f"{name!r} cannot be cut, since it holds {listing(odd, 3) or 'no number'}; "
                f"{option('na_values')} marks missing values"
            )
        if name in rows.origin.overflowed:
            raise DataError(
                f"{name!r} has too many distinct values to read from text unless it is named; "
                f"cut it with {bin_option(name)}, or leave it out with {option('drop', [name])}"
            )
        rows.put(column, grouped := _cut(column, rows.counts, how or _GROUPS))
        note = (
            f"{name!r} was cut into {plural(len(grouped.seen), 'group')}: {listing(grouped.seen)}"
        )
        others = f"; {bin_option(name)} takes others, and {option('columns')} keeps every value"
        rows.notes.append(note if how else note + others)


def _cut(column: Column, counts: Floats | None, how: int | list[float]) -> Column:
    numbers = column.row_numbers()
    known = ~np.isnan(numbers)
    values, places = np.unique(numbers[known], return_inverse=True)
    sizes = np.bincount(places, None if counts is None else np.nan_to_num(counts[known]))
    cuts = how if isinstance(how, list) else values[_even_ends(sizes.astype(float), how)]
    _, starts, groups = np.unique(np.searchsorted(cuts, values), True, True)
    ends = [*(starts[1:] - 1), -1]
    shown = set(values[[*starts, *ends]].tolist())
    digits = next(k for k in range(4, 18) if len({_spelled(x, k) for x in shown}) == len(shown))
    labels = [
        " to ".join(dict.fromkeys(_spelled(values[k], digits) for k in pair))
        for pair in zip(starts, ends, strict=True)
    ]
    codes = np.full(len(numbers), -1, np.int32)
    codes[known] = groups[places]
    return Column(column.name, codes, [*labels, None], declared=True)


def _spelled(number: float, digits: int) -> str:
    if number.is_integer():
        return f"{number:.0f}"
    return np.format_float_positional(number, digits, fractional=False, trim="-")


def _even_ends(sizes: Floats, groups: int) -> list[int]:
    """Where each group but the last ends. What one large value leaves is shared among the rest."""
    below, ends, start = np.cumsum(sizes), list[int](), 0
    for left in range(groups, 1, -1):
        done = below[start - 1] if start else 0.0
        if start < len(sizes) - 1:
            gaps = np.abs(below[start:-1] - done - (below[-1] - done) / left)
            ends.append(start + int(gaps.argmin()))
            start = ends[-1] + 1
    return ends


def lump_rare(rows: Rows, codes: list[NDArray[Any]], levels: list[list[Level]]) -> None:
    """Pool each variable's levels that have too few cases, as a last level."""
    for v, column in enumerate(rows.variables):
        counts = None if rows.counts is None else np.nan_to_num(rows.counts)
        sizes = np.bincount(codes[v] + np.intp(1), counts, len(levels[v]) + 1)[1:]
        if (rare := sizes < (rows.options.lump or 0)).sum() < 2:
            continue
        pooled = [levels[v][k] for k in np.flatnonzero(rare)]
        levels[v] = [*(levels[v][k] for k in np.flatnonzero(~rare)), RARE]
        numbering = np.where(rare, len(levels[v]) - 1, np.cumsum(~rare) - 1)
        codes[v] = np.append(numbering, -1).astype(codes[v].dtype)[codes[v]]
        rows.notes.append(
            f"in {column.name!r}, {plural(len(pooled), 'level')} with "
            f"{plural(sizes[rare].sum(), 'case')} in all became {RARE}: {listing(pooled, 6)}"
        )
