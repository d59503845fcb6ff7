"""Score models by the general likelihood: with blanks, scores, a response or an exposure."""

from __future__ import annotations

import numpy as np

from mosslike.faces.matrices.columns import Columns
from mosslike.fits.explicit import ListedFace
from mosslike.fits.incomplete import DenseBlanks, Maximum
from mosslike.fits.likelihood import Listing, OnListedCells
from mosslike.fits.penalties import Score
from mosslike.fits.tolerances import SCORE_TOLERANCE
from mosslike.models.structure import Coding, Structure
from mosslike.models.terms import Generators, Term
from mosslike.runtime import deadline
from mosslike.selection.score.nominal import NominalScorer
from mosslike.selection.score.scorer import Charge, Sample, Scorer

_FEW_CELLS = 64


class FittedScorer(Scorer):
    """Each model gets a whole fit of its own. With blanks, its d_F is numerical.

    A ``proposer`` scores the working table, and lends its margins and expansion.
    """

    def __init__(
        self, sample: Sample, coding: Coding, budget: int, proposer: NominalScorer | None = None
    ) -> None:
        super().__init__(sample, coding, budget)
        if proposer:
            self.margins, self.expansion, self.walks = (
                proposer.margins,
                proposer.expansion,
                proposer.walks,
            )
        self._dense = None
        if proposer and not len(self.table.excluded):
            self._dense = DenseBlanks(self.table, sample.working_table)
        self.slow = self.table.size > _FEW_CELLS and not (
            self._dense and self._dense.has_few_blanks
        )
        if not self.table.incomplete:
            self._listing = Listing(self.table, coding.response)
            self.patterns = self._listing.nuisance

    def _work(self, score: Score) -> float:
        columns = score.dimension - self.patterns
        if self._dense and self._dense.has_few_blanks:
            return self.table.size * len(self.table.shape) + columns**3
        if self.table.incomplete:
            return 5e5 + 5.0 * self.table.size * columns**2
        return 5e5 + len(self._listing.cells) * columns * (30 + columns)

    def _compute(self, generators: Generators) -> Score:
        quick = self._dense and self._dense.score(generators)
        return quick or self._fit(self.coding.structure(generators))

    def _fit(self, structure: Structure) -> Score:
        if self.table.incomplete:
            return self._with_blanks(structure)
        face = ListedFace(self._listing, Columns(self.table, structure))
        self.proofs[face.proof] += 1
        loglik = (face.interior or face.fit(SCORE_TOLERANCE)).loglik
        return Score(float(loglik), face.dimension, face.face_dimension, int(face.on.sum()))

    def _with_blanks(self, structure: Structure) -> Score:
        maximum = Maximum(self.table, structure)
        if not isinstance(maximum.likelihood, OnListedCells):
            completed = maximum.completed()
            scorer = NominalScorer(Sample(completed, completed, completed), self.coding, 1 << 24)
            return scorer.counted(structure.generators())._replace(loglik=maximum.loglik)
        matrix, steady = maximum.likelihood.matrix, maximum.steady
        whole = np.linalg.matrix_rank(matrix) if len(self.table.excluded) else matrix.shape[1]
        rank = whole if steady.all() else np.linalg.matrix_rank(matrix[steady])
        return Score(maximum.loglik, int(whole), int(rank), int(steady.sum()))

    def better_as_nominal(self, model: Generators, charge: Charge) -> list[Term]:
        if not self.coding.ordered:
            return []
        structure, least = self.coding.structure(model), charge.value(self.score(model)) + 1e-6
        better = []
        for edge in self.coding.scored_pairs(model):
            deadline.check()
            if charge.value(self._fit(structure.with_terms([*structure.terms, edge]))) > least:
                better.append(edge)
        return better
