"""Read a column's values as levels, and put levels in order."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mosslike.data.counts import lookup
from mosslike.data.counts.sparse import Level, check_level_count
from mosslike.data.reading import words
from mosslike.data.reading.column import FULL_WIDTH, Column, as_number, whole
from mosslike.data.reading.orders import code_of, in_natural_order, natural_scores
from mosslike.data.reading.rows import Rows
from mosslike.errors import DataError, OptionError, listing, option, suggestion

Ranks = tuple[int, ...] | None  # as in ``SparseCounts``; None where nothing need be said

RARE = "(rare)"
MISSING_LEVELS = {"(missing)", "?"}
_KEPT_EMPTY = "declared levels that no case has were kept, and add to d: $items"
_LEFT_EMPTY = "declared levels that no case has were left out, so they do not add to d: $items"


def read_variable(column: Column, rows: Rows) -> tuple[NDArray[Any], tuple[Level, ...], Ranks]:
    """Each row's level number or −1, the levels with any that were listed first, and ranks."""
    codes, known = _read_levels(column, rows)
    listed = _listed(column.name, known, rows.listed_levels(column.name, known), rows)
    levels = listed + [level for level in known if level not in listed]
    check_level_count(column.name, len(levels))
    if listed:
        codes = np.array([*map(levels.index, known), -1], np.int16)[codes]
    scores = _ranks(column, known, listed, rows)
    ranks = tuple(scores.get(level, 0) for level in levels) if scores else ()
    plain = ranks == tuple(range(1, len(levels) + 1)) and not (column.ordered or listed)
    return codes, tuple(levels), None if plain else ranks


def _read_levels(column: Column, rows: Rows) -> tuple[NDArray[Any], list[Level]]:
    """Each row's level number, which is −1 where it is missing, and the column's levels."""
    if rows.options.lump is None:
        check_level_count(column.name, len(column.seen))
    shown = rows.from_grid and not column.declared
    present = pd.unique(column.codes).tolist() if shown else np.flatnonzero(column.uses).tolist()
    if column.declared and rows.origin.keeps_empty:
        present = list(range(len(column.values)))
    unused = [x for x, uses in zip(column.values, column.uses, strict=True) if not uses]
    unused = [x for x in unused if column.declared and not (x is None or words.says_no_answer(x))]
    if unused:
        left = f"{_LEFT_EMPTY}; {option('levels')} can add them"
        text = _KEPT_EMPTY if rows.origin.keeps_empty else left
        rows.note(text, column.name, [f"{column.name} ({listing(unused, 4)})"])
    groups = _same_level(column, [k for k in present if column.values[k] is not None], rows)
    if not column.declared and not rows.from_grid:
        groups = {level: groups[level] for level in in_natural_order(list(groups))}
    if rows.options.missing == "level" and column.filled < len(rows):
        blanks = [k for k, value in enumerate(column.values) if value is None]
        groups.setdefault(rows.origin.missing_level, []).extend(blanks)
    numbering = np.full(len(column.values), -1, np.int8 if len(groups) < 127 else np.int32)
    for number, (level, spellings) in enumerate(groups.items()):
        numbering[spellings] = number
        if isinstance(level, str) and level[-1:] in ".,;" and level[:-1] in groups:
            text = "in $columns, these were kept as different levels: $items"
            rows.note(text, column.name, [f"{level!r} and {level[:-1]!r}"])
    levels = list(groups)
    if rows.options.lump is not None:  # pool the levels that have too few cases, as a last level
        counts = None if rows.counts is None else np.nan_to_num(rows.counts)
        sizes = np.bincount(numbering[column.codes] + np.intp(1), counts, len(levels) + 1)[1:]
        if (rare := sizes < rows.options.lump).sum() > 1:
            pooled = f"{column.name} ({listing(list(compress(levels, rare)), 6)})"
            rows.note(f"levels with too few cases became {RARE}: $items", column.name, [pooled])
            levels = [*compress(levels, ~rare), RARE]
            numbering[:] = np.r_[np.where(rare, len(levels), np.cumsum(~rare)) - 1, -1][numbering]
    return numbering[column.codes], levels


def _same_level(column: Column, kept: list[int], rows: Rows) -> dict[Level, list[int]]:
    """Group the values that are one level, under their commonest spelling."""
    values, options = column.values, rows.options
    numbers = column.numbers(options.decimal)
    if options.keep_case and _are_codes([values[k] for k in kept], numbers):
        numbers = dict.fromkeys(values)
    numeric = all(numbers[values[k]] is not None for k in kept)
    # Folding the case of AA, Aa and aa would leave one level, so there the case is the data.
    fold = not options.keep_case and len({str(values[k]).casefold() for k in kept}) > 1
    by_key: dict[Level, list[int]] = defaultdict(list)
    for k in kept:
        number = numbers[values[k]]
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
            how = " and ".join(map(repr, written)) if len(written) > 1 else f"{level!r} with spaces"
            text = "in $columns, spellings that differ were read as one level: $items"
            codes = _are_codes([values[k] for k in spellings], numbers)
            if len(written) > 1 and not options.keep_case and (isinstance(key, str) or codes):
                text += f"; {option('keep_case', True)} keeps them apart"
            rows.note(text, column.name, [how])
    return groups


def _are_codes(values: Sequence[Any], found: dict[Any, float | None]) -> bool:
    """Whether a number has two spellings, like 2.1 and 2.10, unless all are like 1 and 1.0."""
    numbers = {str(value): number for value in values if (number := found[value]) is not None}
    if all(number.is_integer() for number in numbers.values()):
        numbers = {text.removesuffix(".0").removesuffix(",0"): x for text, x in numbers.items()}
    return len(set(numbers.values())) < len(numbers)


def _listed(name: str, known: list[Level], order: list[Any], rows: Rows) -> list[Level]:
    """The levels that the user put in order. A full list may add ones that no case has."""
    places = [lookup.find_level(known, level) for level in order]
    new = [level for level, place in zip(order, places, strict=True) if place is None]
    rest = [level for k, level in enumerate(known) if k not in places]
    if new and not all(level in MISSING_LEVELS or words.is_unscored(level) for level in rest):
        raise DataError(
            f"{name!r} has no level {new[0]!r}{suggestion(str(new[0]), list(map(str, rest)))}; "
            f"its levels are: {listing(known)}"
        )
    numeric = not any(isinstance(level, str) for level in known)
    added = [whole(x) if numeric and (x := as_number(k)) is not None else k for k in order]
    levels = [x if place is None else known[place] for x, place in zip(added, places, strict=True)]
    if len(set(levels)) < len(levels):
        raise OptionError(f"a level of {name!r} is listed twice in {option('levels')}")
    if new:
        rows.note(_KEPT_EMPTY, name, [f"{name} ({listing(new, 4)})"])
    return levels


def _ranks(column: Column, levels: list[Level], listed: list[Level], rows: Rows) -> dict[Any, int]:
    """The answers' scores from 1, if their order is known or was ``listed`` by the user."""
    answers = [level for level in levels if not words.is_unscored(level)]
    rest = [level for level in answers if level not in listed]
    doubts = {*map(str, rows.doubts.get(column.name, ()))}.intersection(map(str, rest))
    if len(levels) > 2 and (doubts or {RARE, *MISSING_LEVELS}.intersection(levels)):
        return {}
    if len(levels) < 3 or len(rest) < 2:
        answers = [level for level in listed if not words.is_unscored(level)] + rest
        return {level: k + 1 for k, level in enumerate(answers)}
    scores = _scores(column, answers, rows)
    return {level: score - min(scores.values()) + 1 for level, score in scores.items()}


def _scores(column: Column, answers: list[Level], rows: Rows) -> dict[Level, int]:
    """The answers' natural scores, or their places in the order that a file or a grid shows."""
    natural = natural_scores(answers, rows.origin.codes.get(column.name, {}))
    if not (column.declared or rows.from_grid):
        return natural
    declared = [x for x in column.values if x is not None and not words.says_no_answer(x)]
    written = declared if column.declared and set(answers) <= set(declared) else answers
    shown = {level: k for k, level in enumerate(written) if level in answers}
    steps = np.diff([natural[level] for level in shown]) if natural else np.zeros(1)
    coded = all(code_of(x, rows.origin.codes.get(column.name, {})) is not None for x in answers)
    if (steps > 0).all() or (steps < 0).all():
        return {x: natural[x] * int(np.sign(steps[0])) for x in answers} if coded else shown
    alphabetical = list(shown) == sorted(shown, key=lambda level: str(level).casefold())
    return natural if natural and (coded or alphabetical) and not column.ordered else shown
