"""The cells of capture–recapture data that no list records."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mosslike.data.counts import lookup
from mosslike.data.counts.sparse import SparseCounts
from mosslike.data.reading.indicators import UNTICKED
from mosslike.data.reading.options import resolve
from mosslike.errors import DataError, listing, option

# A list that catches nobody alone is taken for a covariate if it should have caught this many.
_SURPRISING = 5.0
_ABSENT = (0, "no", "n", "false", "absent", "un", "unobserved", UNTICKED, "(missing)", "-")


def unlisted_cells(data: SparseCounts, given: Any, lists: str | Sequence[str] | None) -> Any:
    """The unobservable slices, with ``"all-zero"`` meaning "on none of the lists"."""
    if isinstance(given, np.ndarray) and lists is None:
        return given
    slices = [given] if isinstance(given, str | Mapping) else list(given)
    others = [s for s in slices if not (isinstance(s, str) and s == lookup.ALL_ZERO)]
    if lists is not None:
        names = resolve(lists, data.names)
        return [*others, {name: _absent(data, data.names.index(name)) for name in names}]
    if len(others) == len(slices):
        return slices
    _refuse_covariates(data)
    return [*others, {name: _absent(data, v) for v, name in enumerate(data.names)}]


def _absence(levels: Sequence[Any]) -> int | None:
    """The place of the level that means "not on this list"."""
    found = (lookup.find_level(levels, mark) for mark in _ABSENT)
    return next((place for place in found if place is not None), None)


def _absent(data: SparseCounts, v: int) -> Any:
    levels = data.levels[v]
    if (found := _absence(levels)) is not None:
        return levels[found]
    name = data.names[v]
    raise DataError(
        f"the list {name!r} has no level 0 or 'no'; its levels are: {listing(levels)}; name the "
        f"cells as in {option('unobservable', f'{name}={levels[0]},…')}"
    )


def _refuse_covariates(data: SparseCounts) -> None:
    """Refuse to count as a list a variable that is not 0/1, or is never the only one at 1."""
    zeros = list(map(_absence, data.levels))
    others = [v for v, zero in enumerate(zeros) if zero is None or data.shape[v] > 2]
    why = "is not 0 or 1"
    if not others:
        on = data.cells != np.array(zeros)
        others = [v for v in range(len(zeros)) if _never_alone(on, data.counts, v)]
        why = "is never 1 alone, though a list so large would be"
    lists = [name for v, name in enumerate(data.names) if v not in others]
    if others and len(lists) > 1:
        name = data.names[others[0]]
        every = f", or {option('lists', list(data.names))} if it is a list"
        advice = "" if zeros[others[0]] is None else every
        raise DataError(
            f"{name!r} {why}, so it looks like a covariate and not a list; "
            f"pass {option('lists', lists)}{advice}"
        )


def _never_alone(on: Any, counts: Any, v: int) -> bool:
    """Whether nobody is on list v alone, though many would be if the lists were independent."""
    rest = np.delete(on, v, axis=1)
    seen = rest.any(axis=1)
    if (on[:, v] & ~seen).any() or not on[:, v].any():
        return False
    # Each other list's share is judged among the cases that a third list, or v, has caught.
    missed = 1.0
    for u in range(rest.shape[1]):
        caught = np.delete(rest, u, axis=1).any(axis=1)
        caught = caught if caught.any() else on[:, v]
        missed *= 1 - counts[caught & rest[:, u]].sum() / counts[caught].sum()
    return bool(counts[on[:, v]].sum() * missed >= _SURPRISING * (1 - missed))
