"""Score the models of a table with blanks, by their observed-data likelihood."""

from __future__ import annotations

import numpy as np

from mosslike.data.counts.sparse import SparseCounts
from mosslike.fits.incomplete import Maximum
from mosslike.fits.observed import OnListedCells
from mosslike.fits.penalties import Score
from mosslike.models.terms import Generators
from mosslike.runtime.memo import DEFAULT_BUDGET
from mosslike.selection.score.scorer import Scorer, WholeModelScorer


class IncompleteScorer(WholeModelScorer):
    """Its d_F is numerical. A score depends on the model alone."""

    def work(self, score: Score) -> float:
        return 5e5 + 5.0 * self.table.size * score.dimension**2

    def _whole(self, generators: Generators) -> Score:
        maximum = Maximum(self.table, generators)
        if not isinstance(maximum.likelihood, OnListedCells):
            return Scorer(maximum.completed()).counted(generators)._replace(loglik=maximum.loglik)
        matrix, steady = maximum.likelihood.matrix, maximum.steady
        whole = np.linalg.matrix_rank(matrix) if len(self.table.excluded) else matrix.shape[1]
        rank = whole if steady.all() else np.linalg.matrix_rank(matrix[steady])
        return Score(maximum.loglik, int(whole), int(rank), int(steady.sum()))


def scorer_for(data: SparseCounts, budget: int = DEFAULT_BUDGET) -> Scorer:
    """The scorer that a table needs."""
    return (IncompleteScorer if data.incomplete else Scorer)(data, budget)
