"""The observed-data likelihood of a model, Σ n log(the sum of m over a case's cells) − Σ m.

Its Hessian is the complete table's information less the missing information, which is the sum over
cases of the covariance of X given what was seen (Louis 1982).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mosslike.data.counts.sparse import SparseCounts
from mosslike.errors import DataError
from mosslike.faces.matrices.evidence import Evidence, Given, agreeing, batches
from mosslike.faces.matrices.junction_tree import JunctionTree, full_blocks, whole
from mosslike.faces.matrices.matrix import TreeMatrix, list_columns
from mosslike.faces.matrices.triangulation import triangulate
from mosslike.kernels.message_passing import design_flags, second_moments
from mosslike.kernels.sparse_rows import SparseRows
from mosslike.models.terms import Generators
from mosslike.runtime.arrays import Floats

_DENSE_ENTRIES = 20_000  # in a matrix that is quicker dense


class Point(NamedTuple):
    """The likelihood at θ, whose intercept makes the means add up to N."""

    theta: Floats
    loglik: float
    means: Floats  # of each row of the tree
    derivatives: Callable[[], tuple[Floats, Floats, Floats]]  # gradient, complete and missing


class Possible:
    """A listed table's cells, and which of them each incomplete case could be in."""

    def __init__(self, data: SparseCounts) -> None:
        assert data.incomplete
        (cases, self.counts), block = data.incomplete, whole(data.all_cells())
        self.tree, self.cells = JunctionTree([block]), block.rows
        self.complete = np.bincount(block.find(whole(data.cells)), data.counts, len(self.cells))
        owners, rows = agreeing(block, cases)
        if not (possible := np.bincount(owners, minlength=len(cases))).all():
            raise DataError(
                f"a case with {data.spell_cell(cases[possible.argmin()])} could only be in "
                "cells that are excluded"
            )
        matrix = sparse.csr_array(
            (np.ones(len(rows)), (owners, rows)), (len(cases), len(self.cells))
        )
        self.matrix: Any = matrix.toarray() if math.prod(matrix.shape) < _DENSE_ENTRIES else matrix
        self.seen = np.flatnonzero(self.complete)

    def loglik(self, means: Floats) -> float:
        """That of any means."""
        with np.errstate(divide="ignore"):
            partial = self.counts @ np.log(self.matrix @ means)
            return float(
                partial + self.complete[self.seen] @ np.log(means[self.seen]) - means.sum()
            )

    def shared_out(self, means: Floats) -> Floats:
        """The incomplete cases that each cell is expected to hold."""
        return means * ((self.counts / (self.matrix @ means)) @ self.matrix)


class OnListedCells:
    """The likelihood on a table small enough for its design matrix to be written out."""

    def __init__(self, data: SparseCounts, generators: Generators) -> None:
        self._n, self._possible = data.n, data.derived(Possible)
        self.tree, self.columns = self._possible.tree, list_columns(data.shape, generators)
        self.matrix = design_flags(self.columns, self._possible.cells).astype(np.float64)

    def at(self, theta: Floats) -> Point:
        """Evaluate it."""
        possible, matrix, logs = self._possible, self.matrix, self.matrix @ theta
        means = np.exp(logs - (top := logs.max()))
        means *= (scale := self._n / means.sum())

        def derivatives() -> tuple[Floats, Floats, Floats]:
            shared, weighted = possible.shared_out(means), matrix * means[:, None]
            centres = possible.matrix @ weighted
            centres *= np.sqrt(possible.counts)[:, None] / centres[:, :1]
            missing = (matrix.T * shared) @ matrix - centres.T @ centres
            return (possible.complete + shared - means) @ matrix, matrix.T @ weighted, missing

        return Point(
            _shifted(theta, math.log(scale) - top), possible.loglik(means), means, derivatives
        )


class OnTree:
    """The likelihood at any width, on a junction tree of the model."""

    def __init__(self, data: SparseCounts, generators: Generators) -> None:
        assert data.incomplete
        self._data, self.columns = data, list_columns(data.shape, generators)
        if len(data.excluded):
            self.tree = data.derived(Possible).tree
        else:
            self.tree = JunctionTree(full_blocks(triangulate(generators, data.shape), data.shape))
        self._matrix = matrix = TreeMatrix(self.tree, self.columns)
        self._totals = matrix.totals(data.cells, data.counts)
        starts, ones = matrix.clique_columns.rows
        shape = len(starts) - 1, len(self.columns)
        flags = sparse.csr_array((np.ones(len(ones)), ones, starts), shape)
        cases, counts = data.incomplete
        self._batches = [
            _Batch(matrix, flags, cases[run], counts[run]) for run in batches(len(cases))
        ]

    def at(self, theta: Floats) -> Point:
        """Evaluate it."""
        n, matrix = self._data.n, self._matrix
        log_total, conditional = matrix.collect(theta, False)
        theta, shares = _shifted(theta, math.log(n) - log_total), self.tree.per_clique(conditional)
        parts = [(batch, batch.evidence.given(shares)) for batch in self._batches]
        partial = sum(batch.counts @ (given.logs + math.log(n)) for batch, given in parts)

        def derivatives() -> tuple[Floats, Floats, Floats]:
            fitted, missing = matrix.evaluate(theta), np.zeros((len(theta), len(theta)))
            expected = sum(batch.add_missing(given, missing) for batch, given in parts)
            missing = (np.tril(missing) + np.tril(missing, -1).T)[
                np.ix_(matrix.places, matrix.places)
            ]
            gradient = self._totals + np.asarray(expected)[matrix.places] - fitted.sums()
            return gradient, fitted.hessian(), missing

        loglik = float(self._totals @ theta + partial - n)
        return Point(theta, loglik, np.concatenate(matrix.means(theta)), derivatives)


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

    def add_missing(self, given: Given, lower: Floats) -> Floats:
        """Add the lower triangle of their missing information, and give their expected totals."""
        chances, conditionals = np.concatenate(given.chances), np.concatenate(given.conditionals)
        weights = chances * self.counts[self._owners]
        second_moments(self._links, self._columns, conditionals, weights, lower)
        places, shape = (self._owners, np.arange(len(chances))), (len(self.counts), len(chances))
        centres = (sparse.csr_array((chances, places), shape) @ self._flags).toarray()
        weighted = centres * np.sqrt(self.counts)[:, None]
        lower -= weighted.T @ weighted
        return self.counts @ centres


def _shifted(theta: Floats, change: float) -> Floats:
    return np.concatenate([theta[:1] + change, theta[1:]])
