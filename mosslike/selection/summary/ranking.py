"""Rank one criterion's best models, fold those that are the same fit, and compare rankings."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mosslike.errors import SolverError, TooLargeError
from mosslike.fits.penalties import CORRECTED, PENALISED, Score, penalised, penalty
from mosslike.models.graphs import cell_count
from mosslike.models.notation import notation_of
from mosslike.models.terms import (
    Generators,
    Term,
    canonical,
    holds,
    in_order,
    interactions,
    separators,
)
from mosslike.runtime import deadline, sizes
from mosslike.selection.explore.archive import size_key, tie_key
from mosslike.selection.posterior.problem import Problem
from mosslike.selection.posterior.target import target_of
from mosslike.selection.run.pooling import SPARE
from mosslike.selection.run.state import CriterionRun

# Fits of one distribution differ by far less than this, and other fits almost never do.
_SAME_LOGLIK = 1e-5
_COMPARED, _MOST_SUBTERMS = 10, 2_000


class Ranked(NamedTuple):
    """A model with its score, its value under the criterion, its log prior, and its ties."""

    model: Generators
    score: Score
    value: float
    log_prior: float
    tied: list[Generators]


def same_fit(problem: Problem, first: Generators, second: Generators) -> bool:
    """Whether two models have one face, and span the same distributions on it."""
    score = problem.scorer.exact.score
    scores = [score(first), score(second)]
    if not agree(*scores):
        return False
    if (saturated := problem.scorer.saturated()) and agree(scores[0], saturated):
        return True  # both fit the counts exactly
    joint = canonical([*first, *second], len(problem.table.names))
    try:
        return joint in (first, second) or (
            is_affordable(problem, joint) and agree(scores[0], score(joint))
        )
    except (SolverError, TooLargeError, deadline.OutOfTime):
        return False


def is_affordable(problem: Problem, model: Generators) -> bool:
    """Whether a model's face is cheap enough to find merely to tell if it ties with another."""
    shape = problem.data.shape
    small = max(cell_count(term, shape) for term in model) <= sizes.SMALL_TABLE_CELLS
    return small or separators(model, len(shape)) is not None


def _near(first: float, second: float) -> bool:
    return abs(first - second) <= _SAME_LOGLIK + 1e-13 * abs(first)


def agree(first: Score, second: Score) -> bool:
    """Whether two scores could be of the same fit."""
    return _near(first.loglik, second.loglik) and first.face_dimension == second.face_dimension


def rank_models(
    problem: Problem, track: CriterionRun, top: int, scored: Sequence[Generators] = ()
) -> tuple[list[Ranked], list[str]]:
    """The best models with their exact faces, and in words whatever had to be left out.

    Of those that tie as the same fit, the smallest stands.
    """
    entries: list[Ranked] = []
    left_out, origin = [], problem.origin(track.criterion)
    weights = dict(track.found(top + SPARE))
    if (
        problem.scorer.exact is not problem.scorer
    ):  # the search's own values are not those of the observed data
        weights = dict.fromkeys(scored or list(weights)[:1], math.nan)
    for model, weight in weights.items():
        prior, weight = problem.prior(model), weight + origin
        try:
            score = problem.scorer.exact.score(model)
        except (SolverError, TooLargeError, deadline.OutOfTime) as error:
            cause = "" if isinstance(error, deadline.OutOfTime) else f" ({error})"
            if not entries:
                score = _without_face(problem, track.criterion, model, weight - prior)
                return [Ranked(model, score, weight - prior, prior, [])], [
                    f"the best model's face, and all other models{cause}"
                ]
            if len({tie_key(entry.value + entry.log_prior) for entry in entries}) < top:
                left_out.append(f"the rest of the ranking{cause}")
            break
        value = weight - prior
        if track.criterion in PENALISED and not origin:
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
    if not origin:  # otherwise the values have lost the digits that tell their order
        weights = {entry.model: entry.value + entry.log_prior for entry in kept}
    kept = sorted(kept, key=lambda e: (-weights[e.model], size_key(e.model)))[:top]
    for k, entry in enumerate(kept):
        with contextlib.suppress(TooLargeError, deadline.OutOfTime):
            kept[k] = entry._replace(score=problem.scorer.exact.counted(entry.model))
    if any(entry.score.face_cells is None for entry in kept):
        left_out.append("the number of cells on some faces")
    return kept, left_out


def _without_face(problem: Problem, criterion: str, model: Generators, value: float) -> Score:
    """What can be said of a model at once. Under BIC and AIC that leaves d_F unknown."""
    unknown: Any = None
    dimension, unit = problem.scorer.dimension(model), penalty(criterion, problem.n)
    if dimension is None:
        return Score(math.nan, unknown, unknown, None)
    if criterion in PENALISED and criterion not in CORRECTED:
        return Score(value + unit * dimension, dimension, unknown, None)
    return Score(math.nan, dimension, unknown, None)


def _frame(
    problem: Problem, models: list[Generators], scores: list[Score], criteria: list[str]
) -> pd.DataFrame:
    scorer = problem.scorer
    return scorer.frame([str(scorer.model(model)) for model in models], scores, criteria)


def model_frame(problem: Problem, criterion: str, ranked: list[Ranked]) -> pd.DataFrame:
    """A ranking as a data frame."""
    models, scores = [entry.model for entry in ranked], [entry.score for entry in ranked]
    frame = _frame(problem, models, scores, [criterion])
    frame[criterion] = [entry.value for entry in ranked]
    if not problem.prior.uniform:
        frame["log_prior"] = [entry.log_prior for entry in ranked]
    frame["ties"] = [len(entry.tied) for entry in ranked]
    return frame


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
    frame = _frame(problem, models, list(shown.values()), names)
    for name, ranked in rankings.items():
        known = {model: entry.value for entry in ranked for model in [entry.model, *entry.tied]}
        best = tracks[name].archive.best if problem.scorer.exact is problem.scorer else []
        found = {m: w + problem.origin(name) for m, w in best}
        known = {m: found[m] - problem.prior(m) for m in models if m in found} | known
        for model in models if name == "bayes" else ():
            with contextlib.suppress(SolverError, TooLargeError, deadline.OutOfTime):
                known[model] = known.get(model) or target_of(problem, name).score(model)
        stored = pd.Series([known.get(model, np.nan) for model in models])
        frame[name] = frame[name].fillna(stored) if name in PENALISED else stored
        weights = frame[name] + [problem.prior(model) for model in models]
        frame[f"{name}_rank"] = pd.array(_ranks(weights, ranked, found.values()), "Int64")
    base = rankings["bic" if "bic" in rankings else names[-1]][0].model
    frame["added_terms"] = [spell_terms(problem, terms_beyond(m, base)) for m in models]
    frame["removed_terms"] = [spell_terms(problem, terms_beyond(base, m)) for m in models]
    return frame


def _ranks(weights: pd.Series, ranked: list[Ranked], found: Iterable[float]) -> list[int | None]:
    """Each weight's rank in one criterion's list, with any that its search missed put in."""
    tie = 2 * _SAME_LOGLIK
    top = [entry.value + entry.log_prior for entry in ranked]
    rest = set(map(tie_key, found))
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
    changed = set(model).difference(other)
    if sum(1 << term.bit_count() for term in changed) > _MOST_SUBTERMS:  # name only the largest
        return in_order(term for term in changed if term & (term - 1) and not holds(other, term))
    return in_order(term for term in interactions(changed) if not holds(other, term))


def spell_terms(problem: Problem, terms: list[Term]) -> str:
    """Terms in the spelling of a model."""
    return notation_of(problem.table.names).write(
        tuple(t for t in terms if not problem.space.common & ~t)
    )
