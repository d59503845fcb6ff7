"""Maximise the likelihood of a table with blanks, and judge the face on which the maximum lies.

The likelihood is not concave, and its maximum need not lie on a face that can be proved. A cell is
taken to be off the face if Newton's method is still driving its mean to zero when it ends.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from mosslike.data.counts.sparse import BLANK, Codes, SparseCounts
from mosslike.errors import SolverError
from mosslike.faces.held import require_listed
from mosslike.faces.matrices.junction_tree import CliqueTable, JunctionTree, link
from mosslike.fits.observed import OnListedCells, OnTree, Point, Possible
from mosslike.models.terms import Generators, members
from mosslike.runtime import deadline, sizes
from mosslike.runtime.arrays import Floats, Ints, Mask

_TOLERANCE, _ROUNDING, _MOST_STEPS = 1e-8, 1e-14, 500
_LONGEST_STEP, _RIDGE = 5.0, 1e-12
# The share of the missing information that a step ignores: all for EM's, and none for Newton's.
_FIRST_DAMPING, _FINAL_DAMPING, _LEAST_DAMPING = 0.1, 1e-3, 1e-7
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
    """

    def __init__(self, data: SparseCounts, generators: Generators, thorough: bool = False) -> None:
        listed = math.prod(data.shape) <= sizes.SMALL_TABLE_CELLS
        self._data, self.likelihood = data, (OnListedCells if listed else OnTree)(data, generators)
        starts = 1 + thorough if _least_seen(data, generators) > _WELL_SEEN else _STARTS
        # Even the first start is a little uneven, since symmetry can hold a fit at a saddle.
        thetas = np.random.default_rng(0).normal(size=(starts, len(self.likelihood.columns)))
        thetas[0] /= 100
        ends = [_climb(self.likelihood, theta) for theta in thetas]
        # Where the maximum is not unique, the first start gives about the fit that EM would.
        highest = max(end.loglik for _, end in ends)
        before, self.point = next(pair for pair in ends if pair[1].loglik > highest - _SAME_MAXIMUM)
        self.loglik = self.point.loglik
        self.rivals = any(end.loglik < self.loglik - _SAME_MAXIMUM for _, end in ends)
        means = self.point.means
        falling = (means < _SMALL_MEAN) & (means < (1 - _FALLING) * before.means)
        self.steady: Mask = ~falling & (means > _NO_MEAN)

    @cached_property
    def information(self) -> tuple[Floats, Floats]:
        """That which the complete table would hold, and that which is missing."""
        return self.point.derivatives()[1:]

    def completed(self) -> SparseCounts:
        """A complete table that has the same fit."""
        cells, counts = _coupled(self.likelihood.tree, self.point.means * self.steady)
        return self._data.with_cases(cells, counts * (self._data.n / counts.sum()))


def _least_seen(data: SparseCounts, generators: Generators) -> float:
    """The least share of the cases that have a value for all of a generator."""
    assert data.incomplete
    blank, counts = data.incomplete.cases == BLANK, data.incomplete.counts
    return 1 - max(counts @ blank[:, members(term)].any(axis=1) for term in generators) / data.n


def _climb(likelihood: OnListedCells | OnTree, theta: Floats) -> tuple[Point, Point]:
    """The last two points of Newton's method, damped towards EM's step as far as it needs."""
    point, damping = likelihood.at(theta), _FIRST_DAMPING
    for _ in range(_MOST_STEPS):
        deadline.check()
        (gradient, complete, missing), asked = point.derivatives(), damping
        complete.flat[:: len(theta) + 1] += _RIDGE * (complete.diagonal() + 1)
        while (solved := lapack.dposv(complete - (1 - damping) * missing, gradient))[2]:
            if (damping := 10 * damping) > 10:
                raise SolverError("the information matrix of the fit with blanks is singular")
        step, noise = solved[1], _ROUNDING * abs(point.loglik)
        length = min(1, _LONGEST_STEP / max(np.abs(step).max(), 1e-300))
        while (
            not (after := likelihood.at(point.theta + length * step)).loglik >= point.loglik - noise
        ):
            if (length := length / 2) < _TOLERANCE:
                after = point
                break
        settled = damping <= _FINAL_DAMPING or damping > asked
        if gradient @ step < _TOLERANCE + noise and settled:
            return point, after
        point = after
        damping = min(10 * damping, 1) if length < 0.5 else max(damping / 10, _LEAST_DAMPING)
    raise SolverError(f"the fit with blanks did not converge in {_MOST_STEPS} steps")


def _coupled(tree: JunctionTree, means: Floats) -> tuple[Codes, Floats]:
    """Weighted cells that have these margins on a tree's cliques, and are no more than its rows.

    Within each state of a separator, the cells so far and a clique's rows are each laid out along a
    line of length one, and every overlap makes a cell.
    """

    def laid_out(states: Ints, weights: Floats) -> tuple[Ints, Floats]:
        order = np.flatnonzero(weights)[np.argsort(states[weights > 0], stable=True)]
        ends = np.cumsum(weights[order] / np.bincount(states, weights)[states[order]])
        return order, states[order] + ends - np.unique(states[order], return_inverse=True)[1]

    margins, root = tree.per_clique(means), tree.blocks[-1]
    cells, weights = np.zeros((len(root.rows), tree.variables), np.int16), margins[-1]
    cells[:, members(root.term)] = root.rows
    for k in reversed(range(len(tree.blocks) - 1)):
        block, above = tree.blocks[k], tree.blocks[tree.parents[k]].term
        up, states, _ = link(block, CliqueTable(above, cells.take(members(above), axis=1)))
        (mine, my_ends), (rows, row_ends) = laid_out(states, weights), laid_out(up, margins[k])
        cuts = np.union1d(my_ends, row_ends)
        widths = np.diff(cuts, prepend=0)
        left, right = (
            order[np.minimum(np.searchsorted(ends, cuts - widths / 2), len(order) - 1)]
            for order, ends in ((mine, my_ends), (rows, row_ends))
        )
        widths = np.minimum(widths, cuts - states[left])  # a state may have no rows at all
        kept = (states[left] == up[right]) & (widths > 1e-12)
        weights = (widths * np.bincount(states, weights)[states[left]])[kept]
        cells = cells[left[kept]]
        cells[:, members(block.term)] = block.rows[right[kept]]
    return cells, weights


def saturated_means(data: SparseCounts) -> Floats:
    """The fit of the saturated model, whose likelihood is concave in the means of all the cells."""
    from scipy.optimize import minimize

    require_listed(data, "the saturated fit of a table with blanks")
    possible = data.derived(Possible)

    def ratios(means: Floats) -> Floats:
        return (possible.complete + possible.shared_out(means)) / means

    def shortfall(roots: Floats, start: Floats) -> tuple[float, Floats]:
        means = roots**2 + 1e-300
        gain = possible.counts @ np.log(possible.matrix @ means / (possible.matrix @ start))
        gain += possible.complete @ np.log(means / start) - (means - start).sum()
        return -gain, 2 * roots * (1 - ratios(means))

    means, stalled = np.full(len(possible.cells), data.n / len(possible.cells)), False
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
    return data.derived(Possible).loglik(data.derived(saturated_means))
