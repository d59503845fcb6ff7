"""The pseudo-likelihood of pairwise models (Besag 1975), for tables too wide to fit.

Each variable has features: its score if it is ordered, and else an indicator for each later level.
An edge has a coefficient for each pair of its ends' features. It enters two conditionals, so half
the log pseudo-likelihood stands in for the log-likelihood. Groups are taken as given: each has its
own main effects, and a link that differs has a further coefficient for each group after the first.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any, TypeAlias

import numpy as np

from mosslike.data.counts.sparse import BLANK, Codes, SparseCounts
from mosslike.errors import OptionError, TooLargeError
from mosslike.faces.matrices.columns import level_scores
from mosslike.faces.matrices.newton import Evaluation, maximise, with_ridge
from mosslike.faces.matrices.protocol import Guess
from mosslike.kernels.newton import Stopping
from mosslike.models.structure import Coding
from mosslike.models.terms import Generators, Term, members
from mosslike.runtime import deadline, sizes
from mosslike.runtime.arrays import Floats, Ints

RIDGE = 1e-5  # keeps the coefficients of an empty margin finite
_EXACT, _QUICK = Stopping(1e-7, any_hessian=True), Stopping(0.02, any_hessian=True)
# A start so near that its step is short needs no second look: on bfi the step's predicted gain is
# then right to 0.004, and a fit takes half as long.
_FIRST_LOOK, _SHORT_STEP = Stopping(1.5, most_steps=1, any_hessian=True), 0.05
# Single precision errs by up to 6 × 10⁻⁹ for each value in the table, and a quick fit may by 0.003.
_SINGLE_PRECISION_VALUES = 5e5
Blocks: TypeAlias = "list[tuple[Ints, Floats]]"


class PseudoLikelihood:
    """θ lists the main effects of each group, and then the coefficients of some ``pairs``.

    A column of ``pairs`` holds two features, and the group that it is for, where 0 is for all.
    Each variable is regressed on the features and a constant, times each group's indicator.
    """

    def __init__(self, data: SparseCounts, coding: Coding) -> None:
        self.data, self.coding, group = data, coding, coding.group
        self.groups = 1 if group is None else data.shape[group]
        self.shape = [1 if v == group else size for v, size in enumerate(data.shape)]
        self.raw = [
            np.c_[level_scores(data, v)] * 1.0 if (coding.ordered >> v) & 1 else np.eye(size)[:, 1:]
            for v, size in enumerate(self.shape)
        ]
        shares = [data.level_totals(v)[:size] / data.n for v, size in enumerate(self.shape)]
        self.bases = [raw - share @ raw for raw, share in zip(self.raw, shares, strict=True)]
        self.starts = np.cumsum([0, *(basis.shape[1] for basis in self.bases)])
        widest = np.square(np.diff(self.starts) * self.starts[-1] * self.groups).sum()
        if widest > sizes.EXPLICIT_ENTRIES / 2:
            raise TooLargeError("the table has too many variables and levels for pbic")
        self.owners = np.repeat(np.arange(len(self.shape)), np.diff(self.starts))
        # Every variable gets a row for each of the most levels that any has.
        self._real = np.arange(max(self.shape)) < np.array(self.shape)[:, None]
        self._free = np.flatnonzero(self._real & (np.arange(max(self.shape)) > 0))
        self.mains = len(self._free) * self.groups
        basis = np.zeros((*self._real.shape, self.starts[-1]))
        for v, own in enumerate(self.bases):
            basis[v, : len(own), self.starts[v] : self.starts[v + 1]] = own
        self._basis = basis.reshape(self._real.size, -1)
        self.regressors = self.regressors_at(data.cells)
        quick = np.float32 if data.n * len(self.shape) <= _SINGLE_PRECISION_VALUES else np.float64
        self._quick = self.regressors.astype(quick)
        seen = self.levels_of(data.cells).T[:, None, :] == np.arange(max(self.shape))[:, None]
        self._observed = self._sums(seen.astype(float), self.regressors)
        self._pairs = lru_cache(1 << 16)(self._pairs_of)

    def levels_of(self, cases: Codes) -> Codes:
        """The cases, with the groups, which are not modelled, at their one level."""
        return np.minimum(cases, np.array(self.shape, np.int16) - 1)

    def regressors_at(self, cases: Codes) -> Floats:
        """A row for each regressor and a column for each case. A blank stands at its mean."""
        levels, group = self.levels_of(cases), self.coding.group
        features = [b[levels[:, v]] * (levels[:, [v]] > BLANK) for v, b in enumerate(self.bases)]
        plain = np.hstack([*features, np.ones((len(cases), 1))]).T
        return np.vstack([plain, *(plain * (cases[:, group] == g) for g in range(1, self.groups))])

    def pairs(self, generators: Generators) -> Ints:
        """The two features and the group of each of a model's coefficients, as three rows."""
        found = [pair for term in generators for pair in self._pairs(term)]
        return np.array(found, np.int64).reshape(-1, 3).T

    def _pairs_of(self, term: Term) -> list[tuple[int, int, int]]:
        ends = [v for v in members(term) if v != self.coding.group]
        if len(ends) < 2:
            return []
        left, right = (range(self.starts[v], self.starts[v + 1]) for v in ends)
        groups = range(self.groups if term.bit_count() > 2 else 1)
        return [(a, b, g) for g in groups for a in left for b in right]

    def slopes(self, pairs: Ints, theta: Floats) -> Floats:
        """What each regressor adds to the logit of each variable's every level."""
        features, (a, b, g) = len(self.owners), pairs
        weights = np.zeros((features, self.groups, features + 1))
        weights[a, g, b] = weights[b, g, a] = theta[self.mains :]
        slopes = np.tensordot(self._basis, weights, 1)
        slopes[self._free, :, -1] = theta[: self.mains].reshape(self.groups, -1).T
        slopes[~self._real.ravel(), 0, -1] = -1e4
        return slopes.reshape(*self._real.shape, -1)

    def conditionals(self, pairs: Ints, theta: Floats, regressors: Any) -> tuple[Any, Any]:
        """Each case's chance of each variable's every level, and the sums that scaled them."""
        slopes = self.slopes(pairs, theta).reshape(self._real.size, -1)
        chances = slopes.astype(regressors.dtype) @ regressors
        chances = np.exp(np.clip(chances, -80, 80, chances), chances).reshape(*self._real.shape, -1)
        sums = chances.sum(axis=1)
        chances /= sums[:, None, :]
        return chances, sums

    def _sums(self, chances: Any, regressors: Any) -> Floats:
        """Half the total of each level's chance times each regressor."""
        weighted = regressors * (self.data.counts / 2).astype(regressors.dtype)
        sums = chances.reshape(self._real.size, -1) @ weighted.T
        return sums.astype(float).reshape(self._real.size, self.groups, -1)

    def _by_coefficient(self, pairs: Ints, sums: Floats) -> Floats:
        (a, b, g), products = pairs, np.tensordot(self._basis.T, sums, 1)
        return np.append(sums[self._free, :, -1].T, products[a, g, b] + products[b, g, a])

    def totals(self, pairs: Ints) -> Floats:
        """What θ multiplies in half the log pseudo-likelihood."""
        return self._by_coefficient(pairs, self._observed)

    def evaluate(self, pairs: Ints, theta: Floats, quickly: bool = False) -> Evaluation:
        """The normalising part of half the log pseudo-likelihood, with the ridge."""
        regressors = self._quick if quickly else self.regressors
        chances, sums = self.conditionals(pairs, theta, regressors)
        plain = Evaluation(
            float(np.log(sums).sum(axis=0, dtype=float) @ self.data.counts) / 2,
            lambda: self._by_coefficient(pairs, self._sums(chances, regressors)),
            lambda: assembled(self.blocks(pairs, chances.astype(float)), np.arange(len(theta))),
        )
        return with_ridge(plain, theta, RIDGE)

    def local(self, v: int, pairs: Ints) -> tuple[Ints, Ints, Ints]:
        """The places in θ of a variable's conditional, each with its function and its regressor."""
        size, width = self.shape[v] - 1, len(self.owners) + 1
        first = int(np.searchsorted(self._free, v * max(self.shape)))
        groups, levels = np.indices((self.groups, size)).reshape(2, -1)
        side, places = np.nonzero(self.owners[pairs[:2]] == v)
        return (
            np.append(groups * len(self._free) + first + levels, self.mains + places),
            np.append(levels, size + pairs[side, places] - self.starts[v]),
            np.append((groups + 1) * width - 1, pairs[2, places] * width + pairs[1 - side, places]),
        )

    def functions(self, v: int) -> Floats:
        """A variable's indicators and then its features, at each level."""
        return np.hstack([np.eye(self.shape[v])[:, 1:], self.bases[v]])

    def blocks(self, pairs: Ints, chances: Floats) -> Blocks:
        """Each conditional's part of the information, with its places in θ."""
        found, roots = [], np.sqrt(self.data.counts / 2)
        for v, size in enumerate(self.shape):
            deadline.check()
            (places, own, other), values = self.local(v, pairs), self.functions(v)
            rows, block = self.regressors[other] * roots, np.empty((len(places),) * 2)
            means = values.T @ chances[v, :size]
            for k, function in enumerate(values.T):
                covariances = (values.T * function) @ chances[v, :size] - means * means[k]
                block[own == k] = rows[own == k] @ (covariances[own] * rows).T
            found.append((places, block))
        return found

    def fit(
        self, generators: Generators, start: Guess | None = None, quickly: bool = False
    ) -> PseudoFit:
        """The maximum for a model. Found ``quickly``, its value is good to about 0.005."""
        pairs = self.pairs(generators)
        if start is None:
            shares = [self.data.level_totals(v)[:size] + 0.5 for v, size in enumerate(self.shape)]
            start = Guess(np.zeros(self.mains + pairs.shape[1]))
            start.theta[: len(self._free)] = np.concatenate([np.log(x[1:] / x[0]) for x in shares])
        evaluate, totals = partial(self.evaluate, pairs, quickly=quickly), self.totals(pairs)
        if quickly:
            best = maximise(evaluate, totals, start.theta, _FIRST_LOOK, start.factor)
            if best.converged and np.abs(best.step[self.mains :]).max(initial=0) < _SHORT_STEP:
                return PseudoFit(self, pairs, best.theta + best.step, best.loglik)
            start = Guess(best.theta, best.factor)
        stopping = _QUICK if quickly else _EXACT
        best = maximise(evaluate, totals, start.theta, stopping, start.factor).checked()
        return PseudoFit(self, pairs, best.theta + best.step, best.loglik)


def assembled(blocks: Blocks, wanted: Ints) -> Floats:
    """The sum of some blocks of the information, at the wanted places."""
    total = np.zeros((len(wanted), len(wanted)))
    numbers = np.full(max(places.max(initial=0) for places, _ in blocks) + 1, -1)
    numbers[wanted] = np.arange(len(wanted))
    for places, block in blocks:
        kept = (numbers[places] >= 0).nonzero()[0]
        total[numbers[places[kept, None]], numbers[places[kept]]] += block[kept[:, None], kept]
    return total


@dataclass
class PseudoFit:
    """A maximum of the pseudo-likelihood, whose ``value`` is half its log."""

    likelihood: PseudoLikelihood
    pairs: Ints
    theta: Floats
    value: float

    @cached_property
    def chances(self) -> Floats:
        """Each observed cell's chance of each variable's every level, given the other variables."""
        return self.likelihood.conditionals(self.pairs, self.theta, self.likelihood.regressors)[0]

    def logits(self, cases: Codes, v: int) -> Floats:
        """Each case's log odds at each level of a variable, given the others."""
        likelihood = self.likelihood
        if v == likelihood.coding.group:
            raise OptionError("pbic takes the groups as given, so it does not predict them")
        slopes = likelihood.slopes(self.pairs, self.theta)[v, : likelihood.shape[v]]
        return (slopes @ likelihood.regressors_at(cases)).T

    def scores(self, cells: Codes) -> Floats:
        """The gradient of each case's part of the value."""
        likelihood = self.likelihood
        regressors, levels = likelihood.regressors_at(cells), likelihood.levels_of(cells)
        chances = likelihood.conditionals(self.pairs, self.theta, regressors)[0]
        scores = np.zeros((len(self.theta), len(cells)))
        for v, size in enumerate(likelihood.shape):
            places, own, other = likelihood.local(v, self.pairs)
            values = likelihood.functions(v)
            residuals = values[levels[:, v]].T - values.T @ chances[v, :size]
            scores[places] += residuals[own] * regressors[other] / 2
        return scores.T

    def misfit(self, u: int, v: int) -> float:
        """About what the edge between two variables would gain by being nominal, or less."""
        data, gain = self.likelihood.data, 0.0
        for one, other in ((u, v), (v, u)):
            flags = np.eye(data.shape[other])[data.cells[:, other]] * data.counts[:, None]
            expected = np.maximum(self.chances[one, : data.shape[one]] @ flags, 1e-300)
            seen = np.eye(data.shape[one])[data.cells[:, one]].T @ flags
            gain += (seen * np.log(np.maximum(seen, 1e-300) / expected)).sum() / 2
        return gain
