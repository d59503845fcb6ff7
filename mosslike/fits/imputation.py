"""Fill in blanks several times over, from a decomposable model of all the variables.

That is needed where the likelihood cannot be had: for a blank predictor, which a model of the
response says nothing of, and for the many models of a search on a large table. Each copy is drawn
with parameters from their posterior, by data augmentation (Tanner and Wong 1987), so that the
copies differ as much as the blanks leave open. The seed is fixed, so a table has one filling.
"""

from __future__ import annotations

import contextlib
import contextvars
import math
from dataclasses import replace
from typing import Any

import numpy as np

from mosslike.data.counts.sparse import BLANK, Codes, Imputations, SparseCounts
from mosslike.data.counts.survey import SurveyDesign
from mosslike.errors import DataError
from mosslike.faces.margins import MarginCounter
from mosslike.faces.matrices.evidence import Evidence, batches
from mosslike.faces.matrices.junction_tree import JunctionTree, full_blocks, whole
from mosslike.fits.chordal import ChordalWalk, moves_per_segment
from mosslike.fits.partners import Partners, associations
from mosslike.fits.penalties import edge_log_odds, penalty
from mosslike.fits.survey import effective, mean_design_effect
from mosslike.kernels import chordal_walk
from mosslike.models.terms import Generators, canonical, members
from mosslike.runtime import deadline, sizes
from mosslike.runtime.arrays import Floats
from mosslike.runtime.threads import one_thread

_CASES_PER_CELL = 5  # with so many, a small table is filled from the saturated model
_SATURATED_COPIES, _COPIES, _FEWEST_COPIES = 100, 20, 5
_MOST_CASES, _MOST_DRAWS = 50_000, 200_000  # that are drawn apart; and of all their copies
_ROUNDS, _STEPS = 5, 6  # of choosing the model, and of drawing from it in each
_STAGES, _HOTTEST_PER_CASE, _COLDEST = 20, 0.005, 0.4  # of the annealing that chooses it


def answered(data: SparseCounts, response: int | None) -> SparseCounts:
    """The cases that have a value of the response, if there is one."""
    return data if response is None else data.keeping(lambda cases: cases[:, response] > BLANK)


def cases_for(data: SparseCounts, response: int | None) -> SparseCounts:
    """What a model is fitted to. With a response: the cases that have it, with no blank left."""
    if response is None or not data.incomplete:
        return data
    if not len((kept := answered(data, response)).cases()[1]):
        raise DataError(f"no case has a value of the response, {data.names[response]!r}")
    return filled_in(data, response) if kept.incomplete else kept


def filled_in(data: SparseCounts, response: int | None = None) -> SparseCounts:
    """The average of some completed copies of a table, with those as its ``imputations``.

    A ``response`` is linked to every variable. Cases without it help to fill the others, and go.
    """
    if response not in (known := data.derived(_fillings)):
        with one_thread():
            known[response] = _fill(data, response)
    return known[response]


def _fillings(data: SparseCounts) -> dict[int | None, SparseCounts]:
    return {}


def _fill(data: SparseCounts, response: int | None) -> SparseCounts:
    cases, weights, design = one_by_one(data)
    random, everything = np.random.default_rng(0), (1 << len(data.shape)) - 1
    well_filled = data.size <= min(sizes.SMALL_TABLE_CELLS, data.n / _CASES_PER_CELL)
    saturated = well_filled or len(data.excluded) > 0
    links = [] if response is None else [(1 << response) | (1 << v) for v in members(everything)]
    model = (everything,) if saturated else canonical(links, len(data.shape))

    def averaged(draws: Codes, shares: Floats) -> SparseCounts:
        counts = np.concatenate([data.counts, np.tile(shares / len(draws), len(draws))])
        return data.with_cases(np.concatenate([data.cells, *draws]), counts)

    chain = Augmentation(data, model, cases, weights, random)
    draws = chain.draws(None, _STEPS)
    for _ in range(_ROUNDS):
        with contextlib.suppress(deadline.OutOfTime):  # the model so far must then do
            deadline.check()
            if not saturated:
                model = chosen_model(
                    averaged(draws[_STEPS // 2 :], weights), model, response, random
                )
                chain = Augmentation(data, model, cases, weights, random)
            draws = chain.draws(draws[-1], _STEPS)
    most = _SATURATED_COPIES if saturated else _COPIES
    copies = min(max(_MOST_DRAWS // len(cases), _FEWEST_COPIES), most)
    draws = chain.draws(draws[-1], 2 * copies)[1::2]  # every other, since neighbours are alike
    kept = np.ones(len(cases), bool) if response is None else cases[:, response] > BLANK
    if design is not None:
        design = design.keeping(np.append(np.ones(len(design.cells) - len(kept), bool), kept))
    imputations = Imputations(draws[:, kept], weights[kept])
    return replace(averaged(*imputations), design=design, imputations=imputations)


def one_by_one(data: SparseCounts) -> tuple[Codes, Floats, SurveyDesign | None]:
    """The incomplete cases, each as often as it occurred, and a design that lists them last."""
    design = data.design
    cases, weights = (design.cells, design.weights) if design else data.cases()
    blank = (cases == BLANK).any(axis=1)
    repeats = np.round(weights * min(_MOST_CASES / weights[blank].sum(), 1)).clip(1).astype(int)
    if design and design.replicates is None and len(np.unique(design.clusters)) == len(cases):
        repeats[:] = 1  # each entry is one row, whatever its weight
    repeats[~blank] = 1
    order = np.argsort(blank, stable=True)
    entries = np.repeat(order, repeats[order])
    weights, last = (weights / repeats)[entries], blank[entries]
    if design:
        shares = None if design.replicates is None else design.replicates / repeats[:, None]
        design = design._replace(replicates=shares).keeping(entries)._replace(weights=weights)
    return cases[entries][last], weights[last], design


class Augmentation:
    """A Markov chain that draws a decomposable model's parameters, and then the blanks, in turn."""

    def __init__(
        self,
        data: SparseCounts,
        model: Generators,
        cases: Codes,
        weights: Floats,
        random: np.random.Generator,
    ) -> None:
        blocks = full_blocks(model, data.shape) if len(model) > 1 else [whole(data.all_cells())]
        self._tree, self._random = JunctionTree(blocks), random
        self._effect, self._weights = data.derived(mean_design_effect), weights
        self._known = self._margins(data.cells, data.counts)
        self._evidence = contextvars.Context().run(  # clear of any deadline
            lambda: [Evidence(self._tree, cases[run]) for run in batches(len(cases))]
        )

    def _margins(self, cells: Codes, counts: Floats) -> list[Any]:
        asked = whole(cells)
        return [np.bincount(b.find(asked), counts, len(b.rows)) for b in self._tree.blocks]

    def draws(self, filled: Codes | None, steps: int) -> Codes:
        """So many completions of the cases in turn, going on from one that is ``filled``."""
        tree, found = self._tree, []
        for _ in range(steps):
            means = [known + 1 for known in self._known]
            if filled is not None:  # the prior spreads one case over each clique
                parts = zip(self._known, self._margins(filled, self._weights), strict=True)
                means = [self._random.gamma((a + b) / self._effect + 1 / len(a)) for a, b in parts]
            tree.blocks = [b._replace(means=m) for b, m in zip(tree.blocks, means, strict=True)]
            shares = tree.conditionals()
            drawn = [part.draw(part.given(shares), self._random) for part in self._evidence]
            found.append(filled := np.concatenate(drawn))
        return np.array(found)


def chosen_model(
    filled: SparseCounts, model: Generators, response: int | None, random: np.random.Generator
) -> Generators:
    """A decomposable model with a high BIC, by annealing from the last."""
    data = effective(filled, filled.derived(mean_design_effect))
    variables, margins = len(data.shape), MarginCounter(data, 1 << 24)
    odds = np.full((variables, variables), edge_log_odds(data.n, math.comb(variables, 2)))
    if response is not None:
        odds[response] = odds[:, response] = chordal_walk.BARRED
    rules = chordal_walk.Rules(
        cell_cost=penalty("bic", max(data.n, math.e)),
        observed_cost=0.0,
        edge_odds=odds,
        term_odds=0.0,
        terms=margins.pack([]),
        extra_odds=np.zeros(0),
        size_prior=np.zeros(0),
        most_order=sizes.SEARCH_TERM_VARIABLES,
        limit=sizes.SEARCH_TERM_VARIABLES,
        chances=Partners(associations(data)).cumulative,
    )
    walk = ChordalWalk(margins, rules, model, 0.0, int(random.integers(1 << 62)))
    for heat in np.geomspace(max(_HOTTEST_PER_CASE * data.n, 1.5), _COLDEST, _STAGES):
        walk.run(1 / heat, moves_per_segment(data) // _STAGES)
    return walk.best()[0]
