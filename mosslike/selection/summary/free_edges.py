"""Edges that change neither the fit nor the penalty, so that their frequencies are no evidence."""

from __future__ import annotations

import contextlib
from collections import defaultdict
from collections.abc import Iterator

from mosslike.data.table import Table, counts_of
from mosslike.errors import SolverError, TooLargeError
from mosslike.faces import reasons
from mosslike.faces.components import model_face
from mosslike.fits.penalties import CORRECTED
from mosslike.models.terms import Generators, Term, edges_of
from mosslike.runtime import deadline
from mosslike.selection.explore.archive import Weighted
from mosslike.selection.posterior.problem import Problem
from mosslike.selection.posterior.spaces import without
from mosslike.selection.summary.ranking import agree, is_affordable


def free_shares(problem: Problem, criterion: str, models: Weighted) -> dict[Term, float]:
    """For each edge, the share of the weight on it in which dropping it changes nothing."""
    held: dict[Term, float] = defaultdict(float)
    free: dict[Term, float] = defaultdict(float)
    for model, weight in models:
        for edge in edges_of(model):
            held[edge] += weight
        with contextlib.suppress(SolverError, TooLargeError):
            for edge in _free_edges(problem, criterion, model):
                free[edge] += weight
    return {edge: free[edge] / held[edge] for edge in free}


def _free_edges(problem: Problem, criterion: str, model: Generators) -> Iterator[Term]:
    scorer, table, corrected = problem.scorer, problem.table, criterion in CORRECTED
    degenerate = 1 in table.shape or len(counts_of(table).excluded)
    if not (degenerate or corrected):
        return
    score = scorer.score(model)
    if not degenerate and score.face_dimension == score.dimension:
        return
    rank = scorer.observed_rank(model)
    involved = (
        _constrained(table, model) if rank is None and scorer.closed_form and not degenerate else -1
    )
    for edge in [edge for edge in edges_of(model) if edge & involved]:
        deadline.check()
        smaller = (
            problem.space.edited(model, [edge], [])
            if problem.space.common
            else without(model, edge)
        )
        if smaller is None or problem.space.common & ~edge:
            continue
        # A free edge's columns depend on the others, on the face and so on the observed cells.
        enough = not scorer.margins or problem.space.dimension(smaller) >= score.face_dimension
        if enough and is_affordable(problem, smaller) and scorer.observed_rank(smaller) == rank:
            with contextlib.suppress(TooLargeError):
                other = scorer.score(smaller)
                if agree(score, other) and (corrected or other.dimension == score.dimension):
                    yield edge


def _constrained(table: Table, model: Generators) -> Term:
    """The variables in the face's equations. An edge between two others cannot be free."""
    if not all(reasons.is_small(counts_of(table), term) for term in model):
        return -1  # too many equations to list, so any variable may be
    parts = model_face(counts_of(table), model).parts
    settings = list(reasons.empty_margins(counts_of(table), model))
    settings += [
        s for part in parts for form in reasons.hidden_forms(counts_of(table), *part) for s in form
    ]
    return sum({1 << v for setting in settings for v, _ in setting})
