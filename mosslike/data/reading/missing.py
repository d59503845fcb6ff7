"""Which cases stay: those of a subpopulation, and those with missing values."""

from __future__ import annotations

import warnings
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mosslike.data.counts.notes import Caution
from mosslike.data.counts.sparse import Level
from mosslike.data.reading.column import Mask
from mosslike.data.reading.marks import spelt_as
from mosslike.data.reading.roles import listed_values, resolve, settings
from mosslike.data.reading.rows import Rows
from mosslike.errors import DataError, MosslikeWarning, listing, option, plural

_HEAVY_LOSS = 0.2  # the share of dropped cases that earns a warning
_MOST_BLAMED = 6


def keep_subpopulation(rows: Rows, unwanted: Collection[str]) -> None:
    """Keep the rows that ``where`` asks for. The ``unwanted`` columns served only for that."""
    wanted: dict[str, Mask] = {}
    for given, values in settings(rows.options.where, "race=4"):
        column = rows.named(resolve([given], [c.name for c in rows.columns])[0])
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


def settle(rows: Rows, codes: list[NDArray[Any]], levels: list[list[Level]]) -> None:
    """Apply the policy for missing values to the variables' codes, in which they are −1."""
    names, policy = [column.name for column in rows.variables], rows.options.missing
    gaps = {name: found < 0 for name, found in zip(names, codes, strict=True) if found.min() < 0}
    if not gaps:
        return
    if policy == "error":
        name, absent = next(iter(gaps.items()))
        raise DataError(
            f"{name!r} is missing in {rows.where(int(absent.argmax()))}; "
            f"pass {option('missing', 'drop')}, 'keep' or 'level'"
        )
    incomplete = np.logical_or.reduce(list(gaps.values()))
    sizes = {name: rows.cases(absent) for name, absent in gaps.items()}
    worst = sorted(sizes, key=sizes.__getitem__, reverse=True)
    where = listing([f"{name}: {sizes[name]:,.10g}" for name in worst], _MOST_BLAMED)
    lost, total = rows.cases(incomplete), rows.cases(np.ones_like(incomplete))
    if policy == "keep":
        _keep(rows, codes, levels, where)
        return
    keeping = option("missing", "level" if rows.options.exposure else "keep")
    if policy == "level":
        level = rows.origin.missing_level
        rows.notes.append(
            f"{plural(lost, 'case')} with missing values kept, at the level {level} ({where})"
        )
        for name, numbers, found in zip(names, codes, levels, strict=True):
            if name in gaps:
                found += [] if level in found else [level]
                numbers[gaps[name]] = found.index(level)
        return
    if incomplete.all():
        raise DataError(
            f"every case has a missing value ({where}); pass {keeping}, "
            f"or leave columns out with {option('drop', worst[:1])}"
        )
    advice = f"{keeping} keeps them"
    rows.notes.append(
        Caution(
            f"dropped {plural(lost, 'case')} of {total:,.10g} for missing values ({where}); "
            + advice
        )
    )
    if lost > _HEAVY_LOSS * total:
        _warn_of_loss(rows, {name: gaps[name] for name in worst}, lost, total)
    rows.keep(~incomplete)
    for v, column in enumerate(rows.variables):
        codes[v] = codes[v][~incomplete]
        used = np.bincount(codes[v], minlength=len(levels[v])) > 0
        # A level seen only in dropped rows goes with them, unless it was declared to stay.
        if not used.all() and not (column.declared and rows.origin.keeps_empty):
            codes[v] = (np.cumsum(used) - 1).astype(codes[v].dtype)[codes[v]]
            levels[v] = [level for level, kept in zip(levels[v], used, strict=True) if kept]


def _keep(rows: Rows, codes: list[NDArray[Any]], levels: list[list[Level]], where: str) -> None:
    if bare := [c.name for c, found in zip(rows.variables, levels, strict=True) if not found]:
        raise DataError(f"{bare[0]!r} has no value; leave it out with {option('drop', bare)}")
    blanks: NDArray[np.int16] = np.sum([numbers < 0 for numbers in codes], axis=0, dtype=np.int16)
    if empty := rows.cases(blanks == len(codes)):
        rows.notes.append(Caution(f"dropped {plural(empty, 'case')} with no value at all"))
    if kept := rows.cases((blanks > 0) & (blanks < len(codes))):
        rows.notes.append(
            f"{plural(kept, 'case')} with missing values kept by their likelihood, which assumes "
            f"that values are missing at random ({where})"
        )


def _warn_of_loss(rows: Rows, gaps: dict[str, Mask], lost: float, total: float) -> None:
    """Name the fewest of the worst columns without which the loss would be light."""
    holes = np.sum(list(gaps.values()), axis=0, dtype=np.int16)
    blamed = []
    for name in list(gaps)[:_MOST_BLAMED]:
        blamed.append(name)
        holes -= gaps[name]
        if (left := rows.cases(holes == 0)) >= (1 - _HEAVY_LOSS) * total:
            break
    advice = f"{option('missing', 'level' if rows.options.exposure else 'keep')} keeps all"
    if len(blamed) < len(rows.variables):
        advice = f"{option('drop', blamed)} keeps {plural(left, 'case')}, and {advice}"
    warnings.warn(
        f"missing values cost {lost / total:.0%} of the cases, most of all in "
        f"{listing([repr(name) for name in blamed])}, so the rest may not be typical; {advice}",
        MosslikeWarning,
        stacklevel=7,
    )
