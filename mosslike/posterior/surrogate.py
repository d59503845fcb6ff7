"""A quadratic surrogate for the log weight, on which a walk makes many cheap moves."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from mosslike.design.dense import DenseTable
from mosslike.faces.oracle import dense_face
from mosslike.fitting.mle import Fitter, Start
from mosslike.fitting.penalties import CORRECTED, penalty
from mosslike.kernels import walk
from mosslike.kernels.surrogate import Expansion, empty_solution
from mosslike.posterior.core import core_of
from mosslike.posterior.guide import Guide
from mosslike.posterior.spaces import GraphicalSpace
from mosslike.posterior.target import Target
from mosslike.runtime.arrays import Floats, Ints
from mosslike.structure.terms import Generators, Term, interactions, members, subterms

# The walk keeps an explicit inverse, so its condition number is held near 10⁶.
_LEAST_RIDGE, _RELATIVE_RIDGE = 0.02, 1e-6
_MOST_COLUMNS = 1_200
# A term is promising if adding it to a recent model costs at most this many dimensions' penalty.
# Of each order, at most so many absent terms are; each is drawn so many times as often as others.
_PROMISE, _MOST_PROMISING, _FAVOUR = 3.0, {3: 80}, 3
_MOST_PROMISING_ABOVE, _MOST_TAKEN, _OFTEN = 24, 0.92, 0.03
_MOST_MOVES = 1 << 17  # that a record tells apart
_NANOSECONDS = 0.3  # of one of the kernel's multiply-adds
_CALL_WORK = 1e5  # of any walk, beside that of solving for its first model


class Walk(NamedTuple):
    """Where a walk ended, what it gained on the surrogate, and its work."""

    model: Generators
    gain: float
    work: float


def _taken(guide: Guide, terms: int) -> Floats:
    """For each term, how often it was absent when no larger term kept it in."""
    chances = np.full(terms, _MOST_TAKEN)
    for term, count in guide.held.items():
        absent = guide.held[0] - count
        chances[term] = (absent + 3) / (absent + guide.topmost[term] + 4)
    return chances.clip(1 - _MOST_TAKEN, _MOST_TAKEN)


def expand_about(dense: DenseTable, reference: tuple[Generators, ...]) -> tuple[Start, int]:
    """The sums for the mean fit of some models, and the largest of their dimensions."""
    fitter, means, dimension = Fitter(dense), np.zeros(dense.size), 0
    for model in reference:
        face = dense_face(dense, model)
        means += fitter.means(face, fitter.maximise(face)) / len(reference)
        dimension = max(dimension, len(dense.columns(model)))
    response = dense.spread(dense.counts) + means * np.log(np.maximum(means, 1e-300))
    return Start(dense.sums(means), dense.sums(response)), dimension


def rivals(guide: Guide) -> Ints:
    """Pairs of promising terms that overlap.

    They are grouped by their orders and by whether both have been seen. Small groups, such as the
    few high-order terms in real competition, are repeated until each has an equal share.
    """
    terms = np.array(guide.promising, np.int64)
    places = np.column_stack(np.triu_indices(len(terms), 1))
    pairs, seen = (
        terms[places],
        np.array([guide.held[t] > 0 for t in guide.promising], bool),
    )
    low, high = np.sort(np.bitwise_count(pairs).astype(np.int64)).T
    shared = np.bitwise_count(pairs[:, 0] & pairs[:, 1])
    overlap = (shared >= high - 2) & (shared < low)
    kinds = (2 * (64 * low + high) + seen[places].all(axis=1))[overlap]
    groups = [pairs[overlap][kinds == kind] for kind in dict.fromkeys(kinds.tolist())]
    most = max(map(len, groups), default=0)
    return np.concatenate([pairs[:0], *(np.tile(g, (most // len(g), 1)) for g in groups)])


class Surrogate:
    """The surrogate for one target and one guide. Exact fits near it can begin from ``start``."""

    def __init__(self, target: Target, guide: Guide) -> None:
        problem, self.guide = target.problem, guide
        space, dense = problem.space, problem.data.derived(DenseTable)
        remember = lru_cache(4)
        expand = problem.kept_value("expansions", lambda: remember(partial(expand_about, dense)))
        self.start, dimension = expand(guide.reference)
        ridge = max(_LEAST_RIDGE, _RELATIVE_RIDGE * problem.table.n)
        response = self.start.response - self.start.weights
        self._expansion = Expansion(dense.shape, self.start.weights, response, ridge)

        terms, graphical = 1 << space.variables, isinstance(space, GraphicalSpace)
        orders = np.bitwise_count(np.arange(terms))
        top = max((g.bit_count() for model in guide.reference for g in model), default=1) + 1
        pool = np.flatnonzero(
            (orders > 2) & (orders <= (0 if graphical else min(top, space.max_order)))
        )
        edges = np.flatnonzero(orders == 2)  # these are what is reported, so they get a fair share
        pool = np.concatenate([pool, np.tile(edges, 1 + len(pool) // (6 * len(edges)))])
        self._candidates = np.unique(pool)
        pool = np.concatenate([pool, np.tile(np.array(guide.promising, np.int64), _FAVOUR)])
        frozen = np.zeros(terms, bool)
        required = [t for term in space.required for t in subterms(term)]
        frozen[[*required, *space.forbidden]] = True
        room = min(2 * dimension + 128, _MOST_COLUMNS, dense.size)
        self._rules = walk.Rules(
            graphical,
            pool,
            rivals(guide),
            _taken(guide, terms),
            frozen,
            space.max_order,
            room,
            np.zeros(terms, bool),
        )
        self._core = core_of(dense, space, guide, self._expansion, self._rules)
        self._fit = empty_solution(room, dense.columns(()).shape[1], walk.MOST_CHANGED)

        self.start_work = _CALL_WORK + _NANOSECONDS * dimension**3 / (4 if self._core else 1)

        offsets = np.zeros(terms)
        if not problem.prior.uniform:
            offsets[pool] = [problem.prior.log_odds(term) for term in pool.tolist()]
        offsets[list(guide.offsets)] += list(guide.offsets.values())
        unit = penalty(target.criterion, max(problem.table.n, 1))
        filled = np.zeros(terms, np.int32)
        self._penalties = walk.Penalties(
            unit,
            target.criterion in CORRECTED,
            offsets,
            dense.observed_sums,
            filled,
            np.empty(room, np.int64),
            np.empty(room),
        )
        self.record = guide.record
        if not len(self.record):
            self.record = np.zeros((min(terms * 64, _MOST_MOVES), 2), np.float32)

    def walk(self, model: Generators, course: walk.Course, about_core: bool = False) -> Walk:
        """Walk from a model. It stays put if it has too many columns, or lacks the core."""
        expansion, rules = self._expansion, self._rules
        if about_core and self._core:
            if not self._core.admits(model):
                return Walk(model, 0.0, 0.0)
            expansion, rules = self._core.expansion, self._core.rules
            rules.present[self._core.terms] = True
        terms, value, gain, work = walk.walk(
            expansion, rules, self._penalties, self._fit, self.record,
            np.array(model, np.int64), course,
        )  # fmt: skip
        if np.isnan(value):
            return Walk(model, 0.0, 0.0)
        return Walk(tuple(sorted(terms.tolist(), key=members)), gain, work * _NANOSECONDS)

    def gains(self, model: Generators, elements: list[Term]) -> Floats:
        """The surrogate's gain from flipping each element."""
        return walk.single_gains(
            self._expansion, self._rules, self._penalties, self._fit,
            np.array(model, np.int64), np.array(elements, np.int64),
        )  # fmt: skip

    def find_promising(self, models: Sequence[Generators]) -> tuple[Term, ...]:
        """The terms of three or more variables that are in some of the models, or nearly so."""
        terms = self._candidates[np.bitwise_count(self._candidates) > 2].tolist()
        if self._rules.graphical or not terms:
            return ()
        counts, held = self.guide.held, interactions(g for model in models for g in model)
        held |= {term for term, count in counts.items() if count > _OFTEN * counts[0]}
        held = {term for term in held if term.bit_count() > 2}
        best = np.max([self.gains(model, terms) for model in models], axis=0)
        room = Counter[int]()
        for k in np.argsort(-best, stable=True).tolist():
            order = terms[k].bit_count()
            if terms[k] not in held and best[k] > -_PROMISE * self._penalties.unit:
                room[order] += 1
                if room[order] <= _MOST_PROMISING.get(order, _MOST_PROMISING_ABOVE):
                    held.add(terms[k])
        return tuple(sorted(held))
