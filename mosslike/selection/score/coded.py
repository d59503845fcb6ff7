"""Score the models of a search whose generators stand for terms with scores, logits or rates."""

from __future__ import annotations

from mosslike.data.counts.sparse import SparseCounts
from mosslike.faces.coded import CodedFace
from mosslike.faces.matrices.coded import Columns, Listing
from mosslike.fits.penalties import Score
from mosslike.fits.tolerances import SCORE_TOLERANCE
from mosslike.models.coded import Coding
from mosslike.models.terms import Generators
from mosslike.selection.score.scorer import WholeModelScorer


class CodedScorer(WholeModelScorer):
    """Each model has its design matrix written out."""

    def __init__(self, table: SparseCounts, coding: Coding, budget: int) -> None:
        super().__init__(table, budget)
        self._coding, self._listing = coding, Listing(table, coding.response)

    def work(self, score: Score) -> float:
        columns = score.dimension - self._listing.nuisance
        return 5e5 + len(self._listing.cells) * columns * (30 + columns)

    def _whole(self, generators: Generators) -> Score:
        face = CodedFace(self._listing, Columns(self.table, self._coding.structure(generators)))
        self.proofs[face.proof] += 1
        loglik = (face.interior or face.fit(SCORE_TOLERANCE)).loglik
        return Score(float(loglik), face.dimension, face.face_dimension, int(face.on.sum()))
