"""Completed copies of a user's own rows, for analysis by Rubin's (1987) rules."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from mosslike.data.counts.sparse import Codes, SparseCounts, is_complete
from mosslike.data.reading.options import Options
from mosslike.data.table import Table
from mosslike.errors import DataError, OptionError, check_whole
from mosslike.faces.matrices.evidence import Evidence, batches
from mosslike.fits.imputation import Augmentation, chosen_model, filled_in, one_by_one
from mosslike.fits.inference.bootstrap import Seed, random_stream
from mosslike.fits.inference.face import face_of
from mosslike.fits.inference.fitted import FittedModel
from mosslike.fits.inference.loops import tracked
from mosslike.fits.survey import mean_design_effect
from mosslike.models.terms import canonical
from mosslike.runtime.threads import one_thread
from mosslike.selection.run.resampling import reweighted
from mosslike.selection.score.choice import choose_scorer
from mosslike.selection.summary.findings import AVERAGED_MODELS, CriterionResult
from mosslike.selection.summary.own_rows import OwnRows
from mosslike.selection.summary.widening import widened

_FITTED_CELLS = 1 << 12  # in a table whose likelihood is maximised for each copy
_CASES_PER_CELL = 25  # with so many, the saturated model costs little and suits any analysis
_STEPS = 20  # of data augmentation, for each copy


def impute(
    found: CriterionResult, frame: pd.DataFrame, m: int, seed: Seed, reading: Options
) -> list[pd.DataFrame]:
    """The copies of :meth:`mosslike.Result.impute`."""
    check_whole("m", m, 1)
    data, random = found.problem.scorer.sample.given, random_stream(seed)
    data.require_no_exposure("imputation")
    if len(data.unobservable):
        raise OptionError("imputation does not support unobservable cells")
    rows, copies = OwnRows(frame, data, reading), []
    draw: Callable[[Codes, np.random.Generator], Codes] = partial(_augmented, found)
    if data.size <= _FITTED_CELLS or len(data.excluded):
        draw = partial(_refitted, found)
    blank = ~is_complete(rows.cases)
    with one_thread():
        for _ in tracked(range(m), "imputing"):
            cases = rows.cases.copy()
            if blank.any():
                cases[blank] = draw(cases[blank], random)
            copies.append(rows.filled(cases, random))
    return copies


def _refitted(found: CriterionResult, cases: Codes, random: np.random.Generator) -> Codes:
    """Draw a model, widen it, and fit it to a Bayesian bootstrap of the table's cases."""
    problem, given = found.problem, found.problem.scorer.sample.given
    models, weights = zip(*found.averaged_models(AVERAGED_MODELS), strict=True)
    model = models[random.choice(len(models), p=np.divide(weights, sum(weights)))]
    model, coding = widened(problem, model, range(len(given.shape))), problem.coding
    if problem.n >= _CASES_PER_CELL * given.size:
        model, coding = ((1 << len(given.shape)) - 1,), coding._replace(ordered=0)
    scorer = choose_scorer(given, coding._replace(response=None))
    data = _with_one_more(reweighted(scorer, int(random.integers(1 << 62)), 0))
    tree, drawn = FittedModel(face_of(Table(data), scorer.model(model))).tree, []
    for run in batches(len(cases)):
        evidence = Evidence(tree, cases[run])
        chances = evidence.given(tree.conditionals())
        if np.isneginf(chances.logs).any():
            case = given.spell_cell(cases[run][chances.logs.argmin()])
            raise DataError(f"a case with {case} could only be in cells that are excluded")
        drawn.append(evidence.draw(chances, random))
    return np.concatenate(drawn)


def _with_one_more(data: SparseCounts) -> SparseCounts:
    """The table with one case spread over it, so that no empty cell is taken as impossible."""
    cases, counts = data.cases()
    return data.with_cases(
        np.concatenate([cases, data.all_cells()]),
        np.append(counts, np.full(data.size, 1 / data.size)),
    )


def _augmented(found: CriterionResult, cases: Codes, random: np.random.Generator) -> Codes:
    """Choose a decomposable model for a bootstrap of the cases, and draw by data augmentation."""
    data, y = found.problem.scorer.sample.given, found.problem.coding.response
    filled = filled_in(data, y) if data.incomplete else data
    effect, variables = filled.derived(mean_design_effect), len(data.shape)
    counts = np.maximum(random.gamma(filled.counts / effect), 1e-6) * effect
    links = [] if y is None else [(1 << y) | (1 << v) for v in range(variables)]
    model = chosen_model(
        filled.with_cases(filled.cells, counts), canonical(links, variables), y, random
    )
    own, weights = one_by_one(data)[:2] if data.incomplete else (cases[:0], np.zeros(0))
    # The cases to be filled have no weight, since the table may hold them already.
    weights = np.append(weights, np.zeros(len(cases)))
    chain = Augmentation(data, model, np.concatenate([own, cases]), weights, random)
    return chain.draws(None, _STEPS)[-1, len(own) :]
