"""Choose the scorer that a table and its options need, or refuse those that have no meaning."""

from __future__ import annotations

import contextvars
import math
from collections.abc import Mapping, Sequence

import numpy as np

from mosslike.data.counts.sparse import SparseCounts
from mosslike.errors import OptionError, option
from mosslike.fits.imputation import answered, cases_for, filled_in
from mosslike.fits.incomplete import saturated_means
from mosslike.fits.survey import effective, mean_design_effect
from mosslike.models.structure import Coding
from mosslike.runtime import sizes
from mosslike.runtime.memo import DEFAULT_BUDGET
from mosslike.runtime.memory import spell_count
from mosslike.selection.score.fitted import FittedScorer
from mosslike.selection.score.nominal import NominalScorer, ScalingScorer, ShortfallScorer
from mosslike.selection.score.pseudo import PseudoScorer
from mosslike.selection.score.scorer import Sample, Scorer, is_small_table

# The surrogate walk cannot move a term of many columns, so most pairs must have few.
_FEW_COLUMNS, _CELLS_PER_CASE = 16, 16
_NO_CASE = 1e-6
ENGINES: dict[str, type[NominalScorer]] = {
    "newton": NominalScorer,
    "scaling": ScalingScorer,
    "shortfall": ShortfallScorer,
}


def choose_scorer(
    given: SparseCounts,
    coding: Coding,
    criteria: Sequence[str] = (),
    space: str | None = None,
    *,
    working_table: SparseCounts | None = None,
    engine: str | None = None,
    budget: int = DEFAULT_BUDGET,
) -> Scorer:
    """The scorer for a search of a ``space``; or with none, for the exact scores of some models.

    A ``working_table`` is the one that an earlier scorer of the same table had. ``engine`` names
    one of ``ENGINES`` for a nominal table, where the fastest would otherwise be taken.
    """
    _check(given, coding, criteria, space)
    pseudo, nominal = "pbic" in criteria, coding.is_plain and not given.exposure
    sample = _sample(given, coding, working_table, exactly=not space, filling=pseudo)
    if pseudo:
        return PseudoScorer(sample, coding, budget // 2)
    if sample.scored.incomplete and space and nominal:
        proposer = _nominal(
            sample._replace(scored=sample.working_table), coding, space, engine, budget
        )
        return FittedScorer(sample, coding, budget // 2, proposer)
    if sample.scored.incomplete or not nominal:
        scorer: Scorer = FittedScorer(sample, coding, budget // 2)
    else:
        scorer = _nominal(sample, coding, space, engine, budget)
    if sample.is_filled and coding.response is None:
        scorer.exact = choose_scorer(given, coding, budget=budget // 2)
    return scorer


def default_criteria(data: SparseCounts, coding: Coding) -> tuple[str, ...]:
    """Both kinds of BIC; or pbic, if ordered variables make models too large to fit."""
    wide = _is_too_large_to_list(data, coding) and not data.exposure
    return ("pbic",) if wide else ("bic", "cbic")


def _is_too_large_to_list(data: SparseCounts, coding: Coding) -> bool:
    listed = coding.response is None and bool(coding.ordered or data.exposure)
    return listed and math.prod(data.shape) > sizes.LISTED_SEARCH_CELLS


def _check(data: SparseCounts, coding: Coding, criteria: Sequence[str], space: str | None) -> None:
    def refuse(what: str, faults: Mapping[str, object]) -> None:
        for fault, present in faults.items():
            if present:
                raise OptionError(f"{what} does not support {fault}")

    response, exposure = coding.response is not None, data.exposure is not None
    if "pbic" in criteria:
        faults: dict[str, object] = {
            "another criterion beside it": len(criteria) > 1,
            f"{option('response')}, whose own conditional needs no approximation": response,
            option("exposure"): exposure,
            "excluded cells": len(data.excluded),
        }
        refuse("pbic", faults)
        return
    if "bayes" in criteria:
        faults = {
            "survey weights, strata or clusters": data.design,
            "ordered levels, a response or an exposure": not coding.is_plain or exposure,
        }
        refuse("the Bayes score", faults)
    if not coding.is_plain:
        faults = {
            "unobservable cells": len(data.unobservable),
            option("exposure"): response and exposure,
        }
        refuse(f"a search with {option('response' if response else 'ordered')}", faults)
    if space and _is_too_large_to_list(data, coding):
        remedy = "" if exposure else f", or {option('criterion', 'pbic')}"
        raise OptionError(
            f"a search with {option('exposure' if exposure else 'ordered')} fits every cell; this "
            f"table has {spell_count(math.prod(data.shape))} and the limit is "
            f"{sizes.LISTED_SEARCH_CELLS:,}; use fewer variables{remedy}"
        )


def _sample(
    given: SparseCounts,
    coding: Coding,
    working_table: SparseCounts | None,
    exactly: bool,
    filling: bool,
) -> Sample:
    """Blanks are filled in if they are among predictors, or if each model's fit would be slow."""
    effect, y = given.derived(mean_design_effect), coding.response
    if not answered(given, y).incomplete:
        scored = working_table or effective(cases_for(given, y), effect)
        return Sample(given, scored, scored)
    if y is not None or filling or not (exactly or is_small_table(given)):
        scored = working_table or effective(filled_in(given, y), effect)
        return Sample(given, scored, scored, is_filled=True)
    scored = effective(given, effect)
    if working_table is None and not exactly:
        means = contextvars.Context().run(scored.derived, saturated_means)  # clear of any deadline
        means = np.where(means > _NO_CASE, means, 0)
        working_table = scored.with_cases(scored.all_cells(), means * (scored.n / means.sum()))
    return Sample(given, scored, working_table or scored)


def _nominal(
    sample: Sample, coding: Coding, space: str | None, engine: str | None, budget: int
) -> NominalScorer:
    data, cells = sample.scored, math.prod(sample.scored.shape)
    can_walk = space == "hierarchical" and data.n <= sizes.SURROGATE_CASES
    walks = can_walk and _suits_walks(data)
    if engine is None:
        listed = cells <= sizes.UNLIMITED_SEARCH_CELLS and len(data.shape) <= sizes.DENSE_VARIABLES
        if space and listed and data.n > sizes.PLAIN_SCORE_CASES:
            engine = "shortfall"
        else:
            engine = "newton" if walks or is_small_table(data) or len(data.excluded) else "scaling"
    scorer = ENGINES[engine](sample, coding, budget)
    if walks or (can_walk and not scorer.whole):
        scorer.offer_walks()
    scorer.costly &= scorer.wide or space != "decomposable"
    return scorer


def _suits_walks(data: SparseCounts) -> bool:
    """Whether the walk on a quadratic surrogate, with dense fits, is the faster sampler."""
    cells, columns = math.prod(data.shape), sorted(levels - 1 for levels in data.shape)
    if cells > sizes.UNLIMITED_SEARCH_CELLS or not 2 < len(columns) <= sizes.SURROGATE_VARIABLES:
        return False
    filled = cells <= max(sizes.SURROGATE_CELLS, _CELLS_PER_CASE * data.n)
    return filled and columns[-1] * columns[-2] <= _FEW_COLUMNS
