"""A log-linear model's design matrix on a set of cells, whether listed or held as a tree.

Here a column is a row of level numbers, zero off its term. :func:`list_columns` gives them in the
order in which R prints coefficients, so the first independent ones are those that ``glm`` keeps.
"""

from __future__ import annotations

import itertools
import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from mosslike.data.counts.sparse import Codes
from mosslike.faces.matrices import exact
from mosslike.faces.matrices.budget import afford, afford_factoring
from mosslike.faces.matrices.dense import DenseTable, check_dimension
from mosslike.faces.matrices.exact import as_exact_floats
from mosslike.faces.matrices.junction_tree import CliqueTable, JunctionTree, whole
from mosslike.faces.matrices.newton import (
    Evaluation,
    NewtonResult,
    dense_evaluation,
    dense_newton,
    factorise,
    maximise,
)
from mosslike.faces.matrices.protocol import STEADY, DesignMatrix, Guess, ListedMatrix
from mosslike.faces.matrices.scaling import scaled_potentials
from mosslike.kernels.cholesky import solve
from mosslike.kernels.columns import as_columns, gram
from mosslike.kernels.message_passing import (
    CliqueColumns,
    collect,
    design_flags,
    distribute,
    second_moments,
)
from mosslike.kernels.newton import DenseObjective, Stopping, starting_point
from mosslike.kernels.sparse_rows import SparseRows, add_gram, add_sums, mirror, sparse_rows
from mosslike.kernels.yates import plan_passes
from mosslike.models.graphs import cell_count
from mosslike.models.terms import Generators, Term, canonical, in_order, members, subterms
from mosslike.runtime import deadline, memory
from mosslike.runtime.arrays import Floats, Ints, Mask

__all__ = [
    "DenseMatrix", "DesignMatrix", "TableMatrix", "TreeMatrix", "as_exact_floats", "list_columns",
]  # fmt: skip

_ENTRIES_AT_ONCE = 1 << 21  # of X, between checks of the deadline
_WORTH_SCALING = 3e5  # in units of d·rows + d³/100; a cheaper Hessian is not worth saving
_PASSED_PER_SECOND = 2e9  # entries of messages


def _terms(shape: Sequence[int], generators: Generators) -> set[Term]:
    varying = sum(1 << v for v, levels in enumerate(shape) if levels > 1)
    check_dimension(max(cell_count(term, shape) for term in generators))
    return {term for generator in generators for term in subterms(generator & varying)}


def count_columns(shape: Sequence[int], generators: Generators) -> int:
    """d, or :class:`TooLargeError` if there are too many columns to factor their Gram matrix."""
    contrasts = [levels - 1 for levels in shape]
    size = sum([cell_count(term, contrasts) for term in _terms(shape, generators)])
    check_dimension(size)
    return size


def list_columns(shape: Sequence[int], generators: Generators) -> Codes:
    """Every column of a model: by the order of its term, then by term, then by levels."""
    columns, j = np.zeros((count_columns(shape, generators), len(shape)), np.int16), 0
    for term in map(members, in_order(_terms(shape, generators))):
        for levels in itertools.product(*[range(1, shape[v]) for v in reversed(term)]):
            for v, level in zip(reversed(term), levels, strict=True):
                columns[j, v] = level
            j += 1
    return columns


def _chunks(columns: Codes, cells: Codes) -> Iterator[tuple[slice, SparseRows]]:
    """X at the cells, a run of them at a time."""
    length = _ENTRIES_AT_ONCE // max(len(columns), 1)
    for start in range(0, len(cells), length):
        deadline.check()
        run = slice(start, start + length)
        yield run, sparse_rows(columns, cells[run].T.copy())


class TableMatrix(DesignMatrix):
    """Columns of a log-linear model, the intercept first. Cells too are rows of level numbers."""

    columns: Codes

    @abstractmethod
    def with_columns(self, columns: Codes) -> Self:
        """The same cells with other columns."""

    @abstractmethod
    def margins(self, theta: Floats | None = None) -> list[CliqueTable]:
        """The projections that define the set, with the margins of exp Xθ if θ is given."""

    def using(self, chosen: Ints) -> Self:
        return self if len(chosen) == len(self.columns) else self.with_columns(self.columns[chosen])

    def rows(self, cells: Codes) -> NDArray[np.int8]:
        return design_flags(self.columns, cells)

    def gram(self, cells: Codes) -> Floats:
        lower, ones = np.zeros((len(self.columns), len(self.columns))), np.ones(len(cells))
        for run, rows in _chunks(self.columns, cells):
            add_gram(rows, ones[run], lower)
        mirror(lower)
        return lower

    def totals(self, cells: Codes, counts: Floats) -> Floats:
        totals = np.zeros(len(self.columns))
        for run, rows in _chunks(self.columns, cells):
            add_sums(rows, np.array(counts[run], float), totals)
        return totals


class DenseMatrix(TableMatrix, ListedMatrix):
    """A mask over the cells of a dense table."""

    def __init__(self, dense: DenseTable, mask: Mask, columns: Codes) -> None:
        self.dense, self.mask, self.columns = dense, mask, columns
        self.numbered = as_columns(dense.shape, dense.number(columns))

    def with_columns(self, columns: Codes) -> DenseMatrix:
        return DenseMatrix(self.dense, self.mask, columns)

    def on(self, mask: Mask) -> DenseMatrix:
        return DenseMatrix(self.dense, mask, self.columns)

    def number(self, cells: Codes) -> Ints:
        return self.dense.number(cells)

    def cells_at(self, numbers: Ints) -> Codes:
        return self.dense.codes(numbers)

    def apply(self, theta: Floats) -> Floats:
        deadline.check()
        return self.dense.apply(self.numbered, theta)

    def products(self, vectors: NDArray[Any], numbers: Ints) -> NDArray[Any]:
        need = 64 * len(numbers) * len(vectors)
        memory.require(need, "the linear program for this face", "use a simpler model")
        rows = [exact.apply_exactly(self.dense, self.numbered, v, numbers) for v in vectors]
        return np.column_stack(rows) if rows else np.empty((len(numbers), 0), np.int64)

    def margins(self, theta: Floats | None = None) -> list[CliqueTable]:
        cells = whole(self.cells_at(np.flatnonzero(self.mask)))
        return [
            cells if theta is None else cells._replace(means=np.exp(self.apply(theta)[self.mask]))
        ]

    def _spread(self, cells: Codes, counts: Floats | None) -> Floats:
        return np.bincount(self.number(cells), counts, self.dense.size).astype(np.float64)

    def gram(self, cells: Codes) -> Floats:
        return gram(self.dense.sums(self._spread(cells, None)), self.numbered, self.numbered)

    def totals(self, cells: Codes, counts: Floats) -> Floats:
        return self.dense.sums(self._spread(cells, counts))[self.numbered[:, 0]]

    def basis(self, known: Codes) -> Ints:
        cells, sums = self.numbered[:, 0], self.dense.mask_sums(self.mask)
        order = cells.argsort()
        return order[cells[order].searchsorted(exact.basis_on(self.numbered, sums)[:, 0])]

    def echelon(self, known: Codes) -> tuple[Ints, NDArray[Any]]:
        sums = self.dense.mask_sums(self.mask)
        return exact.compact_echelon(gram(sums, self.numbered, self.numbered))

    @cached_property
    def _objective(self) -> DenseObjective:
        shape, cells = self.dense.shape, int(np.count_nonzero(self.mask))
        plan = plan_passes(shape, self.numbered[np.argsort(self.numbered[:, 0])])
        return DenseObjective(
            shape, plan, self.numbered, self.mask, cells, np.empty(len(self.mask))
        )

    def evaluate(self, theta: Floats) -> Evaluation:
        return dense_evaluation(self._objective._replace(sums=np.empty(len(self.mask))), theta)

    def guess(self, cells: Codes, counts: Floats) -> Guess:
        theta, factor = np.empty(len(self.columns)), np.empty((len(self.columns),) * 2)
        weights, response = self.dense.smoothed_sums(self._spread(cells, counts), self.mask)
        afford_factoring(len(theta))
        starting_point(self.numbered, weights, response, theta, factor)
        return Guess(theta, factor)

    def maximise(self, totals: Floats, stopping: Stopping, guess: Guess | None) -> NewtonResult:
        theta, factor = guess or _uniform(totals, math.log(self._objective.cells))
        return dense_newton(self._objective, totals, theta.copy(), stopping, factor)


def _uniform(totals: Floats, log_size: float) -> Guess:
    theta = np.zeros(len(totals))
    theta[0] = math.log(totals[0]) - log_size
    return Guess(theta)


class TreeMatrix(TableMatrix):
    """The cells of a tree. Each column's term must lie in one of its cliques."""

    def __init__(self, tree: JunctionTree, columns: Codes) -> None:
        self.tree, self.columns = tree, columns
        variables = [list(members(clique.term)) for clique in tree.blocks]
        absent = np.ones((len(variables), columns.shape[1]), np.float32)
        for row, present in zip(absent, variables, strict=True):
            row[present] = 0
        rows, states = np.diff(tree.links.row_starts), np.diff(tree.links.state_starts)
        outside = (columns != 0).astype(np.float32) @ absent.T > 0
        home = np.where(outside, np.inf, rows).argmin(axis=1)  # the smallest clique that has it
        self._order = np.argsort(home, kind="stable")
        self.places = np.argsort(self._order)
        starts = np.searchsorted(home[self._order], np.arange(len(variables) + 1))
        most_ones = np.minimum(np.diff(starts), [2.0 ** min(len(v), 30) for v in variables])
        need = 8 * int(rows @ most_ones) + 24 * int(states.max()) * len(columns)
        memory.require(need, "its junction tree", "use a sparser model")
        ordered, lengths, ones = columns[self._order], [np.zeros(1, np.int64)], []
        for clique, present, start, stop in zip(
            tree.blocks, variables, starts.tolist(), starts[1:], strict=False
        ):
            for _, run in _chunks(ordered[start:stop].take(present, axis=1), clique.rows):
                lengths.append(run.starts[1:] - run.starts[:-1])
                ones.append(run.columns + start)
        self.clique_columns = CliqueColumns(
            starts, SparseRows(np.concatenate(lengths).cumsum(), np.concatenate(ones))
        )

    def with_columns(self, columns: Codes) -> TreeMatrix:
        return TreeMatrix(self.tree, columns)

    def collect(
        self, theta: Floats, greatest: bool, potentials: Floats | None = None
    ) -> tuple[float, Floats]:
        """log Σ exp Xθ, and each row's chance given its separator; or the same for the greatest."""
        deadline.check()
        links = self.tree.links
        values = np.zeros(len(links.up)) if potentials is None else potentials.copy()
        return collect(links, self.clique_columns, theta[self._order], greatest, values), values

    def _marginal(self, theta: Floats) -> Floats:
        log_total, conditional = self.collect(theta, False)
        return math.exp(min(log_total, 700)) * distribute(self.tree.links, conditional)

    def evaluate(self, theta: Floats, potentials: Floats | None = None) -> Evaluation:
        """The sums of exp Xθ, or of that times exp of the ``potentials`` of a cell's rows."""
        links, placed = self.tree.links, self.clique_columns
        log_total, conditional = self.collect(theta, False, potentials)
        total = math.exp(min(log_total, 700))
        marginal = total * distribute(links, conditional)

        def sums() -> Floats:
            ordered = np.zeros(len(theta))
            add_sums(placed.rows, marginal, ordered)
            return ordered[self.places]

        def hessian() -> Floats:
            afford(len(marginal) * len(theta) / _PASSED_PER_SECOND)
            moments = np.zeros((len(theta), len(theta)))
            second_moments(links, placed, conditional, marginal, moments)
            mirror(moments)
            return moments.take(self.places, axis=0).take(self.places, 1, moments, "clip")

        return Evaluation(total, sums, hessian)

    def guess(self, cells: Codes, counts: Floats) -> Guess | None:
        """The coefficients of a rough fit by proportional scaling, by weighted least squares."""
        size = len(self.columns)
        if size * len(self.tree.links.up) + size**3 / 100 < _WORTH_SCALING:
            return None
        used = np.packbits(self.columns != 0, axis=1, bitorder="little")
        terms = canonical({int.from_bytes(bytes(row), "little") for row in used}, 0)
        logs = scaled_potentials(self.tree, terms, whole(cells)._replace(means=counts))
        zero, factor = np.zeros(size), np.empty((size, size))
        # Xᵀ(m log m) is the slope of Xᵀmᵃ at a = 1.
        less, rough, more = (self.evaluate(zero, logs * a) for a in (1 - 1e-4, 1, 1 + 1e-4))
        theta = (more.sums() - less.sums()) / 2e-4
        if factorise(rough.hessian(), factor) <= 0:
            return None
        solve(factor, theta)
        return Guess(theta, factor)

    def maximise(self, totals: Floats, stopping: Stopping, guess: Guess | None) -> NewtonResult:
        uniform = _uniform(totals, self.collect(np.zeros(len(totals)), False)[0])
        theta, factor = guess or uniform
        return maximise(self.evaluate, totals, theta, stopping, factor, uniform.theta[0])

    def means(self, theta: Floats) -> list[Floats]:
        """The margin of exp Xθ on each clique."""
        return self.tree.per_clique(self._marginal(theta))

    def margins(self, theta: Floats | None = None) -> list[CliqueTable]:
        if theta is None:
            return self.tree.blocks
        pairs = zip(self.tree.blocks, self.means(theta), strict=True)
        return [clique._replace(means=means) for clique, means in pairs]

    def lowest(self, theta: Floats) -> float:
        return -self.collect(-theta, True)[0]

    def lowest_cells(self, theta: Floats, count: int) -> Codes:
        return self.tree.sample(self.collect(-theta, True)[1], count, np.random.default_rng(0))

    def _keeping(self, rows: Mask) -> TreeMatrix:
        pairs = zip(self.tree.blocks, self.tree.per_clique(rows), strict=True)
        return TreeMatrix(JunctionTree([clique.keep(kept) for clique, kept in pairs]), self.columns)

    def lowest_set(self, theta: Floats) -> TreeMatrix:
        return self._keeping(self.collect(-theta, True)[1] > 0)

    def steady_set(self, theta: Floats, step: Floats, kept: Codes) -> TreeMatrix:
        before, after = self._marginal(theta), self._marginal(theta + step)
        steady = np.abs(after - before) < STEADY * before
        for clique, rows in zip(self.tree.blocks, self.tree.per_clique(steady), strict=True):
            rows[clique.find(whole(kept))] = True
        return self._keeping(steady)

    def sample(self, theta: Floats, count: int) -> Codes:
        return self.tree.sample(self.collect(theta, False)[1], count, np.random.default_rng(0))
