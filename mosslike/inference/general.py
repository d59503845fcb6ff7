"""The face and extended MLE of a Poisson model with any design matrix."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mosslike.design import exact
from mosslike.design.dense import check_dimension
from mosslike.design.newton import NewtonResult, newton
from mosslike.errors import DataError
from mosslike.faces.partition import partition, propose
from mosslike.fitting.tolerances import ESTIMATE_TOLERANCES, tightest
from mosslike.inference import goodness, limits
from mosslike.inference.estimates import limit_frame
from mosslike.runtime.arrays import Floats, Ints, Mask

# With columns of unit length, a direction this much shorter than the longest is a dependence.
_RANK_TOLERANCE = 1e-9
_MOST_DECIMALS = 6


@dataclass(frozen=True, eq=False)
class DesignFit:
    """The result of :func:`fit_design`.

    ``face`` marks the rows with a positive ``fitted`` mean. ``exact`` says whether the face and
    ranks were proved in integers, as they are when X has at most six decimal places.
    ``coefficients`` has the columns of :meth:`Fit.coefficients`.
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


def fit_design(
    design: Any, counts: Any, *, offset: Any = None, names: Sequence[str] | None = None
) -> DesignFit:
    """Fit log m = Xθ + offset to Poisson counts, by extended maximum likelihood.

    ``design`` is X, with one row per count: an array, a SciPy sparse matrix or a data frame. No
    intercept is added, and the columns need not be independent.

    Examples
    --------
    >>> result = fit_design([[1, 0], [1, 1], [1, 2]], [5, 0, 0])
    >>> result.face.tolist(), result.coefficients["status"].tolist()
    ([True, False, False], ['finite', '-inf'])
    """
    names = list(getattr(design, "columns", ())) if names is None else list(names)
    matrix, counts, offset = _checked(design, counts, offset)
    if names and len(names) != matrix.shape[1]:
        raise DataError(f"there are {len(names)} names for {matrix.shape[1]} columns")
    observed = counts > 0
    scaled, scales, whole = _scaled(matrix)
    echelon = _exact_echelon if whole else _rounded_echelon

    face, kernel = np.ones(len(counts), bool), echelon(scaled[observed])[1]
    if len(kernel) and not observed.all():
        if whole:
            rows = exact.to_flint(scaled[~observed].toarray()) * exact.to_flint(kernel.T)
            face[~observed] = partition(exact.from_flint(rows)).on
        else:
            face[~observed] = propose(_cleaned(scaled[~observed] @ kernel.T))[0]
    kept, kernel = echelon(scaled[face])
    kernel = kernel.astype(np.float64)
    theta, errors = np.zeros((2, matrix.shape[1]))
    if len(kept):
        result = _maximise(scaled[face][:, kept], counts[face], offset[face])
        theta[kept] = result.theta + result.step
        errors[kept] = np.sqrt(result.covariance().diagonal())
    logs = np.where(face, scaled @ theta + offset, -np.inf)
    fitted, off = np.exp(logs), _cleaned(scaled[~face] @ kernel.T)
    status = limits.classify(_cleaned(kernel.T), limits.among_rows(off))
    names = names or [f"x{j}" for j in range(len(theta))]
    return DesignFit(
        dimension=len(echelon(scaled)[0]),
        face_dimension=len(kept),
        loglik=float(counts[observed] @ logs[observed] - fitted.sum()),
        deviance=float((goodness.residuals(counts, fitted)[1] ** 2).sum()),
        df=int(face.sum()) - len(kept),
        mle_exists=bool(face.all()),
        exact=whole,
        face=face,
        fitted=fitted,
        coefficients=limit_frame(names, status, theta * scales, errors * scales, 0.95),
    )


def _checked(design: Any, counts: Any, offset: Any) -> tuple[Any, Floats, Floats]:
    from scipy import sparse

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
    return matrix, counts, offset


def _scaled(matrix: Any) -> tuple[Any, Floats, bool]:
    """The columns made whole numbers if that is possible, or else of unit length."""
    scales, scaled = np.zeros(matrix.shape[1]), matrix.copy()
    for power in 10.0 ** np.arange(_MOST_DECIMALS, -1, -1):
        values = matrix.data * power
        broken = np.abs(values - values.round()) > 1e-14 * np.abs(values)
        scales[np.bincount(matrix.indices, broken, len(scales)) == 0] = power
    scaled.data = (matrix.data * scales[matrix.indices]).round()
    if scales.all() and scaled.power(2).sum(axis=0).max() < 2**53:
        return scaled, scales, True
    lengths = np.sqrt(matrix.power(2).sum(axis=0))
    scales = 1 / np.where(lengths > 0, lengths, 1)
    scaled.data = matrix.data * scales[matrix.indices]
    return scaled, scales, False


def _exact_echelon(matrix: Any) -> tuple[Ints, Any]:
    kept, kernel = exact.echelon((matrix.T @ matrix).toarray())
    return kept, exact.shorten(kernel)


def _rounded_echelon(matrix: Any) -> tuple[Ints, Any]:
    from scipy.linalg import null_space, qr

    triangle, order = qr(matrix.toarray(), mode="r", pivoting=True)
    lengths = np.abs(triangle.diagonal())
    rank = int((lengths > _RANK_TOLERANCE * lengths[0]).sum())
    upper = triangle[:rank, np.argsort(order)]
    kernel = null_space(upper, rcond=0).T if rank else np.eye(matrix.shape[1])
    return np.sort(order[:rank]), kernel


def _cleaned(rows: Floats) -> Floats:
    """Rows with their rounding error set to zero, and their largest entry 1."""
    rows = np.where(np.abs(rows) > _RANK_TOLERANCE, rows, 0.0)
    return rows / np.maximum(np.abs(rows).max(axis=1, initial=0, keepdims=True), _RANK_TOLERANCE)


def _maximise(matrix: Any, counts: Floats, offset: Floats) -> NewtonResult:
    # Columns whose largest entry is 1 give Newton's limit on a step its usual meaning.
    sizes = abs(matrix).max(axis=0).toarray().ravel()
    matrix = matrix.multiply(1 / sizes).tocsr()

    def gram(weights: Floats) -> Floats:
        return (matrix.T @ matrix.multiply(weights[:, None])).toarray()

    def objective(theta: Floats) -> tuple[float, Callable[[], tuple[Floats, Floats]]]:
        means = np.exp(np.minimum(matrix @ theta + offset, 600))
        return means.sum(), lambda: (matrix.T @ means, gram(means))

    smooth = counts + counts[counts > 0].min() / 2
    start = np.linalg.lstsq(gram(smooth), matrix.T @ (smooth * (np.log(smooth) - offset)))[0]
    totals = matrix.T @ counts
    result = tightest(
        lambda tolerance: newton(objective, totals, start, tolerance).checked(), ESTIMATE_TOLERANCES
    )
    return result._replace(
        theta=result.theta / sizes, step=result.step / sizes, factor=result.factor * sizes
    )
