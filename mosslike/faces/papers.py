"""The papers' own algorithms, which repeat a floating-point LP on the explicit design matrix."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from mosslike.faces import lp
from mosslike.faces.matrices import exact
from mosslike.faces.matrices.dense import DenseTable
from mosslike.faces.oracle import DenseFace, model_dimension
from mosslike.kernels.columns import design_rows
from mosslike.models.terms import Generators
from mosslike.runtime import memory
from mosslike.runtime.arrays import Mask

# Ten times HiGHS's feasibility tolerance: anything smaller is zero.
_POSITIVE = 1e-6


class PaperResult(NamedTuple):
    """The rows on the face, why the algorithm stopped, and how many LPs it solved."""

    on: Mask
    status: str
    iterations: int


def friedlander(matrix: Any, observed: Mask) -> PaperResult:
    """Algorithm 4.2 of Friedlander (2016): move as much mass as possible to the empty cells."""
    margins, doubtful, iterations = matrix.T @ observed.astype(np.float64), ~observed, 0
    while doubtful.any():
        best = lp.maximise(doubtful.astype(np.float64), matrix.T, (margins, margins), (0.0, np.inf))
        iterations += 1
        reached = doubtful & (best.x > _POSITIVE)
        if not reached.any():
            return PaperResult(~doubtful, "optimal objective value 0", iterations)
        doubtful &= ~reached
    status = "every empty cell is on the face" if iterations else "no cell is empty"
    return PaperResult(~doubtful, status, iterations)


def dual(matrix: Any, observed: Mask) -> PaperResult:
    """Appendix C of Wang, Rauh and Massam: cut off the cells where some Xg is positive."""
    on, iterations = np.ones(len(observed), bool), 0
    while (empty := on & ~observed).any():
        rows = matrix[np.flatnonzero(on)]
        objective = matrix.T @ empty.astype(np.float64)
        best = lp.maximise(objective, rows, (0.0, empty[on].astype(np.float64)), (-np.inf, np.inf))
        iterations += 1
        cut = empty & (matrix @ best.x > _POSITIVE)
        if not cut.any():
            return PaperResult(on, "optimal objective value 0", iterations)
        on &= ~cut
    return PaperResult(
        on, "no empty cell is left" if iterations else "no cell is empty", iterations
    )


ALGORITHMS = {"friedlander": friedlander, "dual": dual}


def paper_face(
    dense: DenseTable, generators: Generators, method: str
) -> tuple[DenseFace, PaperResult]:
    """Run one of the ``ALGORITHMS`` on a listed table."""
    from scipy.sparse import csr_array

    columns, cells = dense.columns(generators), np.flatnonzero(dense.allowed)
    memory.require(
        32 * len(cells) * len(columns), "the explicit design matrix", "use the default method"
    )
    matrix = csr_array(design_rows(dense.shape, columns, cells)).astype(np.float64)
    outcome = ALGORITHMS[method](matrix, np.isin(cells, dense.observed))
    mask = np.zeros(dense.size, bool)
    mask[cells] = outcome.on
    basis, size = exact.basis_on(columns, dense.mask_sums(mask)), int(mask.sum())
    return DenseFace(basis, mask, size, model_dimension(dense, columns), method), outcome
