"""A Metropolis walk over models that scores them by the quadratic surrogate.

A move starts from a term, or in the graphical space an edge, drawn without regard to the model. It
flips that term, swaps one of its variables, flips it together with sub-terms, or exchanges it and
its sub-terms for a rival and the rival's. A strong interaction may need sub-terms that are useless
without it, and two such clusters that explain the same thing are separate modes, which only an
exchange can cross. The walk is reversible for exp(β × surrogate), so its end can be proposed to an
exact chain: this is the surrogate transition method of Liu (2001).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mosslike.kernels.bits import RandomState, mix, uniform
from mosslike.kernels.columns import count_cells, list_cells
from mosslike.kernels.empty_margins import fill_margin
from mosslike.kernels.jit import inline, kernel, lean, routine, signed, unsigned
from mosslike.kernels.surrogate import Expansion, Solution, add_column, change, delete_column
from mosslike.runtime.arrays import Floats, Ints, Mask

# A move that changes more columns than this is left to the exact sampler.
MOST_CHANGED = 96
# A move is scored about as often as the square root of its acceptance rate, or for an exchange the
# fourth root, since a rare exchange is worth many common flips. All are scored at least this often.
_LEAST_EFFORT = 0.01
_MOST_COMPANIONS = 7  # a term takes along at most this many sub-terms
_ALONE, _SWAPPED, _EXCHANGED = 0.2, 0.15, 0.4  # shares of the moves; the rest take sub-terms
_FLIP, _SWAP, _CLUSTER, _EXCHANGE = range(4)
_EXCHANGE_KEYS = 1 << 60  # where the keys of exchanges begin
# The cost of drawing a move, and of scoring one beyond its arithmetic, in multiply-adds.
_DRAW_WORK, _SCORE_WORK = 200, 1500

Record = NDArray[np.float32]


class Rules(NamedTuple):
    """The space. Arrays over terms are indexed by the term's bit mask."""

    graphical: bool
    pool: Ints  # the terms that a move begins from
    rivals: Ints  # pairs of terms to exchange, one pair to a row
    taken: Floats  # how likely a term is to be deleted with one that covers it
    frozen: Mask  # required and forbidden terms
    most_order: int
    most_columns: int
    present: Mask  # the current model; all False between calls


class Penalties(NamedTuple):
    """What a term adds to the surrogate besides its fit: ``offsets``, less ``unit`` a dimension."""

    unit: float
    corrected: bool  # charge only for the dimensions that empty margins leave
    offsets: Floats
    observed_sums: Floats
    filled: NDArray[np.int32]  # how many cells of each margin are observed; 0 until needed
    cells: Ints  # room for a margin
    margin: Floats


class Course(NamedTuple):
    """One walk: how many moves to attempt, at what inverse temperature, and where to tally."""

    attempts: int
    beta: float
    trials: Record
    seed: int


@inline
def _order(term: int) -> int:
    count = 0
    while term:
        term, count = term & term - 1, count + 1
    return count


@lean
def _member(term: int, chance: float) -> int:
    """One variable of a term, as a bit."""
    for _ in range(int(chance * _order(term))):
        term &= term - 1
    return term & -term


@lean
def _penalty(shape: Ints, penalties: Penalties, term: int) -> float:
    if not penalties.corrected:
        return penalties.offsets[term] - penalties.unit * count_cells(shape, term, 1)
    # On its own margin, a term adds the alternating sum of its sub-margins' observed cells to d_F.
    dimension, part = 0, term
    while True:
        if penalties.filled[part] == 0:
            for i in range(
                fill_margin(shape, part, penalties.observed_sums, penalties.cells, penalties.margin)
            ):
                penalties.filled[part] += penalties.margin[i] > 0
        dimension += penalties.filled[part] * (1 - 2 * (_order(term ^ part) & 1))
        if part == 0:
            return penalties.offsets[term] - penalties.unit * max(dimension, 0)
        part = part - 1 & term


@inline
def _is_movable(present: Mask, term: int) -> bool:
    """Whether a present term is a generator, or an absent one has all its sub-terms."""
    inside = present[term]
    others = len(present) - 1 & ~term if inside else term
    while others and present[term ^ others & -others] != inside:
        others &= others - 1
    return others == 0


@lean
def _flip(rules: Rules, element: int, flips: Ints, count: int) -> int:
    """Flip a term, or an edge with its terms, and append those to ``flips``, negated if deleted.

    Returns the new count, or its complement if the flip is not allowed and must be undone.
    """
    present, around = rules.present, 0
    adding, low = not present[element], element & -element
    if rules.graphical:
        bit = 1
        while bit < len(present):
            if not bit & element and present[bit | low] and present[bit | element ^ low]:
                around |= bit
            bit *= 2
    elif not _is_movable(present, element):
        return ~count
    part = 0
    while True:
        term = part | element
        if present[term ^ low] and present[part | low]:
            if rules.frozen[term] or count == len(flips) or _order(term) > rules.most_order:
                return ~count
            present[term], flips[count] = adding, term if adding else -term
            count += 1
        part = part - around & around
        if part == 0:
            return count


@lean
def _wait(shape: Ints, fit: Solution, place: int, term: int, cells: Ints) -> int:
    """Write a term's columns from position ``place`` on, and return how many there are."""
    if count_cells(shape, term, 1) == 0:
        return 0
    count = list_cells(shape, term, 1, cells)
    for i in range(count):
        fit.owners[place + i] = term
        fit.columns[place + i, 0] = rest = cells[i]
        stride = 1
        for v in range(fit.columns.shape[1] - 1, 0, -1):
            fit.columns[place + i, v] = rest % shape[v - 1] * stride
            rest, stride = rest // shape[v - 1], stride * shape[v - 1]
    return count


@lean
def _score(
    expansion: Expansion, rules: Rules, penalties: Penalties, fit: Solution, size: int, flips: Ints,
    scratch: Ints,
) -> tuple[float, int]:  # fmt: skip
    """The gain from flips already made in ``rules.present``, and how many columns they add."""
    shape, gain, changed, growth, waiting, gone = expansion.shape, 0.0, 0, 0, signed(0), 0
    for term in flips:
        count = count_cells(shape, abs(term), 1)
        changed, growth = changed + count, growth + (count if term > 0 else -count)
    if changed > MOST_CHANGED or size + growth > rules.most_columns:
        return -np.inf, 0
    for term in flips:
        gain += _penalty(shape, penalties, abs(term)) * (1 if term > 0 else -1)
        if term > 0:
            waiting += _wait(shape, fit, size + waiting, term, scratch)
    for j in range(size if changed > waiting else 0):
        if not rules.present[fit.owners[j]]:
            scratch[gone] = j
            gone += 1
    return gain + change(expansion, fit, size, scratch[:gone], waiting), waiting


@lean
def _load(
    expansion: Expansion,
    rules: Rules,
    penalties: Penalties,
    fit: Solution,
    generators: Ints,
    scratch: Ints,
) -> tuple[int, float]:
    """Solve for a model, and return its number of columns and its value; 0 columns if too many."""
    shape, size, value = expansion.shape, signed(0), 0.0
    for generator in generators:
        term = signed(0)
        while True:
            if not rules.present[term]:
                rules.present[term] = True
                if size + count_cells(shape, term, 1) > rules.most_columns:
                    return 0, np.nan
                value += _penalty(shape, penalties, term)
                for _ in range(_wait(shape, fit, size, term, scratch)):
                    value += add_column(expansion, fit, size)
                    size += 1
            term = term - generator & generator
            if term == 0:
                break
    return size, value


@routine
def _unload(present: Mask) -> Ints:
    """Clear the current model, and return its generators."""
    found, count = np.empty(len(present), np.int64), 0
    for term in range(len(present)):
        if present[term]:
            if _is_movable(present, term):  # only larger terms matter, and they are not yet cleared
                found[count] = term
                count += 1
            present[term] = False
    return found[:count]


@lean
def _flip_with_subterms(
    rules: Rules, term: int, state: RandomState, flips: Ints, count: int
) -> tuple[int, float]:
    """Add a term with its missing sub-terms, or delete it with some of those that it uncovers.

    Returns the result of :func:`_flip`, and the Hastings ratio.
    """
    present, adding = rules.present, not rules.present[term]
    count = count if adding else _flip(rules, term, flips, count)
    chance, taken, part = 1.0, 0, term - 1 & term
    while part and count >= 0 and taken <= _MOST_COMPANIONS:  # larger sub-terms come first
        if not present[part]:
            chance, taken = chance * rules.taken[part], taken + 1
        elif part & part - 1 and _is_movable(present, part):
            if adding or uniform(state) >= rules.taken[part]:
                chance *= 1 - rules.taken[part]
            else:
                chance, taken = chance * rules.taken[part], taken + 1
                count = _flip(rules, part, flips, count)
        part = part - 1 & term
    if count < 0 or taken > _MOST_COMPANIONS:
        return min(count, ~count), 1.0
    while adding and count >= 0 and part != term:
        part = part - term & term
        if not present[part]:
            count = _flip(rules, part, flips, count)
    return count, chance if adding else 1 / chance


@inline
def _draw(rules: Rules, state: RandomState) -> tuple[int, int, int, int]:
    """Choose a move without making it: its kind, its terms, and its key.

    A flip's second term is its first, and a move that cannot be made has the key 0.
    """
    present, chance = rules.present, uniform(state)
    span, place = len(present), uniform(state)
    if chance >= 1 - _EXCHANGED and len(rules.rivals):
        k = int(place * len(rules.rivals))
        kind, term, other = _EXCHANGE, rules.rivals[k, 0], rules.rivals[k, 1]
    else:
        term = rules.pool[int(place * len(rules.pool))]
        if chance >= _SWAPPED:
            kind = _FLIP if chance < _SWAPPED + _ALONE or rules.graphical else _CLUSTER
            return kind, term, term, -4 * term - present[term] - 2 * (kind == _CLUSTER)
        other = term ^ _member(term, uniform(state)) | _member(span - 1 ^ term, uniform(state))
        kind, other = _SWAP, term if other & term == other else other
    old, new = (term, other) if present[term] else (other, term)
    key = _pair_key(kind, old, new, span)
    return kind, old, new, key if present[term] != present[other] else 0


@inline
def _pair_key(kind: int, old: int, new: int, span: int) -> int:
    return _EXCHANGE_KEYS * (kind == _EXCHANGE) + old * span + new


@lean
def _make(
    rules: Rules, kind: int, old: int, new: int, state: RandomState, flips: Ints
) -> tuple[int, float]:
    """Make a move in ``rules.present``, with the results of :func:`_flip_with_subterms`."""
    count, ratio = signed(0), 1.0
    for term in (old, new):
        if kind in (_FLIP, _SWAP):
            count = _flip(rules, term, flips, count)
        else:
            count, factor = _flip_with_subterms(rules, term, state, flips, count)
            ratio *= factor
        if count <= 0 or old == new:
            return count, ratio
    for k in range(count if kind == _EXCHANGE else 0):
        if flips[k] < 0 and rules.present[-flips[k]]:  # a shared sub-term left and came back
            return ~count, 1.0
    return count, ratio


@inline
def _undo(present: Mask, flips: Ints, count: int) -> None:
    for k in range((count if count >= 0 else ~count) - 1, -1, -1):
        present[abs(flips[k])] = flips[k] < 0


@inline
def _effort(record: Record, key: int) -> tuple[int, float]:
    """A move's row in the hash table of trials and acceptances, and how often to score it."""
    row = mix(unsigned(key)) & unsigned(len(record) - 1)
    trials, accepted = record[row, 0], record[row, 1]
    effort = math.sqrt(accepted / (trials + 1))
    effort = math.sqrt(effort) if key >= _EXCHANGE_KEYS else effort
    return row, min(effort + 2 / (trials + 2) + _LEAST_EFFORT, 1.0)


@lean
def _attempt(
    expansion: Expansion, rules: Rules, penalties: Penalties, fit: Solution, record: Record,
    size: int, course: Course, room: tuple[RandomState, Ints, Ints],
) -> tuple[float, float]:  # fmt: skip
    (attempts, beta, trials, _), (state, flips, scratch) = course, room
    present, total, work = rules.present, 0.0, float(attempts * _DRAW_WORK)
    for _ in range(attempts):
        kind, old, new, key = _draw(rules, state)
        if key == 0:
            continue
        row, effort = _effort(record, key)
        if uniform(state) >= effort:  # most moves end here, before the cost of making them
            continue
        count, ratio = _make(rules, kind, old, new, state, flips)
        if count < 0:
            _undo(present, flips, count)
            continue
        reverse = -(-key ^ 1) if old == new else _pair_key(kind, new, old, len(present))
        gain, waiting = _score(expansion, rules, penalties, fit, size, flips[:count], scratch)
        work += _SCORE_WORK + waiting * size**2
        odds = ratio * math.exp(min(beta * gain, 50.0))
        accepted = uniform(state) * effort < odds * _effort(record, reverse)[1]
        trials[row, 0] += 1
        trials[row, 1] += min(odds, 1.0)
        if not accepted:
            _undo(present, flips, count)
            continue
        total, work = total + gain, work + 3 * count * size**2
        for _ in range(waiting):
            add_column(expansion, fit, size)
            size += 1
        for j in range(size - 1, -1, -1):
            if not present[fit.owners[j]]:
                delete_column(fit, size, j)
                size -= 1
    return total, work


@kernel
def walk(
    expansion: Expansion, rules: Rules, penalties: Penalties, fit: Solution, record: Record,
    generators: Ints, course: Course,
) -> tuple[Ints, float, float, float]:  # fmt: skip
    """Attempt moves from a model; return the last model, the first's value, the gain and the work.

    Moves with a poor ``record`` are mostly skipped, which the acceptance ratio allows for. If the
    course's ``trials`` are that same record, the walk learns as it goes and is not reversible. The
    value is NaN, and the model meaningless, if the model has too many columns.
    """
    flips, scratch = np.empty(MOST_CHANGED, np.int64), np.empty(len(fit.theta), np.int64)
    size, value = _load(expansion, rules, penalties, fit, generators, scratch)
    gain = work = 0.0
    if size:
        room = np.full(1, unsigned(course.seed)), flips, scratch
        gain, work = _attempt(expansion, rules, penalties, fit, record, size, course, room)
    return _unload(rules.present), value, gain, work


@kernel
def single_gains(
    expansion: Expansion, rules: Rules, penalties: Penalties, fit: Solution, generators: Ints,
    elements: Ints,
) -> Floats:  # fmt: skip
    """The gain from flipping each edge, or term and missing sub-terms; −∞ if not estimated."""
    flips, scratch = np.empty(MOST_CHANGED, np.int64), np.empty(len(fit.theta), np.int64)
    size, _ = _load(expansion, rules, penalties, fit, generators, scratch)
    gains, state, none = np.full(len(elements), -np.inf), np.full(1, unsigned(0)), signed(0)
    for k in range(len(elements) if size else 0):
        if rules.graphical or rules.present[elements[k]]:
            count = _flip(rules, elements[k], flips, none)
        else:
            count, _ = _flip_with_subterms(rules, elements[k], state, flips, none)
        if count > 0:
            gains[k] = _score(expansion, rules, penalties, fit, size, flips[:count], scratch)[0]
        _undo(rules.present, flips, count)
    _unload(rules.present)
    return gains
