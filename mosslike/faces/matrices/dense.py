"""A table with every cell listed, and the sums over it that all models share."""

from __future__ import annotations

import copy
import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mosslike.data.counts.sparse import Codes, SparseCounts
from mosslike.errors import TooLargeError
from mosslike.kernels.columns import model_columns
from mosslike.kernels.modular_rank import RankFactor, empty_rank_factor
from mosslike.kernels.yates import subset_sums, superset_sums
from mosslike.models.terms import Generators
from mosslike.runtime import memory, sizes
from mosslike.runtime.arrays import Floats, Ints, Mask

BYTES_PER_CELL = 64
_ALWAYS_FITS = 1_000


class DenseTable:
    """The arrays that the kernels work on. ``*_sums`` is Xᵀw for the saturated model."""

    def __init__(self, table: SparseCounts) -> None:
        self.size = math.prod(table.shape)
        table.require_cells(BYTES_PER_CELL)
        if self.size > sizes.DENSE_CELLS or len(table.shape) > sizes.DENSE_VARIABLES:
            raise TooLargeError(
                f"a table is listed in full only up to {sizes.DENSE_CELLS:,} cells and "
                f"{sizes.DENSE_VARIABLES} variables; use fewer variables or merge levels"
            )
        self.shape: Ints = np.array(table.shape, np.int64)
        self._strides = np.cumprod([1, *self.shape[:0:-1]])[::-1]
        self.cells = table.size
        self.complete = self.cells == self.size
        self.observed = self.number(table.cells)
        self.counts = table.counts
        self.allowed: Mask = np.ones(self.size, bool)
        self.allowed[self.number(table.excluded)] = False
        self.count_sums = self.sums(self.spread(self.counts))
        self.observed_sums = self.sums(self.spread(1.0))
        self.width = 1 + len(table.shape) if max(table.shape) > 2 else 1  # of a column
        self._rank_factor = empty_rank_factor(0, self.width)
        self._last_mask: tuple[Mask, Floats] | None = None

    def with_counts(self, counts: Floats) -> DenseTable:
        """The same cells with other counts, given for every cell."""
        other = copy.copy(self)
        vars(other).pop("rough_sums", None)
        other._rank_factor = empty_rank_factor(0, self.width)
        other.observed = np.flatnonzero(counts)
        other.counts = counts[other.observed]
        other.count_sums = self.sums(counts.copy())
        other.observed_sums = self.sums(other.spread(1.0))
        return other

    def number(self, cells: Codes) -> Ints:
        """The C-order numbers of cells given as rows of level numbers."""
        return cells @ self._strides

    def codes(self, numbers: Ints) -> Codes:
        """The inverse of :meth:`number`."""
        if self.size <= sizes.WHOLE_FIT_CELLS:
            return self._every_cell.take(numbers, axis=0)
        return np.array(np.unravel_index(numbers, self.shape.tolist()), np.int16).T.copy()

    @cached_property
    def _every_cell(self) -> Codes:
        return np.indices(self.shape.tolist(), np.int16).reshape(len(self.shape), -1).T.copy()

    def spread(self, values: Floats | float) -> Floats:
        """A flat array with these values at the observed cells, and zero elsewhere."""
        full = np.zeros(self.size)
        full[self.observed] = values
        return full

    def sums(self, weights: Floats) -> Floats:
        """Overwrite w with Xᵀw, and return it."""
        superset_sums(weights, self.shape)
        return weights

    def mask_sums(self, mask: Mask) -> Floats:
        """Xᵀ1 over a set of cells. Neighbouring models often share a face, so the last is kept."""
        last = self._last_mask
        if last is None or not (mask is last[0] or mask.tobytes() == last[0].tobytes()):
            self._last_mask = last = mask, self.sums(mask.astype(np.float64))
        return last[1]

    def rank_factor(self, dimension: int) -> RankFactor:
        """What is known of ranks on the observed cells, with room for a model; kept if small."""
        if dimension > _ALWAYS_FITS:
            return empty_rank_factor(dimension, self.width)
        if dimension + 8 > len(self._rank_factor.columns):
            self._rank_factor = empty_rank_factor(dimension * 5 // 4 + 16, self.width)
        return self._rank_factor

    def apply(self, columns: Ints, theta: NDArray[Any]) -> Floats:
        """Xθ, at every cell."""
        values = np.zeros(self.size)
        values[columns[:, 0]] = theta
        subset_sums(values, self.shape)
        return values

    def columns(self, generators: Generators | Ints) -> Ints:
        """A model's columns, if there are few enough to factor their Gram matrix."""
        columns = model_columns(self.shape, np.asarray(generators, np.int64))
        if len(columns) > _ALWAYS_FITS:
            check_dimension(len(columns))
        return columns

    @cached_property
    def allowed_sums(self) -> Floats:
        """Xᵀ1 over I."""
        return self.sums(self.allowed.astype(np.float64))

    @cached_property
    def rough_sums(self) -> tuple[Floats, Floats]:
        """Xᵀm and Xᵀ(m log m + n) for smoothed counts m, from which any fit can start."""
        return self.smoothed_sums(self.spread(self.counts), self.allowed)

    def smoothed_sums(self, counts: Floats, mask: Mask) -> tuple[Floats, Floats]:
        """:attr:`rough_sums` for any counts, which are overwritten, on the cells of a mask."""
        positive = counts[counts > 0]
        means = counts + min(0.5, len(positive) / self.size) * positive.min()
        counts += means * np.log(means)
        means *= mask
        counts *= mask
        return self.sums(means), self.sums(counts)


def aligned_rows(rows: int, length: int) -> Floats:
    """An empty matrix that starts on a cache line, which makes passes over it a quarter faster."""
    spare = np.empty(rows * length + 7)
    return spare[-spare.ctypes.data % 64 // 8 :][: rows * length].reshape(rows, length)


def check_dimension(dimension: int) -> None:
    """Refuse a model whose Gram matrices would be too large to factor."""
    if dimension > sizes.MATRIX_PARAMETERS:
        raise TooLargeError(
            f"this needs a matrix for all {dimension:,} parameters of the model, and the limit is "
            f"{sizes.MATRIX_PARAMETERS:,}; use smaller generators or merge levels"
        )
    memory.require(24 * dimension**2, f"a model with {dimension:,} parameters", "simplify it")
