"""Find the rows that only add other rows up, by their arithmetic."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mosslike.data.counts.sparse import group_rows
from mosslike.data.reading import words
from mosslike.data.reading.column import Column, Mask, starts, strata, tell_rows_apart
from mosslike.data.reading.rows import Rows
from mosslike.errors import DataError, listing, option
from mosslike.runtime.arrays import Floats

# A level that is not called a total is taken for one, or asked about, if a real level would
# match the sums so well with no more than these chances.
_SURE, _DOUBTFUL = 1e-5, 2e-3
_UNITS = (1000, 100, 50, 10, 5, 3, 1, 0.1, 0.01)
_MOST_SPARE = 12
_LONG_LIST = 50_000

# A total of all other levels stands at the edge or in the middle; a subtotal, beside a run of them.
_Place = Literal["edge", "middle", "run"]


class _Sums:
    """The ``marked`` rows beside the sums of their ``parts``, in each stratum that has both."""

    def __init__(self, marked: Mask, parts: Mask, by: Sequence[Column], counts: Floats) -> None:
        group, groups = strata(by, len(counts))
        known, unknown = np.nan_to_num(counts), np.isnan(counts)

        def add(rows: Mask, values: Floats | None = None) -> NDArray[Any]:
            return np.bincount(group[rows], None if values is None else values[rows], groups)

        listed, totals, sums = add(marked), add(marked, known), add(parts, known)
        both = (add(marked & ~unknown) > 0) & (add(parts) > 0) & ((totals > 0) | (sums > 0))
        both &= listed.max() < 2  # no stratum has two totals
        self.complete = listed.max() < 2 and not ((sums > 0) & (listed == 0)).any()
        self.orphans = marked & (known > 0) & (add(parts) == 0)[group]  # totals of nothing
        self.largest = bool((known <= totals[group])[parts & both[group]].all())  # of its stratum
        self.totals, self.sums = totals, sums = totals[both], sums[both]
        # Where a part is suppressed, the total can only be the larger.
        partial, sizes = add(parts & unknown)[both] > 0, add(parts & (known > 0))[both]
        self.errors = errors = np.abs(
            np.where(partial, np.minimum(totals - sums, 0), totals - sums)
        )
        exact, values = errors <= 1e-9 * totals, known[marked | parts]
        self.exact = bool(exact.all())

        # Rounding each count to this unit, even at random, may explain the errors.
        units = (u for u in _UNITS if np.allclose(values / u, np.round(values / u), 0, 1e-6))
        self.unit = unit = next(units, 1e-3)
        slack, most = (0.5, 0.03) if unit <= 1 else (0.8, 0.25)
        within = (errors <= slack * unit * (sizes + 1) + 1e-9).all()
        self.rounded = bool(within and errors.sum() <= most * totals.sum())
        # So may a slip, or an unlisted small category.
        self.near = (errors <= 0.12 * totals).all() or 2 * exact.sum() > len(totals) or self.rounded

        # Roughly, how often a real level with half of the cases would agree so well.
        telling = np.unique(totals[~partial & (sizes > 1)])  # a balanced design repeats one fluke
        spread = np.maximum(3.5 * np.sqrt(telling * min(unit, 1)), 0.1 * telling)
        window = 2 * errors.max(initial=0) + unit
        self.chance = float(np.prod(np.minimum(window / np.maximum(spread, 1e-9), 1)))
        self.telling = len(telling) > 0

    def doubt(self) -> str:
        """Why the marked rows may be totals, and may not."""
        if self.exact:
            return "matches the sum of other levels, but that may be chance"
        total, parts = (f"{x[self.errors.argmax()]:,.10g}" for x in (self.totals, self.sums))
        return f"looks like a total, but is {total} where the other levels add up to {parts}"


def drop_totals(rows: Rows) -> None:
    """Leave out totals and subtotals, also those over a column that was not chosen."""
    if rows.options.totals == "keep" or len(rows) < 3:
        return
    if rows.counts is None:
        if _last_case_is_total([*rows.variables, *chain(*rows.roles.values())]):
            _drop(rows, np.arange(len(rows)) == len(rows) - 1)
        return
    if any(map(_called_total, rows.columns)):
        _drop_by_wording(rows)
    if _may_list_cells(rows, rows.counts):
        _keep_needed_spares(rows)
        _drop_rollups(rows, rows.counts)
        for settle in (False, True):
            while _drop_a_level(rows, rows.counts, settle):
                pass
    _settle_last_row(rows, rows.counts)


def _drop_by_wording(rows: Rows) -> None:
    """Drop ``north Total`` beside a blank, and totals that a workbook holds only as formulas."""
    assert rows.count is not None
    blank, worded = _wildcards(rows.columns)
    found = worded.any(axis=0) & rows.count.where(lambda value: value == words.UNCOMPUTED)
    for column in rows.columns:
        levels = set(map(str, column.seen))
        labels = {label for label in _called_total(column) if words.subtotal_of(label) in levels}
        found |= column.where(labels.__contains__) & blank.any(axis=0)
    if found.any():
        _drop(rows, found)


def _may_list_cells(rows: Rows, counts: Floats) -> bool:
    """Whether a long list is worth searching. Weighted cases repeat, or follow no order."""
    dominant = np.nan_to_num(counts).max() >= 0.01 * np.nansum(counts)
    if len(rows) <= _LONG_LIST or dominant or any(map(_called_total, rows.columns)):
        return True
    opening = [column.take(np.arange(_LONG_LIST)) for column in rows.columns]
    runs = any(starts(column.codes).mean() < 0.1 for column in opening)
    return runs and tell_rows_apart(opening, _LONG_LIST)


def _drop(rows: Rows, found: Mask, what: str = "") -> None:
    where = listing([rows.where(int(row)) for row in np.flatnonzero(found)[:3]], 3)
    more = f" and {found.sum() - 3:,} more" if found.sum() > 3 else ""
    rows.notes.append(
        f"totals{what} were left out: {where}{more}; {option('totals', 'keep')} keeps them"
    )
    before = rows.columns
    rows.keep(~found)
    for k, (old, column) in enumerate(zip(before, rows.columns, strict=True)):
        if column.declared:  # a total is not an empty level
            rows.columns[k] = column.without((old.uses > 0) & (column.uses == 0))


def _keep_needed_spares(rows: Rows) -> None:
    """Of the columns that were not chosen, keep those that say which cell a row is."""
    spare = [column for column in rows.columns if column.name not in rows.chosen]
    spare.sort(key=lambda column: (bool(_called_total(column)), -len(column.seen)))
    for column in spare[:-_MOST_SPARE]:
        rows.leave_out(column)
    cells = strata(rows.columns, len(rows))[1] if spare else 0
    for column in spare[-_MOST_SPARE:]:
        if strata(rows.besides(column), len(rows))[1] == cells:
            rows.leave_out(column)


def _called_total(column: Column) -> list[str]:
    return [value for value in column.texts() if words.may_be_total(value)]


def _wildcards(columns: Sequence[Column]) -> tuple[Mask, Mask]:
    """For each column and row, whether it is blank and whether it is worded like a total."""
    blank = np.array([column.blank() for column in columns])
    return blank, np.array([column.where(words.may_be_total) for column in columns])


def _drop_rollups(rows: Rows, counts: Floats) -> None:
    """Drop the rows in which a blank or a total stands for every level, if all of them add up."""
    columns = [column for column in rows.columns if 2 * column.filled >= len(rows) / 4]
    columns = [c for c in columns if set(c.seen) - set(_called_total(c))]
    if not columns:
        return
    blank, worded = _wildcards(columns)
    wild = blank | worded
    marked, known = np.asarray(wild.any(axis=0)), np.nan_to_num(counts)
    if not marked.any() or marked.all() or known[marked].sum() < 0.8 * known[~marked].sum():
        return
    pattern, _ = group_rows(wild.astype(np.int8), len(rows))
    checked = False
    for number in np.unique(pattern[marked]):
        these = marked & (pattern == number)
        by = [c for c, free in zip(columns, wild[:, these.argmax()], strict=True) if not free]
        sums = _Sums(these, ~marked, by, counts)
        if sums.orphans.any() or not sums.complete or not sums.rounded:
            return
        plain = worded[:, these].any() or not by or sums.chance < 0.05
        checked |= bool(sums.telling and plain and (sums.exact or sums.chance < 0.3))
    if checked:
        _drop(rows, marked)


def _candidates(column: Column, counts: Floats) -> Iterator[tuple[int, Mask, _Place]]:
    """Levels that might be totals, each with the rows of its parts."""
    if len(column.seen) + (column.filled < len(counts)) < 3 or len(column.seen) > 2000:
        return
    keys, known = column.keys, np.nan_to_num(counts)
    order = pd.unique(keys)
    sums = np.bincount(keys, known)[order]
    named = set(keys[column.where(words.may_be_total)].tolist())
    low, high = (0.3, 0.8) if np.isnan(counts).any() else (0.45, 0.55)
    running = np.r_[0, np.cumsum(sums)]
    for k, key in enumerate(order.tolist()):
        share = sums[k] / max(running[-1], 1e-300)
        if key in named or (share > low and (share < high or key == 0)):
            yield key, keys != key, "edge" if k in (0, len(order) - 1) else "middle"
        # A subtotal stands just before or after its parts.
        ends = np.flatnonzero(abs(running - running[k + 1] - sums[k]) < 1e-6)
        firsts = np.flatnonzero(abs(running[k] - running - sums[k]) < 1e-6)
        for run in [order[k + 1 : end] for end in ends] + [order[first:k] for first in firsts]:
            if 1 < len(run) < len(order) - 1:
                yield key, np.isin(keys, run), "run"


def _drop_a_level(rows: Rows, counts: Floats, settle: bool) -> bool:
    """Drop one level that is a total. With ``settle``, also decide the doubtful ones."""
    kept = []
    for column in rows.columns[::-1]:
        others = rows.besides(column)
        for key, parts, place in _candidates(column, counts):
            marked = column.keys == key
            label = column.at(int(marked.argmax()))
            named = words.may_be_total(label)
            # A column of codes for the same levels has a code of its own for the total.
            by = [c for c in others if np.isin(c.keys[marked], c.keys[parts]).any()]
            own = [c for c in others if c not in by and c.keys[marked].any()]
            if not named and strata([column, *own], len(rows))[1] > strata([column], len(rows))[1]:
                continue
            sums = _Sums(marked, parts, by, counts)
            if by:  # a total of totals has no parts of its own
                sums.orphans &= ~np.any(_wildcards(by), axis=(0, 1))
            verdict = _verdict(sums, column, label, place, rows)
            what = f"{'a blank' if label is None else repr(label)} in {column.name!r}"
            if verdict == "total" or (settle and verdict == "ask" and rows.options.totals):
                _drop(rows, marked, f" ({what})")
                return True
            if settle and verdict == "ask" and (sums.complete or not rows.vouched_for(column)):
                raise DataError(
                    f"{what}, from {rows.where(marked)}, {sums.doubt()}; pass "
                    f"{option('totals', 'drop')}, or {option('totals', 'keep')} if it is a level"
                )
            if words.is_total(label) and place != "run":
                kept.append(f"{what} was kept as a level: it is not a total of the others")
    if settle:
        rows.notes.extend(kept)
    return False


def _verdict(sums: _Sums, column: Column, label: object, place: _Place, rows: Rows) -> str:
    """``"total"``, ``"level"``, or ``"ask"`` where it may be either."""
    telling, exact, chance, whole = sums.telling, sums.exact, sums.chance, place != "run"
    paired = sums.complete and not sums.orphans.any()
    if not len(sums.totals):
        return "level"
    if words.may_be_total(label):
        tidy = paired and whole
        plain = words.is_total(label) and (exact or (sums.unit > 3 and len(sums.totals) > 1))
        if telling and sums.rounded and chance < (0.01 if not tidy else 1.1 if plain else 0.3):
            return "total"
        margin = rows.from_grid and place == "edge" and sums.largest and words.is_total(label)
        return "ask" if whole and (sums.near or margin) and (sums.largest or exact) else "level"
    if not telling or not paired or not sums.rounded:
        return "level"
    # Few real levels hold half of the cases, but a subtotal is sought in many places.
    chance *= {"edge": 0.1, "middle": 1, "run": max(len(column.seen), 10) / 30}[place]
    if chance < _SURE and len(sums.totals) > 1:
        return "total"
    return "ask" if chance < _DOUBTFUL else "level"


def _settle_last_row(rows: Rows, counts: Floats) -> None:
    """A last row that is called a total, and has no other label, is no cell of the table."""
    labels = [column for column in rows.variables if column.at(-1) is not None]
    if len(rows) < 3 or not any(map(_ends_in_total, labels)):
        return
    alone, rest = all(map(_ends_in_total, labels)), float(np.nansum(counts[:-1]))
    unknown = np.isnan(counts[-1]) and len(rows.variables) > 1
    if np.isclose(counts[-1], rest, 1e-9) or (alone and (rows.options.totals or unknown)):
        _drop(rows, np.arange(len(rows)) == len(rows) - 1)
    elif alone and rows.options.columns is None and not counts[-1] < max(counts[:-1]):
        raise DataError(
            f"{rows.where(-1)} is called a total, but is not the sum of the others ({rest:,.10g}); "
            f"correct it, or pass {option('totals', 'drop')} or {option('totals', 'keep')}"
        )


def _ends_in_total(column: Column) -> bool:
    """Whether the last row is called a total, in a word that no other row uses."""
    return words.is_total(column.at(-1)) and column.uses[column.codes[-1]] == 1


def _last_case_is_total(columns: Sequence[Column]) -> bool:
    """Whether a list of cases ends in a row of sums, or a total's label with no answers."""
    called = [c for c in columns if _ends_in_total(c) and str(c.at(-1)).casefold() != "all"]
    sums = answers = 0
    for column in columns:
        if column in called or column.at(-1) is None:
            continue
        unique, numbers = column.uses[column.codes[-1]] == 1, column.seen_numbers
        if not called and not (unique and numbers):
            return False
        if numbers and np.isclose(2 * (values := column.row_numbers())[-1], np.nansum(values)):
            sums += 1
        elif not unique or not column.is_amount():
            answers += 1
        elif not called:
            return False
    return (sums > 0 or not answers) if called else sums > 1 and not answers
