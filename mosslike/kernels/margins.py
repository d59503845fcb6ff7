"""Count the margins of a table, and remember what each adds to a decomposable model's score."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mosslike.data.counts.sparse import Codes
from mosslike.kernels.bits import list_members, mix, popcount
from mosslike.kernels.jit import inline, kernel, lean, unsigned
from mosslike.runtime.arrays import Floats, Ints

DEEPEST = 16  # the most variables whose cases are counted as bit sets


class Margins(NamedTuple):
    """A table laid out for counting, with a memo of its margins and room to work."""

    shape: Ints
    columns: Codes  # for each variable, its level in each observed cell
    counts: Floats
    cases: Ints  # for each level of each variable, a bit for each case; no words if not used
    level_starts: Ints  # each variable's first row of ``cases``
    alpha: float  # the prior sample size of the Bayes score, or 0 for the log-likelihood
    memo: Floats  # rows of: the hash of a set, its fit, its cells and its observed cells
    variables: Ints  # the set being counted, and past the last variable, a level for each depth
    numbers: NDArray[np.uint32]  # the marginal cell of each observed cell
    totals: Floats  # a margin; all zero between calls, and at least twice as long as ``counts``
    slots: NDArray[np.uint64]  # the hashes of its cells, if it is too large to list
    prefixes: Ints  # the cases that match each prefix of a marginal cell
    work: Floats  # one number, which grows by about the nanoseconds spent counting


@lean
def count_margin(margins: Margins, order: int, out: Floats) -> None:
    """Add to ``out``, in C order, the margin of the first ``order`` of ``margins.variables``."""
    numbers, counts = margins.numbers, margins.counts
    for i in range(len(numbers)):
        numbers[i] = 0
    for v in margins.variables[:order]:
        levels, column = np.uint32(margins.shape[v]), margins.columns[v]
        for i in range(len(numbers)):
            numbers[i] = numbers[i] * levels + np.uint32(column[i])
    for i in range(len(numbers)):
        out[numbers[i]] += counts[i]


@lean
def _count_by_hash(margins: Margins, order: int) -> int:
    """Count a margin of any size into ``totals``, and return how far that was used."""
    slots, totals, room = margins.slots, margins.totals, len(margins.slots)
    for i in range(len(margins.counts)):
        code = unsigned(0)
        for k in range(order):
            code = mix(code + unsigned(margins.columns[margins.variables[k], i] + 1))
        slot = np.int64(code & unsigned(room - 1))
        while totals[slot] > 0 and slots[slot] != code:
            slot = (slot + 1) & (room - 1)
        slots[slot] = code
        totals[slot] += margins.counts[i]
    return room


@lean
def _count_by_bits(margins: Margins, order: int) -> int:
    """List the positive counts of a margin by intersecting sets of cases, depth first."""
    prefixes, levels = margins.prefixes, margins.variables[len(margins.shape) :]
    depth, filled, levels[0] = 0, 0, 0
    while depth >= 0:
        v = margins.variables[depth]
        if levels[depth] == margins.shape[v]:
            depth -= 1
            continue
        row, count = margins.level_starts[v] + levels[depth], 0
        levels[depth] += 1
        cases, before, after = margins.cases[row], prefixes[depth], prefixes[depth + 1]
        for k in range(len(cases)):
            after[k] = word = before[k] & cases[k]
            count += popcount(word)
        if count and depth + 1 == order:
            margins.totals[filled], filled = count, filled + 1
        elif count:
            levels[depth + 1], depth = 0, depth + 1
    return filled


@inline
def cells_of(shape: Ints, variables: Ints, order: int) -> float:
    """The number of cells in the margin of the first ``order`` variables."""
    cells = 1.0
    for k in range(order):
        cells *= shape[variables[k]]
    return cells


@lean
def _measure(margins: Margins, order: int, cells: float) -> tuple[float, float]:
    patterns, words = len(margins.counts), margins.cases.shape[1]
    if words and 0 < order <= DEEPEST and cells * (words + 12) < patterns * (2 + order / 4):
        used = _count_by_bits(margins, order)
        margins.work[0] += cells * (words + 12) / 2
    else:
        if cells <= len(margins.totals):
            count_margin(margins, order, margins.totals)
            used = int(cells)
        else:
            used = _count_by_hash(margins, order)
        margins.work[0] += patterns * (1 + order / 4) + used
    fit, observed, prior = 0.0, 0.0, margins.alpha / cells
    for i in range(used):
        count = margins.totals[i]
        if count > 0:
            fit += math.lgamma(count + prior) if prior else count * (math.log(count) - 1)
            observed, margins.totals[i] = observed + 1, 0.0
    return fit - observed * math.lgamma(prior) if prior else fit, observed


@lean
def margin_terms(margins: Margins, words: Ints) -> tuple[float, float, float]:
    """The fit of the saturated model on a set of variables, its cells, and the observed ones.

    The fit is Σ n (log n − 1), or with a prior Σ log Γ(n + α/cells) − log Γ(α/cells). Sets are told
    apart by a 64-bit hash, and a new one overwrites whichever had its place in the memo.
    """
    code = unsigned(1)
    for k in range(len(words)):
        if words[k]:
            code = mix(code + mix(unsigned(words[k])) + unsigned(k))
    entry = margins.memo[code & unsigned(len(margins.memo) - 1)]
    check = float(np.int64(code >> unsigned(11))) + 1
    if entry[0] != check:
        order = list_members(words, margins.variables)
        entry[2] = cells_of(margins.shape, margins.variables, order)
        entry[1], entry[3] = _measure(margins, order, entry[2])
        entry[0] = check
    return entry[1], entry[2], entry[3]


@kernel
def all_margin_terms(margins: Margins, sets: Ints) -> Floats:
    """:func:`margin_terms` for each row of ``sets``."""
    found = np.empty((len(sets), 3))
    for k in range(len(sets)):
        found[k, 0], found[k, 1], found[k, 2] = margin_terms(margins, sets[k])
    return found


@kernel
def listed_margin(margins: Margins, words: Ints, out: Floats) -> None:
    """Add the margin of a set of variables to ``out``, in C order."""
    count_margin(margins, list_members(words, margins.variables), out)
