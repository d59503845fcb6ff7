"""Estimates and nesting for the models whose design matrix is written out."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from mosslike.data.counts.sparse import Codes
from mosslike.data.table import counts_of
from mosslike.faces.cells import cells_of
from mosslike.faces.matrices import exact
from mosslike.faces.matrices.columns import Columns, spanning_cells
from mosslike.faces.matrices.newton import NewtonResult
from mosslike.fits.explicit import ListedFace
from mosslike.fits.incomplete import Maximum
from mosslike.fits.inference import limits
from mosslike.fits.inference.estimates import FaceEstimates, limit_frame
from mosslike.fits.inference.face import Face
from mosslike.fits.likelihood import Listing
from mosslike.fits.tolerances import ESTIMATE_TOLERANCES
from mosslike.models.model import structure_of
from mosslike.models.terms import canonical
from mosslike.runtime.arrays import Floats, Mask


class ExplicitEstimates(FaceEstimates):
    """With a response, the coefficients are those of its logits against the first level."""

    def __init__(self, face: Face, listed: ListedFace, maximum: Maximum | None = None) -> None:
        super().__init__(face, maximum, ESTIMATE_TOLERANCES)
        self._listed, self.listed_cells, self.kept = listed, listed.listing.cells, listed.kept
        self.scales, self.names = listed.columns.scales, listed.columns.names()
        on_face = listed.matrix[listed.on]
        self._kernel = exact.compact_echelon(on_face.T @ on_face)[1]

    def _fit(self, tolerance: float) -> NewtonResult:
        return self._listed.fit(tolerance)

    @cached_property
    def means(self) -> Floats:
        """The fitted count of each listed cell."""
        listed = self._listed
        return listed.listing.means(np.where(listed.on, listed.matrix @ self.theta, -np.inf))[0]

    @cached_property
    def _centred(self) -> Floats:
        return self._listed.listing.centred(self._listed.matrix, self.means)

    def _complete_information(self) -> Floats:
        return (self._centred.T * self.means) @ self._centred

    def _complete_scores(self, cells: Codes) -> Floats:
        listing, design = self._listed.listing, self.data.design
        places = listing.number(cells)
        if design is None or design.events is None or design.exposures is None:
            return self._centred[places]
        expected = design.exposures * (self.means / np.exp(listing.offset))[places]
        return self._centred[places] * (design.events - expected)[:, None]

    def rows(self, cells: Codes) -> Floats:
        return self._listed.columns.at(cells)

    def _violated(self, c: Floats) -> Any:
        return self._among_listed(c)

    @cached_property
    def _among_listed(self) -> limits.Violated:
        return limits.among_rows(sparse.csr_array(self._listed.matrix @ self.kernel.T))

    def coefficient_frame(self, level: float) -> pd.DataFrame:
        """As in ``glm``, a logit's column that no pattern tells from earlier ones joins those."""
        matrix = self._listed.matrix
        kept, kernel = exact.compact_echelon(matrix.T @ matrix)
        if not (self._listed.listing.nuisance and len(kernel)):
            return super().coefficient_frame(level)
        aliased = np.setdiff1d(np.arange(len(self.scales)), kept)
        pivots = kernel[np.arange(len(aliased)), aliased].astype(np.int64)
        unit = np.lcm.reduce(pivots)
        functions = unit * np.eye(len(self.scales))
        functions[np.ix_(kept, aliased)] = -kernel[:, kept].T.astype(float) * (unit // pivots)
        status, scales = self.limits(functions), self.scales / unit
        theta, errors = functions @ self.theta * scales, self.errors(functions) * scales
        return limit_frame(self.names, status, theta, errors, level, self.df)

    def log_variances(self, cells: Codes) -> Floats:
        """The variance of log m̂ at some cells of the face."""
        listing, variances = self._listed.listing, self.errors(self._centred) ** 2
        if listing.patterns is not None:
            variances += 1 / np.bincount(listing.patterns, self.means)[listing.patterns]
        return variances[listing.number(cells)]


def _rank(matrix: Floats) -> int:
    return len(exact.compact_echelon(matrix.T @ matrix)[0])


def _on_spanning_cells(small: Face, large: Face) -> list[Floats]:
    """The columns of two models, on cells that tell any function of either from zero."""
    data, structures = counts_of(small.table), [structure_of(f.model) for f in (small, large)]
    generators = canonical([g for s in structures for g in s.generators()], len(data.shape))
    cells = spanning_cells(data.shape, generators)
    return [Columns(data, structure).at(cells) for structure in structures]


def lies_within(small: Face, large: Face) -> bool:
    """Whether one model's columns are spanned by another's, and they have the same response."""
    if structure_of(small.model).outcome != structure_of(large.model).outcome:
        return False
    inner, outer = _on_spanning_cells(small, large)
    return _rank(np.hstack([outer, inner])) == _rank(outer)


def embedding(small: Face, large: Face) -> Floats:
    """A smaller model's columns, as combinations of a larger one's."""
    inner, outer = _on_spanning_cells(small, large)
    return np.linalg.lstsq(outer, inner)[0].astype(np.float64)


def rank_on_face(small: Face, large: Face) -> int:
    """The dimension of a larger model on a smaller one's face."""
    data, structure = cells_of(small).counts, structure_of(large.model)
    listing = Listing(data, structure.outcome)
    on: Mask = cells_of(small).tree.contains(listing.cells)
    return listing.nuisance + _rank(listing.matrix(Columns(data, structure))[on])
