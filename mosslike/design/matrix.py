"""A model's design matrix on a set of cells, whether those are listed or held as a tree.

Here a column is a row of level numbers, zero off its term. Columns come in the order in which R
prints coefficients, so the first independent ones are those that ``glm`` keeps.
"""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mosslike.cells.sparse import Codes
from mosslike.design import exact
from mosslike.design.dense import DenseTable, check_dimension
from mosslike.design.exact import Integers
from mosslike.design.junction_tree import JunctionTree
from mosslike.design.newton import MOST_STEPS, NewtonResult, newton
from mosslike.errors import SolverError
from mosslike.kernels.columns import as_columns, gram
from mosslike.kernels.message_passing import (
    CliqueColumns,
    collect,
    design_flags,
    distribute,
    second_moments,
)
from mosslike.kernels.modular_rank import eliminate
from mosslike.runtime import memory
from mosslike.runtime.arrays import Floats, Ints, Mask
from mosslike.structure.graphs import cell_count
from mosslike.structure.terms import Generators, members, subterms

# The total Σ exp Xθ, and a function that gives XᵀWX there.
Evaluation = tuple[float, Callable[[], Floats]]


def list_columns(shape: Sequence[int], generators: Generators) -> Codes:
    """Every column of a model: by the order of its term, then by term, then by levels."""
    varying = sum(1 << v for v, levels in enumerate(shape) if levels > 1)
    check_dimension(max(cell_count(term, shape) for term in generators))
    terms = {term for generator in generators for term in subterms(generator & varying)}
    ordered = sorted(map(members, terms), key=lambda term: (len(term), term))
    size = sum([math.prod([shape[v] - 1 for v in term]) for term in ordered])
    check_dimension(size)
    columns, j = np.zeros((size, len(shape)), np.int16), 0
    for term in ordered:
        for levels in itertools.product(*[range(1, shape[v]) for v in reversed(term)]):
            for v, level in zip(reversed(term), levels, strict=True):
                columns[j, v] = level
            j += 1
    return columns


def cell_gram(columns: Codes, cells: Codes) -> Floats:
    """XᵀX over listed cells."""
    total = np.zeros((len(columns), len(columns)))
    for start in range(0, len(cells), 4096):
        rows = design_flags(columns, cells[start : start + 4096]).astype(np.float64)
        total += rows.T @ rows
    return total


def exact_kernel(matrix: Floats) -> tuple[Ints, Integers]:
    """:func:`exact.echelon` of a Gram matrix, found modulo a prime when that can be confirmed."""
    pivots, relations = eliminate(matrix.copy())
    safe = np.abs(relations).sum(axis=1).max(initial=0) * matrix.max() < 2**52
    if safe and not (relations @ matrix).any():
        return pivots, relations.astype(np.int64).astype(object)
    return exact.echelon(matrix)


class DesignMatrix(ABC):
    """Columns on a set of cells."""

    columns: Codes

    @abstractmethod
    def using(self, chosen: Ints) -> DesignMatrix:
        """The same cells with only some of the columns."""

    @abstractmethod
    def evaluate(self, theta: Floats) -> Evaluation:
        """The total and the Hessian at θ."""

    @abstractmethod
    def log_size(self) -> float:
        """The log of the number of cells."""

    @abstractmethod
    def lowest(self, theta: Floats) -> float:
        """The minimum of Xθ."""

    @abstractmethod
    def lowest_cells(self, theta: Floats, count: int) -> Codes:
        """Up to ``count`` cells at which Xθ is least."""

    @abstractmethod
    def sample(self, theta: Floats, count: int) -> Codes:
        """Cells drawn in proportion to exp Xθ; the same ones every time."""

    def fit(
        self, cells: Codes, counts: Floats, tolerance: float, most_steps: int = MOST_STEPS
    ) -> NewtonResult:
        """Fit counts by Newton's method, if the columns are independent and begin with 1."""
        totals = np.zeros(len(self.columns))
        for start in range(0, len(cells), 4096):
            part = slice(start, start + 4096)
            totals += counts[part] @ design_flags(self.columns, cells[part])
        return self.fit_totals(totals, tolerance, most_steps)

    def fit_totals(
        self, totals: Floats, tolerance: float, most_steps: int = MOST_STEPS
    ) -> NewtonResult:
        """The same, given Xᵀn."""

        def objective(theta: Floats) -> tuple[float, Callable[[], tuple[Floats, Floats]]]:
            total, hessian = self.evaluate(theta)
            return total, lambda: ((matrix := hessian())[0], matrix)

        theta = np.zeros(len(totals))
        theta[0] = math.log(totals[0]) - self.log_size()
        return newton(objective, totals, theta, tolerance, most_steps)

    def echelon(self, known: Codes) -> tuple[Ints, Integers]:
        """The first independent columns, and the kernel, given some cells of the region."""
        return self.spanning_cells(known)[1:]

    def spanning_cells(self, known: Codes) -> tuple[Codes, Ints, Integers]:
        """Cells whose rows span the region's, starting from ``known`` ones, and their echelon form.

        Random cells nearly always suffice. Each vector of their kernel is then proved to vanish on
        the whole region by its least and greatest values, or else gives a cell to add.
        """
        size = len(self.columns)
        cells = np.concatenate([known, self.sample(np.zeros(size), 2 * size + 32)])
        matrix = cell_gram(self.columns, cells)
        while True:
            pivots, kernel = exact_kernel(matrix)
            missed = [
                self.lowest_cells(sign * vector, 4)
                for vector in as_exact_floats(kernel)
                for sign in (1, -1)
                if self.lowest(sign * vector) < 0
            ]
            if not missed:
                return cells, pivots, kernel
            cells = np.concatenate([cells, *missed])
            matrix += cell_gram(self.columns, np.concatenate(missed))


def as_exact_floats(vectors: NDArray[Any]) -> Floats:
    """Integer vectors as floats, if every sum of a vector's entries is then exact."""
    if np.abs(vectors).sum(axis=-1, keepdims=True).max(initial=0) >= 1 << 52:
        raise SolverError("an equation of the face has coefficients too large to check exactly")
    return vectors.astype(np.float64)


class DenseMatrix(DesignMatrix):
    """A mask over the cells of a dense table."""

    def __init__(self, dense: DenseTable, mask: Mask, columns: Codes) -> None:
        self.dense, self.mask, self.columns = dense, mask, columns
        self.numbered = as_columns(dense.shape, dense.number(columns))

    def using(self, chosen: Ints) -> DenseMatrix:
        return DenseMatrix(self.dense, self.mask, self.columns[chosen])

    def echelon(self, known: Codes) -> tuple[Ints, Integers]:
        return exact_kernel(gram(self.dense.mask_sums(self.mask), self.numbered, self.numbered))

    def _values(self, theta: Floats, outside: float) -> Floats:
        return np.where(self.mask, self.dense.apply(self.numbered, theta), outside)

    def evaluate(self, theta: Floats) -> Evaluation:
        with np.errstate(over="ignore"):
            sums = self.dense.sums(np.exp(self._values(theta, -np.inf)))
        return sums[0], lambda: gram(sums, self.numbered, self.numbered)

    def log_size(self) -> float:
        return math.log(self.mask.sum())

    def lowest(self, theta: Floats) -> float:
        return float(self._values(theta, np.inf).min())

    def lowest_cells(self, theta: Floats, count: int) -> Codes:
        values = self._values(theta, np.inf)
        return self.dense.codes(np.flatnonzero(values == values.min())[:count])

    def sample(self, theta: Floats, count: int) -> Codes:
        values = self._values(theta, -np.inf)
        ends = np.cumsum(np.exp(values - values.max()))
        points = np.random.default_rng(0).random(count) * ends[-1]
        return self.dense.codes(np.searchsorted(ends, points, "right"))


class TreeMatrix(DesignMatrix):
    """The cells of a tree. Each column's term must lie in one of its blocks."""

    def __init__(self, tree: JunctionTree, columns: Codes) -> None:
        self.tree, self.columns = tree, columns
        variables = [list(members(block.term)) for block in tree.blocks]
        absent = np.ones((len(variables), columns.shape[1]), np.float32)
        for row, present in zip(absent, variables, strict=True):
            row[present] = 0
        home = ((columns != 0).astype(np.float32) @ absent.T).argmin(axis=1)
        self._order = np.argsort(home, kind="stable")
        starts = np.searchsorted(home[self._order], np.arange(len(variables) + 1))
        rows, states = np.diff(tree.links.row_starts), np.diff(tree.links.state_starts)
        need = int(rows @ np.diff(starts)) + 24 * int(states.max()) * len(columns)
        memory.require(need, "its junction tree", "use a sparser model")
        ordered = columns[self._order]
        flags = [
            design_flags(ordered[start:stop].take(present, axis=1), block.rows).ravel()
            for block, present, start, stop in zip(
                tree.blocks, variables, starts, starts[1:], strict=False
            )
        ]
        self._clique_columns = CliqueColumns(
            starts, np.concatenate(flags), np.cumsum([0, *map(len, flags)])
        )

    def using(self, chosen: Ints) -> TreeMatrix:
        return (
            self
            if len(chosen) == len(self.columns)
            else TreeMatrix(self.tree, self.columns[chosen])
        )

    def _collect(self, theta: Floats, greatest: bool) -> tuple[float, Floats]:
        return collect(self.tree.links, self._clique_columns, theta[self._order], greatest)

    def evaluate(self, theta: Floats) -> Evaluation:
        log_total, conditional = self._collect(theta, False)
        total = math.exp(min(log_total, 700))

        def hessian() -> Floats:
            marginal = total * distribute(self.tree.links, conditional)
            lower = second_moments(self.tree.links, self._clique_columns, conditional, marginal)
            back = np.argsort(self._order)
            return np.maximum(lower, lower.T).take(back, axis=0).take(back, axis=1)

        return total, hessian

    def means(self, theta: Floats) -> list[Floats]:
        """The margin of exp Xθ on each block."""
        log_total, conditional = self._collect(theta, False)
        return self.tree.per_block(math.exp(log_total) * distribute(self.tree.links, conditional))

    def log_size(self) -> float:
        return self._collect(np.zeros(len(self.columns)), False)[0]

    def lowest(self, theta: Floats) -> float:
        return -self._collect(-theta, True)[0]

    def lowest_cells(self, theta: Floats, count: int) -> Codes:
        return self.tree.sample(self._collect(-theta, True)[1], count, np.random.default_rng(0))

    def lowest_set(self, theta: Floats) -> JunctionTree:
        """All the cells at which Xθ is least, for a θ of whole numbers."""
        best = self.tree.per_block(self._collect(-theta, True)[1])
        return JunctionTree(
            [block.keep(k > 0) for block, k in zip(self.tree.blocks, best, strict=True)]
        )

    def sample(self, theta: Floats, count: int) -> Codes:
        return self.tree.sample(self._collect(theta, False)[1], count, np.random.default_rng(0))
