"""Informed proposals: many cheap steps on a surrogate for the score, then one exact test.

The walk is reversible for the surrogate, so its Hastings ratio is exp(surrogate(x) − surrogate(y)),
and the chain targets the exact score however poor the surrogate is (Liu's surrogate transition).
"""

from __future__ import annotations

from collections import Counter
from functools import lru_cache, partial

import numpy as np

from mosslike.design.dense import DenseTable
from mosslike.faces.oracle import dense_face
from mosslike.fitting.mle import Fitter, Start
from mosslike.fitting.penalties import CORRECTED, penalty
from mosslike.kernels import walk
from mosslike.kernels.surrogate import Expansion, empty_solution
from mosslike.runtime.arrays import Floats, Ints
from mosslike.sampling.adaptation import Adaptation
from mosslike.sampling.metropolis import Proposal
from mosslike.sampling.moves.core import Core, core_of
from mosslike.sampling.spaces import GraphicalSpace
from mosslike.sampling.target import Target
from mosslike.structure.terms import Generators, Term, interactions, members, subterms

# The walk keeps an explicit inverse, so its condition number is held near 10⁶.
_LEAST_RIDGE, _RELATIVE_RIDGE = 0.02, 1e-6
_MOST_COLUMNS = 1_200
_ACCEPTANCE, _LEARNING_RATE, _LARGEST_LESSON = 0.45, 0.3, 8.0
# A term is promising if adding it to a recent model costs at most this many dimensions' penalty.
# Of each order, at most so many absent terms are; each is drawn so many times as often as others.
_PROMISE, _MOST_PROMISING, _FAVOUR = 3.0, {3: 80}, 3
_MOST_PROMISING_ABOVE, _MOST_TAKEN, _OFTEN = 24, 0.92, 0.03
_CORE_WORK = 0.4  # a walk about a core spends more of its time on what is not counted
_LEAST_ATTEMPTS, _MOST_MOVES = 20.0, 1 << 17


def _taken(adaptation: Adaptation, terms: int) -> Floats:
    """For each term, how often it was absent when no larger term kept it in."""
    chances = np.full(terms, _MOST_TAKEN)
    for term, count in adaptation.held.items():
        absent = adaptation.held[0] - count
        chances[term] = (absent + 3) / (absent + adaptation.topmost[term] + 4)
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


def rivals(adaptation: Adaptation) -> Ints:
    """Pairs of promising terms that overlap.

    They are grouped by their orders and by whether both have been seen. Small groups, such as the
    few high-order terms in real competition, are repeated until each has an equal share.
    """
    terms = np.array(adaptation.promising, np.int64)
    places = np.column_stack(np.triu_indices(len(terms), 1))
    pairs, seen = (
        terms[places],
        np.array([adaptation.held[t] > 0 for t in adaptation.promising], bool),
    )
    low, high = np.sort(np.bitwise_count(pairs).astype(np.int64)).T
    shared = np.bitwise_count(pairs[:, 0] & pairs[:, 1])
    overlap = (shared >= high - 2) & (shared < low)
    kinds = (2 * (64 * low + high) + seen[places].all(axis=1))[overlap]
    groups = [pairs[overlap][kinds == kind] for kind in dict.fromkeys(kinds.tolist())]
    most = max(map(len, groups), default=0)
    return np.concatenate([pairs[:0], *(np.tile(g, (most // len(g), 1)) for g in groups)])


class SurrogateProposal:
    """The surrogate for one target and one :class:`Adaptation`, which learning changes in place."""

    def __init__(self, target: Target, adaptation: Adaptation) -> None:
        problem, self.adaptation = target.problem, adaptation
        space, dense = problem.space, problem.data.derived(DenseTable)
        remember = lru_cache(2 * problem.settings.chains)
        expand = problem.kept_value("expansions", lambda: remember(partial(expand_about, dense)))
        self.start, dimension = expand(adaptation.reference)
        ridge = max(_LEAST_RIDGE, _RELATIVE_RIDGE * problem.table.n)
        response = self.start.response - self.start.weights
        self._expansion = Expansion(dense.shape, self.start.weights, response, ridge)

        terms, graphical = 1 << space.variables, isinstance(space, GraphicalSpace)
        orders = np.bitwise_count(np.arange(terms))
        top = max((g.bit_count() for model in adaptation.reference for g in model), default=1) + 1
        pool = np.flatnonzero(
            (orders > 2) & (orders <= (0 if graphical else min(top, space.max_order)))
        )
        edges = np.flatnonzero(orders == 2)  # these are what is reported, so they get a fair share
        pool = np.concatenate([pool, np.tile(edges, 1 + len(pool) // (6 * len(edges)))])
        self._candidates = np.unique(pool)
        pool = np.concatenate([pool, np.tile(np.array(adaptation.promising, np.int64), _FAVOUR)])
        frozen = np.zeros(terms, bool)
        frozen[[t for term in space.required for t in subterms(term)] + list(space.forbidden)] = (
            True
        )
        room = min(2 * dimension + 128, _MOST_COLUMNS, dense.size)
        self._rules = walk.Rules(
            graphical,
            pool,
            rivals(adaptation),
            _taken(adaptation, terms),
            frozen,
            space.max_order,
            room,
            np.zeros(terms, bool),
        )
        self._core = core_of(dense, space, adaptation, self._expansion, self._rules)
        self._fit = empty_solution(room, dense.columns(()).shape[1], walk.MOST_CHANGED)

        offsets = np.zeros(terms)
        if not problem.prior.uniform:
            offsets[pool] = [problem.prior.log_odds(term) for term in pool.tolist()]
        self._prior_offsets = offsets.copy()
        offsets[list(adaptation.offsets)] += list(adaptation.offsets.values())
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
        if not len(adaptation.record):
            adaptation.record = np.zeros((min(terms * 64, _MOST_MOVES), 2), np.float32)
        # A walk may do about as much arithmetic as the exact fit and the Python around it.
        self._affordable = 1e6 + 12 * dense.size * space.variables + 2 * dimension**3
        self._affordable *= _CORE_WORK if self._core else 1
        self._work = 0.0

    def _walk(
        self,
        model: Generators,
        attempts: int,
        beta: float,
        seed: int,
        learn: bool,
        core: Core | None = None,
    ) -> tuple[Generators, float, float]:
        expansion, rules = (core.expansion, core.rules) if core else (self._expansion, self._rules)
        if core:
            rules.present[core.terms] = True
        terms, value, gain, self._work = walk.walk(
            expansion, rules, self._penalties, self._fit, self.adaptation.record,
            np.array(model, np.int64), walk.Course(attempts, beta, learn, seed),
        )  # fmt: skip
        return tuple(sorted(terms.tolist(), key=members)), value, gain

    def propose(
        self, model: Generators, share: float, beta: float, seed: int, learn: bool
    ) -> Proposal | None:
        """Walk for a share of the tuned length, on the surrogate times ``beta``.

        A full walk keeps to the core, if there is one. A shorter one may change any term.
        """
        core = self._core if share == 1 else None
        if core and not core.admits(model):
            self._work = 0.0
            return None
        attempts = int(share * self.adaptation.attempts) + 1
        candidate, value, gain = self._walk(model, attempts, beta, seed, learn, core)
        return None if candidate == model or np.isnan(value) else Proposal(candidate, -beta * gain)

    def estimate(self, model: Generators, candidate: Generators) -> float:
        """The surrogate's gain from one model to another; NaN if either is too large."""
        return self._walk(candidate, 0, 1.0, 0, False)[1] - self._walk(model, 0, 1.0, 0, False)[1]

    def gains(self, model: Generators, elements: list[Term]) -> Floats:
        """The surrogate's gain from flipping each element."""
        return walk.single_gains(
            self._expansion, self._rules, self._penalties, self._fit,
            np.array(model, np.int64), np.array(elements, np.int64),
        )  # fmt: skip

    def find_promising(self, models: tuple[Generators, ...]) -> tuple[Term, ...]:
        """The terms of three or more variables that are in some of the models, or nearly so."""
        terms = self._candidates[np.bitwise_count(self._candidates) > 2].tolist()
        held = {term for model in models for term in interactions(model) if term.bit_count() > 2}
        if self._rules.graphical or not terms:
            return ()
        often = _OFTEN * self.adaptation.held[0]
        held |= {
            t for t, count in self.adaptation.held.items() if count > often and t.bit_count() > 2
        }
        best = np.max([self.gains(model, terms) for model in models], axis=0)
        room = Counter[int]()
        for k in np.argsort(-best, stable=True).tolist():
            order = terms[k].bit_count()
            if terms[k] not in held and best[k] > -_PROMISE * self._penalties.unit:
                room[order] += 1
                if room[order] <= _MOST_PROMISING.get(order, _MOST_PROMISING_ABOVE):
                    held.add(terms[k])
        return tuple(sorted(held))

    def tune_length(self, acceptance: float) -> None:
        """After a full-length walk: go further while walks are accepted and affordable."""
        if not self._work:  # the model was not one of the core's
            return
        pull = min(acceptance - _ACCEPTANCE, 1 - self._work / self._affordable)
        attempts = self.adaptation.attempts * float(np.exp(0.1 * max(pull, -2)))
        self.adaptation.attempts = max(attempts, _LEAST_ATTEMPTS)

    def correct(self, model: Generators, candidate: Generators, error: float) -> None:
        """Share the surrogate's error on a move among the terms that changed."""
        before, after = interactions(model), interactions(candidate)
        if np.isfinite(error):
            lesson = _LEARNING_RATE * min(max(error, -_LARGEST_LESSON), _LARGEST_LESSON)
            learnt, changed = self.adaptation.offsets, before ^ after
            for term in changed:
                learnt[term] = learnt.get(term, 0.0) + lesson / len(changed) * (
                    1 if term in after else -1
                )
                self._penalties.offsets[term] = self._prior_offsets[term] + learnt[term]
