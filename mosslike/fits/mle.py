"""Maximise the likelihood on a face of a dense table."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mosslike.errors import SolverError
from mosslike.faces.matrices.budget import afford_factoring
from mosslike.faces.matrices.dense import DenseTable, aligned_rows
from mosslike.faces.matrices.newton import dense_newton
from mosslike.faces.oracle import DenseFace
from mosslike.fits.tolerances import SCORE_TOLERANCE
from mosslike.kernels.newton import (
    MOST_NOISE,
    MOST_STEPS,
    NOT_CONVERGED,
    DenseObjective,
    NewtonResult,
    Stopping,
    starting_point,
)
from mosslike.kernels.yates import plan_passes
from mosslike.runtime import sizes
from mosslike.runtime.arrays import Floats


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
        self.noise = min(
            (1e-14 * dense.count_sums[0]) ** 2 / min(dense.counts.min(), 1), MOST_NOISE
        )

    def maximise(
        self,
        face: DenseFace,
        tolerance: float = SCORE_TOLERANCE,
        start: Start | None = None,
        loglik_only: bool = False,
    ) -> NewtonResult:
        """Fit on a face, or raise :class:`SolverError`.

        With ``loglik_only`` the log-likelihood is as exact, but the coefficients are a step short.
        """
        dense, basis = self.dense, face.basis
        theta, factor = np.empty(len(basis)), np.empty((len(basis), len(basis)))
        afford_factoring(len(basis))
        starting_point(basis, *(start or dense.rough_sums), theta, factor)
        objective = DenseObjective(
            dense.shape, plan_passes(dense.shape, basis), basis, face.mask, face.cells, self._sums
        )
        error = tolerance / 2 if loglik_only else 0.0
        stopping = Stopping(max(tolerance, self.noise), error, self.most_steps)
        totals, reuse = dense.count_sums[basis[:, 0]], dense.size > sizes.SMALL_TABLE_CELLS
        result = dense_newton(objective, totals, theta, stopping, factor if reuse else None)
        if result.converged:
            return result
        if start is None:
            raise SolverError(NOT_CONVERGED)
        return self.maximise(face, tolerance)

    def means(self, face: DenseFace, best: NewtonResult) -> Floats:
        """The fitted count of every cell."""
        return np.exp(np.where(face.mask, self.dense.apply(face.basis, best.theta), -np.inf))
