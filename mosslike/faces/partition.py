"""Split the rows of an integer matrix A into those that Ac ≥ 0 holds at zero, and the rest.

With A = XK, where K spans the kernel of X on the observed cells, the first kind are the empty
cells on the face. Tucker's theorem gives a witness for each kind: weights y > 0 under which the
first rows add up to zero, and a direction c that is zero on them and positive on all the others.
One floating-point LP proposes both, and they are then made exact and checked in integers.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mosslike.errors import SolverError
from mosslike.faces import lp
from mosslike.faces.matrices.exact import (
    ROUNDING_BITS,
    Integers,
    compact_echelon,
    primitive,
    product,
    rounded,
    roundings,
    solve,
)
from mosslike.runtime.arrays import Floats, Ints, Mask


class Partition(NamedTuple):
    """``on`` marks the rows held at zero. ``weights`` is y, zero elsewhere; ``direction`` is c."""

    on: Mask
    weights: Integers
    direction: Integers


def partition(matrix: NDArray[Any]) -> Partition:
    """Split the rows of an integer matrix, or raise :class:`SolverError`. Never guesses."""
    rows, copies = distinct_rays(matrix)
    live = (rows != 0).any(axis=1)
    on, weights = ~live, np.ones(len(rows), object)
    direction = np.zeros(matrix.shape[1], object)
    if live.any():
        on[live], weights[live], direction = _solve(rows[live])
    # Row i is ``multiples[i]`` times its ray, and the copies of a ray share its weight.
    multiples = np.maximum(np.abs(np.gcd.reduce(matrix, axis=1)), 1).astype(object)
    totals = np.zeros(len(rows), object)
    np.add.at(totals, copies, multiples)
    common = np.lcm.reduce(np.unique(totals[on & live]), initial=1)
    weights = np.where(live, weights * common // totals, 1)
    return Partition(on[copies], weights[copies], direction)


def distinct_rays(matrix: NDArray[Any]) -> tuple[NDArray[Any], Ints]:
    """The distinct rows up to a positive factor, and which of them each row is."""
    rays = primitive(matrix)
    keys = map(tuple, rays) if rays.dtype == object else map(bytes, np.ascontiguousarray(rays))
    numbers: dict[Any, int] = {}
    copies = np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)
    return rays[np.unique(copies, return_index=True)[1]], copies


def propose(rows: Floats, solver: str = "simplex") -> tuple[Mask, Floats, Floats]:
    """The partition and its witnesses in floating point, for rows of similar size.

    Maximises Σs subject to Aᵀ(s + u) = 0, 0 ≤ s ≤ 1 and u ≥ 0. At the optimum s is 1 on the rows
    held at zero and 0 on the others, and the dual values are the direction. Posed this way round,
    the LP has one constraint per column of A, however many cells there are.
    """
    from scipy import sparse

    count = len(rows)
    transposed = sparse.csr_array(rows).T
    best = lp.maximise(
        np.repeat([1.0, 0.0], count),
        sparse.hstack([transposed, transposed]),
        rows=(0.0, 0.0),
        bounds=(0.0, np.repeat([1.0, np.inf], count)),
        solver=solver,
    )
    return best.x[:count] > 0.5, best.x[:count] + best.x[count:], best.duals


def _solve(rows: NDArray[Any]) -> Partition:
    sizes = np.abs(rows).max(axis=1).astype(object)
    scaled = (
        rows / sizes[:, None] if rows.dtype == object else rows / sizes[:, None].astype(float)
    ).astype(float)
    failure = SolverError("the facial set found by the linear program failed its exact check")
    for whiten, solver in ((False, "simplex"), (True, "simplex"), (True, "ipm")):
        change = _whitening(scaled) if whiten else np.eye(rows.shape[1])
        try:
            on, weights, direction = propose(scaled @ change, solver)
        except SolverError as error:
            failure = error
            continue
        found = _make_exact(
            rows,
            on,
            rounded(weights[on], ROUNDING_BITS) * sizes.max() // sizes[on],
            change @ direction,
        )
        if found is not None:
            return found
    raise failure


def _whitening(rows: Floats) -> Floats:
    """A change of coordinates that makes the columns orthogonal, for an ill-conditioned LP."""
    _, singular, axes = np.linalg.svd(rows, full_matrices=False)
    kept = singular > singular[0] * 1e-13
    return axes[kept].T / singular[kept] * np.sqrt(len(rows) / kept.sum())


def _make_exact(
    rows: NDArray[Any], on: Mask, weights: Integers, direction: Floats
) -> Partition | None:
    """Project rounded witnesses onto their equations, and check that their signs survive."""
    held = rows[on]
    gram = product(held.T, held)
    pivots, kernel = compact_echelon(gram)
    for exact in roundings(direction, pivots, kernel):  # the coarsest is the most readable
        if (product(rows[~on], exact[:, None]) > 0).all():
            break
    else:
        return None

    if on.any():
        excess = product(held.T[pivots], weights[:, None])
        correction, scale = solve(gram[np.ix_(pivots, pivots)], excess)
        weights = weights * scale - product(held[:, pivots], correction)[:, 0].astype(object)
        if not (weights > 0).all():
            return None
    everywhere = np.zeros(len(rows), object)
    everywhere[on] = primitive(weights[None, :])[0]
    return Partition(on, everywhere, exact)
