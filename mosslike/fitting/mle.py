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
# Up to this many cells, starting afresh costs little and makes a fit independent of earlier ones.
_SMALL_TABLE = 1 << 10


class Maximum(NamedTuple):
    """Coefficients on a face's basis, and the Cholesky factor of their information matrix."""

    loglik: float
    theta: Floats
    factor: Floats


class Fitter:
    """Fits models to one table. On a large table each fit starts from the one before.

    ``sums`` holds Xᵀm̂ of the latest fit, for the saturated model.
    """

    def __init__(self, dense: DenseTable) -> None:
        self.dense = dense
        self.warm = dense.size > _SMALL_TABLE
        self.sums = np.empty(dense.size)
        self._previous: tuple[Ints, Floats] | None = None
        self._no_parent = dense.columns(())[:0], np.empty(0)
        # The decrement cannot be driven below the square of the gradient's rounding error.
        self._noise = (1e-14 * dense.count_sums[0]) ** 2 / min(dense.counts.min(), 1)

    def forget(self) -> None:
        """Make the next fit independent of all earlier ones."""
        self._previous = None

    def maximise(self, face: DenseFace, tolerance: float = SCORE_TOLERANCE) -> Maximum:
        """Fit on a face, or raise :class:`SolverError`."""
        dense, basis = self.dense, face.basis
        factor = np.empty((len(basis), len(basis)))
        previous, self._previous = self._previous, None
        if previous is None:
            theta = starting_point(basis, *dense.rough_sums, *self._no_parent, factor)
        else:
            theta = starting_point(basis, self.sums, dense.count_sums, *previous, factor)
        converged, loglik = newton(
            dense.shape, basis, dense.count_sums, face.mask, face.cells,
            max(tolerance, min(self._noise, 1e-4)), MOST_STEPS, self.warm, theta, factor, self.sums,
        )  # fmt: skip
        if not converged:
            if previous is not None:
                return self.maximise(face, tolerance)
            raise SolverError(
                "Newton's method did not converge; the counts may span more orders of magnitude "
                "than floating point can resolve"
            )
        if self.warm:
            self._previous = basis, theta
        return Maximum(loglik, theta, factor)
