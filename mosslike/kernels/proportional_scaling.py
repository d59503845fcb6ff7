"""The supremum of a likelihood, by iterative proportional scaling on a junction tree.

A sweep walks round the tree and scales each generator's margin in its home clique (Jiroušek and
Přeučil 1995). It needs neither a face nor a matrix. Alone it crawls where variables are strongly
tied, or where the face is not shown by empty margins, so the sweeps are extrapolated by Anderson's
method (Walker and Ni 2011), and an extrapolation that loses likelihood is taken back.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from mosslike.kernels.bits import has, list_members, popcount, size_of
from mosslike.kernels.clique_rows import CliqueRows, Generators
from mosslike.kernels.columns import dot
from mosslike.kernels.jit import inline, kernel, lean, routine, signed, unsigned
from mosslike.runtime.arrays import Floats, Ints

CONVERGED, HOPELESS, UNFINISHED, ADRIFT = range(4)
_MEMORY = 20  # sweeps that an extrapolation draws on
_LONGEST_STEP = 8.0  # of an extrapolated log potential
_TINY = 1e-300
_LEAST_MEAN = 1e-30  # relative to its count; some of a smaller mean may have underflowed
_PATIENCE = 12  # for so many sweeps that a fit has needed, one more must gain next to nothing
_HOPE = 6.0  # a guess at the most that is left to gain, in gains of the last sweep


class ScalingLimits(NamedTuple):
    """When to stop."""

    tolerance: float  # on the gain of each of the last few sweeps
    needed: float  # give up once this log-likelihood looks out of reach, which is only a guess
    most_sweeps: int
    # Near a face the log potentials drift without bound. From about 150, beliefs underflow and the
    # likelihood can come out too high. So a fit ends as ADRIFT when one passes this.
    largest: float = 100.0


class _Tables(NamedTuple):
    beliefs: Floats  # of each row
    separators: Floats
    messages: Floats
    factors: Floats  # of each marginal cell


@inline
def _sum_into(rows: CliqueRows, beliefs: Floats, c: int, k: int, out: Floats) -> None:
    """Add the beliefs of clique c to ``out``, through map k."""
    values, places = beliefs[rows.row_starts[c] :], rows.places[rows.map_starts[k] :]
    for i in range(unsigned(rows.row_starts[c + 1] - rows.row_starts[c])):
        out[places[i]] += values[i]


@inline
def _scale(rows: CliqueRows, beliefs: Floats, c: int, k: int, factors: Floats) -> None:
    """Multiply the beliefs of clique c by ``factors``, through map k."""
    values, places = beliefs[rows.row_starts[c] :], rows.places[rows.map_starts[k] :]
    for i in range(unsigned(rows.row_starts[c + 1] - rows.row_starts[c])):
        values[i] *= factors[places[i]]


@lean
def _send(rows: CliqueRows, tables: _Tables, c: int, down: int) -> float:
    """Pass a message across the separator above clique c. Returns the log of its total."""
    source, target = (rows.parents[c], c) if down else (c, rows.parents[c])
    k, messages = len(rows.homes) + 2 * c, tables.messages
    start, stop, total = rows.state_starts[c], rows.state_starts[c + 1], _TINY
    for s in range(unsigned(start), unsigned(stop)):
        messages[s] = 0.0
    _sum_into(rows, tables.beliefs, source, k + down, messages)
    for s in range(unsigned(start), unsigned(stop)):
        total += messages[s]
    for s in range(unsigned(start), unsigned(stop)):
        message, before = messages[s] / total, tables.separators[s]
        messages[s], tables.separators[s] = message / max(before, _TINY), message
    _scale(rows, tables.beliefs, target, k + 1 - down, messages)
    if not down:
        for s in range(unsigned(start), unsigned(stop)):
            tables.separators[s] *= total
    return math.log(total)


@lean
def _normalise(rows: CliqueRows, tables: _Tables, c: int) -> float:
    """Make the beliefs of clique c add up to 1. Returns the log of their total."""
    values, total = tables.beliefs[rows.row_starts[c] : rows.row_starts[c + 1]], 0.0
    for i in range(unsigned(len(values))):
        total += values[i]
    factor = 1 / total
    for i in range(unsigned(len(values))):
        values[i] *= factor
    return math.log(total)


@lean
def _load(generators: Generators, rows: CliqueRows, tables: _Tables, theta: Floats) -> float:
    """Set the cliques from log potentials, and return Σ n log p."""
    counts = generators.counts
    for i in range(len(theta)):
        tables.factors[i] = math.exp(theta[i]) if counts[i] > 0 else 0.0
    for i in range(len(tables.beliefs)):
        tables.beliefs[i] = 1.0
    for s in range(len(tables.separators)):
        tables.separators[s] = 1.0
    for g in range(len(rows.homes)):
        _scale(rows, tables.beliefs, rows.homes[g], g, tables.factors)
    log_total = 0.0
    for c in range(len(rows.parents) - 1, 0, -1):
        log_total += _send(rows, tables, c, signed(0)) + _normalise(rows, tables, rows.parents[c])
    log_total += _normalise(rows, tables, signed(0))
    return dot(counts, theta, 0, len(theta)) - _cases(generators) * log_total


@inline
def _cases(generators: Generators) -> float:
    return generators.counts[: generators.starts[1]].sum()


@lean
def _sweep(
    generators: Generators, rows: CliqueRows, tables: _Tables, tour: Ints, step: Floats
) -> float:
    """Scale every margin once. Sets ``step`` to the change in θ, and returns the gain, or NaN."""
    counts, factors, gain, cases = generators.counts, tables.factors, 0.0, _cases(generators)
    for stop in tour:
        if stop >= len(rows.homes):
            c, down = divmod(stop - len(rows.homes), 2)
            _send(rows, tables, c, down)
            continue
        first, last = generators.starts[stop], generators.starts[stop + 1]
        for i in range(unsigned(first), unsigned(last)):
            factors[i] = 0.0
        _sum_into(rows, tables.beliefs, rows.homes[stop], stop, factors)
        for i in range(unsigned(first), unsigned(last)):
            if counts[i] > 0:
                mean = cases * factors[i]
                if mean < _LEAST_MEAN * counts[i]:
                    return math.nan
                factors[i] = counts[i] / mean
                step[i] = math.log(factors[i])
                gain += counts[i] * step[i] - (counts[i] - mean)
        _scale(rows, tables.beliefs, rows.homes[stop], stop, factors)
    return gain


@routine
def _tour(rows: CliqueRows) -> Ints:
    """A walk round the tree, as the numbers of the maps that it uses, up to the last scaling."""
    count, size = len(rows.homes), len(rows.parents)
    tour, length, needed, c, child = np.empty(count + 2 * size, np.int64), 0, 0, 0, 1
    while True:
        if child == c + 1:
            for g in range(count):
                if rows.homes[g] == c:
                    tour[length], length, needed = g, length + 1, length + 1
        while child < size and rows.parents[child] != c:
            child += 1
        if child < size:
            tour[length], c, child = count + 2 * child + 1, child, child + 1
        elif c:
            tour[length], c, child = count + 2 * c, rows.parents[c], c + 1
        else:
            return tour[:needed]
        length += 1


@lean
def _least_squares(gram: Floats, vector: Floats, size: int, factor: Floats) -> None:
    """Solve a small positive definite system in place, with a ridge."""
    for j in range(size):
        for k in range(j + 1):
            value = gram[j, k] - dot(factor[j], factor[k], 0, k)
            if k < j:
                factor[j, k] = value / factor[k, k]
            else:
                factor[j, j] = math.sqrt(max(value, 0.0) + 1e-12 * gram[j, j] + _TINY)
        vector[j] = (vector[j] - dot(factor[j], vector, 0, j)) / factor[j, j]
    for j in range(size - 1, -1, -1):
        vector[j] /= factor[j, j]
        for k in range(j):
            vector[k] -= factor[j, k] * vector[j]


@kernel
def scale(
    generators: Generators, rows: CliqueRows, theta: Floats, stopping: ScalingLimits
) -> tuple[int, float, int]:
    """Raise the likelihood from the log potentials ``theta``, which are overwritten.

    Returns how it ended, Σ n log m − Σ m at the last ``theta``, and the number of sweeps.
    """
    size, states, cases = len(theta), rows.state_starts[-1], _cases(generators)
    tables = _Tables(
        np.empty(rows.row_starts[-1]), np.empty(states), np.empty(states), np.empty(size)
    )
    trial, step, residual, weights = np.zeros((4, size))
    moves, changes = np.empty((2, _MEMORY, size))  # of the swept θ, and of the weighted step
    gram, factor = np.empty((2, _MEMORY, _MEMORY))
    tour, mixture = _tour(rows), np.empty(_MEMORY)
    for i in range(size):
        trial[i], weights[i] = theta[i], math.sqrt(generators.counts[i])
    level, noise = cases * (math.log(cases) - 1), 1e-13 * cases
    best, kept, quiet, extrapolated = -np.inf, -1, 0, False
    for sweeps in range(1, stopping.most_sweeps + 1):
        for i in range(size):
            if abs(trial[i]) > stopping.largest and generators.counts[i] > 0:
                return ADRIFT, best, sweeps
        loglik = level + _load(generators, rows, tables, trial)
        loglik += _sweep(generators, rows, tables, tour, step)
        if not math.isfinite(loglik):
            return ADRIFT, best, sweeps
        if extrapolated and not loglik > best - noise:
            for i in range(size):
                trial[i] = theta[i]
            extrapolated = False
            continue
        gain, best, slot = loglik - best, loglik, kept % _MEMORY
        for i in range(size):
            moves[slot, i] = trial[i] + step[i] - theta[i]
            changes[slot, i] = weights[i] * step[i] - residual[i]
            theta[i], residual[i] = trial[i] + step[i], weights[i] * step[i]
        quiet = quiet + 1 if gain < stopping.tolerance + noise else 0
        if quiet >= 2 + sweeps // _PATIENCE:
            return CONVERGED, best, sweeps
        if best + _HOPE * gain < stopping.needed:
            return HOPELESS, best, sweeps
        kept += 1
        used = min(kept, _MEMORY)
        for j in range(used):
            gram[j, slot] = gram[slot, j] = dot(changes[j], changes[slot], 0, size)
            mixture[j] = dot(changes[j], residual, 0, size)
        _least_squares(gram, mixture, used, factor)
        longest = _TINY
        for i in range(size):
            trial[i] = 0.0
        for j in range(used):
            for i in range(size):
                trial[i] -= mixture[j] * moves[j, i]
        for i in range(size):
            longest = max(longest, abs(trial[i]))
        shrink, extrapolated = min(1.0, _LONGEST_STEP / longest), used > 0
        for i in range(size):
            trial[i] = theta[i] + shrink * trial[i]
    return UNFINISHED, best, stopping.most_sweeps


@lean
def _project(shape: Ints, variables: Ints, other: Ints, out: Ints) -> int:
    """Number each cell of a margin by its cell in the overlap with another set."""
    count, stride, out[0] = 1, 1, 0
    for v in variables[::-1]:
        step = stride if has(other, v) else 0
        for level in range(1, shape[v]):
            for i in range(count):
                out[level * count + i] = out[i] + level * step
        count, stride = count * shape[v], stride * (shape[v] if step else 1)
    return stride


@kernel
def inherit(shape: Ints, old: Generators, before: Floats, new: Generators, theta: Floats) -> None:
    """Add to ``theta`` as much of another fit's log potentials as the new generators can hold.

    A potential that no generator holds is shared out by backfitting, largest overlaps first.
    """
    longest = max(np.diff(old.starts).max(), np.diff(new.starts).max())
    sources, targets = np.empty((2, longest), np.int64)
    left, sums, weights = np.empty((3, longest))
    variables, overlaps = np.empty(len(shape), np.int64), np.empty(len(new.sets), np.int64)
    for g in range(len(old.sets)):
        start, cells = old.starts[g], old.starts[g + 1] - old.starts[g]
        order, most, holder = size_of(old.sets[g]), 0, 0
        for h in range(len(new.sets)):
            overlaps[h] = 0
            for k in range(new.sets.shape[1]):
                overlaps[h] += popcount(old.sets[g, k] & new.sets[h, k])
            if overlaps[h] > most:
                most, holder = overlaps[h], h
        if most == order == size_of(new.sets[holder]):
            for i in range(cells):
                theta[new.starts[holder] + i] += before[start + i]
            continue
        for i in range(cells):
            left[i] = before[start + i]
        for h in range(len(new.sets) * (1 if most == order else 3)):
            h %= len(new.sets)
            if overlaps[h] == 0 or overlaps[h] < most - 1 or (most == order and h != holder):
                continue
            count = list_members(old.sets[g], variables)
            for j in range(_project(shape, variables[:count], new.sets[h], sources)):
                sums[j], weights[j] = 0.0, _TINY
            for i in range(cells):
                sums[sources[i]] += old.counts[start + i] * left[i]
                weights[sources[i]] += old.counts[start + i]
            for i in range(cells):
                left[i] -= sums[sources[i]] / weights[sources[i]]
            count = list_members(new.sets[h], variables)
            _project(shape, variables[:count], old.sets[g], targets)
            for i in range(new.starts[h + 1] - new.starts[h]):
                theta[new.starts[h] + i] += sums[targets[i]] / weights[targets[i]]
