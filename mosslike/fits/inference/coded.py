"""Estimates, predictions and nesting for the models whose design matrix is written out."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from mosslike.data.counts.sparse import Codes
from mosslike.data.table import counts_of
from mosslike.faces.cells import cells_of
from mosslike.faces.matrices import exact
from mosslike.faces.matrices.coded import Columns, Listing
from mosslike.faces.matrices.matrix import list_columns
from mosslike.fits.inference import limits
from mosslike.fits.inference.estimates import Estimates, limit_frame
from mosslike.fits.inference.face import ExplicitFace, Face
from mosslike.kernels.newton import NewtonResult
from mosslike.models.model import structure_of
from mosslike.models.terms import canonical
from mosslike.runtime.arrays import Floats, Mask


class ExplicitEstimates(Estimates):
    """With a response, the coefficients are those of its logits against the first level."""

    cells: ExplicitFace

    def _set_up(self) -> None:
        self._coded = coded = self.cells.coded
        self.columns = np.arange(len(coded.columns))  # type: ignore[assignment]
        self.kept, self.scales = coded.kept, coded.columns.scales
        self._kernel = exact.compact_echelon(coded.matrix[coded.on].T @ coded.matrix[coded.on])[1]
        self.names = coded.columns.names()

    def _fit(self, tolerance: float) -> NewtonResult:
        return self._coded.fit(tolerance)

    @cached_property
    def covariance(self) -> Floats:
        return self._result.covariance() if len(self.kept) else np.zeros((0, 0))

    def rows(self, cells: Codes) -> Floats:
        return self._coded.columns.at(cells)

    def sparse_rows(self, cells: Codes) -> Any:
        return sparse.csr_array(self.rows(cells))

    def _divergent(self) -> Iterable[Any]:
        return ()

    @cached_property
    def _among_listed(self) -> limits.Violated:
        return limits.among_rows(sparse.csr_array(self._coded.matrix @ self.kernel.T))

    def coefficient_frame(self, level: float) -> pd.DataFrame:
        """As in ``glm``, a logit's column that no pattern tells from earlier ones joins those."""
        matrix = self._coded.matrix
        kept, kernel = exact.compact_echelon(matrix.T @ matrix)
        if not (self._coded.listing.nuisance and len(kernel)):
            return super().coefficient_frame(level)
        aliased = np.setdiff1d(self.columns, kept)
        pivots = kernel[np.arange(len(aliased)), aliased].astype(np.int64)
        unit = np.lcm.reduce(pivots)
        functions = unit * np.eye(len(self.columns))
        functions[np.ix_(kept, aliased)] = -kernel[:, kept].T.astype(float) * (unit // pivots)
        status, scales = self.limits(functions), self.scales / unit
        theta, errors = functions @ self.theta * scales, self.errors(functions) * scales
        return limit_frame(self.names, status, theta, errors, level)

    def log_variances(self, cells: Codes) -> Floats:
        """The variance of log m̂ at some cells of the face."""
        coded, listing = self._coded, self._coded.listing
        means = listing.means(np.where(coded.on, coded.matrix @ self.theta, -np.inf))[0]
        variances = self.errors(listing.centred(coded.matrix, means)) ** 2
        if listing.patterns is not None:
            variances += 1 / np.bincount(listing.patterns, means)[listing.patterns]
        return variances[listing.number(cells)]

    def logits(self, cells: Codes, v: int) -> Floats:
        """Each case's log odds at each level of the response; all −∞ if they have no limit."""
        rows = []
        for level in range(self.table.shape[v]):
            rows.append(self.rows(np.where(np.arange(cells.shape[1]) == v, level, cells)))
        logs = np.column_stack([row @ self.theta for row in rows])
        pairs = list(itertools.combinations(range(len(rows)), 2))
        status = [np.array(self.limits(rows[j] - rows[k])) for j, k in pairs]
        for (j, k), found in zip(pairs, status, strict=True):
            logs[found == limits.DOWN, j] = logs[found == limits.UP, k] = -np.inf
        alive = np.isfinite(logs)
        for (j, k), found in zip(pairs, status, strict=True):
            logs[(found == limits.UNDETERMINED) & alive[:, j] & alive[:, k]] = -np.inf
        return logs


def _rank(matrix: Floats) -> int:
    return len(exact.compact_echelon(matrix.T @ matrix)[0])


def lies_within(small: Face, large: Face) -> bool:
    """Whether one model's columns are spanned by another's, and they have the same response."""
    inner, outer = structure_of(small.model), structure_of(large.model)
    if inner.outcome != outer.outcome:
        return False
    data = counts_of(small.table)
    cells = list_columns(
        data.shape, canonical(inner.generators() + outer.generators(), len(data.shape))
    )
    matrices = [Columns(data, structure).at(cells) for structure in (outer, inner)]
    return _rank(np.hstack(matrices)) == _rank(matrices[0])


def rank_on_face(small: Face, large: Face) -> int:
    """The dimension of a larger model on a smaller one's face."""
    data, structure = counts_of(small.table), structure_of(large.model)
    listing = Listing(data, structure.outcome)
    on: Mask = cells_of(small).tree.contains(listing.cells)
    return listing.nuisance + _rank(listing.matrix(Columns(data, structure))[on])
