"""The face of a model on a dense table, by the cheapest proof that works."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mosslike.design import exact
from mosslike.design.dense import DenseTable
from mosslike.design.exact import Integers
from mosslike.faces.partition import partition
from mosslike.kernels.empty_margins import outer_set
from mosslike.kernels.modular_rank import spanning_columns
from mosslike.kernels.newton import newton, newton_step
from mosslike.kernels.yates import plan_passes
from mosslike.runtime import memory
from mosslike.runtime.arrays import Ints, Mask
from mosslike.structure.terms import Generators

PROOFS = ("closed form", "rank", "empty margins", "Newton step", "linear program")  # cheapest first
CLOSED_FORM, RANK, MARGINS, NEWTON, LP = PROOFS

# Off the face a Newton step has Xδ ≤ −1 somewhere, and on it Xδ tends to 0. Halfway is safe.
SAFE_STEP = -0.5
# The step is trusted only if no pivot of the Hessian is below this, relative to its diagonal.
SAFE_PIVOT = 1e-9
# Stop early enough that cells on their way to zero keep a mass far above rounding error.
PROOF_TOLERANCE, PROOF_STEPS = 1e-5, 40


class DenseFace(NamedTuple):
    """A face as a mask over the cells, with d_F columns of X that are independent on it."""

    basis: Ints
    mask: Mask
    cells: int
    dimension: int  # of the model
    proof: str


def dense_face(dense: DenseTable, generators: Generators) -> DenseFace:
    """Find the facial set I_F of a model.

    1. If X has full rank on the observed cells, the MLE exists.
    2. Cells in an empty margin are off the face; the rest form an outer set F₂. If X has the same
       rank on F₂ as on the observed cells, then I_F = F₂.
    3. If a Newton step on F₂ keeps every fitted count positive, then I_F = F₂.
    4. Otherwise one linear program decides, and its answer is checked in exact arithmetic.
    """
    terms = np.array(generators, np.int64)
    columns = dense.columns(terms)
    mask, dropped = outer_set(dense.shape, terms, dense.observed_sums, dense.allowed)
    cells = dense.cells - dropped
    # With nothing dropped, a dependence among the columns is rare, so the sums can wait.
    outer_sums = dense.mask_sums(mask) if dropped else dense.observed_sums
    rank_factor = dense.rank_factor(len(columns))
    basis, spans = spanning_columns(columns, dense.observed_sums, outer_sums, rank_factor)
    if len(basis) == len(columns):
        return DenseFace(basis, mask, cells, len(columns), RANK)

    dimension = model_dimension(dense, columns)
    if dropped and spans:
        return DenseFace(basis, mask, cells, dimension, MARGINS)
    outer = exact.basis_on(columns, dense.mask_sums(mask))
    if len(outer) == len(basis):
        return DenseFace(outer, mask, cells, dimension, MARGINS if dropped else RANK)
    if _fit_stays_positive(dense, outer, mask, cells):
        return DenseFace(outer, mask, cells, dimension, NEWTON)
    empty, _, rows = reduced_rows(dense, outer, mask)
    mask = mask.copy()
    mask[empty] = partition(rows).on
    basis = exact.basis_on(outer, dense.mask_sums(mask))
    return DenseFace(basis, mask, int(mask.sum()), dimension, LP)


def model_dimension(dense: DenseTable, columns: Ints) -> int:
    """d, the rank of X on I. Only excluded cells can make it less than the number of columns."""
    return len(columns if dense.complete else exact.basis_on(columns, dense.allowed_sums))


def reduced_rows(
    dense: DenseTable, columns: Ints, mask: Mask
) -> tuple[Ints, Integers, NDArray[Any]]:
    """The empty cells in a mask, the kernel K of X on the observed cells, and XKᵀ there."""
    kernel = exact.shorten(exact.kernel_on(columns, dense.observed_sums))
    empty = np.setdiff1d(np.flatnonzero(mask), dense.observed, assume_unique=True)
    memory.require(
        64 * len(empty) * len(kernel), "the linear program for this face", "use a simpler model"
    )
    rows = [exact.apply_exactly(dense, columns, vector, empty) for vector in kernel]
    return empty, kernel, np.column_stack(rows) if rows else np.empty((len(empty), 0), np.int64)


def _fit_stays_positive(dense: DenseTable, basis: Ints, mask: Mask, cells: int) -> bool:
    """Look for y > 0 on the mask with the margins of the data.

    At any means m with Newton step δ, y = m(1 + Xδ) has those margins. The face depends only on
    which cells are observed, so they are all given a count of 1, which conditions the fit well.
    """
    theta, sums = np.zeros(len(basis)), np.empty(dense.size)
    factor = np.empty((len(basis), len(basis)))
    converged, _ = newton(
        dense.shape, plan_passes(dense.shape, basis), basis, dense.observed_sums, mask, cells,
        PROOF_TOLERANCE, 0.0, PROOF_STEPS, False, theta, factor, sums,
    )  # fmt: skip
    if not converged:
        return False
    step, pivot = newton_step(basis, dense.observed_sums, sums)
    return pivot > SAFE_PIVOT and bool(dense.apply(basis, step)[mask].min() > SAFE_STEP)
