"""Scan the margins for interactions that no pair shows, such as one variable being a sum of two.

Every model between independence and such a term scores badly, so no chain would walk there.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from mosslike.cells.sparse import SparseCounts
from mosslike.runtime import deadline
from mosslike.runtime.arrays import Floats, Ints
from mosslike.sampling.spaces import Space
from mosslike.scoring.margins import MarginCounter
from mosslike.structure.terms import Term

_HIGHEST_ORDER, _MOST_FOUND = 7, 40
# The observed cells that may be visited in all, and what each margin costs beyond its own.
_BUDGET, _FIXED_COST, _BATCH = 1.5e9, 3_000, 1e8
_NEAR = 5.0  # a term is worth trying if it is no more than this below its best part


def scanned_order(data: SparseCounts, space: Space) -> int:
    """The highest order of which every margin is scanned."""
    order, cost, each = 1, 0.0, len(data.counts) + _FIXED_COST
    while order < min(space.max_order, _HIGHEST_ORDER):
        cost += each * math.comb(space.variables, order + 1)
        if cost > _BUDGET / (1 if order < 3 else 10):
            break
        order += 1
    return order


def hidden_terms(margins: MarginCounter, data: SparseCounts, space: Space) -> list[Term]:
    """The terms that beat all their own sub-terms, although those are poor; the best first.

    Each margin's saturated model is scored against independence, by the milder of BIC and AIC.
    """
    unit, variables = min(1.0, math.log(max(data.n, 1)) / 2), space.variables
    if (highest := scanned_order(data, space)) < 3:
        return []
    empty = margins.fits(margins.pack([0]))[0]
    singles = margins.fits(margins.pack(1 << v for v in range(variables))) - empty
    best_below, found = np.zeros(variables), []
    for order in range(2, highest + 1):
        sets = _combinations(variables, order)
        batches = np.array_split(sets, 1 + int(len(sets) * len(data.counts) / _BATCH))
        totals = np.concatenate([_fits(margins, batch) for batch in batches])
        fit, _, observed = (totals - empty - singles[sets].sum(axis=1)).T
        gains = fit - unit * observed
        parts = [best_below[_ranks(np.delete(sets, k, axis=1))] for k in range(order)]
        below = np.max(parts, axis=0)
        # Even twice the best of its parts, as a path of two edges gives, falls short of the whole.
        excess = fit - unit * np.maximum(observed, 0) * math.log(max(data.n, 8)) / 2 - 2 * below
        if order > 2:
            for k in np.argsort(-excess, stable=True)[:_MOST_FOUND].tolist():
                if excess[k] > -_NEAR and gains[k] > 0:
                    found.append((-excess[k], sum(1 << v for v in sets[k].tolist())))
        best_below = np.empty(len(sets))
        best_below[_ranks(sets)] = np.maximum(gains, below)
    allowed = (term for _, term in sorted(found) if all(t & ~term for t in space.forbidden))
    return list(itertools.islice(allowed, _MOST_FOUND))


def _combinations(variables: int, order: int) -> Ints:
    chosen = itertools.chain.from_iterable(itertools.combinations(range(variables), order))
    return np.fromiter(chosen, np.int64).reshape(-1, order)


def _ranks(sets: Ints) -> Ints:
    """Each set's place among those of its size, in the combinatorial number system."""
    span = range(int(sets.max()) + 1)
    choose = np.array([[math.comb(v, k + 1) for v in span] for k in range(sets.shape[1])])
    return choose[np.arange(sets.shape[1]), sets].sum(axis=1)


def _fits(margins: MarginCounter, sets: Ints) -> Floats:
    deadline.check()
    words = np.zeros((len(sets), margins.words), np.int64)
    for column in sets.T:
        words[np.arange(len(sets)), column >> 6] |= np.int64(1) << (column & 63)
    return margins.fits(words)
