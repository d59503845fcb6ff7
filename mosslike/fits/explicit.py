"""The face of a model whose design matrix is written out, with its certificate."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import sparse

from mosslike.errors import SolverError, TooLargeError
from mosslike.faces.certificate import Certificate
from mosslike.faces.checker import find_matrix_fault
from mosslike.faces.matrices import exact
from mosslike.faces.matrices.columns import Columns
from mosslike.faces.matrices.explicit import ExplicitMatrix
from mosslike.faces.oracle import NEWTON, find_face
from mosslike.faces.partition import partition
from mosslike.fits.likelihood import Listing, OnListedCells
from mosslike.kernels.newton import NewtonResult, Stopping
from mosslike.runtime.arrays import Mask

# As in the oracle: a Newton step that lowers no log mean by half proves that the MLE exists.
_SAFE_STEP, _SAFE_PIVOT, _LOOK = -0.5, 1e-9, Stopping(1e-6, most_steps=12)


class ListedFace:
    """``on`` marks the listed cells of the face. ``interior`` is a fit that proved it whole."""

    def __init__(self, listing: Listing, columns: Columns) -> None:
        self.listing, self.columns, self.matrix = listing, columns, listing.matrix(columns)
        if np.square(self.matrix).sum(axis=0).max(initial=0) >= 2**53:
            raise TooLargeError(
                "the scores are too large for exact arithmetic; round or shrink them"
            )
        self.on: Mask = np.ones(len(self.matrix), bool)
        self.kept, self.proof = np.arange(len(columns)), NEWTON
        self.interior = self._proving_fit() if len(columns) else None
        if self.interior is None and len(columns):
            face, self.proof = find_face(
                ExplicitMatrix(sparse.csr_array(self.matrix), self.on), listing.seen, by_fit=False
            )
            self.on, self.kept = face.mask, face.columns

    @property
    def face_dimension(self) -> int:
        """d_F."""
        return self.listing.nuisance + len(self.kept)

    @cached_property
    def dimension(self) -> int:
        """d. Excluded cells can lower it, but not the patterns of predictors that nobody has."""
        if self.listing.nuisance or len(self.kept) == len(self.columns):
            return self.listing.nuisance + len(self.columns)
        return len(exact.compact_echelon(self.matrix.T @ self.matrix)[0])

    def fit(self, tolerance: float) -> NewtonResult:
        """The fit on the face, over the kept columns."""
        if not len(self.kept):
            loglik = self.listing.constant - self.listing.means(np.where(self.on, 0.0, -np.inf))[1]
            return NewtonResult(True, loglik, np.zeros(0), np.zeros(0), np.zeros((0, 0)), 1.0)
        likelihood = OnListedCells(self.listing, self.matrix[:, self.kept], self.on)
        return likelihood.maximise(likelihood.start(), Stopping(tolerance)).checked()

    def _proving_fit(self) -> NewtonResult | None:
        if (
            not np.abs(self.matrix[self.listing.seen]).any(axis=0).all()
            and not self.listing.nuisance
        ):
            return None
        likelihood = OnListedCells(self.listing, self.matrix)
        found = likelihood.maximise(likelihood.start(), _LOOK)
        if not (found.converged and found.pivot > _SAFE_PIVOT):
            return None
        means = self.listing.means(self.matrix @ found.theta)[0]
        return (
            found
            if (self.listing.centred(self.matrix, means) @ found.step).min() > _SAFE_STEP
            else None
        )

    def certificate(self) -> Certificate:
        """The two witnesses, checked in integers: ``g`` by coefficient, and ``w`` by cell."""
        whole, seen = self.matrix.astype(np.int64).astype(object), self.listing.counts > 0
        gram = self.matrix[seen].T @ self.matrix[seen]
        basis, kernel = exact.echelon(gram)
        g, w = np.zeros(whole.shape[1], object), (~seen).astype(int).astype(object)
        if len(kernel) and not seen.all():
            kernel = exact.shorten(kernel)
            _, w[~seen], direction = partition(exact.product(self.matrix[~seen], kernel.T))
            g = np.array(list(map(int, direction @ kernel)), object)
        if len(basis) and w.any():
            solution, scale = exact.solve(gram[np.ix_(basis, basis)], (w @ whole)[basis, None])
            w = w * scale
            w[seen] = -(whole[seen][:, basis] @ solution[:, 0])
        w = np.array(list(map(int, w)), object)
        if fault := find_matrix_fault(whole, seen, self.on, g, w):
            raise SolverError(f"the face failed its exact check: {fault}")
        return Certificate(
            {name: x for name, x in zip(self.columns.names(), g, strict=True) if x}, w
        )
