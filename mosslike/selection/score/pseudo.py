"""The pseudo-likelihood of pairwise models (Besag 1975), for tables too wide to fit.

Each variable has features: its score if it is ordered, and else an indicator for each later level.
An edge has a coefficient for each pair of its ends' features. It enters two conditionals, so half
the log pseudo-likelihood stands in for the log-likelihood.
"""

from __future__ import annotations

from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from mosslike.data.counts.sparse import Codes, SparseCounts
from mosslike.errors import SolverError, TooLargeError
from mosslike.faces.matrices.coded import level_scores
from mosslike.fits.penalties import Score
from mosslike.kernels.surrogate import Quadratic
from mosslike.models.terms import Generators, Term, members
from mosslike.runtime import deadline, sizes
from mosslike.runtime.arrays import Floats, Ints
from mosslike.selection.score.scorer import WholeModelScorer

_RIDGE = 1e-5  # keeps the coefficients of an empty margin finite
# On the decrement: in double precision, and in the single precision that chains use.
_TOLERANCE, _CHAIN_TOLERANCE = 1e-7, 0.02
_CONTRACTION = 0.3  # an old Hessian is kept while each step shrinks the decrement so much
_MOST_STEPS, _LONGEST_STEP = 200, 3.0


class PseudoScorer(WholeModelScorer):
    """θ lists the main effects and then some pairs of features. There is no face, so d_F is d."""

    def __init__(self, table: SparseCounts, ordered: Term, budget: int) -> None:
        super().__init__(table, budget)
        bases = [
            np.c_[level_scores(table, v)] * 1.0 if (ordered >> v) & 1 else np.eye(size)[:, 1:]
            for v, size in enumerate(table.shape)
        ]
        self.bases = [b - table.level_totals(v)[:-1] @ b / table.n for v, b in enumerate(bases)]
        self.starts = np.cumsum([0, *(basis.shape[1] for basis in bases)])
        if np.square(np.diff(self.starts) * self.starts[-1]).sum() > sizes.EXPLICIT_ENTRIES / 2:
            raise TooLargeError("the table has too many variables and levels for pbic")
        self.features = np.hstack([b[table.cells[:, v]] for v, b in enumerate(self.bases)])
        self.owners = np.repeat(np.arange(len(bases)), np.diff(self.starts))
        # Every variable gets a row for each of the most levels that any has.
        self.real = np.arange(max(table.shape)) < np.array(table.shape)[:, None]
        self.free = self.real & (np.arange(max(table.shape)) > 0)
        self.mains, self.basis = int(self.free.sum()), np.zeros((self.real.size, self.starts[-1]))
        for v, basis in enumerate(self.bases):
            self.basis[v * max(table.shape) :][
                : len(basis), self.starts[v] : self.starts[v + 1]
            ] = basis
        self.totals = np.concatenate([table.level_totals(v)[1:-1] for v in range(len(bases))])
        self.products = 2 * (self.features.T * table.counts) @ self.features
        self.ones = np.vstack([self.features.T, np.ones(len(table.counts))])
        self._single, self._pairs = self.ones.astype(np.float32), lru_cache(1 << 16)(self._pairs_of)

    def work(self, score: Score) -> float:
        return 1e6 + 8.0 * self.real.size * len(self.features) + score.dimension**3 / 40

    def pairs(self, generators: Generators) -> Ints:
        """The two features of each of a model's coefficients, as two rows."""
        found = [pair for term in generators if term & (term - 1) for pair in self._pairs(term)]
        return np.array(found, np.int64).reshape(-1, 2).T

    def _pairs_of(self, edge: Term) -> list[tuple[int, int]]:
        left, right = (range(self.starts[v], self.starts[v + 1]) for v in members(edge))
        return [(a, b) for a in left for b in right]

    def conditionals(self, pairs: Ints, theta: Floats, single: bool = False) -> tuple[float, Any]:
        """Half the log pseudo-likelihood, and each case's chance of each variable's every level."""
        ones, mains = self._single if single else self.ones, np.where(self.real, 0.0, -1e4)
        weights = np.zeros((len(self.owners),) * 2)
        weights[pairs[0], pairs[1]] = weights[pairs[1], pairs[0]] = theta[self.mains :]
        mains[self.free] = theta[: self.mains]
        chances = np.c_[self.basis @ weights, mains.ravel()].astype(ones.dtype) @ ones
        chances = np.exp(np.clip(chances, -80, 80, chances), chances).reshape(*self.real.shape, -1)
        sums = chances.sum(axis=1)
        chances /= sums[:, None, :]
        value = (
            theta @ self._observed(pairs)
            - np.log(sums).sum(axis=0, dtype=float) @ self.table.counts
        )
        return float(value - _RIDGE * theta @ theta) / 2, chances

    def _observed(self, pairs: Ints) -> Floats:
        return np.concatenate([self.totals, self.products[pairs[0], pairs[1]]])

    def gradient(self, pairs: Ints, theta: Floats, chances: Any) -> Floats:
        """That of the same."""
        ones = self._single if chances.dtype == np.float32 else self.ones
        sums = chances.reshape(self.real.size, -1) @ (ones * self.table.counts.astype(ones.dtype)).T
        both = self.basis.T @ sums[:, :-1]
        expected = np.concatenate(
            [sums[self.free.ravel(), -1], (both + both.T)[pairs[0], pairs[1]]]
        )
        return (self._observed(pairs) - expected) / 2 - _RIDGE * theta

    def local(self, v: int, pairs: Ints) -> tuple[Ints, Ints, Ints]:
        """The places in θ of a variable's conditional, each with its function and its feature."""
        size, first = self.table.shape[v] - 1, int(self.free[:v].sum())
        side, places = np.nonzero(self.owners[pairs] == v)
        return (
            np.concatenate([first + np.arange(size), self.mains + places]),
            np.concatenate([np.arange(size), size + pairs[side, places] - self.starts[v]]),
            np.concatenate([np.full(size, len(self.owners)), pairs[1 - side, places]]),
        )

    def functions(self, v: int) -> Floats:
        """A variable's indicators and then its features, at each level."""
        return np.hstack([np.eye(self.table.shape[v])[:, 1:], self.bases[v]])

    def blocks(self, pairs: Ints, chances: Any) -> list[tuple[Ints, Floats]]:
        """Each conditional's part of the information, with its places in θ."""
        found, roots = [], np.sqrt(self.table.counts / 2)
        for v, size in enumerate(self.table.shape):
            deadline.check()
            (places, own, other), values = self.local(v, pairs), self.functions(v)
            rows, block = self.ones[other] * roots, np.empty((len(places),) * 2)
            means = values.T @ chances[v, :size]
            for k, function in enumerate(values.T):
                covariances = (values.T * function) @ chances[v, :size] - means * means[k]
                block[own == k] = rows[own == k] @ (covariances[own] * rows).T
            found.append((places, block))
        return found

    def hessian(self, pairs: Ints, chances: Any) -> Floats:
        """The information."""
        return _assembled(self.blocks(pairs, chances), np.arange(self.mains + pairs.shape[1]))

    @cached_property
    def expansion(self) -> Expansion:
        """That about the edges whose features have large partial correlations."""
        covariance = self.products / (2 * self.table.n)
        precision = np.linalg.inv(covariance + np.diag(0.01 * covariance.diagonal() + 1e-9))
        squares = precision**2 / np.outer(precision.diagonal(), precision.diagonal())
        owned = np.eye(len(self.bases))[self.owners]
        worth = owned.T @ (self.table.n * squares - np.log(self.table.n)) @ owned
        pairs = self.pairs(
            tuple((1 << u) | (1 << v) for u, v in np.argwhere(np.triu(worth, 1) > 0).tolist())
        )
        shares = [self.table.level_totals(v)[:-1] + 0.5 for v in range(len(self.bases))]
        theta = np.concatenate([*(np.log(x[1:] / x[0]) for x in shares), np.zeros(pairs.shape[1])])
        return Expansion(self._climb(pairs, theta, None, False))

    def fit(self, generators: Generators, quickly: bool = False) -> PseudoFit:
        """Maximise by Newton's method. Done ``quickly``, it is good to about 0.003."""
        pairs = self.pairs(generators)
        return self._climb(pairs, *self.expansion.start_for(pairs), quickly)

    def _climb(self, pairs: Ints, theta: Floats, factor: Any, quickly: bool) -> PseudoFit:
        (value, chances), decrement = self.conditionals(pairs, theta, quickly), np.inf
        for _ in range(_MOST_STEPS):
            deadline.check()
            gradient = self.gradient(pairs, theta, chances)
            step = cho_solve(factor, gradient, check_finite=False) if factor else None
            if step is None or gradient @ step > _CONTRACTION * decrement:
                step = cho_solve(
                    factor := cho_factor(self.hessian(pairs, chances.astype(float))), gradient
                )
            if (decrement := gradient @ step) < (_CHAIN_TOLERANCE if quickly else _TOLERANCE):
                return PseudoFit(self, pairs, theta + step, value + decrement / 2)
            step /= max(np.abs(step).max() / _LONGEST_STEP, 1)
            least = value - (_CHAIN_TOLERANCE if quickly else _TOLERANCE)
            while (after := self.conditionals(pairs, theta + step, quickly))[0] < least:
                step /= 2
            theta, (value, chances) = theta + step, after
        raise SolverError("the pseudo-likelihood's maximum was not reached")

    def score(self, generators: Generators, start: Any = None) -> Score:
        return super().score(generators) if start is None else self._whole(generators, True)

    def _whole(self, generators: Generators, quickly: bool = False) -> Score:
        found = self.fit(generators, quickly)
        return Score(found.value, len(found.theta), len(found.theta), 0)


def _assembled(blocks: list[tuple[Ints, Floats]], wanted: Ints) -> Floats:
    """The sum of some blocks, at the wanted places."""
    total = _RIDGE * np.eye(len(wanted))
    numbers = np.full(max(places.max(initial=0) for places, _ in blocks) + 1, -1)
    numbers[wanted] = np.arange(len(wanted))
    for places, block in blocks:
        kept = (numbers[places] >= 0).nonzero()[0]
        total[numbers[places[kept, None]], numbers[places[kept]]] += block[kept[:, None], kept]
    return total


class PseudoFit:
    """A maximum of the pseudo-likelihood."""

    def __init__(self, scorer: PseudoScorer, pairs: Ints, theta: Floats, value: float) -> None:
        self.scorer, self.pairs, self.theta, self.value = scorer, pairs, theta, value

    @cached_property
    def chances(self) -> Floats:
        """Those of :meth:`PseudoScorer.conditionals`."""
        return self.scorer.conditionals(self.pairs, self.theta)[1]

    def covariance(self) -> Floats:
        """The sandwich estimate, since the pseudo-likelihood is no likelihood."""
        scorer, table = self.scorer, self.scorer.table
        scores = np.zeros((len(self.theta), len(table.counts)))
        for v, size in enumerate(table.shape):
            places, own, other = scorer.local(v, self.pairs)
            values = scorer.functions(v)[:, own]
            scores[places] += (
                (values[table.cells[:, v]].T - values.T @ self.chances[v, :size])
                * scorer.ones[other]
                / 2
            )
        spread = cho_solve(cho_factor(scorer.hessian(self.pairs, self.chances)), scores)
        return (spread * table.counts) @ spread.T

    def misfit(self, u: int, v: int) -> float:
        """About what the edge between two variables would gain by being nominal, or less."""
        table, gain = self.scorer.table, 0.0
        for one, other in ((u, v), (v, u)):
            flags = np.eye(table.shape[other])[table.cells[:, other]] * table.counts[:, None]
            expected = self.chances[one, : table.shape[one]] @ flags
            seen = np.eye(table.shape[one])[table.cells[:, one]].T @ flags
            gain += (
                seen * np.log(np.maximum(seen, 1e-300) / np.maximum(expected, 1e-300))
            ).sum() / 2
        return gain


class Expansion:
    """The quadratic expansion about a model's fit, on every pair of features."""

    def __init__(self, found: PseudoFit) -> None:
        self._scorer = scorer = found.scorer
        self.start, every = self, np.array(np.nonzero(scorer.owners[:, None] < scorer.owners))
        self._places = np.zeros((len(scorer.owners),) * 2, np.int64)
        self._places[tuple(every)] = scorer.mains + np.arange(every.shape[1])
        theta = np.zeros(scorer.mains + every.shape[1])
        theta[self._columns(found.pairs)] = found.theta
        self._blocks = scorer.blocks(every, found.chances)
        self._response = scorer.gradient(every, theta, found.chances) + _RIDGE * theta
        for places, block in self._blocks:
            self._response[places] += block @ theta[places]

    def _columns(self, pairs: Ints) -> Ints:
        return np.concatenate([np.arange(self._scorer.mains), self._places[pairs[0], pairs[1]]])

    def start_for(self, pairs: Ints) -> tuple[Floats, Any]:
        """The expansion's maximum for a model, and the factor of its Hessian."""
        columns = self._columns(pairs)
        factor = cho_factor(_assembled(self._blocks, columns), overwrite_a=True, check_finite=False)
        return cho_solve(factor, self._response[columns], check_finite=False), factor

    def quadratic(self, columns: Codes) -> Quadratic:
        """H and b on some columns, with the main effects already partialled out."""
        paired, mains = np.count_nonzero(columns, axis=1) == 2, self._scorer.mains
        rows, variables = np.nonzero(columns[paired])
        pairs = (
            (self._scorer.starts[variables] + columns[paired][rows, variables] - 1).reshape(-1, 2).T
        )
        places = self._columns(pairs)
        hessian, linear = _assembled(self._blocks, places), self._response[places]
        solved = cho_solve(cho_factor(hessian[:mains, :mains]), hessian[:mains, mains:])
        matrix, response = np.eye(len(columns)), np.zeros(len(columns))
        matrix[np.ix_(paired, paired)] = hessian[mains:, mains:] - hessian[mains:, :mains] @ solved
        response[paired] = linear[mains:] - linear[:mains] @ solved
        return Quadratic(matrix, response)
