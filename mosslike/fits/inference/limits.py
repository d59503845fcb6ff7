"""Where a linear function of θ goes as the fitted counts approach the extended MLE.

Such θ are θ̂ + Kᵀc, where K spans the kernel of X on the face and XKᵀc → −∞ off it. So f·θ is
finite if Kf = 0. It must tend to −∞ if Kf is a positive combination of the rows of XKᵀ, and to +∞
if −Kf is. Otherwise its limit depends on the path taken.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from mosslike.errors import SolverError
from mosslike.fits.inference.loops import tracked
from mosslike.runtime import deadline
from mosslike.runtime.arrays import Floats, Mask
from mosslike.runtime.threads import one_thread

FINITE, UP, DOWN, UNDETERMINED = "finite", "+inf", "-inf", "undetermined"
_VALUES = {UP: np.inf, DOWN: -np.inf, UNDETERMINED: np.nan}
# Between vectors of unit length, a product or a distance above this is not rounding error.
_POSITIVE = 1e-7
_NEGLIGIBLE = 1e-11  # and one below this is nothing else
CUTS, _MOST_ROUNDS = 64, 2_000
_UNSETTLED = "the search for the direction in which an estimate diverges did not end"
# Gives sparse unit rows of XKᵀ, among them one at which XKᵀc is positive if it is anywhere.
Violated = Callable[[Floats], Any]


def classify(functions: Any, violated: Violated, known: Iterable[Any] = ()) -> list[str]:
    """The limit of each function, given as a row Kf of a dense or sparse matrix.

    ``known`` are matrices with a row for each function, which hold its slopes along some
    directions of divergence. They only save time.
    """
    functions = unit_rows(functions)
    rises, falls = np.zeros((2, functions.shape[0]), bool)
    for slopes in known:
        rises |= (slopes > 0).sum(axis=1) > 0
        falls |= (slopes < 0).sum(axis=1) > 0
    settled, unknown = set(), np.flatnonzero((np.diff(functions.indptr) > 0) & ~(rises & falls))
    with one_thread():
        for k in tracked(unknown, "finding limits"):
            function = functions[[k]].toarray()[0]
            for possible, objective in ((rises, function), (falls, 0.0 - function)):
                key = (objective.round(12) + 0.0).tobytes()
                if possible[k] or key in settled:
                    continue
                if (c := _raising(objective, violated)) is None:
                    settled.add(key)
                else:
                    rises |= functions @ c > _POSITIVE
                    falls |= functions @ c < -_POSITIVE
    return named(rises, falls)


def _raising(function: Floats, violated: Violated) -> Floats | None:
    """A unit c with XKᵀc ≤ 0 along which a function rises, or ``None`` if there is none.

    It is what remains of the function after projection on the cone of the rows of XKᵀ. Rows join
    the projection as they are needed, and leave it when their weight is zero.
    """
    rows, rest = sparse.csr_array((0, len(function))), function
    for _ in range(_MOST_ROUNDS):
        deadline.check()
        if (length := np.linalg.norm(rest)) <= 10 * _POSITIVE:
            return None
        cuts = violated(rest / length)
        cuts = cuts[cuts @ rest > _POSITIVE * length / 10]
        if not cuts.shape[0]:
            return rest / length
        rows = sparse.vstack([rows, cuts], format="csr")
        used = np.unique(rows.indices)
        weights = _cone_weights(rows[:, used].toarray().T, function[used])
        rows, rest = rows[weights > 0], function - weights @ rows
    raise SolverError(_UNSETTLED)


def _cone_weights(columns: Floats, target: Floats) -> Floats:
    """The weights, none negative, with which some columns come nearest to a target.

    SciPy's ``nnls`` can stop short of them in silence, so it is checked, and BVLS stands behind it.
    """
    from scipy.optimize import lsq_linear, nnls  # slow to import, and most fits never come here

    def is_nearest(weights: Floats) -> bool:
        rest = target - columns @ weights
        slopes, length = rest @ columns, np.linalg.norm(rest)
        gain = np.where(weights > 0, np.abs(slopes), slopes).max()
        return bool(gain <= max(_POSITIVE * length / 10, _NEGLIGIBLE * max(1, weights.max() / 1e3)))

    steps = 30 * columns.shape[1]
    with suppress(RuntimeError):
        if is_nearest(weights := nnls(columns, target, maxiter=steps)[0]):
            return weights
    weights = lsq_linear(columns, target, (0, np.inf), "bvls", 1e-14, max_iter=steps).x.clip(0)
    if not is_nearest(weights):
        raise SolverError(_UNSETTLED)
    return weights


def classify_listed(functions: Floats, rows: Floats) -> list[str]:
    """:func:`classify` for a dense XKᵀ, with no margins to suggest directions of divergence.

    Those along which XKᵀc is zero, or changes in one row alone, come from linear algebra. In a
    design with nearly as many columns as rows, they settle most functions.
    """
    if not rows.size:
        return classify(functions, among_rows(rows))
    units = unit_rows(rows).toarray()
    left, singular, right = np.linalg.svd(units, full_matrices=len(rows) < rows.shape[1])
    rank = int((singular > _NEGLIGIBLE * singular[0]).sum())
    level, moves = right[rank:].T, right[:rank].T / singular[:rank]
    alone = (left[:, :rank] ** 2).sum(axis=1) > 1 - _POSITIVE
    directions = unit_rows(np.c_[level, -level, -moves @ left[alone, :rank].T].T).toarray().T
    directions = directions[:, (units @ directions).max(axis=0) < _NEGLIGIBLE]
    slopes = unit_rows(functions) @ directions
    return classify(functions, among_rows(rows), [slopes * (np.abs(slopes) > _POSITIVE)])


def among_rows(rows: Any) -> Violated:
    """The function that :func:`classify` needs, for an XKᵀ that is listed."""
    rows = unit_rows(rows)

    def violated(c: Floats) -> Any:
        values = rows @ c
        return rows[np.argpartition(-values, CUTS)[:CUTS]] if len(values) > CUTS else rows

    return violated


def named(rises: Mask, falls: Mask) -> list[str]:
    """The limit of each function, from the ways in which it can diverge."""
    names = np.array([[FINITE, DOWN], [UP, UNDETERMINED]])
    return names[rises.astype(int), falls.astype(int)].tolist()


def values(status: list[str], finite: Floats) -> Floats:
    """The value of each limit: ±∞, NaN if undetermined, or else its entry in ``finite``."""
    return np.array([_VALUES.get(s, value) for s, value in zip(status, finite, strict=True)])


def unit_rows(rows: Any) -> Any:
    """A sparse copy of a matrix, with each row that is not zero scaled to length 1."""
    rows = sparse.csr_array(rows, dtype=np.float64, copy=True)
    rows.eliminate_zeros()
    rows.data /= np.repeat(np.sqrt(rows.power(2).sum(axis=1)), np.diff(rows.indptr))
    return rows
