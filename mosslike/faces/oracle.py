"""The face of any design matrix, by the cheapest proof that works."""

from __future__ import annotations

from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from mosslike.data.counts.sparse import among, distinct
from mosslike.faces.matrices import exact
from mosslike.faces.matrices.dense import DenseTable
from mosslike.faces.matrices.matrix import DenseMatrix
from mosslike.faces.matrices.modular import Elimination
from mosslike.faces.matrices.protocol import Cells, DesignMatrix, Guess, ListedMatrix
from mosslike.faces.partition import distinct_rays, partition, propose
from mosslike.kernels.empty_margins import outer_set
from mosslike.kernels.modular_rank import spanning_columns
from mosslike.kernels.newton import NewtonResult, Stopping
from mosslike.models.terms import Generators
from mosslike.runtime import deadline
from mosslike.runtime.arrays import Floats, Ints, Mask

PROOFS = ("closed form", "rank", "empty margins", "Newton step", "linear program")  # cheapest first
CLOSED_FORM, RANK, MARGINS, NEWTON, LP = PROOFS

# Off the face a Newton step has Xδ ≤ −1 somewhere, and on it Xδ tends to 0. Halfway is safe.
_SAFE_STEP = -0.5
# The step is trusted only if no pivot of the Hessian is below this, relative to its diagonal.
_SAFE_PIVOT = 1e-9
# A first look, and a last one while cells on their way to zero keep a mass far above rounding.
_LOOKS = (Stopping(1e-2, 0.0, 60), Stopping(1e-5, 0.0, 20))
_CUTS_PER_ROUND = 40

Matrix = TypeVar("Matrix", bound=DesignMatrix)
Listed = TypeVar("Listed", bound=ListedMatrix)


def find_face(
    outer: Matrix, observed: Cells, *, least: int | None = None, by_fit: bool = True
) -> tuple[Matrix, str]:
    """X on the facial set I_F, with d_F independent columns, and the name of the proof.

    ``outer`` is X on any set that holds the face, and ``observed`` the cells with a count.
    ``least`` is a lower bound on the rank of X on those, if one is known.

    1. If X has the same rank on the set as on the observed cells, the set is the face.
    2. At any means m with Newton step δ, y = m(1 + Xδ) has the margins of the data. If it is
       positive on the set, the set is the face.
    3. Otherwise find integers g with Xg = 0 on the observed cells and Xg ≥ 0 on the set. The
       cells where Xg > 0 are off the face, so drop them and begin again. The diverging fit
       nearly always points to such a g, and failing that HiGHS finds one or shows there is none.

    Only step 2 rests on floating point. Without ``by_fit`` there is no fit, and so no such step.

    References
    ----------
    Fienberg and Rinaldo (2012), Maximum likelihood estimation in log-linear models, section 3.
    Geyer (2009), Likelihood inference in exponential families and directions of recession.
    """
    if least is None:
        least = len(Elimination(outer.gram(observed)).pivots)
    matrix, proof, theta = outer, RANK, None
    while len(matrix.columns) > least:
        if theta is None:
            basis = matrix.basis(observed)
        else:
            basis, kernel = matrix.echelon(observed)
            theta = _on_basis(theta, basis, kernel)
        matrix = matrix.using(basis)
        if len(basis) == least:
            break
        direction = None
        if by_fit:
            theta, direction = _follow_fit(matrix, observed, theta)
            if direction is not None and not direction.any():
                return matrix, LP if proof == LP else NEWTON
        proof = LP
        if direction is None:
            kernel = exact.shorten(exact.compact_echelon(matrix.gram(observed))[1])
            if isinstance(matrix, ListedMatrix):
                face = _partitioned(matrix, observed, kernel)
                return face.using(face.basis(observed)), LP
            direction = _cutting_planes(matrix, observed, kernel, theta)
            if not direction.any():
                break
        matrix = matrix.lowest_set(direction)
    return matrix, proof


def _on_basis(theta: Floats, basis: Ints, kernel: NDArray[Any]) -> Floats:
    """The coefficients of a basis that give the same Xθ."""
    free = np.setdiff1d(np.arange(len(theta)), basis)
    shares = (kernel / kernel[np.arange(len(free)), free][:, None]).astype(np.float64)
    return (theta - theta[free] @ shares)[basis]


def _follow_fit(
    matrix: DesignMatrix, observed: Cells, theta: Floats | None
) -> tuple[Floats | None, Floats | None]:
    """The last iterate of a fit, and the g that it shows: zero if the set is the face, or ``None``.

    The face depends only on which cells are observed, so they are all given a count of 1, which
    conditions the fit well.
    """
    ones = np.ones(len(observed))
    totals = matrix.totals(observed, ones)
    guess = matrix.guess(observed, ones) if theta is None else Guess(theta)
    for stopping in _LOOKS:
        result = matrix.maximise(totals, stopping, guess)
        if not result.converged:
            break
        theta, guess = result.theta, Guess(result.theta)
        if matrix.lowest(result.step) <= _SAFE_STEP:
            if (direction := _receding(matrix, observed, result)) is not None:
                return theta, direction
        elif result.pivot > _SAFE_PIVOT:
            return theta, np.zeros(len(theta))
        if result.pivot <= _SAFE_PIVOT:  # going on would only make it worse
            break
    return theta, None


def _receding(matrix: DesignMatrix, observed: Cells, result: NewtonResult) -> Floats | None:
    """A g near the reverse of a diverging step, which vanishes where the step changes nothing."""
    pivots, kernel = matrix.steady_set(result.theta, result.step, observed).echelon(observed)
    for vector in exact.roundings(-result.step, pivots, kernel):
        if vector.any() and exact.fits_floats(vector):
            direction = vector.astype(np.float64)
            if matrix.lowest(direction) == 0:
                return direction
    return None


def _partitioned(matrix: Listed, observed: Cells, kernel: NDArray[Any]) -> Listed:
    """A listed matrix on its face, by one linear program over all its empty cells."""
    empty, mask = matrix.others(observed), matrix.mask.copy()
    mask[empty] = partition(matrix.products(kernel, empty)).on
    return matrix.on(mask)


def _cutting_planes(
    matrix: DesignMatrix, observed: Cells, kernel: NDArray[Any], theta: Floats | None
) -> Floats:
    """A g in the span of the observed cells' kernel, which is zero only if the set is the face.

    The linear program cannot hold every cell. It runs on some that span the set, and cells that
    refute its answer are added until there are none.
    """
    cells = matrix.spanning_cells(observed)[0][len(observed) :]
    if theta is not None:  # a diverging fit has nearly all its mass on the face, and marks it out
        cells = np.concatenate([cells, matrix.sample(theta, 3 * len(kernel) + 32)])
    exactly = False  # exact arithmetic is slow, so it waits until floating point finds no fault
    while True:
        cells = distinct(cells)
        rows = exact.product(matrix.rows(cells), kernel.T)
        if exactly:
            weights = partition(rows).direction
            direction = exact.as_exact_floats(exact.product(weights[None, :], kernel)[0])
        else:
            rays = distinct_rays(rows)[0].astype(np.float64)
            scaled = rays / np.maximum(np.abs(rays).max(axis=1, keepdims=True), 1)
            direction = propose(scaled)[2] @ kernel.astype(np.float64)
        if matrix.lowest(direction) < (0 if exactly else -1e-6):
            steep = -direction * 8 / np.abs(direction).max()
            cuts = matrix.lowest_cells(direction, _CUTS_PER_ROUND)
            exactly |= bool(among(cuts, cells).all())
            cells = np.concatenate([cells, cuts, matrix.sample(steep, _CUTS_PER_ROUND)])
        elif exactly:
            return direction
        else:
            exactly = True


class DenseFace(NamedTuple):
    """A face as a mask over the cells, with d_F columns of X that are independent on it."""

    basis: Ints
    mask: Mask
    cells: int
    dimension: int  # of the model
    proof: str


def dense_face(dense: DenseTable, generators: Generators) -> DenseFace:
    """:func:`find_face` for a model on a whole dense table, starting from the outer set F₂.

    F₂ is the cells that lie in no empty margin. A small model's ranks are tried first in compiled
    code, which builds on those of the models before it.
    """
    deadline.check()
    terms = np.array(generators, np.int64)
    columns = dense.columns(terms)
    mask, dropped = outer_set(dense.shape, terms, dense.observed_sums, dense.allowed)
    cells, least = dense.cells - dropped, None
    if len(columns) <= exact.FEW_COLUMNS:
        # With nothing dropped, a dependence among the columns is rare, so the sums can wait.
        outer_sums = dense.mask_sums(mask) if dropped else dense.observed_sums
        rank_factor = dense.rank_factor(len(columns))
        basis, spans = spanning_columns(columns, dense.observed_sums, outer_sums, rank_factor)
        if (least := len(basis)) == len(columns):
            return DenseFace(basis, mask, cells, len(columns), RANK)
        if dropped and spans:
            return DenseFace(basis, mask, cells, model_dimension(dense, columns), MARGINS)

    live = columns[dense.mask_sums(mask)[columns[:, 0]] > 0, 0]
    face, proof = find_face(
        DenseMatrix(dense, mask, dense.codes(live)), dense.codes(dense.observed), least=least
    )
    proof = MARGINS if proof == RANK and dropped else proof
    cells = int(np.count_nonzero(face.mask))
    return DenseFace(face.numbered, face.mask, cells, model_dimension(dense, columns), proof)


def model_dimension(dense: DenseTable, columns: Ints) -> int:
    """d, the rank of X on I. Only excluded cells can make it less than the number of columns."""
    return len(columns if dense.complete else exact.basis_on(columns, dense.allowed_sums))
