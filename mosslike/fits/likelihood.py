"""The log-likelihood of a model on listed cells or on a junction tree, and its maximum.

It is Σ n log Z(seen) less what the cases are given, where Z sums the means over a set of cells.
A complete case is seen in one cell, and a case with blanks in all that it could be in. A model of
all the variables is given nothing, and loses Σ m. One with a response is given each case's
predictors, and loses Σ n log Z(predictors).

With blanks, the Hessian is the complete table's information less the missing information, which is
the sum over cases of the covariance of X given what was seen (Louis 1982).
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from mosslike.data.counts.sparse import Codes, SparseCounts, among, sum_repeats
from mosslike.errors import DataError
from mosslike.faces.held import require_listed
from mosslike.faces.matrices.columns import Columns
from mosslike.faces.matrices.evidence import Evidence, Given, agreeing, batches
from mosslike.faces.matrices.junction_tree import (
    CliqueTable,
    JunctionTree,
    full_blocks,
    link,
    whole,
)
from mosslike.faces.matrices.matrix import TreeMatrix, list_columns
from mosslike.faces.matrices.newton import Evaluation, NewtonResult, maximise
from mosslike.faces.matrices.triangulation import triangulate
from mosslike.kernels.message_passing import second_moments
from mosslike.kernels.newton import Stopping
from mosslike.kernels.sparse_rows import SparseRows
from mosslike.models.terms import Generators, members
from mosslike.runtime.arrays import Floats, Ints, Mask

_DENSE_ENTRIES = 20_000  # in a matrix that is quicker dense
_LARGEST_LOG, _RIDGE = 600.0, 1e-12
# The share of the missing information that a step ignores: all for EM's, and none for Newton's.
_FIRST_DAMPING, _LEAST_DAMPING = 0.1, 1e-7


class Derivatives(NamedTuple):
    """The gradient of a :class:`Point`'s total, and the complete and the missing information."""

    sums: Floats
    complete: Floats
    missing: Floats | None


class Point(NamedTuple):
    """The likelihood at some θ. It is θ times the complete cases' totals, less ``total``."""

    total: float
    means: Floats  # of each listed cell, or each row of the tree
    derivatives: Callable[[], Derivatives]


class Listing:
    """The cells that a model is fitted on, with their counts and offsets.

    With a response they are the observed patterns of the predictors, at each of its levels. Each
    pattern then has a parameter of its own, which drops out if X is measured from one of its cells
    that has a count. ``possible`` marks the cells that each incomplete case could be in.
    """

    def __init__(self, data: SparseCounts, outcome: int | None = None) -> None:
        self.data = data
        self.patterns: Ints | None = None
        if outcome is None:
            require_listed(data, "such a model")
            self.cells = data.all_cells()
        else:
            data.require_no_exposure("a model with a response")
            others, levels = np.arange(len(data.shape)) != outcome, data.shape[outcome]
            cells = np.repeat(sum_repeats(list((data.cells * others).T), None)[0], levels, axis=0)
            cells[:, outcome] = np.arange(len(cells)) % levels
            kept = ~among(cells, data.excluded) if len(data.excluded) else slice(None)
            self.cells, self.patterns = cells[kept], (np.arange(len(cells)) // levels)[kept]
        self.counts, self.offset = np.zeros((2, len(self.cells)))
        self.counts[self.number(data.cells)] = data.counts
        if data.exposure:
            places = self.number(data.exposure.cells)
            self.offset[places[places >= 0]] = np.log(data.exposure.amounts[places >= 0])
        self.seen = np.flatnonzero(self.counts)
        self.nuisance, self.constant = 0, float(self.counts @ self.offset)  # in the log-likelihood
        if self.patterns is not None:
            self._sizes = np.bincount(self.patterns, self.counts)
            self.nuisance = len(self._sizes)
            self.constant = float(self._sizes @ (np.log(self._sizes) - 1))
        self.possible: Any = self.agreeing(data.incomplete.cases) if data.incomplete else None

    def number(self, cells: Codes) -> Ints:
        """The places of some cells in the list, or −1."""
        return whole(self.cells).find(whole(cells))

    def agreeing(self, cases: Codes) -> Any:
        """A matrix that marks the listed cells which each case could be in."""
        owners, rows = agreeing(whole(self.cells), cases)
        if not (ways := np.bincount(owners, minlength=len(cases))).all():
            raise DataError(
                f"a case with {self.data.spell_cell(cases[ways.argmin()])} could only be in "
                "cells that are excluded"
            )
        shape = len(cases), len(self.cells)
        matrix = sparse.csr_array((np.ones(len(rows)), (owners, rows)), shape)
        return matrix.toarray() if math.prod(shape) < _DENSE_ENTRIES else matrix

    def matrix(self, columns: Columns) -> Floats:
        """X on the list."""
        matrix = columns.at(self.cells)
        if self.patterns is None:
            return matrix
        anchors = np.empty(self.nuisance, np.int64)
        anchors[self.patterns[self.seen]] = self.seen
        return matrix - matrix[anchors[self.patterns]]

    def means(self, logs: Floats) -> tuple[Floats, float]:
        """The means for some Xθ, and the sum that the log-likelihood loses to them."""
        means = np.exp(np.minimum(logs + self.offset, _LARGEST_LOG))
        if self.patterns is None:
            return means, float(means.sum()) - self.incomplete_loglik(means)
        totals = np.bincount(self.patterns, means)  # at least 1, so that nothing cancels
        return means * (self._sizes / totals)[self.patterns], float(self._sizes @ np.log(totals))

    def incomplete_loglik(self, means: Floats) -> float:
        """Σ n log Z(seen), over the incomplete cases."""
        if not self.data.incomplete:
            return 0.0
        with np.errstate(divide="ignore"):
            return float(self.data.incomplete.counts @ np.log(self.possible @ means))

    def shared_out(self, means: Floats) -> Floats:
        """The incomplete cases that each cell is expected to hold."""
        if not self.data.incomplete:
            return np.zeros(len(means))
        return means * ((self.data.incomplete.counts / (self.possible @ means)) @ self.possible)

    def centred(self, matrix: Floats, means: Floats) -> Floats:
        """The rows of a matrix less their pattern's mean, if there are patterns."""
        if self.patterns is None:
            return matrix
        starts = np.searchsorted(self.patterns, np.arange(self.nuisance))
        centres = np.add.reduceat(matrix * means[:, None], starts)
        return matrix - (centres / np.add.reduceat(means, starts)[:, None])[self.patterns]


class Likelihood(ABC):
    """A model's log-likelihood, as a function of the coefficients of its columns."""

    totals: Floats  # Xᵀn, of the complete cases
    lengths: Floats  # the largest entry of each column
    constant = 0.0

    @abstractmethod
    def at(self, theta: Floats) -> Point:
        """Evaluate the likelihood."""

    @abstractmethod
    def start(self) -> Floats:
        """Coefficients from which Newton's method can begin."""

    @abstractmethod
    def log_total(self, theta: Floats) -> float:
        """log Σ m."""

    @abstractmethod
    def expected_rows(self, theta: Floats, cases: Codes) -> Floats:
        """The mean of X over the cells that each case could be in."""

    @abstractmethod
    def cells(self, means: Floats) -> tuple[Codes, Floats]:
        """Weighted cells whose fit has the means of a :class:`Point`."""

    def maximise(self, theta: Floats, stopping: Stopping) -> NewtonResult:
        """Newton's method from θ. With blanks, it is damped towards EM's step as it needs."""
        damping = _FIRST_DAMPING

        def information(found: Derivatives) -> Floats:
            nonlocal damping
            if found.missing is None:
                return found.complete
            found.complete.flat[:: len(theta) + 1] += _RIDGE * (found.complete.diagonal() + 1)
            while True:
                observed = found.complete - (1 - damping) * found.missing
                if damping == 1 or not lapack.dpotrf(observed, clean=False)[1]:
                    damping = max(damping / 10, _LEAST_DAMPING)
                    return observed
                damping = min(10 * damping, 1)

        def evaluate(theta: Floats) -> Evaluation:
            point = self.at(theta)
            found = cache(point.derivatives)
            return Evaluation(point.total, lambda: found().sums, lambda: information(found()))

        lengths = self.lengths if self.lengths.max(initial=1) > 1 else None
        best = maximise(evaluate, self.totals, theta, stopping, lengths=lengths)
        return best._replace(loglik=best.loglik + self.constant)


class OnListedCells(Likelihood):
    """The likelihood with X written out, on the cells of a listing that a mask picks."""

    def __init__(self, listing: Listing, matrix: Floats, mask: Mask | None = None) -> None:
        self.listing, self.matrix, self.constant = listing, matrix, listing.constant
        self._mask = np.ones(len(matrix), bool) if mask is None else mask
        self.totals, self.lengths = listing.counts @ matrix, np.abs(matrix).max(axis=0, initial=1)

    def at(self, theta: Floats) -> Point:
        listing, matrix = self.listing, self.matrix
        means, total = listing.means(np.where(self._mask, matrix @ theta, -np.inf))

        def derivatives() -> Derivatives:
            rows = listing.centred(matrix, means)
            weighted = rows * means[:, None]
            if not listing.data.incomplete:
                return Derivatives(means @ matrix, rows.T @ weighted, None)
            shared, centres = listing.shared_out(means), listing.possible @ weighted
            centres *= np.sqrt(listing.data.incomplete.counts)[:, None] / centres[:, :1]
            missing = (matrix.T * shared) @ matrix - centres.T @ centres
            return Derivatives((means - shared) @ matrix, rows.T @ weighted, missing)

        return Point(total, means, derivatives)

    def start(self) -> Floats:
        """Weighted least squares on the logs of the counts, with any blanks shared out evenly."""
        listing = self.listing
        counts = listing.counts + listing.shared_out(np.ones(len(listing.cells)))
        least = listing.data.cases()[1].min()
        smooth = (counts + least / 2) * self._mask
        rows = listing.centred(self.matrix / self.lengths, smooth)
        logs = np.log(np.where(self._mask, smooth, 1)) - listing.offset
        gram = (rows.T * smooth) @ rows
        _, theta, failed = lapack.dposv(gram, (smooth * logs) @ rows)
        if failed or not np.abs(theta).max() < _LARGEST_LOG:  # the columns are dependent
            theta = np.linalg.lstsq(gram, (smooth * logs) @ rows)[0]
        return theta / self.lengths

    def log_total(self, theta: Floats) -> float:
        return float(np.logaddexp.reduce(self.matrix @ theta))

    def expected_rows(self, theta: Floats, cases: Codes) -> Floats:
        means, possible = self.at(theta).means, self.listing.agreeing(cases)
        return possible @ (self.matrix * means[:, None]) / (possible @ means)[:, None]

    def cells(self, means: Floats) -> tuple[Codes, Floats]:
        return self.listing.cells, means


class OnTree(Likelihood):
    """The likelihood of a nominal model with blanks, at any width, on a junction tree."""

    def __init__(self, data: SparseCounts, generators: Generators) -> None:
        assert data.incomplete
        columns = list_columns(data.shape, generators)
        if len(data.excluded):
            self._tree = JunctionTree([whole(data.derived(Listing).cells)])
        else:
            self._tree = JunctionTree(full_blocks(triangulate(generators, data.shape), data.shape))
        self._matrix = TreeMatrix(self._tree, columns)
        self.totals = self._matrix.totals(data.cells, data.counts)
        self.lengths, self._batches = np.ones(len(columns)), self._batched(*data.incomplete)

    def _batched(self, cases: Codes, counts: Floats) -> list[_Batch]:
        starts, ones = self._matrix.clique_columns.rows
        shape = len(starts) - 1, len(self._matrix.columns)
        flags = sparse.csr_array((np.ones(len(ones)), ones, starts), shape)
        return [_Batch(self._matrix, flags, cases[run], counts[run]) for run in batches(len(cases))]

    def at(self, theta: Floats) -> Point:
        matrix = self._matrix
        log_total, conditional = matrix.collect(theta, False)
        shares = self._tree.per_clique(conditional)
        parts = [(batch, batch.evidence.given(shares)) for batch in self._batches]
        partial = sum(batch.counts @ (given.logs + log_total) for batch, given in parts)

        def derivatives() -> Derivatives:
            fitted, lower = matrix.evaluate(theta), np.zeros((len(theta), len(theta)))
            expected = np.sum([batch.add_missing(given, lower) for batch, given in parts], axis=0)
            missing = np.tril(lower) + np.tril(lower, -1).T
            return Derivatives(
                fitted.sums() - expected[matrix.places],
                fitted.hessian(),
                missing[np.ix_(matrix.places, matrix.places)],
            )

        total = math.exp(min(log_total, _LARGEST_LOG)) - float(partial)
        return Point(total, np.concatenate(matrix.means(theta)), derivatives)

    def start(self) -> Floats:
        return np.zeros(len(self.totals))

    def log_total(self, theta: Floats) -> float:
        return self._matrix.collect(theta, False)[0]

    def expected_rows(self, theta: Floats, cases: Codes) -> Floats:
        shares = self._tree.per_clique(self._matrix.collect(theta, False)[1])
        parts = self._batched(cases, np.ones(len(cases)))
        rows = np.concatenate([batch.centres(batch.evidence.given(shares)) for batch in parts])
        return rows[:, self._matrix.places]

    def cells(self, means: Floats) -> tuple[Codes, Floats]:
        return _coupled(self._tree, means)


class _Batch:
    """Some incomplete cases, with the design matrix at their entries."""

    def __init__(self, matrix: TreeMatrix, flags: Any, cases: Any, counts: Floats) -> None:
        self.evidence, self.counts = Evidence(matrix.tree, cases), counts
        firsts = zip(self.evidence.rows, matrix.tree.links.row_starts, strict=False)
        self._flags = flags[np.concatenate([rows + first for rows, first in firsts])]
        self._owners, self._links = np.concatenate(self.evidence.owners), self.evidence.links()
        starts, ones = matrix.clique_columns.rows
        rows = SparseRows(
            self._flags.indptr.astype(starts.dtype), self._flags.indices.astype(ones.dtype)
        )
        self._columns = matrix.clique_columns._replace(rows=rows)

    def centres(self, given: Given) -> Floats:
        """The mean of X given each case."""
        chances = np.concatenate(given.chances)
        places, shape = (self._owners, np.arange(len(chances))), (len(self.counts), len(chances))
        return (sparse.csr_array((chances, places), shape) @ self._flags).toarray()

    def add_missing(self, given: Given, lower: Floats) -> Floats:
        """Add the lower triangle of the cases' missing information. Gives their expected totals."""
        weights = np.concatenate(given.chances) * self.counts[self._owners]
        conditionals = np.concatenate(given.conditionals)
        second_moments(self._links, self._columns, conditionals, weights, lower)
        centres = self.centres(given)
        weighted = centres * np.sqrt(self.counts)[:, None]
        lower -= weighted.T @ weighted
        return self.counts @ centres


def _coupled(tree: JunctionTree, means: Floats) -> tuple[Codes, Floats]:
    """Weighted cells that have these margins on a tree's cliques, and are no more than its rows.

    Within each state of a separator, the cells so far and a clique's rows are each laid out along a
    line of length one, and every overlap makes a cell.
    """

    def laid_out(states: Ints, weights: Floats) -> tuple[Ints, Floats]:
        order = np.flatnonzero(weights)[np.argsort(states[weights > 0], stable=True)]
        ends = np.cumsum(weights[order] / np.bincount(states, weights)[states[order]])
        return order, states[order] + ends - np.unique(states[order], return_inverse=True)[1]

    margins, root = tree.per_clique(means), tree.blocks[-1]
    cells, weights = np.zeros((len(root.rows), tree.variables), np.int16), margins[-1]
    cells[:, members(root.term)] = root.rows
    for k in reversed(range(len(tree.blocks) - 1)):
        block, above = tree.blocks[k], tree.blocks[tree.parents[k]].term
        up, states, _ = link(block, CliqueTable(above, cells.take(members(above), axis=1)))
        (mine, my_ends), (rows, row_ends) = laid_out(states, weights), laid_out(up, margins[k])
        cuts = np.union1d(my_ends, row_ends)
        widths = np.diff(cuts, prepend=0)
        left, right = (
            order[np.minimum(np.searchsorted(ends, cuts - widths / 2), len(order) - 1)]
            for order, ends in ((mine, my_ends), (rows, row_ends))
        )
        widths = np.minimum(widths, cuts - states[left])  # a state may have no rows at all
        kept = (states[left] == up[right]) & (widths > 1e-12)
        weights = (widths * np.bincount(states, weights)[states[left]])[kept]
        cells = cells[left[kept]]
        cells[:, members(block.term)] = block.rows[right[kept]]
    return cells, weights
