"""Maximise the likelihood of a table with blanks, and judge the face on which the maximum lies.

The likelihood is not concave, and its maximum need not lie on a face that can be proved. A cell is
taken to be off the face if Newton's method is still driving its mean to zero when it ends.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from mosslike.data.counts.sparse import BLANK, SparseCounts
from mosslike.errors import SolverError
from mosslike.faces.held import require_listed
from mosslike.faces.matrices import exact
from mosslike.faces.matrices.columns import Columns
from mosslike.faces.matrices.dense import DenseTable
from mosslike.faces.matrices.matrix import list_columns
from mosslike.fits.likelihood import Likelihood, Listing, OnListedCells, OnTree
from mosslike.fits.penalties import Score
from mosslike.kernels.message_passing import design_flags
from mosslike.kernels.newton import BlanksObjective, Stopping, newton, starting_point
from mosslike.kernels.yates import plan_passes
from mosslike.models.structure import Structure
from mosslike.models.terms import Generators, members
from mosslike.runtime import deadline, sizes
from mosslike.runtime.arrays import Floats, Mask

_STOPPING, _EM_STEPS = Stopping(1e-8), Stopping(1e-8, most_steps=200)
_ROUNDING, _LONGEST_STEP = 1e-14, 5.0
# At the tolerance, a mean above the first of these cannot still be falling by the second's share.
_SMALL_MEAN, _FALLING, _NO_MEAN = 1e-3, 0.02, 1e-9
# Rival maxima need most cases to miss some part of a term. Then a score too tries several starts.
_WELL_SEEN, _STARTS, _SAME_MAXIMUM = 2 / 3, 3, 1e-5
_SATURATED_GAP, _FLAT, _MOST_SATURATED_ROUNDS = 1e-5, 1e-7, 50


class Maximum:
    """The highest maximum from some starts. A ``thorough`` fit always tries more than one.

    Attributes
    ----------
    rivals
        Whether another start ended at a lower maximum.
    steady
        Which of the likelihood's means are not on their way to zero.
    """

    def __init__(self, data: SparseCounts, structure: Structure, thorough: bool = False) -> None:
        self._data, generators = data, structure.generators()
        self.likelihood = likelihood = _likelihood(data, structure)
        starts = 1 + thorough if _least_seen(data, generators) > _WELL_SEEN else _STARTS
        # Even the first start is a little uneven, since symmetry can hold a fit at a saddle.
        thetas = _unevenness(starts, len(likelihood.totals)) / likelihood.lengths
        thetas[0] = likelihood.start() + thetas[0] / 100
        thetas[:, 0] += [math.log(data.n) - likelihood.log_total(theta) for theta in thetas]
        ends = [likelihood.maximise(theta, _STOPPING).checked() for theta in thetas]
        # Where the maximum is not unique, the first start gives about the fit that EM would.
        highest = max(end.loglik for end in ends)
        best = next(end for end in ends if end.loglik > highest - _SAME_MAXIMUM)
        self.loglik, self.rivals = (
            best.loglik,
            min(e.loglik for e in ends) < highest - _SAME_MAXIMUM,
        )
        self.theta = best.theta + best.step / max(np.abs(best.step).max() / _LONGEST_STEP, 1)
        before, self.point = likelihood.at(best.theta).means, likelihood.at(self.theta)
        self.steady = _steady(before, self.point.means)

    def completed(self) -> SparseCounts:
        """A complete table that has the same fit."""
        cells, counts = self.likelihood.cells(self.point.means * self.steady)
        return self._data.with_cases(cells, counts * (self._data.n / counts.sum()))


class DenseBlanks:
    """The fast path for nominal models of a small table: compiled steps that are about EM's.

    They start from a complete table that is like the data. On Rochdale with 1% of its values
    blank, a fit takes a tenth of the time of a :class:`Maximum`.
    """

    def __init__(self, data: SparseCounts, like: SparseCounts) -> None:
        assert data.incomplete and not len(data.excluded)
        self._data, self._dense, listing = data, like.derived(DenseTable), data.derived(Listing)
        possible = sparse.csr_array(listing.possible)
        self._cases: Any = (
            *(x.astype(np.int64) for x in (possible.indptr, possible.indices)),
            data.incomplete.counts,
        )
        self.has_few_blanks = data.counts.sum() / data.n > _WELL_SEEN
        self._totals = self._dense.sums(listing.counts.copy())

    def score(self, generators: Generators) -> Score | None:
        """A model's score, unless blanks make the steps slow or may give it rival maxima."""
        dense = self._dense
        if not (self.has_few_blanks or _least_seen(self._data, generators) > _WELL_SEEN):
            return None
        columns = dense.columns(np.array(generators, np.int64))
        theta, factor = np.empty(len(columns)), np.empty((len(columns),) * 2)
        starting_point(columns, *dense.rough_sums, theta, factor)
        objective = BlanksObjective(
            dense.shape, plan_passes(dense.shape, columns), columns, *self._cases,
            *np.empty((2, dense.size)),
        )  # fmt: skip
        best = newton(
            objective, self._totals[columns[:, 0]], theta, factor, _EM_STEPS, False, math.nan
        )
        if not best.converged:
            return None
        ends = best.theta, best.theta + best.step
        steady = _steady(*(np.exp(dense.apply(columns, end)) for end in ends))
        rank = len(columns if steady.all() else exact.basis_on(columns, dense.mask_sums(steady)))
        return Score(best.loglik, len(columns), rank, int(steady.sum()))


def _steady(before: Floats, after: Floats) -> Mask:
    """Which means are not on their way to zero, going by a last step."""
    falling = (after < _SMALL_MEAN) & (after < (1 - _FALLING) * before)
    return ~falling & (after > _NO_MEAN)


def _likelihood(data: SparseCounts, structure: Structure) -> Likelihood:
    """On a junction tree if the model is nominal and its table is large; else on listed cells."""
    generators = structure.generators()
    if any(term >> structure.variables for term in structure.terms):
        matrix = Columns(data, structure).at(data.derived(Listing).cells)
    elif math.prod(data.shape) <= sizes.SMALL_TABLE_CELLS:
        flags = design_flags(list_columns(data.shape, generators), data.derived(Listing).cells)
        matrix = flags.astype(np.float64)
    else:
        return OnTree(data, generators)
    return OnListedCells(data.derived(Listing), matrix)


@lru_cache(256)
def _unevenness(starts: int, columns: int) -> Floats:
    return np.random.default_rng(0).normal(size=(starts, columns))


def _least_seen(data: SparseCounts, generators: Generators) -> float:
    """The least share of the cases that have a value for all of a generator."""
    assert data.incomplete
    blank, counts = data.incomplete.cases == BLANK, data.incomplete.counts
    return 1 - max(counts @ blank[:, members(term)].any(axis=1) for term in generators) / data.n


def saturated_means(data: SparseCounts) -> Floats:
    """The fit of the saturated model, whose likelihood is concave in the means of all the cells."""
    from scipy.optimize import minimize

    require_listed(data, "the saturated fit of a table with blanks")
    listing = data.derived(Listing)
    assert data.incomplete
    partial, possible = data.incomplete.counts, listing.possible

    def ratios(means: Floats) -> Floats:
        return (listing.counts + listing.shared_out(means)) / means

    def shortfall(roots: Floats, start: Floats) -> tuple[float, Floats]:
        means = roots**2 + 1e-300
        gain = partial @ np.log(possible @ means / (possible @ start))
        gain += listing.counts @ np.log(means / start) - (means - start).sum()
        return -gain, 2 * roots * (1 - ratios(means))

    means, stalled = np.full(len(listing.cells), data.n / len(listing.cells)), False
    for _ in range(_MOST_SATURATED_ROUNDS):
        for _ in range(10):  # steps of EM, which keep the total at N
            means = np.maximum(means * ratios(means), 1e-100)
        # By concavity, nothing gains more than moving all the cases to the steepest cell would.
        # Rounding keeps that bound above about 10⁻⁸ N, where the gain itself is far smaller.
        slope = ratios(means).max() - 1
        if data.n * slope < _SATURATED_GAP or (stalled and slope < _FLAT):
            return means
        options = {"ftol": 0, "gtol": 1e-10, "maxiter": 2_000, "maxcor": 20}
        start = means + 1e-9  # or a cell that should rise from nothing would be slow to
        found = minimize(
            shortfall, np.sqrt(start), (start,), "L-BFGS-B", True,
            callback=lambda _: deadline.check(), options=options,
        )  # fmt: skip
        means, stalled = found.x**2 + 1e-100, -found.fun < _SATURATED_GAP + _ROUNDING * data.n
    raise SolverError("the saturated fit of the table with blanks did not converge")


def saturated_loglik(data: SparseCounts) -> float:
    """The most that any model's log-likelihood can be."""
    if not data.incomplete:
        return float(data.counts @ (np.log(data.counts) - 1))
    listing, means = data.derived(Listing), data.derived(saturated_means)
    complete = listing.counts[listing.seen] @ np.log(means[listing.seen])
    return float(complete + listing.incomplete_loglik(means) - means.sum())
