"""The complete, unweighted table that a search works on in place of a survey's own."""

from __future__ import annotations

import contextlib
import contextvars
import math
from random import Random

import numpy as np

from mosslike.data.counts.sparse import SparseCounts
from mosslike.data.table import Table, counts_of
from mosslike.errors import OptionError, listing
from mosslike.faces.components import observed_margin
from mosslike.faces.matrices.evidence import Evidence, batches
from mosslike.faces.matrices.junction_tree import CliqueTable, JunctionTree
from mosslike.fits.incomplete import saturated_means
from mosslike.fits.penalties import PENALISED
from mosslike.fits.survey import effective
from mosslike.runtime import deadline
from mosslike.selection.explore import annealing
from mosslike.selection.explore.archive import Finds
from mosslike.selection.posterior.problem import Job, Problem, is_scored_exactly
from mosslike.selection.posterior.settings import Settings
from mosslike.selection.posterior.target import Target

_ROUNDS, _CYCLE = 5, 3  # of filling in; and the cycle of annealing, whose length it sets, in each
_COPIES, _MOST_FILLED = 5, 50_000  # of each case, and of all
_NO_CASE = 1e-6


def stand_in(table: Table, settings: Settings) -> Table | None:
    """A survey's effective table, or a table with its blanks filled in; else nothing."""
    data = counts_of(table)
    if others := [name for name in settings.criteria if name not in (*PENALISED, "pbic")]:
        data.require_simple(f"the criterion {listing(others)}")
    if data.design:
        return Table(effective(data))
    if not data.incomplete:
        return None
    if is_scored_exactly(data) and "pbic" not in settings.criteria:  # it then only guides proposals
        means = contextvars.Context().run(data.derived, saturated_means)  # clear of any deadline
        means = np.where(means > _NO_CASE, means, 0)
        return Table(data.with_cases(data.all_cells(), means * (data.n / means.sum())))
    if len(data.excluded):
        raise OptionError("a search of so large a table cannot have both blanks and excluded cells")
    return Table(_filled_in_rounds(data, settings))


def _filled_in_rounds(data: SparseCounts, settings: Settings) -> SparseCounts:
    """Fill the blanks from a decomposable model, choose a better one for the result, and repeat."""
    levels = [np.arange(size, dtype=np.int16)[:, None] for size in data.shape]
    margins = [
        CliqueTable(1 << v, rows, data.level_totals(v)[:-1]) for v, rows in enumerate(levels)
    ]
    random, model = np.random.default_rng(settings.seed), tuple(m.term for m in margins)
    filled = contextvars.Context().run(_filled, data, JunctionTree(margins), random)
    settings = settings.unconstrained("decomposable")
    with contextlib.suppress(deadline.OutOfTime):
        for _ in range(_ROUNDS):
            target = Target(Problem(Job(Table(filled), settings)), "bic")
            annealer = annealing.Annealer(0, model, True, cycle=_CYCLE)
            for _ in range(annealer.cycle_length):
                annealing.anneal(target, annealer, [], Random(random.random()), Finds(1))
            model = annealer.best
            filled = _filled(
                data, JunctionTree([observed_margin(filled, c) for c in model]), random
            )
    return filled


def _filled(data: SparseCounts, tree: JunctionTree, random: np.random.Generator) -> SparseCounts:
    """Each incomplete case as a few cells, drawn from a tree's fit, which share its count."""
    assert data.incomplete
    cases, counts = data.incomplete
    # A case that stands for many is drawn for each of them, as far as can be afforded.
    repeats = np.ceil(counts / max(counts.sum() * _COPIES / _MOST_FILLED, 1)).astype(np.int64)
    cases, counts = np.repeat(cases, repeats, axis=0), np.repeat(counts / repeats, repeats)
    copies, drawn = min(_COPIES, math.ceil(_MOST_FILLED / len(cases))), [data.cells]
    for run in batches(len(cases)):
        evidence = Evidence(tree, cases[run])
        drawn.append(evidence.draw(evidence.given(tree.conditionals()), copies, random))
    weights = np.concatenate([data.counts, np.repeat(counts / copies, copies)])
    return data.with_cases(np.concatenate(drawn), weights)
