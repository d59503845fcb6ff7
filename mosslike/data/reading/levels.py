"""Read a column's values as levels, and put levels in order."""

from __future__ import annotations

import csv
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mosslike.data.counts import lookup
from mosslike.data.counts.sparse import (
    Level,
    SparseCounts,
    check_level_count,
)
from mosslike.data.reading.column import FULL_WIDTH, Column, as_number, marks_missing, tidy, whole
from mosslike.data.reading.marks import missing_values, stray_marks
from mosslike.data.reading.options import LevelOrders, Options
from mosslike.data.reading.orders import in_natural_order
from mosslike.data.reading.roles import resolve
from mosslike.data.reading.rows import Rows
from mosslike.errors import DataError, OptionError, listing, option, plural, suggestion

_ADDED = {"(missing)", "?"}  # the levels of missing values


def read_levels(column: Column, rows: Rows) -> tuple[NDArray[Any], list[Level]]:
    """Each row's level number, which is −1 where it is missing, and the column's levels."""
    options, notes = rows.options, rows.notes
    if options.lump is None:
        check_level_count(column.name, len(column.seen))
    missing = missing_values(column, rows)
    present = range(len(missing)) if column.declared else np.flatnonzero(column.uses).tolist()
    if rows.from_grid and not column.declared:
        present = pd.unique(column.codes).tolist()
    groups = _same_level(column, [k for k in present if not missing[k]], options, notes)
    if not column.declared and not rows.from_grid:
        groups = {level: groups[level] for level in in_natural_order(list(groups))}
    numbering = np.full(len(column.values), -1, np.int8 if len(groups) < 127 else np.int32)
    for number, spellings in enumerate(groups.values()):
        numbering[spellings] = number
    if not column.declared and options.missing != "level":
        advice = option("missing", "drop") if options.na_values is None else option("na_values")
        stray = [] if rows.from_grid else stray_marks(column)
        notes.extend(
            f"{level!r} in {column.name!r} was kept as a level "
            f"({plural(column.uses[groups[level]].sum(), 'row')}); "
            f"if it marks a missing value, pass {advice}"
            for level in groups
            if marks_missing(level) or level in stray
        )
    notes.extend(
        f"{level!r} and {level[:-1]!r} in {column.name!r} were kept as different levels"
        for level in groups
        if isinstance(level, str) and level[-1:] in ".,;" and level[:-1] in groups
    )
    return numbering[column.codes], list(groups)


def kept_empty(name: str, levels: Sequence[Level]) -> str:
    """The note for levels that are in the table only because they were declared."""
    return f"{name!r} keeps declared levels that no case has, which add to d: {listing(levels)}"


def _same_level(
    column: Column, kept: list[int], options: Options, notes: list[str]
) -> dict[Level, list[int]]:
    """Group the values that are one level, under their commonest spelling."""
    values = column.values
    as_numbers = column.numbers(options.decimal)
    if options.keep_case and _are_codes([(values[k], as_numbers[k]) for k in kept]):
        as_numbers = [None] * len(values)
    numeric = all(as_numbers[k] is not None for k in kept)
    # Folding the case of AA, Aa and aa would leave one level, so there the case is the data.
    fold = not options.keep_case and len({str(values[k]).casefold() for k in kept}) > 1
    by_key: dict[Level, list[int]] = defaultdict(list)
    for k in kept:
        number = as_numbers[k]
        if column.declared:
            by_key[values[k]].append(k)
        elif number is not None and abs(number) < 2**53:
            by_key[whole(number)].append(k)
        else:
            text = str(values[k]).translate(FULL_WIDTH)
            by_key[text.casefold() if fold else text].append(k)

    groups: dict[Level, list[int]] = {}
    booleans = all(isinstance(values[k], bool) for k in kept)
    for key, spellings in by_key.items():
        level = values[max(spellings, key=lambda k: column.uses[k])]
        if not column.declared and not booleans:
            level = str(level) if isinstance(key, str) else key if numeric else str(key)
        groups[level] = spellings
        written = list(dict.fromkeys(str(values[k]) for k in spellings))
        if len(written) > 1 or (len(spellings) > 1 and isinstance(key, str)):
            how = listing([repr(text) for text in written]) if len(written) > 1 else "stray spaces"
            codes = _are_codes([(values[k], as_numbers[k]) for k in spellings])
            undone = len(written) > 1 and not options.keep_case and (isinstance(key, str) or codes)
            notes.append(
                f"in {column.name!r}, spellings that differ ({how}) were read as the one level "
                f"{level!r}" + (f"; {option('keep_case', True)} keeps them apart" if undone else "")
            )
    return groups


def _are_codes(values: Sequence[tuple[Any, float | None]]) -> bool:
    """Whether a number has two spellings, like 2.1 and 2.10, unless all are like 1 and 1.0."""
    numbers = {str(value): number for value, number in values if number is not None}
    if all(number.is_integer() for number in numbers.values()):
        numbers = {text.removesuffix(".0").removesuffix(",0"): x for text, x in numbers.items()}
    return len(set(numbers.values())) < len(numbers)


def parse_orders(given: LevelOrders | None) -> dict[str, list[Any]]:
    """Read ``Sat=Low,Medium,High``, a list of such, or a mapping from variables to levels."""
    if isinstance(given, Mapping):
        return {str(k): _split(v) if isinstance(v, str) else list(v) for k, v in given.items()}
    orders = {}
    for text in [given] if isinstance(given, str) else given or ():
        name, equals, levels = str(text).partition("=")
        if not equals or not levels.strip():
            raise OptionError(
                f"expected a variable and its levels, as in 'Sat=Low,Medium,High', not {text!r}"
            )
        if name.strip() in orders:
            raise OptionError(f"the levels of {name.strip()!r} are given twice")
        orders[name.strip()] = _split(levels)
    return orders


def _split(text: str) -> list[str]:
    return [tidy(level) for level in next(csv.reader([text], skipinitialspace=True))]


def reorder(data: SparseCounts, given: LevelOrders | None) -> SparseCounts:
    """Put the given levels first. A list that holds every level may add ones that no case has."""
    for wanted, order in parse_orders(given).items():
        data = _reordered(data, data.names.index(resolve([wanted], data.names)[0]), order)
    return data


def _reordered(data: SparseCounts, v: int, order: list[Any]) -> SparseCounts:
    name, known = data.names[v], data.levels[v]
    places = [lookup.find_level(known, level) for level in order]
    new = [level for level, place in zip(order, places, strict=True) if place is None]
    rest = [level for k, level in enumerate(known) if k not in places]
    if new and set(rest) - _ADDED:
        raise DataError(
            f"{name!r} has no level {new[0]!r}{suggestion(str(new[0]), list(map(str, rest)))}; "
            f"its levels are: {listing(known)}"
        )
    numeric = not any(isinstance(level, str) for level in known)
    levels = []
    for level, place in zip(order, places, strict=True):
        number = as_number(level) if numeric else None
        levels.append(
            known[place] if place is not None else level if number is None else whole(number)
        )
    if len(set(levels)) < len(levels):
        raise OptionError(f"a level of {name!r} is listed twice in {option('levels')}")
    levels += rest
    check_level_count(name, len(levels))
    ranks = (
        tuple(range(1, len(levels) + 1))
        if len(order) >= len(levels) - 1 and not _ADDED & {*levels}
        else ()
    )
    data = replace(data.with_levels(v, levels), ranks=data.ranks | {name: ranks})
    return replace(data, notes=(*data.notes, kept_empty(name, new))) if new else data
