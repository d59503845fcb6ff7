"""Make a table fit to be scored: what is no answer gets no place on a scale."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from mosslike.data.counts.notes import Caution
from mosslike.data.counts.sparse import BLANK, Codes, Exposure, SparseCounts
from mosslike.data.reading import words
from mosslike.data.reading.column import as_number
from mosslike.data.reading.levels import MISSING_LEVELS, RARE
from mosslike.data.reading.marks import detached_codes, marking
from mosslike.data.reading.orders import code_of, in_known_order
from mosslike.errors import DataError, listing, option, plural
from mosslike.runtime.arrays import Mask


def scored(data: SparseCounts, variables: Iterable[int]) -> SparseCounts:
    """The table in which to score some variables, where "Don't know" and the like are blanks.

    It is ``data`` itself if no variable has such a level. A table that can have no blanks loses
    those cases.

    Raises
    ------
    DataError
        As :func:`check_scorable` does.
    """
    for v in variables:
        check_scorable(data, v)
        if unscored := unscored_levels(data, v):
            data = _without_levels(data, v, unscored)
    return data


def unscored_levels(data: SparseCounts, v: int) -> list[int]:
    """The positions of a variable's levels that are surely no answer. Their rank is 0."""
    return [k for k, rank in enumerate(data.scores(v)) if not rank]


def check_scorable(data: SparseCounts, v: int) -> None:
    """Ask about the levels that keep a variable from being scored, as they may be no answer.

    A variable whose answers merely have no known order passes.
    """
    if data.scores(v):
        return
    name, levels = data.names[v], data.levels[v]
    totals = zip(levels, data.level_totals(v), strict=False)
    codes = detached_codes({c: n for x, n in totals if (c := code_of(x, {})) is not None})
    added = [level for level in levels if level in (RARE, *MISSING_LEVELS)]
    doubtful = [
        level
        for level in levels
        if words.marks_missing(level)
        or words.is_stray_mark(level)
        or words.may_be_no_answer(level)
        or code_of(level, {}) in codes
    ]
    answers = [x for x in levels if x not in added + doubtful and not words.is_unscored(x)]
    if added:
        way = f"with {option('missing', 'drop' if data.exposure else 'keep')}"
        way = f"without {option('lump')}" if added[0] == RARE else way
        raise DataError(f"{name!r} cannot be scored with the level {added[0]}; read the data {way}")
    if doubtful and in_known_order(answers):
        every = f"{name}={','.join(map(str, levels))}"
        bare = all(as_number(level) is not None for level in doubtful)
        real = marking(name, []) if bare else f"them in order, as in {option('levels', every)},"
        raise DataError(
            f"{name!r} is to be scored, but {listing(doubtful)} may stand for no answer; pass "
            f"{marking(name, doubtful)} if so, or {real} if all are answers"
        )


def _without_levels(data: SparseCounts, v: int, gone: list[int]) -> SparseCounts:
    """The table with blanks in place of some of a variable's levels."""
    name, kept = data.names[v], [k for k in range(data.shape[v]) if k not in gone]
    numbering = np.full(data.shape[v] + 1, BLANK, np.int16)
    numbering[kept] = range(len(kept))
    complete = bool(data.exposure) or len(data.unobservable) > 0

    def moved(cells: Codes, whole: bool) -> tuple[Codes, Mask]:
        """The cells renumbered, and which stay: ``whole`` ones, or any with a value."""
        cells = cells.copy()
        cells[:, v] = numbering[cells[:, v]]
        return cells, np.asarray(cells[:, v] > BLANK if whole else (cells > BLANK).any(axis=1))

    design, exposure, (cases, counts) = data.design, data.exposure, data.cases()
    if design:
        cells, stay = moved(design.cells, complete)
        design = design._replace(cells=cells).keeping(stay)
    if exposure:
        cells, stay = moved(exposure.cells, True)
        exposure = Exposure(cells[stay], exposure.amounts[stay])
    structural, unobservable = (
        cells[stay]
        for cells, stay in (moved(data.structural, True), moved(data.unobservable, True))
    )
    note = (
        f"{name!r} is scored, so {listing([repr(data.levels[v][k]) for k in gone])} was read as a "
        f"missing value ({plural(data.level_totals(v)[gone].sum(), 'case')})"
    )
    cases, stay = moved(cases, complete)
    return replace(
        data.with_cases(cases[stay], counts[stay]),
        levels=(*data.levels[:v], tuple(data.levels[v][k] for k in kept), *data.levels[v + 1 :]),
        ranks=data.ranks | {name: tuple(data.scores(v)[k] for k in kept)},
        structural=structural,
        unobservable=unobservable,
        design=design,
        exposure=exposure,
        notes=(*data.notes, Caution(note)),
    )
