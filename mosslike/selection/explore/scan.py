"""Scan a model's fit for interactions that no pair shows, such as one variable being a sum of two.

Every model on the way to such a term scores badly, so neither a chain nor annealing would walk
there. One step of proportional scaling on a margin gains Σ n log(n / m̂), which is about what its
term would add. Low orders are scanned margin by margin, and the rest all at once by their parities.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from random import Random
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import hadamard

from mosslike.data.counts.sparse import SparseCounts
from mosslike.data.table import counts_of
from mosslike.errors import SolverError, TooLargeError
from mosslike.faces.margins import MarginCounter
from mosslike.fits.inference.fit import fit, fitted_model_of
from mosslike.fits.inference.simulation import simulate
from mosslike.models.graphs import cell_count, induced, renumber
from mosslike.models.model import model_of
from mosslike.models.terms import Generators, Term, canonical, edges_of, holds, members
from mosslike.runtime import deadline, sizes
from mosslike.runtime.arrays import Floats, Ints
from mosslike.selection.explore.archive import DEPTH, FoundModels
from mosslike.selection.explore.climbing import Variation, climb
from mosslike.selection.posterior.problem import Problem
from mosslike.selection.posterior.spaces import Space
from mosslike.selection.posterior.streams import seed_from
from mosslike.selection.posterior.target import SEGMENT_WORK, Target

_CASES_PER_CASE, _MOST_CASES = 4, 100_000  # simulated from a fit that is too large to list
_LISTED_CASES_PER_CASE = 100  # in effect, from one that is listed
_TRIPLES_WORK, _HIGHER_WORK, _LOOK_UP_WORK = 3e9, 3e8, 500
_PILOT, _BATCH = 64, 4_000  # margins
_MOST_PARITY_VARIABLES, _SLICE_VARIABLES, _BLOCK_VARIABLES = 25, 20, 5
_MOST_FOUND, _MOST_CLIMBS = 20, 3


def scan(
    target: Target, model: Generators, random: Random, found_models: FoundModels
) -> list[Term]:
    """Try in a model the terms that its fit most lacks, and return those that are worth having."""
    space, start = target.problem.space, target(model)
    if (
        not target.problem.scorer.has_faces
        or math.comb(space.variables, 3) * _LOOK_UP_WORK > _TRIPLES_WORK
    ):
        return []
    seed = seed_from(random)
    try:
        misfit = _Misfit(target.problem, model, np.random.default_rng(seed))
    except (SolverError, TooLargeError, deadline.OutOfTime):
        deadline.check()  # or the fit is out of reach, and that of independence must do
        misfit = _Misfit(
            target.problem, canonical((), space.variables), np.random.default_rng(seed)
        )
    terms = [
        t
        for t in dict.fromkeys(misfit.by_margin() + misfit.by_parity())
        if not (holds(model, t) or space.common & ~t)
    ]
    gains, observed = misfit.gains(misfit.data.pack(terms))
    costs = [_cost(target, model, *entry) for entry in zip(terms, observed.tolist(), strict=True)]
    tried = []
    for k in np.argsort(costs - gains, stable=True)[:_MOST_FOUND].tolist():
        for other in _placed(target.problem, model, terms[k]) if 2 * gains[k] > costs[k] else ():
            value = target(other).value
            tried.append((value, terms[k], other))
            if value == -math.inf and gains[k] > costs[k] + DEPTH and not space.violation(other):
                target.exclusions.sought = True
    tried = sorted([one for one in tried if one[0] > start.value - DEPTH], reverse=True)
    for k, (value, term, other) in enumerate(tried):
        found_models.end_at(other, value)
        if k < _MOST_CLIMBS:
            near = target(model, rough=True)
            climb(target, Variation(other, term), near, SEGMENT_WORK / 2, random, found_models)
    return list(dict.fromkeys(term for _, term, _ in tried))


def _placed(problem: Problem, model: Generators, term: Term) -> list[Generators]:
    """The model with a term on top, and with it in place of the generators that it overlaps."""
    space, overlapping = problem.space, [g for g in model if (g & term).bit_count() > 1]
    links = [edge for edge in sorted(edges_of(overlapping)) if (edge & term).bit_count() == 1]
    bases = dict.fromkeys([model, space.edited(model, links, ()) or model])
    return list(filter(None, (space.with_term(base, term) for base in bases)))


def _cost(target: Target, model: Generators, term: Term, observed: float) -> float:
    """About the penalty for the parameters that a term would add."""
    shape = [target.problem.data.shape[v] for v in members(term)]
    held = Space(tuple(shape)).dimension(renumber(induced(model, term), term))
    cells = observed if target.corrected else cell_count(term, target.problem.data.shape)
    return target.unit * max(cells - held, 0)


class _Misfit:
    """The data, set against cases that stand for a fit, as two samples."""

    def __init__(self, problem: Problem, model: Generators, random: np.random.Generator) -> None:
        data, self._space, self._random = problem.data, problem.space, random
        self._shape = data.shape
        fitted = fit(problem.table, model_of(model, data.names))
        if data.size <= sizes.WHOLE_FIT_CELLS:
            cells = data.all_cells()
            means = np.exp(fitted_model_of(fitted).log_means(cells)) * _LISTED_CASES_PER_CASE
            drawn = replace(data, cells=cells[means > 0], counts=means[means > 0])
        else:
            cases = min(math.ceil(_CASES_PER_CASE * data.n), _MOST_CASES)
            drawn = counts_of(simulate(fitted, cases, seed=random))
        self._ratio, self._n = data.n / drawn.n, data.n
        self._cells = np.concatenate([data.cells, drawn.cells])
        self._residuals = np.concatenate([data.counts, -self._ratio * drawn.counts])
        both = replace(data, cells=self._cells, counts=np.concatenate([data.counts, drawn.counts]))
        samples: list[SparseCounts] = [data, drawn, both]
        self.data, self._drawn, self._both = (MarginCounter(one, 1 << 12) for one in samples)
        self._level = self._statistics(self.data.pack([0]))[0][0]

    def gains(self, sets: Ints) -> tuple[Floats, Floats]:
        """For each set, what its margin would gain beyond the sample's noise, and its cells."""
        statistics, observed = self._statistics(sets)
        gains = (statistics - self._level) * (1 + self._ratio)
        return gains - observed * self._ratio / 2, observed

    def by_margin(self) -> list[Term]:
        """The worst margins of each order from three up, while a whole order can be afforded."""
        found, variables = list[Term](), self._space.variables
        for order in range(3, self._space.max_order + 1):
            pilot = [self._random.choice(variables, order, replace=False) for _ in range(_PILOT)]
            self._both.arrays.work[0] = 0.0
            self._both.fits(self._words(np.array(pilot)))
            each = 2 * self._both.arrays.work[0] / _PILOT + _LOOK_UP_WORK
            if each * math.comb(variables, order) > (_HIGHER_WORK if order > 3 else _TRIPLES_WORK):
                break
            chosen = itertools.chain.from_iterable(itertools.combinations(range(variables), order))
            sets = self._words(np.fromiter(chosen, np.int64).reshape(-1, order))
            batches = np.array_split(sets, 1 + len(sets) // _BATCH)
            gains, observed = np.concatenate([self.gains(batch) for batch in batches], axis=1)
            found += self.data.unpack(sets[np.argsort(observed - gains, stable=True)[:_MOST_FOUND]])
        return found

    def by_parity(self) -> list[Term]:
        """The sets whose parity is fitted worst, with each variable's levels split in two.

        The Walsh–Hadamard transform gives the parity of every set of 25 variables in a second.
        """
        shape, found = self._shape, list[tuple[float, Term]]()
        if len(shape) > _MOST_PARITY_VARIABLES:
            return []
        low = min(len(shape), _SLICE_VARIABLES)
        highest = min(self._space.max_order, math.log2(self._n + 1))
        orders = np.bitwise_count(np.arange(1 << low))
        for _ in range(1 if max(shape) <= 2 else 2):
            sides = [self._random.permutation(levels) % 2 for levels in shape]
            codes = sum(side[self._cells[:, v]] << v for v, side in enumerate(sides))
            for high in range(1 << (len(shape) - low)):
                deadline.check()
                signed = self._residuals * (1 - 2.0 * (np.bitwise_count((codes >> low) & high) & 1))
                misfit = np.abs(_parities(np.bincount(codes % (1 << low), signed, 1 << low)))
                misfit[(orders + high.bit_count() < 3) | (orders + high.bit_count() > highest)] = 0
                worst = np.flatnonzero(misfit > 4 * math.sqrt(self._n * (1 + self._ratio)))
                worst = worst[np.argsort(-misfit[worst], stable=True)[:_MOST_FOUND]].tolist()
                found += [(-float(misfit[k]), (high << low) | k) for k in worst]
        return [term for _, term in sorted(found)[: 2 * _MOST_FOUND]]

    def _statistics(self, sets: Ints) -> tuple[Floats, Floats]:
        """Half the samples' G² on each margin, but for a constant; and the data's cells there."""
        deadline.check()
        data, drawn, both = (sample.fits(sets) for sample in (self.data, self._drawn, self._both))
        return data[:, 0] + drawn[:, 0] - both[:, 0], data[:, 2]

    def _words(self, sets: Ints) -> Ints:
        words = np.zeros((len(sets), self.data.words), np.int64)
        for column in sets.T:
            words[np.arange(len(sets)), column >> 6] |= np.int64(1) << (column & 63)
        return words


def _parities(values: NDArray[Any]) -> NDArray[np.float32]:
    """The Walsh–Hadamard transform, as one product of matrices for each block of variables."""
    left, result = len(values).bit_length() - 1, values.astype(np.float32)
    while left:
        size, left = 1 << min(left, _BLOCK_VARIABLES), max(left - _BLOCK_VARIABLES, 0)
        result = result.reshape(size, -1).T @ hadamard(size, np.float32)
    return result.ravel()
