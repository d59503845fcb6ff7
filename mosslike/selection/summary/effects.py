"""The odds ratios of an edge that a search chose, with intervals that allow for that choice."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from mosslike.data.counts.sparse import group_rows
from mosslike.data.reading.levels import MISSING_LEVELS
from mosslike.data.reading.words import marks_missing
from mosslike.data.table import Table, counts_of
from mosslike.errors import SolverError, TooLargeError
from mosslike.faces.matrices.columns import Columns
from mosslike.fits.imputation import filled_in
from mosslike.fits.inference import collapsing, limits, odds
from mosslike.fits.inference.face import face_of
from mosslike.fits.inference.firth import FirthFittedModel
from mosslike.fits.inference.fit import fitted_model_of
from mosslike.fits.inference.fitted import FittedModel
from mosslike.models import graphs
from mosslike.models.model import structured_model
from mosslike.models.terms import Generators, canonical, holds, members
from mosslike.runtime import deadline
from mosslike.selection.posterior.problem import Problem
from mosslike.selection.score.scorer import is_small_table
from mosslike.selection.summary.widening import given_selection, two_way_counts, widened

_LEVEL = 0.95
_TIME_SHARE = 0.2  # of what is left, for one fit, so that a slow edge leaves time for the rest
_FAILURES = (SolverError, TooLargeError, deadline.OutOfTime)
_MOST_WORK = 2e9  # cells × parameters², in one step of a fit that is made for a single edge


class Effect(NamedTuple):
    """A pair's odds ratios, of which one is its headline.

    Attributes
    ----------
    ratios
        A frame as from :meth:`Fit.odds_ratios`, against the levels at the places ``baselines``.
    firth
        Firth's estimate of each ratio that is not finite, and for the headline its limits.
    widened
        Whether they allow for the choice of model. If not, they are the best model's own.
    is_step
        Whether the pair has scores and a single coefficient, so that one ratio says it all.
    """

    ratios: pd.DataFrame
    baselines: tuple[int, int]
    headline: int
    firth: pd.DataFrame
    widened: bool
    is_step: bool
    strength: float


def effect_of(problem: Problem, model: Generators, u: int, v: int, strength: float) -> Effect:
    """The odds ratios of one of a model's edges."""
    names, ((u_base, u_level), (v_base, v_level)) = problem.data.names, _contrast(problem, u, v)
    scorer, wanted_ratios = problem.scorer, ((names[u], names[v]), _LEVEL, "", (u_base, v_base))
    try:
        with deadline.limit(deadline.remaining() * _TIME_SHARE):
            fitted, is_widened = _widened_fit(problem, model, u, v), True
            ratios = odds.odds_ratios(fitted, *wanted_ratios)
    except _FAILURES:
        design, is_widened = scorer.sample.given.design, False  # which a quick fit may ignore
        fitted = fitted_model_of(scorer.fit(model)) if design else scorer.quick_fit(model)
        ratios = odds.odds_ratios(fitted, *wanted_ratios)
    codes = np.column_stack([ratios.iloc[:, k].cat.codes for k in range(ratios.shape[1] - 4)])
    strata = [names.index(name) for name in ratios.columns[2:-4]]
    pairs = {u: (u_base, u_level), v: (v_base, v_level)}
    wanted = [u_level, v_level, *_typical_stratum(problem, strata, pairs)]
    firth = pd.DataFrame(np.nan, ratios.index, ["firth", "firth_lower", "firth_upper"])
    edge, headline = (1 << u) | (1 << v), int((codes == wanted).all(axis=1).argmax())
    single = problem.space.columns(edge) == 1
    if single and edge in model and not holds(problem.space.smallest, edge):
        ratios.iloc[:, -2:] = np.exp(
            given_selection(problem, *np.log(ratios.iloc[:, -2:].to_numpy().T))
        ).T
    is_step = single and bool(edge & problem.coding.ordered)
    effect = Effect(ratios, (u_base, v_base), headline, firth, is_widened, is_step, strength)
    if (ratios.iloc[:, -4] != limits.FINITE).any():
        with suppress(*_FAILURES), deadline.limit(deadline.remaining() * _TIME_SHARE):
            _add_firth(effect, fitted, codes)
    return effect


def _contrast(problem: Problem, u: int, v: int) -> list[tuple[int, int]]:
    """For each variable, the places of a baseline and of the level to set against it.

    They are the two that weigh most at the ends of the first axis of a correspondence analysis.
    A scored variable gives its first step, and a baseline that the user chose stays. A level
    that stands for no answer is passed over.
    """
    data, found = problem.data, []
    counts = two_way_counts(data, u, v)
    expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
    left, _, right = np.linalg.svd((counts - expected) / np.sqrt(np.maximum(expected, 1e-9)))
    for w, axis in ((u, left[:, 0]), (v, right[0])):
        pulls = axis * np.sqrt(data.level_totals(w)[:-1])
        answers = [
            k for k, x in enumerate(data.levels[w]) if not (marks_missing(x) or x in MISSING_LEVELS)
        ]
        order = sorted(answers if answers[1:] else range(len(pulls)), key=lambda k: pulls[k])
        ends = sorted([order[0], order[-1]])
        if (problem.coding.ordered >> w) & 1:
            ends = np.argsort(data.scores(w))[:2].tolist()
        elif data.names[w] in problem.settings.baselines and ends[0]:
            ends = [0, max(ends, key=lambda k: abs(pulls[k] - pulls[0]))]
        found.append((ends[0], ends[1]))
    return found


def _typical_stratum(
    problem: Problem, strata: list[int], pairs: dict[int, tuple[int, int]]
) -> list[int]:
    """The stratum in which the rarest of the four compared levels has the most cases.

    A scored variable is put at the level nearest to its mean, where a trend is best known.
    """
    data = problem.data
    places, count = group_rows(data.cells[:, strata].T, len(data.cells))
    sizes = [
        np.bincount(places, data.counts * (data.cells[:, w] == level), count)
        for w, levels in pairs.items()
        for level in levels
    ]
    cell = data.cells[(places == np.min(sizes, axis=0).argmax()).argmax()].copy()
    for w in members(problem.coding.ordered):
        scores = np.array(data.scores(w))
        cell[w] = abs(scores - np.average(scores, weights=data.level_totals(w)[:-1])).argmin()
    return cell[strata].tolist()


def _widened_fit(problem: Problem, model: Generators, u: int, v: int) -> FittedModel:
    """On a large table, it is the logit model of one end given the rest, which is quick to fit."""
    scorer, coding, data = problem.scorer, problem.coding, problem.scorer.sample.given
    if coding.response is not None:
        return fitted_model_of(scorer.fit(widened(problem, model, [coding.response])))
    model = widened(problem, model, [u, v])
    if is_small_table(data) or data.exposure or len(data.excluded):
        return fitted_model_of(scorer.fit(model))
    y = min(v, u, key=lambda w: data.shape[w])
    terms = [term for term in model if (term >> y) & 1]
    structure = coding._replace(response=y).structure(canonical(terms, len(data.shape)))
    if data.incomplete:
        data = filled_in(data)
    if data.design is None and data.imputations is None:  # fewer patterns give the same fit
        used = np.isin(range(len(data.shape)), members(graphs.union(terms)))
        data = data.with_cases(data.cells * used, data.counts)
    if len(data.cells) * data.shape[y] * len(Columns(data, structure)) ** 2 > _MOST_WORK:
        raise TooLargeError("the logit model is too large")
    return FittedModel(face_of(Table(data), structured_model(structure, data.names)))


def _add_firth(effect: Effect, fitted: FittedModel, codes: np.ndarray) -> None:
    """Fill in ``effect.firth``, from the part of the model that bears on the pair."""
    shown = list(effect.ratios.columns[:-4])
    edge = sum(1 << fitted.table.names.index(name) for name in shown[:2])
    part = fitted.on_margin(collapsing.margin_for(edge, fitted.split()[0], fitted.generators))
    rows = part.face.size if part.explicit else counts_of(part.table).size
    if rows * (part.maximum.dimension - part.patterns) ** 2 > _MOST_WORK / 20:
        raise TooLargeError("the model is too large for Firth's estimates")
    estimates, places = (
        FirthFittedModel(part.face).estimates,
        list(map(part.table.names.index, shown)),
    )
    cells = np.zeros((len(codes), len(part.table.names)), np.int16)
    cells[:, places] = codes
    pair = dict(zip(places[:2], effect.baselines, strict=True))
    contrasts = odds.contrasts(estimates, odds.corners_of(cells, pair))
    logs = limits.values(estimates.limits(contrasts), contrasts @ estimates.theta)
    logs[effect.ratios.iloc[:, -4] == limits.FINITE] = np.nan
    effect.firth["firth"] = np.exp(logs)
    if np.isfinite(logs[k := effect.headline]):
        reaches = estimates.reaches(contrasts[[k]], _LEVEL)[:, 0]
        effect.firth.iloc[k, 1:] = np.exp(logs[k] + reaches * [-1, 1])
