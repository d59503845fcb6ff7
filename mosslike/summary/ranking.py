"""Rank one criterion's best models, fold those that are the same fit, and compare rankings."""

from __future__ import annotations

import contextlib
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from mosslike.errors import TooLargeError
from mosslike.faces import reasons
from mosslike.fitting.penalties import CORRECTED, PENALISED, Score, penalised
from mosslike.inference.face import Face
from mosslike.model import model_of
from mosslike.sampling.problem import Problem
from mosslike.sampling.spaces import without
from mosslike.sampling.top_models import TopModels, size_key, tie_key
from mosslike.scoring.frames import score_frame
from mosslike.searching.state import CriterionRun, Weighted
from mosslike.structure.notation import notation_of
from mosslike.structure.terms import Generators, Term, canonical, edges_of, in_order, interactions
from mosslike.table import Table, counts_of

# Fits of one distribution differ by far less than this, and other fits almost never do.
_SAME_LOGLIK = 1e-5
_COMPARED = 10


class Ranked(NamedTuple):
    """A model with its score, its value under the criterion, its log prior, and its ties."""

    model: Generators
    score: Score
    value: float
    log_prior: float
    tied: list[Generators]


def same_fit(problem: Problem, first: Generators, second: Generators) -> bool:
    """Whether two models have one face, and span the same distributions on it."""
    score = problem.scorer.score
    scores = [score(first), score(second)]
    if not _agree(*scores):
        return False
    joint = canonical([*first, *second], len(problem.table.names))
    try:
        return joint in (first, second) or _agree(scores[0], score(joint))
    except TooLargeError:
        return False


def _near(first: float, second: float) -> bool:
    return abs(first - second) <= _SAME_LOGLIK + 1e-13 * abs(first)


def _agree(first: Score, second: Score) -> bool:
    return _near(first.loglik, second.loglik) and first.face_dimension == second.face_dimension


def rank_models(problem: Problem, track: CriterionRun) -> list[Ranked]:
    """The best models, scored afresh. Of those that tie as the same fit, the smallest stands."""
    entries = []
    # A few more than are asked for, since scoring afresh may reorder near ties.
    for model, weight in TopModels(
        problem.settings.top + 2, track.polished or track.leaders
    ).ranked():
        score, prior = problem.scorer.score(model), problem.prior(model)
        value = weight - prior
        if track.criterion in PENALISED:
            value = penalised(track.criterion, problem.table.n, score)
        entries.append(Ranked(model, score, value, prior, []))
    kept: list[Ranked] = []
    for entry in sorted(entries, key=lambda e: (-round(e.log_prior, 9), size_key(e.model))):
        for other in kept:
            if _near(entry.value, other.value) and same_fit(problem, entry.model, other.model):
                other.tied.append(entry.model)
                break
        else:
            kept.append(entry)
    kept.sort(key=lambda e: (-(e.value + e.log_prior), size_key(e.model)))
    top = kept[: problem.settings.top]
    return [entry._replace(score=problem.scorer.counted(entry.model)) for entry in top]


def model_frame(problem: Problem, criterion: str, ranked: list[Ranked]) -> pd.DataFrame:
    """A ranking as a data frame."""
    models, scores = [entry.model for entry in ranked], [entry.score for entry in ranked]
    frame = score_frame(problem.table, models, scores, [criterion])
    frame[criterion] = [entry.value for entry in ranked]
    if not problem.prior.uniform:
        frame["log_prior"] = [entry.log_prior for entry in ranked]
    frame["ties"] = [len(entry.tied) for entry in ranked]
    return frame


def free_shares(problem: Problem, criterion: str, models: Weighted) -> dict[Term, float]:
    """For each edge, the share of the weight on it in which dropping it changes nothing."""
    held: dict[Term, float] = defaultdict(float)
    free: dict[Term, float] = defaultdict(float)
    for model, weight in models:
        for edge in edges_of(model):
            held[edge] += weight
        for edge in _free_edges(problem, criterion, model):
            free[edge] += weight
    return {edge: free[edge] / held[edge] for edge in free}


def _free_edges(problem: Problem, criterion: str, model: Generators) -> Iterator[Term]:
    scorer, table, corrected = problem.scorer, problem.table, criterion in CORRECTED
    degenerate = 1 in table.shape or len(counts_of(table).excluded)
    if not (degenerate or corrected):
        return
    score, columns = scorer.score(model), problem.space.dimension(model)
    if not degenerate and score.face_dimension == columns:
        return
    rank = scorer.observed_rank(model)
    involved = _constrained(table, model) if rank is None and not degenerate else -1
    for edge in [edge for edge in edges_of(model) if edge & involved]:
        smaller = without(model, edge)
        # A free edge's columns depend on the others, on the face and so on the observed cells.
        enough = problem.space.dimension(smaller) >= score.face_dimension
        if enough and scorer.observed_rank(smaller) == rank:
            with contextlib.suppress(TooLargeError):
                other = scorer.score(smaller)
                if _agree(score, other) and (corrected or other.dimension == score.dimension):
                    yield edge


def _constrained(table: Table, model: Generators) -> Term:
    """The variables in the face's equations. An edge between two others cannot be free."""
    parts = Face(table, model_of(model, table.names), "auto")._parts
    settings = list(reasons.empty_margins(counts_of(table), model))
    settings += [
        s for part in parts for form in reasons.hidden_forms(counts_of(table), *part) for s in form
    ]
    return sum({1 << v for setting in settings for v, _ in setting})


def compare(
    problem: Problem, rankings: dict[str, list[Ranked]], tracks: dict[str, CriterionRun]
) -> pd.DataFrame:
    """The top models of every criterion, each with its rank under all of them.

    A rank counts the better models in the criterion's own list and in this frame. It is blank for a
    model that falls below that whole list, or that the criterion cannot score again.
    """
    shown: dict[Generators, Score] = {}
    for ranked in rankings.values():
        shown |= {entry.model: entry.score for entry in ranked[:_COMPARED]}
    models, names = list(shown), list(rankings)
    frame = score_frame(problem.table, models, list(shown.values()), names)
    for name, ranked in rankings.items():
        known = {model: entry.value for entry in ranked for model in [entry.model, *entry.tied]}
        if name == "bayes":
            known |= {m: problem.target(name).score(m) for m in models if m not in known}
        if name not in PENALISED:
            frame[name] = [known.get(model, np.nan) for model in models]
        weights = frame[name] + [problem.prior(model) for model in models]
        frame[f"{name}_rank"] = pd.array(_ranks(weights, ranked, tracks[name]), "Int64")
    base = rankings["bic" if "bic" in rankings else names[-1]][0].model
    frame["added_terms"] = [spell_terms(problem, terms_beyond(m, base)) for m in models]
    frame["removed_terms"] = [spell_terms(problem, terms_beyond(base, m)) for m in models]
    return frame


def _ranks(weights: pd.Series, ranked: list[Ranked], track: CriterionRun) -> list[int | None]:
    """Each weight's rank in one criterion's list, with any that its search missed put in."""
    tie = 2 * _SAME_LOGLIK
    top = [entry.value + entry.log_prior for entry in ranked]
    rest = {tie_key(weight) for _, weight in track.polished or track.leaders}
    listed = np.array(top + [weight for weight in rest if weight < top[-1] - tie])
    for weight in weights.dropna():
        if weight > listed.min() and np.abs(listed - weight).min() > tie:
            listed = np.append(listed, weight)
    return [
        1 + int((listed > weight + tie).sum()) if weight + tie >= listed.min() else None
        for weight in weights
    ]


def terms_beyond(model: Generators, other: Generators) -> list[Term]:
    """The interactions of one model that another lacks."""
    return in_order(interactions(model) - interactions(other))


def spell_terms(problem: Problem, terms: list[Term]) -> str:
    """Terms in the spelling of a model."""
    return notation_of(problem.table.names).write(tuple(terms))


def saturated_value(problem: Problem, criterion: str) -> float | None:
    """The saturated model's value under a penalised criterion."""
    if criterion not in PENALISED:
        return None
    table = problem.table
    loglik = float(counts_of(table).counts @ (np.log(counts_of(table).counts) - 1))
    return penalised(criterion, table.n, Score(loglik, table.size, table.observed_cells, None))
