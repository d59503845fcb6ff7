"""Simulated p-values, by the parametric bootstrap or with the null model's margins fixed.

Each replicate is a table of N cases, and is fitted on its own face.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from mosslike.data.counts.sparse import SparseCounts, group_rows, sum_repeats
from mosslike.data.table import Table
from mosslike.errors import DataError, ModelError, OptionError, check_whole, option
from mosslike.faces.cells import can_list_cells
from mosslike.faces.matrices.junction_tree import JunctionTree, whole
from mosslike.fits.inference import comparison
from mosslike.fits.inference.face import face_of
from mosslike.fits.inference.fitted import FittedModel
from mosslike.fits.inference.loops import tracked
from mosslike.models.graphs import join_tree
from mosslike.models.terms import members
from mosslike.runtime import memory
from mosslike.runtime.arrays import Floats

Seed: TypeAlias = int | np.random.Generator | None
# Sparse tables often give the same statistic. Rounding must not decide which of two is greater.
_TIE = 1e-6
# In experiments/size.py, G² rejects twice too often at 1.6 cases to a cell, but not at 2.6.
_CASES_PER_CELL = 3


class Simulation(NamedTuple):
    """How many tables to draw, and how."""

    replicates: int
    seed: Seed
    conditional: bool


class Bootstrap(NamedTuple):
    """G² and X² with their simulated p-values, and the Monte Carlo standard error of each."""

    deviance: float
    pearson: float
    deviance_p_value: float
    pearson_p_value: float
    deviance_mc_error: float
    pearson_mc_error: float
    replicates: int
    warning: str | None


class SimulatedComparison(comparison.Comparison):
    """A comparison whose p-value is simulated. It unpacks into the same four fields."""

    mc_error: float
    replicates: int

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, mc_error={self.mc_error}, replicates={self.replicates})"


def goodness_of_fit(fitted: FittedModel, how: Simulation) -> Bootstrap:
    """Test a model against the saturated one."""

    def statistics(table: Table) -> Sequence[float]:
        return FittedModel(face_of(table, fitted.model)).statistics

    p, errors = _p_values(fitted, fitted.statistics, statistics, how)
    warning = None
    if math.isinf(fitted.statistics[1]):
        warning = "X² is too large to hold, so its p-value is an upper bound; that of G² runs low"
    elif fitted.df and not how.conditional and fitted.table.n < _CASES_PER_CELL * fitted.face.size:
        warning = "with so few cases to a cell, the simulated p-value of G² runs low; prefer X²"
    return Bootstrap(*fitted.statistics, p[0], p[1], errors[0], errors[1], how.replicates, warning)


def compare(small: FittedModel, large: FittedModel, how: Simulation) -> SimulatedComparison:
    """Test the smaller of two nested models against the larger."""

    def statistics(table: Table) -> Sequence[float]:
        null, other = (FittedModel(face_of(table, fitted.model)) for fitted in (small, large))
        return [comparison.likelihood_ratio(null, other)]

    test = comparison.compare(small, large)
    (p,), (error,) = _p_values(small, [test.statistic], statistics, how)
    result = SimulatedComparison(test.statistic, test.df, p, None if test.df else test.warning)
    result.mc_error, result.replicates = error, how.replicates
    return result


def _p_values(
    null: FittedModel,
    observed: Sequence[float],
    statistics: Callable[[Table], Sequence[float]],
    how: Simulation,
) -> tuple[list[float], list[float]]:
    """(1 + the replicates at least as extreme)/(1 + all of them), with its standard error."""
    check_whole("replicates", how.replicates, 1)
    if not null.has_whole_counts:
        raise DataError("the counts are not whole numbers, so tables like them cannot be drawn")
    tables = (_shuffled_tables if how.conditional else _fitted_tables)(
        null, random_stream(how.seed)
    )
    extreme = np.ones(len(observed))
    for _ in tracked(range(how.replicates), "simulating"):
        extreme += np.array(statistics(next(tables))) >= np.array(observed) - _TIE
    p_values = (extreme / (how.replicates + 1)).tolist()
    return p_values, [math.sqrt(p * (1 - p) / how.replicates) for p in p_values]


def _fitted_tables(null: FittedModel, random: np.random.Generator) -> Iterator[Table]:
    tree, n = null.tree, round(null.data.n)
    if len(tree.blocks) > 1 and can_list_cells(null.table) and n > null.table.size:
        on = null.means > 0  # one multinomial draw costs less than a draw for each case
        tree = JunctionTree([whole(np.argwhere(on))._replace(means=null.means[on])])
    weights = np.concatenate([block.means for block in tree.blocks])
    while True:
        yield draw_table(null.data, tree, weights, n, random)


def _shuffled_tables(null: FittedModel, random: np.random.Generator) -> Iterator[Table]:
    """Each clique's new variables are dealt out afresh among the cases that share its separator."""
    data, n = null.data, round(null.table.n)
    if len(data.excluded) or null.explicit or not null.model.is_decomposable:
        raise ModelError(
            "a conditional test needs a decomposable null model and a table with no excluded "
            f"cells; leave out {option('conditional', True)}"
        )
    memory.require(n * (10 * len(data.names) + 64), f"shuffling {n:,} cases", "use the bootstrap")
    cases = np.repeat(data.cells, data.counts.astype(np.int64), axis=0)
    cliques = [null.generators[k] for k, _ in join_tree(null.generators)]
    while True:
        dealt, placed = cases.copy(), cliques[0]
        for clique in cliques[1:]:
            shared, new = members(clique & placed), members(clique & ~placed)
            givers = np.argsort(group_rows(cases[:, shared].T, n)[0])
            takers = np.lexsort([random.random(n), group_rows(dealt[:, shared].T, n)[0]])
            dealt[takers[:, None], new] = cases[givers[:, None], new]
            placed |= clique
        cells, counts = sum_repeats(list(dealt.T), None)
        yield Table(replace(data, cells=cells, counts=counts))


def random_stream(seed: Any) -> np.random.Generator:
    """The generator for a user's seed."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise OptionError(
            f"{option('seed')} must be a whole number from 0 up, not {seed!r}"
        ) from None


def draw_table(
    like: SparseCounts, tree: JunctionTree, weights: Floats, n: int, random: np.random.Generator
) -> Table:
    """A table of ``n`` cases, given a weight for each row of each of the tree's cliques."""
    if len(tree.blocks) == 1:
        cells = tree.blocks[0].rows
        counts = random.multinomial(n, weights / weights.sum()).astype(np.float64)
    else:
        memory.require(n * (10 * len(like.names) + 64), f"drawing {n:,} cases", "draw fewer")
        cells, counts = tree.sample(weights, n, random), np.ones(n)
    cells, counts = sum_repeats(list(cells.T), counts)
    plain = replace(like, notes=(), incomplete=None, design=None, imputations=None)
    return Table(replace(plain, cells=cells, counts=counts))
