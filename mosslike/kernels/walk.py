"""A Metropolis walk over hierarchical models on the surrogate, a survey for its moves, and sweeps.

Terms are numbered from 1, each after its sub-terms. A move is a row of such numbers in rising
order: negated for the terms that go, then zeros, then the terms that come. The walk is reversible
for exp(β × surrogate), so its end can be proposed to an exact chain.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mosslike.kernels.bits import RandomState, popcount, uniform
from mosslike.kernels.jit import kernel, lean, signed
from mosslike.kernels.surrogate import (
    MOST_CHANGED,
    Quadratic,
    Solution,
    add_columns,
    change,
    delete_column,
    regress,
)
from mosslike.runtime.arrays import Floats, Ints, Mask

Rows = NDArray[np.int16]
Chances = NDArray[np.float32]
MOST_FLIPS = 16  # terms in one move
DRAWN, SCORED, ACCEPTED = range(3)  # the tallies of a move; the last sums its chances
# The cost of drawing a move, and of scoring one beyond its arithmetic, in multiply-adds.
_DRAW_WORK, _SCORE_WORK = 150, 1_000
_LEAST_SYNERGY = 1.0  # an exchange must gain this much more than its halves, or it repeats them


class Terms(NamedTuple):
    """The terms that a model may have, and those that it has."""

    starts: Ints  # of each one's columns
    costs: Floats  # what it adds to the surrogate besides its fit
    below: Ints  # a row of its sub-terms with one variable fewer, and then zeros
    variables: Ints  # as bits, modulo 64
    present: Mask
    covers: Ints  # how many present terms have it just below them, or more if it must stay


class Moves(NamedTuple):
    """Some moves, of which the second half undo the first."""

    rows: Rows
    pool: NDArray[np.int32]  # their numbers, each as often as it is to be proposed
    odds: Floats  # how often that is


@lean
def _flip(terms: Terms, t: int) -> bool:
    """Delete a term or add it, if the model stays hierarchical."""
    going = terms.present[t]
    if going and terms.covers[t]:
        return False
    for sub in terms.below[t]:
        if not terms.present[sub]:
            return False
    for sub in terms.below[t]:
        terms.covers[sub] += -1 if going else 1
    terms.present[t] = not going
    return True


@lean
def _undo(terms: Terms, flips: Ints, first: int, count: int) -> None:
    for k in range(count - 1, first - 1, -1):
        _flip(terms, abs(flips[k]))


@lean
def _wait(quadratic: Quadratic, terms: Terms, fit: Solution, size: int, flips: Ints) -> int:
    """Regress the columns that come, and count them; −1 if there is no room."""
    waiting = signed(0)
    for t in flips:
        for column in range(terms.starts[t], terms.starts[t + 1]) if t > 0 else range(0):
            if waiting == MOST_CHANGED or size + waiting == len(fit.theta):
                return -1
            fit.columns[size + waiting] = column
            regress(quadratic, fit, size, waiting)
            waiting += 1
    return waiting


@lean
def _gain(terms: Terms, fit: Solution, flips: Ints, waiting: int, going: Ints) -> float:
    """The gain from some flips, whose new columns wait; −∞ if they change too many."""
    if waiting < 0:
        return -np.inf
    gain, gone = 0.0, signed(0)
    for t in flips:
        gain += terms.costs[t] if t > 0 else -terms.costs[-t]
        for column in range(terms.starts[-t], terms.starts[1 - t]) if t < 0 else range(0):
            if gone + waiting == MOST_CHANGED:
                return -np.inf
            going[gone] = fit.places[column]
            gone += 1
    return gain + change(fit, going, gone, waiting)


@lean
def _make(terms: Terms, row: Rows, flips: Ints) -> int:
    """Make a move's flips and count them, or make none."""
    count = signed(0)
    for t in row:
        if t:
            if terms.present[abs(t)] == (t > 0) or not _flip(terms, signed(abs(t))):
                _undo(terms, flips, signed(0), count)
                return 0
            flips[count] = t
            count += 1
    return count


@lean
def _take(
    quadratic: Quadratic, terms: Terms, fit: Solution, size: int, flips: Ints, waiting: int
) -> int:
    """Solve for the model after some flips, whose new columns wait, and count its columns."""
    add_columns(quadratic, fit, size, waiting)
    size += waiting
    for t in flips:
        for column in range(terms.starts[-t], terms.starts[1 - t]) if t < 0 else range(0):
            delete_column(fit, size, fit.places[column])
            size -= 1
    return size


@kernel
def walk(
    quadratic: Quadratic, terms: Terms, fit: Solution, size: int, moves: Moves, tallies: Floats,
    course: tuple[int, float, RandomState],
) -> tuple[float, float, int]:  # fmt: skip
    """Attempt so many moves at an inverse temperature. Returns the gain, the work and the size."""
    flips, going = np.empty(MOST_FLIPS, np.int64), np.empty(MOST_CHANGED, np.int64)
    (attempts, beta, state), present = course, terms.present
    total, work = 0.0, float(attempts * _DRAW_WORK)
    for _ in range(attempts):
        k = moves.pool[int(uniform(state) * len(moves.pool))]
        first, last = moves.rows[k, 0], moves.rows[k, -1]
        if (first < 0 and not present[-first]) or (last > 0 and present[last]):
            continue  # as most do
        count = _make(terms, moves.rows[k], flips)
        if not count:
            continue
        waiting = _wait(quadratic, terms, fit, size, flips[:count])
        gain = _gain(terms, fit, flips[:count], waiting, going)
        odds = math.exp(min(beta * gain, 50.0))
        work += _SCORE_WORK + waiting * size**2
        tallies[k, SCORED] += 1
        tallies[k, ACCEPTED] += min(odds, 1.0)
        reverse = (k + len(moves.odds) // 2) % len(moves.odds)
        if not uniform(state) * moves.odds[k] < odds * moves.odds[reverse]:
            _undo(terms, flips, signed(0), count)
            continue
        after = _take(quadratic, terms, fit, size, flips[:count], waiting)
        work += (5 * waiting + 2 * (size - after)) * size**2
        total, size = total + gain, after
    return total, work, size


@kernel
def sweep(
    quadratic: Quadratic, terms: Terms, fit: Solution, size: int, chances: Chances,
    state: RandomState,
) -> None:  # fmt: skip
    """For each row of ``chances``, draw each term in turn given the rest, and write its chance."""
    flips, going = np.empty(1, np.int64), np.empty(MOST_CHANGED, np.int64)
    for k in range(len(chances)):
        for t in range(1, len(terms.costs)):
            held, chance = terms.present[t], 0.0
            flips[0] = -t if held else t
            if _flip(terms, t):
                waiting = _wait(quadratic, terms, fit, size, flips)
                chance = 1 / (1 + math.exp(min(-_gain(terms, fit, flips, waiting, going), 50.0)))
                if waiting >= 0 and uniform(state) < chance:
                    size = _take(quadratic, terms, fit, size, flips, waiting)
                else:
                    _flip(terms, t)
            chances[k, t] = 1 - chance if held else chance


@lean
def _bring(terms: Terms, t: int, flips: Ints) -> int:
    """Add a term with the sub-terms that it lacks, and count them; or none, if they are many."""
    count = signed(0)
    while not terms.present[t]:
        if count == MOST_FLIPS:
            _undo(terms, flips, signed(0), count)
            return 0
        lacking = t
        while not _flip(terms, lacking):
            for sub in terms.below[lacking]:
                lacking = lacking if terms.present[sub] else sub
        flips[count] = lacking
        count += 1
    return count


@lean
def _shed(
    terms: Terms, fit: Solution, u: int, flips: Ints, count: int, waiting: int, going: Ints,
    state: RandomState,
) -> tuple[int, float]:  # fmt: skip
    """Delete a generator, and each term that this uncovers by a draw from its posterior odds."""
    _flip(terms, u)
    flips[count], done, count = -u, count, count + 1
    gain = _gain(terms, fit, flips[:count], waiting, going)
    while done < count:
        for sub in terms.below[-flips[done]]:
            if sub and count < MOST_FLIPS and terms.present[sub] and not terms.covers[sub]:
                flips[count] = -sub
                other = _gain(terms, fit, flips[: count + 1], waiting, going)
                if uniform(state) * (1 + math.exp(min(gain - other, 50.0))) < 1:
                    _flip(terms, sub)
                    gain, count = other, count + 1
        done += 1
    return count, gain


@lean
def _note(rows: Rows, gains: Floats, found: int, flips: Ints, gain: float, least: float) -> int:
    if found == len(rows) or not gain > least:
        return found
    for k in range(len(flips)):
        rows[found, k] = flips[k]
    gains[found] = gain
    return found + 1


@kernel
def survey(
    quadratic: Quadratic, terms: Terms, fit: Solution, size: int, rows: Rows, gains: Floats,
    course: tuple[float, float, RandomState],
) -> int:  # fmt: skip
    """Write the moves from a model that gain over the least, unsorted, and count them.

    A term comes with the sub-terms that it lacks, or goes, alone or with some that it uncovers. A
    term whose coming gains over the second bound is also tried in exchange for each generator that
    it overlaps: two clusters that explain the same thing are modes that nothing else would join.
    """
    flips, going = np.empty(MOST_FLIPS, np.int64), np.empty(MOST_CHANGED, np.int64)
    (least, least_exchanged, state), none = course, signed(0)
    generators, alone = np.empty(len(terms.costs), np.int64), np.empty(len(terms.costs))
    found, held = none, 0
    for u in range(1, len(terms.costs)):
        if terms.present[u] and not terms.covers[u]:
            count, alone[held] = _shed(terms, fit, u, flips, none, none, going, state)
            single = _gain(terms, fit, flips[:1], none, going)
            found = _note(rows, gains, found, flips[:1], single, least)
            if count > 1:
                found = _note(rows, gains, found, flips[:count], alone[held], least)
            _undo(terms, flips, none, count)
            generators[held], held = u, held + 1
    for t in range(1, len(terms.costs)):
        brought = _bring(terms, t, flips)
        if not brought:
            continue
        waiting = _wait(quadratic, terms, fit, size, flips[:brought])
        gain = _gain(terms, fit, flips[:brought], waiting, going)
        found = _note(rows, gains, found, flips[:brought], gain, least)
        for k in range(held if gain > least_exchanged and brought < MOST_FLIPS else 0):
            u, ours = generators[k], terms.variables[t]
            order = max(popcount(ours), popcount(terms.variables[u]))
            if popcount(ours & terms.variables[u]) >= max(order - 2, 1) and not terms.covers[u]:
                count, both = _shed(terms, fit, u, flips, brought, waiting, going, state)
                if both > gain + alone[k] + _LEAST_SYNERGY:
                    found = _note(rows, gains, found, flips[:count], both, least)
                _undo(terms, flips, brought, count)
        _undo(terms, flips, none, brought)
    return found
