"""Maximise the likelihood on a face of a dense table."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mosslike.design.dense import DenseTable
from mosslike.design.jit import Floats, Ints
from mosslike.design.newton import newton, starting_point
from mosslike.errors import SolverError
from mosslike.faces.oracle import DenseFace

# Tolerances on the Newton decrement, which bounds the error of the log-likelihood. The usual error
# is far smaller, because the last step's predicted gain is added on.
SCORE_TOLERANCE = 1e-6
ESTIMATE_TOLERANCE = 1e-12
MOST_STEPS = 500
NOT_CONVERGED = (
    "Newton's method did not converge; the counts may span more orders of magnitude "
    "than floating point can resolve"
)
# Above this many cells, one Hessian serves for several Newton steps.
_SMALL_TABLE = 1 << 10


class Maximum(NamedTuple):
    """Coefficients on a face's basis, and the Cholesky factor of their information matrix."""

    loglik: float
    theta: Floats
    factor: Floats


class Start(NamedTuple):
    """Xᵀm and Xᵀ(m log m + n) for some counts m, from which a fit takes its first step."""

    weights: Floats
    response: Floats


class Fitter:
    """Fits models to one table.

    With ``follow``, each fit starts from the one before, which is faster along a
    list of similar models but makes the last digits depend on their order.
    """

    def __init__(self, dense: DenseTable, follow: bool = False) -> None:
        self.dense = dense
        self._large = dense.size > _SMALL_TABLE
        self._follow = follow
        self._sums = np.empty(dense.size)  # Xᵀm̂ of the latest fit, for the saturated model
        self._previous: tuple[Ints, Floats] | None = None
        self._no_parent = dense.columns(())[:0], np.empty(0)
        # The decrement cannot be driven below the square of the gradient's rounding error.
        self._noise = min((1e-14 * dense.count_sums[0]) ** 2 / min(dense.counts.min(), 1), 1e-4)

    def maximise(
        self, face: DenseFace, tolerance: float = SCORE_TOLERANCE, start: Start | None = None
    ) -> Maximum:
        """Fit on a face, or raise :class:`SolverError`."""
        dense, basis = self.dense, face.basis
        factor = np.empty((len(basis), len(basis)))
        previous, self._previous = self._previous, None
        if previous is None:
            theta = starting_point(basis, *(start or dense.rough_sums), *self._no_parent, factor)
        else:
            theta = starting_point(basis, self._sums, dense.count_sums, *previous, factor)
        converged, loglik = newton(
            dense.shape, basis, dense.count_sums, face.mask, face.cells,
            max(tolerance, self._noise), MOST_STEPS, self._large, theta, factor, self._sums,
        )  # fmt: skip
        if not converged:
            if previous is None and start is None:
                raise SolverError(NOT_CONVERGED)
            return self.maximise(face, tolerance)
        if self._follow:
            self._previous = basis, theta
        return Maximum(loglik, theta, factor)

    def means(self, face: DenseFace, best: Maximum) -> Floats:
        """The fitted count of every cell."""
        return np.exp(np.where(face.mask, self.dense.apply(face.basis, best.theta), -np.inf))
