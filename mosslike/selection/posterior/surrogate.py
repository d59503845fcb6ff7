"""A quadratic surrogate for the log weight, on which moves are cheap to find and to make."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import lru_cache, partial
from random import Random
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, solve_triangular

from mosslike.errors import SolverError, TooLargeError
from mosslike.kernels import walk
from mosslike.kernels.bits import RandomState
from mosslike.kernels.surrogate import MOST_CHANGED, Quadratic, empty_solution
from mosslike.kernels.walk import Chances, Rows
from mosslike.models.terms import Generators, Term, canonical, interactions, members, subterms
from mosslike.runtime import deadline, sizes
from mosslike.runtime.arrays import Floats, Ints, Mask
from mosslike.selection.posterior.offsets import Offsets
from mosslike.selection.posterior.problem import Problem
from mosslike.selection.posterior.spaces import Space
from mosslike.selection.posterior.target import Target
from mosslike.selection.score.expansion import columns_of
from mosslike.selection.score.scorer import Expansion

# The walk keeps an explicit inverse, so the condition number is held near 10⁶.
_LEAST_RIDGE, _RELATIVE_RIDGE = 0.02, 1e-6
_MOST_IN_PLAY = 500  # of a model's columns, outside the core
_MOST_ORDER = 12  # of a term in a model that walks; no small model has one near it
_PARTNERS, _MOST_NOTED = 24, 20_000
_NANOSECONDS = 0.2  # of one of the kernel's multiply-adds
_CALL_WORK = 3e5  # of any walk


class WalkEnd(NamedTuple):
    """Where a walk ended, and what it gained on the surrogate.

    If the surrogate is left solved for that model, its interactions and columns in play are given.
    """

    model: Generators
    gain: float = 0.0
    held: frozenset[Term] = frozenset()
    size: int = -1


def numbered(terms: Collection[Term]) -> list[Term]:
    """Terms in the order that numbers them, after a 0 that stands for none."""
    return sorted({0, *terms})


def is_small(space: Space, model: Generators) -> bool:
    """Whether a model has few enough columns to be expanded about, or surveyed."""
    return space.dimension(model) <= sizes.SURROGATE_PARAMETERS


def candidates(
    problem: Problem, held: Collection[Term], columns: int, random: Random
) -> list[Term]:
    """Some interactions with all their sub-terms, and larger ones up to so many columns in all.

    Those that bring the fewest columns tend to come first.
    """
    space, chosen = problem.space, interactions(canonical(held, 0))
    partners = [problem.partners.strongest(v, _PARTNERS) for v in range(space.variables)]
    partners = [[*some, *members(space.group)] for some in partners]
    parents = sorted(chosen) + [1 << v for v in range(space.variables)]
    grown = {t | (1 << w) for t in parents for w in partners[members(t)[-1]]} - chosen
    most_order = min(space.max_order, problem.order_limit)

    def lacking(term: Term) -> list[Term]:
        return [t for t in subterms(term) if t & (t - 1) and t not in chosen]

    allowed = [t for t in sorted(grown) if 1 < t.bit_count() <= most_order and not space.bars(t)]
    needs = {t: sum(map(space.columns, lacking(t))) for t in allowed}
    room = columns - sum(map(space.columns, chosen))
    for term in sorted(allowed, key=lambda t: needs[t] * (0.5 + random.random())):
        if room <= 0:
            break
        if needs[term] <= MOST_CHANGED and len(new := lacking(term)) <= walk.MOST_FLIPS:
            chosen.update(new)
            room -= sum(map(space.columns, new))
    return numbered(chosen)


class Surrogate:
    """The surrogate for the models that hold a ``core``, and any of some :func:`numbered` terms.

    The core is partialled out. Of any other model it sees just those terms, and leaves the rest.
    Exact fits near the ``reference`` models can begin from ``start``.
    """

    def __init__(
        self,
        target: Target,
        reference: tuple[Generators, ...],
        terms: Sequence[Term],
        core: Collection[Term] = (),
    ) -> None:
        problem, self.terms = target.problem, terms
        self._target = target
        self._space, self.numbers = problem.space, {t: k for k, t in enumerate(terms) if t}
        assert problem.scorer.expansion
        self.start = (expansion := problem.scorer.expansion(reference)).start
        self._quadratic, starts = _partialled(problem, expansion, terms[1:], sorted(core))
        below = np.zeros((len(terms), max(map(int.bit_count, terms))), np.int64)
        for row, term in zip(below, terms, strict=True):
            subs = [self.numbers.get(term ^ (1 << v), 0) for v in members(term)]
            row[: len(subs)] = subs
        costs = problem.kept_value(
            ("costs", target.criterion), lambda: lru_cache(1 << 14)(partial(_cost, target))
        )
        self._terms = walk.Terms(
            starts=np.append(0, starts),
            costs=np.array([0.0, *map(costs, terms[1:])]),
            below=below,
            variables=np.array([_folded(term) for term in terms], np.uint64).view(np.int64),
            present=np.zeros(len(terms), bool),
            covers=np.zeros(len(terms), np.int64),
        )
        self._owners = np.repeat(np.arange(1, len(terms)), np.diff(starts))
        self._fit = empty_solution(min(_MOST_IN_PLAY, len(self._owners)), len(self._owners))
        # A cached method would make a cycle, which keeps the large matrices long after their use.
        self._inside = lru_cache(1 << 12)(partial(_numbers_inside, self.numbers))

    def offsets(self, learnt: Offsets) -> Floats:
        """The allowance for the surrogate's error on each term."""
        return np.array([learnt[term][0] if term in learnt else 0.0 for term in self.terms])

    def value(self, model: Generators, offsets: Floats) -> float:
        """A model's log weight on the surrogate, but for a constant."""
        self._hold(model)
        columns = np.flatnonzero(self._terms.present[self._owners])
        factor, response = self._factor(columns), self._quadratic.response[columns]
        solved = solve_triangular(factor, response, lower=True, check_finite=False)
        return solved @ solved / 2 + (self._terms.costs + offsets) @ self._terms.present

    def held(self, model: Generators) -> Mask:
        """Which of the terms a model holds."""
        self._hold(model)
        return self._terms.present.copy()

    def walk(
        self,
        start: WalkEnd,
        offsets: Floats,
        moves: walk.Moves,
        tallies: Floats,
        course: tuple[int, float, RandomState],
    ) -> WalkEnd:
        """Attempt so many moves, at an inverse temperature, with a random stream.

        It stays put if the model has too many columns, or if its end would lack some of the core.
        """
        self._target.work += _CALL_WORK
        model, _, held, size = start
        if size < 0:
            if (size := self._load(model)) < 0:
                return WalkEnd(model)
            held = frozenset(interactions(model))
            self._target.work += _NANOSECONDS * size**3
        terms = self._terms._replace(costs=self._terms.costs + offsets)
        before = terms.present.copy()
        gain, work, size = walk.walk(
            self._quadratic, terms, self._fit, size, moves, tallies, course
        )
        self._target.work += _NANOSECONDS * work
        flipped = {self.terms[k] for k in (before != terms.present).nonzero()[0].tolist()}
        if not flipped:
            return WalkEnd(model, 0.0, held, size)
        held ^= flipped
        if not all(_parents(term) <= held for term in flipped & held):
            return WalkEnd(model)
        return WalkEnd(canonical(held, self._space.variables), gain, held, size)

    def sweep(self, model: Generators, offsets: Floats, count: int, seed: int) -> Chances:
        """Each term's chance given the rest, in each of so many sweeps from a model."""
        deadline.check()
        if (size := self._load(model)) < 0:
            raise TooLargeError("the model has too many columns for the surrogate")
        chances, state = np.zeros((count, len(self.terms)), np.float32), np.full(1, seed, np.uint64)
        terms = self._terms._replace(costs=self._terms.costs + offsets)
        walk.sweep(self._quadratic, terms, self._fit, size, chances, state)
        return chances

    def survey(
        self, model: Generators, offsets: Floats, depths: tuple[float, float], seed: int
    ) -> tuple[Rows, Floats]:
        """The moves from a model that lose less than the first depth, with their gains.

        A term that loses less than the second is also tried in exchange for others.
        """
        deadline.check()
        rows, gains = np.zeros((_MOST_NOTED, walk.MOST_FLIPS), np.int16), np.zeros(_MOST_NOTED)
        size, found = self._load(model), 0
        if size >= 0:
            course = -float(depths[0]), -float(depths[1]), np.full(1, seed, np.uint64)
            terms = self._terms._replace(costs=self._terms.costs + offsets)
            found = walk.survey(self._quadratic, terms, self._fit, size, rows, gains, course)
        return np.sort(rows[:found], axis=1), gains[:found]

    def _hold(self, model: Generators) -> None:
        self._terms.present[:] = False
        self._terms.present[[0, *(k for g in model for k in self._inside(g)[0])]] = True

    def _factor(self, columns: Ints) -> Floats:
        return _cholesky(self._quadratic.gram.take(columns[:, None] * len(self._owners) + columns))

    def _load(self, model: Generators) -> int:
        """Solve for a model, and return its number of columns in play; −1 if too many."""
        if max(map(int.bit_count, model)) > _MOST_ORDER:
            return -1
        self._hold(model)
        terms, fit = self._terms, self._fit
        columns = np.flatnonzero(terms.present[self._owners])
        if (size := len(columns)) > len(fit.theta):
            return -1
        terms.covers[:] = np.bincount(terms.below[terms.present].ravel(), None, len(terms.covers))
        terms.covers[[k for generator in model for k in self._inside(generator)[1]]] += 1
        terms.covers[[k for term in self._space.required for k in self._inside(term)[0]]] += 1
        if size:
            lower = lapack.dpotri(self._factor(columns), lower=True)[0]  # with zeros above
            inverse = lower + lower.T
            inverse.flat[:: size + 1] = lower.diagonal()
            fit.inverse[:size, :size] = inverse
            fit.theta[:size] = inverse @ self._quadratic.response[columns]
        fit.columns[:size], fit.places[columns] = columns, np.arange(size)
        return size


@lru_cache(1 << 14)
def _parents(term: Term) -> set[Term]:
    """The interactions with one variable fewer."""
    return {term ^ (1 << v) for v in members(term)} if term.bit_count() > 2 else set()


def _numbers_inside(numbers: dict[Term, int], generator: Term) -> tuple[list[int], list[int]]:
    """The terms in play within a generator, and those of them within one that is not."""
    inside = [term for term in subterms(generator) if term & (term - 1)]
    fixed = interactions(canonical([term for term in inside if term not in numbers], 0))
    held = [term for term in inside if term in numbers]
    return [numbers[t] for t in held], [numbers[t] for t in held if t in fixed]


def _partialled(
    problem: Problem, expansion: Expansion, terms: Sequence[Term], core: list[Term]
) -> tuple[Quadratic, Ints]:
    """What the main effects and the core leave of some terms' H and b; and their columns."""
    mains = [0, *(1 << v for v in range(problem.space.variables))]
    columns, starts = columns_of(problem.space.shape, [*mains, *core, *terms])
    matrix, response = expansion.quadratic(columns)
    ridges = np.full(len(columns), max(_LEAST_RIDGE, _RELATIVE_RIDGE * problem.data.n))
    ridges[: starts[len(mains)]] *= 1e-3  # the intercept is far from zero
    matrix[np.diag_indices_from(matrix)] += ridges
    starts = starts[len(mains) + len(core) :]
    factor, fixed = _cholesky(matrix[: starts[0], : starts[0]]), starts[0]
    cross = solve_triangular(factor, matrix[:fixed, fixed:], lower=True, check_finite=False)
    explained = solve_triangular(factor, response[:fixed], lower=True) @ cross
    left = cross.T @ cross
    np.subtract(matrix[fixed:, fixed:], left, out=left)
    return Quadratic(left, response[fixed:] - explained), starts - fixed


def _cholesky(matrix: Floats) -> Floats:
    factor, failure = lapack.dpotrf(matrix, lower=True)
    if failure:
        raise SolverError("the surrogate's information matrix is singular")
    return factor


def _cost(target: Target, term: Term) -> float:
    """What a term adds to the log weight besides its fit."""
    problem, dimension = target.problem, float(target.problem.space.columns(term))
    if target.corrected:  # on its own margin, d_F gains an alternating sum of observed cells
        parts = list(subterms(term))
        observed = target.margins.fits(target.margins.pack(parts))[:, 2]
        dimension = max(observed @ [(-1) ** (term ^ part).bit_count() for part in parts], 0)
    return problem.prior.log_odds(term) - target.unit * dimension


def _folded(term: Term) -> int:
    return sum({1 << (v % 64) for v in members(term)})
