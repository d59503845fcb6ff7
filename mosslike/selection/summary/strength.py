"""How strong the association along each edge is, and which way it points."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd

from mosslike.data.counts.sparse import Codes, group_rows, no_cells
from mosslike.data.table import Table, counts_of
from mosslike.errors import SolverError, TooLargeError
from mosslike.fits.covariance import quantile
from mosslike.fits.inference.fit import fit
from mosslike.models.model import model_of
from mosslike.models.terms import Generators, members, separators
from mosslike.runtime import deadline
from mosslike.runtime.arrays import Floats, Ints

POSITIVE, NEGATIVE, MIXED, NO_DIRECTION = "positive", "negative", "mixed", ""
LEAST_PROBABILITY = 0.01  # a pair that is less probable, and not in the model, has strength 0
_TREND_SHARE = 0.3  # of the association, that a linear trend must explain to give a direction
_CASES_PER_STRATUM = 20  # on average; finer strata would hide any association


def edge_strengths(table: Table, model: Generators, edges: pd.DataFrame) -> pd.DataFrame:
    """The ``strength`` and ``direction`` of each row ``u, v, probability`` of ``edges``.

    Both come from the counts of the pair within strata. The strata are those of a set of
    variables that cuts every other path between the two in the model's graph.

    The strength is a partial Cramér's V: √((X² − df) / (N (k − 1))), where X² and df are summed
    over strata and k is the smaller number of levels seen. It runs from 0 to 1. It is NaN only
    where excluded cells leave nothing to measure.

    The direction is ``"positive"`` if later levels of one variable go with later levels of the
    other, ``"negative"`` if they go with earlier ones, ``"mixed"`` if some strata clearly do each,
    and empty if the association is no trend in the order of the levels.
    """
    place = pd.Index(table.names)
    ends = np.column_stack([place.get_indexer(edges[end]) for end in "uv"])
    linked = np.zeros((len(place),) * 2, bool)
    for term in model:
        linked[np.ix_(members(term), members(term))] = True
    np.fill_diagonal(linked, False)
    around = [set(np.flatnonzero(row).tolist()) for row in linked]
    chordal = separators(model, len(place)) is not None
    cells, counts, gaps = _completed(table, model)
    cells = np.asfortranarray(cells)
    strength, direction = np.zeros(len(edges)), np.full(len(edges), NO_DIRECTION, object)
    unanswered = [
        next((k for k, x in enumerate(axis) if x in ("?", "(missing)")), -1)
        for axis in table.levels.values()
    ]
    tie = cache(partial(_tie, cells, counts))
    probable = edges["probability"].to_numpy() >= LEAST_PROBABILITY
    for k in np.flatnonzero(probable | linked[ends[:, 0], ends[:, 1]]).tolist():
        u, v = sorted(ends[k].tolist(), key=lambda w: (-table.shape[w], w))
        # In a chordal graph, every other path between neighbours passes a neighbour of both.
        given = around[u] & around[v] if chordal and linked[u, v] else _cut(around, u, v)
        stratum = _strata(cells, counts, (u, v), given, tie)
        kept: slice | Ints = slice(None)
        if len(gaps):  # a row with an unknown count says nothing of the association
            rows = stratum * table.shape[u] + cells[:, u]
            kept = np.flatnonzero(~np.isin(rows, rows[gaps]))
        strength[k], direction[k] = _measure(
            stratum[kept], cells[kept, u], cells[kept, v], counts[kept]
        )
        answered = (cells[:, u] != unanswered[u]) & (cells[:, v] != unanswered[v])
        if not (answered.all() or len(gaps)):  # a level for blanks has no place in the order
            rows = np.flatnonzero(answered)
            direction[k] = _measure(stratum[rows], cells[rows, u], cells[rows, v], counts[rows])[1]
    if not len(gaps):  # a pair that never varies within a stratum shows no association
        strength = np.nan_to_num(strength)
    return pd.DataFrame({"strength": strength, "direction": direction}, edges.index)


def _tie(cells: Codes, counts: Floats, u: int, v: int) -> float:
    """Cramér's V in the margin of two variables."""
    width = int(cells[:, v].max()) + 1
    places = cells[:, u].astype(np.int64) * width + cells[:, v]
    margin = np.bincount(places, counts, (int(cells[:, u].max()) + 1) * width).reshape(-1, width)
    margin = margin[margin.any(axis=1)][:, margin.any(axis=0)]
    excess = (margin**2 / np.outer(margin.sum(axis=1), margin.sum(axis=0))).sum() - 1
    return float(max(excess, 0) / max(min(margin.shape) - 1, 1)) ** 0.5


def _strata(
    cells: Codes,
    counts: Floats,
    pair: tuple[int, int],
    given: set[int],
    tie: Callable[[int, int], float],
) -> Ints:
    """Strata by as many of some variables as leave most cases among others to compare them with.

    Those most associated with the pair come first.
    """
    stratum, size = group_rows((cells[:, w] for w in sorted(given)), len(cells))
    if size * _CASES_PER_STRATUM <= counts.sum() or len(given) < 2:
        return stratum
    stratum = np.zeros(len(cells), np.int64)
    for w in sorted(given, key=lambda w: (-tie(pair[0], w) * tie(pair[1], w), w)):
        finer, size = group_rows([stratum, cells[:, w]], len(cells))
        if size * _CASES_PER_STRATUM > counts.sum() and stratum.any():
            break
        stratum = finer
    return stratum


def _completed(table: Table, model: Generators) -> tuple[Codes, Floats, Ints]:
    """The observed cells and the excluded ones, their counts, and the rows whose count is unknown.

    Left empty, an excluded cell would pass for an association. It gets the model's prediction,
    if one can be had.
    """
    data = counts_of(table)
    if not len(data.excluded):
        return data.cells, data.counts, np.empty(0, np.int64)
    hidden = Table(replace(data, structural=no_cells(len(data.names)), unobservable=data.excluded))
    try:
        predicted = fit(hidden, model_of(model, data.names)).unobserved().iloc[:, -1].to_numpy()
    except (deadline.OutOfTime, SolverError, TooLargeError):
        predicted = np.full(len(data.excluded), np.nan)
    cells = np.concatenate([data.cells, counts_of(hidden).unobservable])
    counts = np.concatenate([data.counts, predicted])
    cells, counts = cells[counts != 0], counts[counts != 0]
    return cells, counts, np.flatnonzero(~np.isfinite(counts))


def _cut(around: list[set[int]], u: int, v: int) -> set[int]:
    """The fewest neighbours of one of two variables that cut every indirect path to the other."""

    def border(start: int, end: int) -> set[int]:
        seen, front = {start, end}, {start}
        while front:
            reached = set().union(*(around[w] for w in front)) - seen
            seen |= reached
            front = reached - around[end]
        return seen & around[end] - {start}

    return min(border(v, u), border(u, v), key=len)


def _measure(stratum: Ints, first: Codes, second: Codes, counts: Floats) -> tuple[float, str]:
    """The strength and direction of two variables, from the observed cells of their margin."""
    if not len(counts):
        return math.nan, NO_DIRECTION
    cell, size = group_rows([stratum, first, second], len(counts))
    example = np.empty(size, np.int64)
    example[cell] = np.arange(len(cell))
    counts = np.bincount(cell, counts).astype(np.float64, copy=False)
    stratum = group_rows([stratum[example]], size)[0]
    first, second = first[example], second[example]
    totals = np.bincount(stratum, counts)
    expected, free = np.ones(size), np.ones(len(totals))
    for levels in (first, second):
        line, _ = group_rows([stratum, levels], size)
        expected *= np.bincount(line, counts)[line]
        free *= np.bincount(stratum, 1 / np.bincount(line)[line]).round() - 1
    if not free.any():
        return math.nan, NO_DIRECTION
    pearson = (counts**2 * totals[stratum] / expected).sum() - totals.sum()
    # Without association, a stratum of n cases has a mean X² of df × n / (n − 1).
    excess = pearson - (free * totals / np.maximum(totals - 1, 1)).sum()
    most = totals.sum() * (min(len(np.unique(first)), len(np.unique(second))) - 1)
    if excess <= 1e-12 * totals.sum():
        return 0.0, NO_DIRECTION
    return min(math.sqrt(excess / most), 1.0), _direction(stratum, first, second, counts, pearson)


def _direction(stratum: Ints, first: Codes, second: Codes, counts: Floats, pearson: float) -> str:
    """The sign of Mantel's trend over strata, if the association is such a trend."""
    totals = np.bincount(stratum, counts)
    x, y = (z - (np.bincount(stratum, counts * z) / totals)[stratum] for z in (first, second))
    xy, xx, yy = (np.bincount(stratum, counts * product) for product in (x * y, x * x, y * y))
    varied = xx * yy > 1e-12
    trends = xy[varied] / np.sqrt(xx * yy / totals)[varied]
    clear = quantile(1 - 0.05 / max(len(trends), 2))
    if trends.max(initial=0) > clear and trends.min(initial=0) < -clear:
        return MIXED if trends @ trends >= _TREND_SHARE * pearson else NO_DIRECTION

    from scipy.sparse import coo_array

    rows, columns = (coo_array((counts, (stratum, z))).tocsr() for z in (first, second))
    expected = (rows.T @ columns.multiply(1 / totals[:, None])).toarray()
    excess = coo_array((counts, (first, second))).toarray() - expected
    if not xy.sum():
        return NO_DIRECTION
    if max(excess.shape) > 2:
        x, y = (
            np.arange(len(sums)) - np.average(np.arange(len(sums)), weights=sums)
            for sums in (expected.sum(axis=1), expected.sum(axis=0))
        )
        scores = np.outer(x, y)
        trend = (scores * excess).sum() ** 2 / (scores**2 * expected).sum()
        noise = (np.count_nonzero(expected.sum(axis=0)) - 1) * (
            np.count_nonzero(expected.sum(axis=1)) - 1
        )
        whole = (excess[expected > 0] ** 2 / expected[expected > 0]).sum()
        if trend < _TREND_SHARE * max(whole - noise, whole / 2):
            return NO_DIRECTION
    return POSITIVE if xy.sum() > 0 else NEGATIVE
