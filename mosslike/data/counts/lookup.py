"""Find the cells that a user names, by their levels."""

from __future__ import annotations

import csv
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from mosslike.data.counts.numbers import parse_number
from mosslike.data.counts.sparse import Codes, Level, SparseCounts, distinct, no_cells
from mosslike.errors import DataError, TooLargeError, listing, suggestion
from mosslike.runtime.memory import spell_count

MAX_EXCLUDED_CELLS = 5_000_000
ALL_ZERO = "all-zero"

Cell: TypeAlias = "str | Mapping[str, Level] | Sequence[Level]"


def variable_number(names: Sequence[str], name: str) -> int:
    """The position of a variable."""
    if (name := str(name)) not in names:
        raise DataError(
            f"there is no variable {name!r}{suggestion(name, names)}; "
            f"the table has: {listing(names, 30)}"
        )
    return names.index(name)


def find_level(levels: Sequence[Level], level: Level) -> int | None:
    """The position of a level that is given as itself or as text, if it is there."""
    if level in levels:
        return levels.index(level)
    text = str(level).strip()
    if (number := parse_number(text, ".")) in levels and number is not None:
        return levels.index(number)
    for spell in (str, lambda value: str(value).casefold()):
        if spell(text) in (spelt := [spell(known) for known in levels]):
            return spelt.index(spell(text))
    return None


def level_number(tally: SparseCounts, v: int, level: Level) -> int:
    """The position of a level, given as itself, as text, or, among text levels, by position."""
    levels = tally.levels[v]
    if (found := find_level(levels, level)) is not None:
        return found
    textual = all(isinstance(known, str) for known in levels)
    if textual and isinstance(level, int | np.integer) and 0 <= level < len(levels):
        return int(level)
    raise DataError(f"{tally.names[v]!r} has no level {level!r}; its levels are: {listing(levels)}")


def settings(tally: SparseCounts, cell: Cell) -> dict[int, int]:
    """The level number that a cell, or a slice of cells, gives to each variable it names."""
    if isinstance(cell, str):
        cell = dict.fromkeys(tally.names, "0") if cell == ALL_ZERO else parse_settings(cell)
    if hasattr(cell, "items"):
        named = {variable_number(tally.names, name): level for name, level in cell.items()}
    elif isinstance(cell, Iterable) and len(levels := list(cell)) == len(tally.names):
        named = dict(enumerate(levels))
    else:
        raise DataError(f"a cell needs one level for each of {listing(tally.names)}, not {cell!r}")
    return {v: level_number(tally, v, level) for v, level in named.items()}


def parse_settings(text: str) -> dict[str, Level]:
    """Read ``age=old,sex=f``. A setting that holds a comma goes in double quotes."""
    found: dict[str, Level] = {}
    for setting in next(csv.reader([text], skipinitialspace=True), []) or [""]:
        name, equals, level = setting.partition("=")
        if not equals:
            raise DataError(f"expected variable=level, as in 'age=old,sex=f', not {setting!r}")
        if name.strip() in found:
            raise DataError(f"{text!r} sets {name.strip()!r} twice")
        found[name.strip()] = level.strip()
    return found


def one_cell(tally: SparseCounts, cell: Cell) -> tuple[int, ...]:
    """The level numbers of a cell that names every variable."""
    found = settings(tally, cell)
    if absent := [name for v, name in enumerate(tally.names) if v not in found]:
        raise DataError(f"the cell gives no level for {listing(absent)}")
    return tuple(found[v] for v in range(len(tally.names)))


def matching_cells(tally: SparseCounts, slices: Cell | Iterable[Cell]) -> Codes:
    """Every cell in any of the slices; a variable that a slice does not name takes all levels."""
    shape = [len(levels) for levels in tally.levels]
    blocks, total = [no_cells(len(shape))], 0
    if isinstance(slices, np.ndarray) and slices.dtype == bool:
        if slices.shape != tuple(shape):
            raise DataError(f"the mask has shape {slices.shape}, but the table has {tuple(shape)}")
        return np.argwhere(slices).astype(np.int16)
    for given in [slices] if isinstance(slices, str | Mapping) else slices:
        fixed = settings(tally, given)  # type: ignore[arg-type]
        free = [v for v in range(len(shape)) if v not in fixed and shape[v] > 1]
        size = math.prod(shape[v] for v in free)
        if (total := total + size) > MAX_EXCLUDED_CELLS:
            raise TooLargeError(
                f"that excludes {spell_count(total)} cells and the limit is "
                f"{MAX_EXCLUDED_CELLS:,}; use fewer variables"
            )
        block = np.zeros((size, len(shape)), np.int16)
        block[:, list(fixed)] = list(fixed.values())
        if free:
            block[:, free] = np.indices([shape[v] for v in free], np.int16).reshape(len(free), -1).T
        blocks.append(block)
    return distinct(np.concatenate(blocks))
