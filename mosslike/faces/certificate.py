"""Build the two integer witnesses that :mod:`checker` asks for."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mosslike.errors import SolverError
from mosslike.faces.checker import find_fault
from mosslike.faces.matrices import exact
from mosslike.faces.matrices.dense import DenseTable
from mosslike.faces.matrices.exact import Integers
from mosslike.faces.matrices.matrix import DenseMatrix
from mosslike.faces.partition import partition
from mosslike.kernels.columns import gram
from mosslike.kernels.empty_margins import outer_set
from mosslike.models.terms import Generators, members
from mosslike.runtime import deadline
from mosslike.runtime.arrays import Ints, Mask


class Certificate(NamedTuple):
    """An exact proof of a face.

    Xg is zero on the face and positive off it. A key of ``g`` has a level number for each variable,
    0 for those outside the column's term; columns with g = 0 are left out. ``w`` is a table of
    integers with zero margins that is zero off the face and positive on its empty cells, which
    shows that no smaller face holds the data. For a model with scores, symmetry, a response or an
    exposure, the keys of ``g`` name its columns, and ``w`` is a list over the cells fitted.
    """

    g: dict[Any, int]
    w: NDArray[np.object_]


def certify(dense: DenseTable, generators: Generators, face: Mask) -> Certificate:
    """Prove that ``face`` is the facial set, or raise :class:`SolverError`."""
    shape, terms = tuple(dense.shape), np.array(generators, np.int64)
    outer, _ = outer_set(dense.shape, terms, dense.observed_sums, dense.allowed)
    basis = exact.basis_on(dense.columns(terms), dense.mask_sums(outer))
    matrix = DenseMatrix(dense, outer, dense.codes(basis[:, 0]))
    kernel = exact.shorten(exact.echelon(gram(dense.observed_sums, basis, basis))[1])
    empty = matrix.others(dense.codes(dense.observed))
    rows = matrix.products(kernel, empty)
    g, w = np.zeros(dense.size, object), np.zeros(dense.size, object)
    w[empty] = 1
    if rows.size:
        _, w[empty], direction = partition(rows)
        g[basis[:, 0]] = direction @ kernel
    observed = dense.spread(1.0).reshape(shape) > 0
    lift = 1 - min(_below(g, shape).min(), 0)
    g += lift * _empty_margins(observed, generators).astype(object)
    used = np.flatnonzero(g)
    certificate = Certificate(
        dict(zip(map(tuple, dense.codes(used).tolist()), g[used].tolist(), strict=True)),
        _balance(dense, basis, w).reshape(shape),
    )
    axes, allowed = [members(term) for term in generators], dense.allowed.reshape(shape)
    if fault := find_fault(axes, allowed, observed, face.reshape(shape), *certificate):
        raise SolverError(f"the face failed its exact check: {fault}")
    return certificate


def _empty_margins(observed: Mask, generators: Generators) -> Ints:
    """The θ for which Xθ counts the empty marginal cells that each cell lies in."""
    counts = np.zeros(observed.shape, np.int64)
    for term in generators:
        deadline.check()
        others = tuple(v for v in range(observed.ndim) if not term >> v & 1)
        counts += ~observed.any(axis=others, keepdims=True)
    for axis in range(counts.ndim):
        view = np.moveaxis(counts, axis, 0)
        view[1:] -= view[:1]
    return counts.ravel()


def _balance(dense: DenseTable, columns: Ints, w: Integers) -> Integers:
    """Scale weights on the empty cells, and cancel their margins on the observed cells."""
    if not w.any():
        return w
    shape = tuple(dense.shape)
    basis = exact.basis_on(columns, dense.observed_sums)
    margins = _above(w, shape)[basis[:, :1]]
    solution, scale = exact.solve(gram(dense.observed_sums, basis, basis), margins)
    theta = np.zeros(dense.size, object)
    theta[basis[:, 0]] = solution[:, 0]
    w = w * scale
    w[dense.observed] = -_below(theta, shape)[dense.observed]
    return w


def _below(theta: Integers, shape: tuple[Any, ...]) -> Integers:
    """Xθ for the saturated model, in integers of any size."""
    values = theta.reshape(shape).copy()
    for axis in range(len(shape)):
        view = np.moveaxis(values, axis, 0)
        view[1:] += view[:1]
    return values.ravel()


def _above(w: Integers, shape: tuple[Any, ...]) -> Integers:
    """Xᵀw, likewise."""
    values = w.reshape(shape).copy()
    for axis in range(len(shape)):
        view = np.moveaxis(values, axis, 0)
        view[:1] = view.sum(axis=0, keepdims=True)
    return values.ravel()
