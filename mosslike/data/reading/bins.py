"""Cut a number into ordered groups."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np

from mosslike.data.reading.column import Column, as_number
from mosslike.data.reading.marks import marking
from mosslike.data.reading.options import Bins, as_list, resolve
from mosslike.data.reading.orders import band_places
from mosslike.data.reading.rows import Rows
from mosslike.errors import DataError, OptionError, listing, on_command_line, option, plural
from mosslike.runtime.arrays import Floats

_GROUPS, _MOST_GROUPS = 4, 10  # in text, one larger number is a cut point
_CANDIDATES = (4, 5, 6, 7, 8, 9, 10, 12, 14, 16, 18, 21, 24)  # numbers of groups that are tried
_MOST_NOTES = 6

Rule: TypeAlias = "int | list[float] | None"  # so many groups, cut points, or as the data need


def bin_option(name: str, groups: int | None = None) -> str:
    """How to ask for a column to be cut, into so many groups or as many as it needs."""
    if on_command_line.get():
        return option("bin", f"{name}={groups}" if groups else name)
    return f"bins={ ({name: groups} if groups else name)!r}"


def wanted_bins(given: Bins | None, names: Sequence[str]) -> dict[str, Rule]:
    """For each column that the user named, a number of groups or a list of cut points."""
    pairs = given.items() if isinstance(given, Mapping) else map(_parsed, as_list(given))
    wanted: dict[str, Any] = {}
    for pattern, how in pairs:
        single = how is None or np.isscalar(how)
        cuts = [as_number(str(cut)) for cut in as_list(how)]
        valid = isinstance(how, Integral) and int(how) > 1 if single else cuts and None not in cuts
        if how is not None and not valid:
            raise OptionError(
                f"{pattern!r} needs two or more groups, or a list of cut points, not {how!r}"
            )
        rule = how if single else np.unique(np.array(cuts)).tolist()
        wanted |= dict.fromkeys(resolve([pattern], names), rule)
    return wanted


def _parsed(text: str) -> tuple[str, Any]:
    name, equals, how = str(text).partition("=")
    if how.strip().isdecimal() and 1 < int(how) <= _MOST_GROUPS:
        return name, int(how)
    return name, [cut for cut in how.split(",") if cut.strip()] if equals else None


def cut(rows: Rows, rules: Mapping[str, Rule]) -> None:
    """Cut columns by their rules. With none, take as many groups as the other variables need."""
    counts = np.ones(len(rows)) if rows.counts is None else np.nan_to_num(rows.counts)
    numbers = {c.name: _numbers(c, rows) for c in rows.variables if c.name in rules}
    for name, values in numbers.items():
        rows.put(rows.named(name), _cut(name, values, counts, rules[name] or _GROUPS))
    unruled = {name: values for name, values in numbers.items() if rules[name] is None}
    best = dict(_best_groups(unruled, rows.variables, counts)) if unruled else {}
    for name, values in numbers.items():
        if best.get(name, _GROUPS) > _GROUPS:
            rows.put(rows.named(name), _cut(name, values, counts, best[name]))
        if len(numbers) > _MOST_NOTES:
            advice = f"{bin_option('NAME', _GROUPS)} sets how many"
            rows.note(f"$columns were cut into groups; {advice}", name)
            continue
        seen = rows.named(name).seen
        note = f"{name!r} was cut into {plural(len(seen), 'group')}: {listing(seen)}"
        advice = f"{bin_option(name, _GROUPS)} sets how many, and {option('include')} keeps"
        rows.notes.append(note if rules[name] else f"{note}; {advice} every value")


def _numbers(column: Column, rows: Rows) -> Floats:
    """Each row's number. An open end, such as "89 or older", counts as its limit."""
    name, numbers = column.name, column.numbers(rows.options.decimal)
    texts = [value for value in column.seen if numbers[value] is None]
    numbers |= {text: limit for text, (limit, _) in band_places(texts).items()}
    if odd := [text for text in texts if numbers[text] is None]:
        raise DataError(
            f"{name!r} cannot be cut, since it holds {listing(list(map(repr, odd)), 3)}; if that "
            f"is missing, pass {marking(name, odd[:3])}, or else {option('include', name)}"
        )
    if codes := [value for value in rows.doubts.get(name, ()) if value in column.seen]:
        raise DataError(
            f"{name!r} is to be cut into groups, but {listing(codes)} may stand for no answer; "
            f"pass {marking(name, codes)} if so, or {marking(name, [])} if it is a real value"
        )
    rows.require_every_value(column, f"cut it with {bin_option(name)}")
    return np.array([*map(numbers.get, column.values)], np.float64)[column.codes]


def _best_groups(
    measures: Mapping[str, Floats], variables: Sequence[Column], counts: Floats
) -> Iterator[tuple[str, int]]:
    """For each measure, the number of groups with the best penalised fit to its linked variables.

    Too few leave some of a cause's effect inside each, and its effects then look linked.
    """
    from scipy import sparse
    from scipy.special import xlogy

    starts = np.cumsum([0] + [int(column.keys.max()) + 1 for column in variables], dtype=np.int32)
    keys = np.column_stack([column.keys for column in variables])
    # A row for each case, with 1 at each of its levels and nothing for a blank.
    ones = (keys > 0).ravel().astype(float), (keys + starts[:-1]).ravel()
    bounds = np.arange(0, keys.size + 1, len(variables))
    cases = sparse.csr_array((*ones, bounds), (len(keys), starts[-1]))
    by_variable = partial(np.add.reduceat, indices=starts[:-1], axis=-1)
    for name, numbers in measures.items():
        known = np.flatnonzero(~np.isnan(numbers))
        places = np.unique(numbers[known], return_inverse=True)[1]
        sizes = np.bincount(places, counts[known]).astype(float)
        ends = [np.array(_even_ends(sizes, groups), int) for groups in _CANDIDATES]
        every = np.unique(np.concatenate(ends))  # the slices between these make up any group
        slices = counts[known], (np.searchsorted(every, places), known)
        tables = (sparse.csr_array(slices, (len(every) + 1, len(numbers))) @ cases).toarray()
        levels, loglik = tables.sum(axis=0), np.zeros((len(ends), len(variables)))
        n, free = (np.maximum(x, 1) for x in (by_variable(levels), by_variable(levels > 0) - 1))
        for k, cuts in enumerate(ends):
            joint = np.add.reduceat(tables, np.r_[0, np.searchsorted(every, cuts) + 1])
            margin = by_variable(joint)
            loglik[k] = by_variable(xlogy(joint, joint).sum(axis=0) - xlogy(levels, levels))
            loglik[k] += xlogy(n, n) - xlogy(margin, margin).sum(axis=0)
        penalty = np.outer(list(map(len, ends)), free * np.log(n) / 2)
        linked = (loglik > penalty).any(axis=0) & np.array([c.name != name for c in variables])
        # What is left inside the groups matters only between two effects. It then costs a false
        # link, which is worse than a spare parameter, so these are charged half.
        gains = (loglik - penalty / min(max(linked.sum(), 1), 2))[:, linked].sum(axis=1)
        yield name, _CANDIDATES[int(gains.round(6).argmax())]


def _cut(name: str, numbers: Floats, counts: Floats, how: int | list[float]) -> Column:
    known = ~np.isnan(numbers)
    values, places = np.unique(numbers[known], return_inverse=True)
    sizes = np.bincount(places, counts[known])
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
    return Column(name, codes, [*labels, None], declared=True, ordered=True)


def _spelled(number: float, digits: int) -> str:
    if number.is_integer():
        return str(int(number))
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
