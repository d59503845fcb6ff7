"""Notice where corrected BIC rewards a model for memorising the cases.

It charges nothing for a parameter that sends a fitted count to zero. Where zeros are chance, a
model can then gain by ruling out whatever was not seen.
"""

from __future__ import annotations

import contextlib
from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from mosslike.data.counts.sparse import group_rows
from mosslike.errors import SolverError, TooLargeError
from mosslike.fits.incomplete import saturated_loglik
from mosslike.fits.penalties import Score, penalised
from mosslike.models.graphs import cell_count
from mosslike.models.terms import Generators, members
from mosslike.selection.posterior.problem import Problem
from mosslike.selection.score.prior import PROBABLE

Edge = TypeVar("Edge")
# Rochdale's best models would rule out under 1% of its cases, and separate nothing.
_LONE_SHARE, _SEPARATED_SHARE = 0.05, 0.5
_TIE = 1e-4  # the best model may be the saturated one itself


def memorising(problem: Problem, criterion: str, model: Generators, value: float) -> str | None:
    """How a criterion memorises, in words, going by its best model and that model's score."""
    data, scorer, y = problem.data, problem.scorer, problem.coding.response
    if scorer.margins and data.n < data.size:
        saturated = Score(saturated_loglik(data), data.size, data.observed_cells, None)
        if penalised(criterion, problem.n, saturated) > value - _TIE:
            return "it ranks first the saturated model, which memorises the cases"
    if y is not None:
        with contextlib.suppress(SolverError, TooLargeError):
            fitted = scorer.quick_fit(model)
            chances = fitted.log_chances(data.cells)
            share = data.counts[chances > -1e-9].sum() / data.n
            if not fitted.face.mle_exists and share > _SEPARATED_SHARE:
                return f"its best model separates the response, in {share:.0%} of the cases"
    if problem.coding.ordered or data.exposure:  # a lone case in a margin then empties nothing
        return None
    alone = np.zeros(len(data.counts), bool)
    for term in [term for term in model if term & (term - 1)]:
        cells, count = group_rows(data.cells[:, members(term)].T, len(alone))
        if count < cell_count(term, data.shape):
            alone |= (np.bincount(cells, data.counts) * scorer.sample.effect < 1.5)[cells]
    if (share := data.counts[alone].sum() / data.n) > _LONE_SHARE:
        return (
            f"its best model memorises the cases, and would rule out {share:.0%} if they were new"
        )
    return None


def owed_edges(corrected: Mapping[Edge, float], usual: Mapping[Edge, float]) -> int:
    """How many edges are probable under a corrected criterion, but unlikely under the usual."""
    return sum(share >= PROBABLE and usual.get(edge, 0) < 0.5 for edge, share in corrected.items())
