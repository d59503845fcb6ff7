"""Maximise the likelihood on a face of a dense table."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mosslike.design.dense import DenseTable, aligned_rows
from mosslike.design.newton import MOST_STEPS, NOT_CONVERGED
from mosslike.errors import SolverError
from mosslike.faces.oracle import DenseFace
from mosslike.fitting.tolerances import SCORE_TOLERANCE
from mosslike.kernels.newton import newton, starting_point
from mosslike.kernels.yates import plan_passes
from mosslike.runtime import sizes
from mosslike.runtime.arrays import Floats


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
    """Fits models to one table."""

    def __init__(self, dense: DenseTable) -> None:
        self.dense, self.most_steps = dense, MOST_STEPS
        self._sums = aligned_rows(1, dense.size)[0]
        # The decrement cannot be driven below the square of the gradient's rounding error.
        self.noise = min((1e-14 * dense.count_sums[0]) ** 2 / min(dense.counts.min(), 1), 1e-4)

    def maximise(
        self,
        face: DenseFace,
        tolerance: float = SCORE_TOLERANCE,
        start: Start | None = None,
        loglik_only: bool = False,
    ) -> Maximum:
        """Fit on a face, or raise :class:`SolverError`.

        With ``loglik_only`` the log-likelihood is as exact, but the coefficients are a step short.
        """
        dense, basis = self.dense, face.basis
        theta, factor = np.empty(len(basis)), np.empty((len(basis), len(basis)))
        starting_point(basis, *(start or dense.rough_sums), theta, factor)
        converged, loglik = newton(
            dense.shape, plan_passes(dense.shape, basis), basis, dense.count_sums, face.mask,
            face.cells, max(tolerance, self.noise), tolerance / 2 * loglik_only, self.most_steps,
            dense.size > sizes.SMALL_TABLE_CELLS, theta, factor, self._sums,
        )  # fmt: skip
        if converged:
            return Maximum(loglik, theta, factor)
        if start is None:
            raise SolverError(NOT_CONVERGED)
        return self.maximise(face, tolerance)

    def means(self, face: DenseFace, best: Maximum) -> Floats:
        """The fitted count of every cell."""
        return np.exp(np.where(face.mask, self.dense.apply(face.basis, best.theta), -np.inf))
