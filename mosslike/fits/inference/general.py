"""The face and extended MLE of a Poisson model with any design matrix."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from mosslike.errors import DataError
from mosslike.faces.matrices import exact
from mosslike.faces.matrices.dense import check_dimension
from mosslike.faces.matrices.explicit import ExplicitMatrix
from mosslike.faces.oracle import find_face
from mosslike.faces.partition import propose
from mosslike.fits.inference import collinearity, goodness, limits
from mosslike.fits.inference.collinearity import RANK_TOLERANCE
from mosslike.fits.inference.estimates import limit_frame
from mosslike.fits.tolerances import ESTIMATE_TOLERANCES, tightest
from mosslike.runtime import memory
from mosslike.runtime.arrays import Floats, Ints, Mask

_MOST_DECIMALS = 6
# Lattice reduction takes a moment at most on a design of this size.
_REDUCED_COLUMNS, _REDUCED_ENTRIES = 40, 200_000


@dataclass(frozen=True, eq=False)
class DesignFit:
    """The result of :func:`fit_design`.

    ``face`` marks the rows with a positive ``fitted`` mean. ``exact`` says whether the face and
    ranks were proved in integers, as they are when X has at most six decimal places and
    entries of moderate size. ``coefficients`` has the columns of :meth:`Fit.coefficients`.
    """

    dimension: int
    face_dimension: int
    loglik: float
    deviance: float
    df: int
    mle_exists: bool
    exact: bool
    face: Mask = field(repr=False)
    fitted: Floats = field(repr=False)
    coefficients: pd.DataFrame = field(repr=False)


class _DesignFace(NamedTuple):
    """A face, the columns ``kept`` as independent on it, their kernel K, and XKᵀ ``off`` it."""

    mask: Mask
    dimension: int
    kept: Ints
    kernel: Floats
    off: Floats
    exact: bool


def fit_design(
    design: Any, counts: Any, *, offset: Any = None, names: Sequence[str] | None = None
) -> DesignFit:
    """Fit log m = Xθ + offset to Poisson counts, by extended maximum likelihood.

    ``design`` is X, with one row per count: an array, a SciPy sparse matrix or a data frame. No
    intercept is added, and the columns need not be independent. Columns that only single-precision
    rounding keeps independent are taken as dependent, with a warning that names them.

    Examples
    --------
    >>> result = fit_design([[1, 0], [1, 1], [1, 2]], [5, 0, 0])
    >>> result.face.tolist(), result.coefficients["status"].tolist()
    ([True, False, False], ['finite', '-inf'])

    References
    ----------
    Geyer (2009), Likelihood inference in exponential families and directions of recession,
    Electronic Journal of Statistics 3.
    """
    names = list(getattr(design, "columns", ())) if names is None else list(names)
    matrix, counts, offset = _checked(design, counts, offset)
    if names and len(names) != matrix.shape[1]:
        raise DataError(f"there are {len(names)} names for {matrix.shape[1]} columns")
    names = names or [f"x{j}" for j in range(matrix.shape[1])]
    dependent, involved = collinearity.rounded_dependence(matrix, names)
    matrix, observed = matrix @ sparse.diags_array(1.0 - dependent), counts > 0
    face = _exact_face(matrix, observed) or _rounded_face(matrix, observed)
    theta, errors = np.zeros((2, matrix.shape[1]))
    on, logs = face.mask, np.where(face.mask, offset, -np.inf)
    if len(face.kept):
        theta[face.kept], errors[face.kept], logs[on] = _maximise(
            matrix[on][:, face.kept], counts[on], offset[on]
        )
    fitted, df = np.exp(logs), int(on.sum()) - len(face.kept)
    found = limits.classify_listed(face.kernel.T, face.off)
    status = np.where(involved, limits.UNDETERMINED, found).tolist()
    return DesignFit(
        dimension=face.dimension,
        face_dimension=len(face.kept),
        loglik=float(counts[observed] @ logs[observed] - fitted.sum()),
        deviance=float(goodness.unit_deviances(counts, logs).sum()) if df else 0.0,
        df=df,
        mle_exists=bool(on.all()),
        exact=face.exact and not dependent.any(),
        face=on,
        fitted=fitted,
        coefficients=limit_frame(names, status, theta, errors, 0.95),
    )


def _checked(design: Any, counts: Any, offset: Any) -> tuple[Any, Floats, Floats]:
    try:
        matrix = sparse.csr_array(
            design if sparse.issparse(design) else np.asarray(design, float), dtype=float, copy=True
        )
        counts = np.asarray(counts, float)
        offset = np.zeros(counts.shape) if offset is None else np.asarray(offset, float)
    except (TypeError, ValueError):
        raise DataError("the design must be a matrix of numbers, and the counts a list") from None
    if (
        matrix.ndim != 2
        or not matrix.shape[1]
        or not counts.shape == offset.shape == matrix.shape[:1]
    ):
        raise DataError(
            f"the design has shape {matrix.shape}, the counts {counts.shape} and the offset "
            f"{offset.shape}; there must be one row per count"
        )
    if not all(np.isfinite(values).all() for values in (matrix.data, counts, offset)):
        raise DataError("the design, counts and offset must be finite")
    if (counts < 0).any():
        raise DataError(f"the count in row {int((counts < 0).argmax())} is negative")
    if not counts.any():
        raise DataError("every count is zero")
    check_dimension(matrix.shape[1])
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix, counts, offset


def _exact_face(matrix: Any, observed: Mask) -> _DesignFace | None:
    """The face in integer arithmetic, if the columns are whole numbers but for a power of ten."""
    scales, whole = np.zeros(matrix.shape[1]), matrix.copy()
    for power in 10.0 ** np.arange(_MOST_DECIMALS, -1, -1):
        values = matrix.data * power
        fits = np.abs(values - values.round()) <= 1e-14 * np.abs(values)
        scales[collinearity.throughout(matrix, fits)] = power
    whole.data = (matrix.data * scales[matrix.indices]).round()
    if not scales.all() or (small := _with_small_entries(whole)) is None:
        return None
    everywhere, seen = ExplicitMatrix(small, np.ones(len(observed), bool)), np.flatnonzero(observed)
    on = find_face(everywhere, seen, by_fit=False)[0].mask
    design = ExplicitMatrix(whole, on)
    if small is whole:
        kept, kernel = design.echelon(seen)
    else:
        kept, kernel = exact.echelon(exact.product(whole[on].toarray().T, whole[on].toarray()))
    kernel = exact.shorten(kernel)
    off = design.products(kernel, np.flatnonzero(~on)).astype(np.float64)
    dimension = len(kept) if on.all() else len(everywhere.echelon(seen)[0])
    return _DesignFace(on, dimension, kept, kernel.astype(np.float64), off, True)


def _with_small_entries(whole: Any) -> Any:
    """Integer columns with the same span, whose Gram matrix is exact in floats, or ``None``."""

    def is_small(matrix: Any) -> bool:
        return bool(matrix.power(2).sum(axis=0).max() < 2**53)

    if is_small(whole):
        return whole
    rows, columns = whole.shape
    if columns > _REDUCED_COLUMNS or rows * columns > _REDUCED_ENTRIES or abs(whole).max() > 2**53:
        return None
    reduced = sparse.csr_array(exact.shorten(whole.toarray().T).T.astype(np.float64))
    return reduced if is_small(reduced) else None


def _rounded_face(matrix: Any, observed: Mask) -> _DesignFace:
    """The face by numerical ranks and one linear program."""
    memory.require(32 * matrix.shape[0] * matrix.shape[1], "this design", "round its entries")
    unit = matrix.toarray() / collinearity.lengths_of(matrix)
    on, kernel = np.ones(len(observed), bool), _rounded_echelon(unit[observed])[1]
    if len(kernel) and not observed.all():
        on[~observed] = propose(_cleaned(unit[~observed] @ kernel.T))[0]
    kept, kernel = _rounded_echelon(unit[on])
    dimension, off = len(_rounded_echelon(unit)[0]), _cleaned(unit[~on] @ kernel.T)
    return _DesignFace(on, dimension, kept, _cleaned(kernel.T).T, off, False)


def _rounded_echelon(matrix: Floats) -> tuple[Ints, Floats]:
    triangle, order = linalg.qr(matrix, mode="r", pivoting=True)
    lengths = np.abs(triangle.diagonal())
    rank = int((lengths > RANK_TOLERANCE * lengths[0]).sum())
    upper = triangle[:rank, np.argsort(order)]
    kernel = linalg.null_space(upper, rcond=0).T if rank else np.eye(matrix.shape[1])
    return np.sort(order[:rank]), kernel


def _cleaned(rows: Floats) -> Floats:
    """Rows with their rounding error set to zero, and their largest entry 1."""
    rows = np.where(np.abs(rows) > RANK_TOLERANCE, rows, 0.0)
    return rows / np.maximum(np.abs(rows).max(axis=1, initial=0, keepdims=True), RANK_TOLERANCE)


def _maximise(matrix: Any, counts: Floats, offset: Floats) -> tuple[Floats, Floats, Floats]:
    """θ̂, its standard errors and the log means, for independent columns with an MLE."""
    matrix, change = collinearity.well_conditioned(matrix)
    smooth = counts + counts[counts > 0].min() / 2
    weighted = matrix.T @ sparse.diags_array(smooth)
    start = np.linalg.lstsq((weighted @ matrix).toarray(), weighted @ (np.log(smooth) - offset))[0]
    design = ExplicitMatrix(matrix, np.ones(len(counts), bool), offset + matrix @ start)
    totals = matrix.T @ counts
    result = tightest(lambda limit: design.fit_totals(totals, limit).checked(), ESTIMATE_TOLERANCES)
    theta = start + result.theta + result.step
    variances = change.multiply(change @ result.covariance())
    return change @ theta, np.sqrt(variances.sum(axis=1)), matrix @ theta + offset
