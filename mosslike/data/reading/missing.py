"""Which cases stay: those of a subpopulation, and those with missing values."""

from __future__ import annotations

import warnings
from collections.abc import Collection
from typing import Any

import numpy as np

from mosslike.data.counts.notes import Caution
from mosslike.data.reading.column import Mask
from mosslike.data.reading.marks import spelt_as
from mosslike.data.reading.options import listed_values, settings
from mosslike.data.reading.rows import Rows
from mosslike.errors import DataError, MosslikeWarning, listing, option, plural

_HEAVY_LOSS = 0.2  # the share of dropped cases that earns a warning
_MOST_BLAMED = 6


def keep_subpopulation(rows: Rows, unwanted: Collection[str]) -> None:
    """Keep the rows that ``where`` asks for. The ``unwanted`` columns served only for that."""
    wanted: dict[str, Mask] = {}
    for given, values in settings(rows.options.where, "race=4"):
        column = rows.named(given)
        for level in listed_values(values, column.seen):
            if not (found := column.where(spelt_as([level], column, rows))).any():
                raise DataError(
                    f"no case has {level!r} in {column.name!r}, as {option('where')} asks; "
                    f"its levels are: {listing(sorted(column.seen, key=str))}"
                )
            wanted[column.name] = wanted.get(column.name, False) | found
    if not wanted:
        return
    kept = np.logical_and.reduce(list(wanted.values()))
    if not rows.cases(kept):
        raise DataError(f"no case meets every condition of {option('where')}")
    total = rows.cases(np.ones_like(kept))
    rows.keep(kept)
    conditions = []
    for column in map(rows.named, wanted):
        conditions.append(f"{column.name} is {' or '.join(map(str, column.seen))}")
        if column.name in unwanted or column.keys.min() == column.keys.max():
            rows.leave_out(column)
        else:
            rows.put(column, column.without(column.uses == 0))
    rows.notes.append(
        f"kept the {plural(rows.cases(kept[kept]), 'case')} of {total:,.10g} in which "
        + ", and ".join(conditions)
    )


def settle_blanks(rows: Rows) -> None:
    """Apply the policy for missing values. ``read_variable`` makes the level, if it is for one."""
    options = rows.options
    complete = options.exposure is not None or options.blank_count == "unobservable"
    policy = options.missing or ("drop" if complete else "keep")
    gaps = {c.name: c.blank() for c in rows.variables if c.filled < len(rows)}
    if not gaps:
        return
    if policy == "error":
        name, absent = next(iter(gaps.items()))
        raise DataError(
            f"{name!r} is missing in {rows.where(absent)}; "
            f"pass {option('missing', 'drop')}, 'keep' or 'level'"
        )
    holes: Any = np.sum(list(gaps.values()), axis=0, dtype=np.int16)
    sizes = {name: rows.cases(absent) for name, absent in gaps.items()}
    worst = sorted(sizes, key=sizes.__getitem__, reverse=True)
    where = listing([f"{name}: {sizes[name]:,.10g}" for name in worst], _MOST_BLAMED)
    lost, total = rows.cases(holes > 0), rows.cases(holes >= 0)
    if policy == "level":
        kept = f"kept, at the level {rows.origin.missing_level}"
        rows.notes.append(f"{plural(lost, 'case')} with missing values {kept} ({where})")
        return
    if policy == "keep":
        if empty := rows.cases(holes >= len(rows.variables)):
            rows.notes.append(Caution(f"dropped {plural(empty, 'case')} with no value at all"))
        if lost > empty:
            rows.notes.append(
                f"{plural(lost - empty, 'case')} with missing values kept by their likelihood, "
                f"which assumes that values are missing at random ({where})"
            )
        return
    keeping = option("missing", "level" if complete else "keep")
    if holes.all():
        raise DataError(
            f"every case has a missing value ({where}); pass {keeping}, "
            f"or leave columns out with {option('drop', worst[:1])}"
        )
    note = f"dropped {plural(lost, 'case')} of {total:,.10g} for missing values ({where})"
    rows.notes.append(Caution(f"{note}; {keeping} keeps them"))
    if lost > _HEAVY_LOSS * total:
        # Name the fewest of the worst columns without which the loss would be light.
        rests = holes - np.cumsum([gaps[name] for name in worst[:_MOST_BLAMED]], 0, np.int16)
        lefts = [rows.cases(rest == 0) for rest in rests]
        enough = min(sum(left < (1 - _HEAVY_LOSS) * total for left in lefts) + 1, len(lefts))
        blamed, advice = worst[:enough], f"{keeping} keeps all"
        if len(blamed) < len(rows.variables):
            left = plural(lefts[enough - 1], "case")
            advice = f"{option('drop', blamed)} keeps {left}, and {advice}"
        warnings.warn(
            f"missing values cost {lost / total:.0%} of the cases, most of all in "
            f"{listing([repr(name) for name in blamed])}, so the rest may not be typical; {advice}",
            MosslikeWarning,
            stacklevel=5,
        )
    rows.keep(holes == 0)
