"""The odds ratios of two variables, with all the others held fixed."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from mosslike.data.counts import lookup
from mosslike.data.counts.blanks import never_together
from mosslike.data.counts.sparse import Codes, Level
from mosslike.errors import OptionError, TooLargeError, listing, option
from mosslike.fits.covariance import quantile
from mosslike.fits.inference import collapsing, limits, mu
from mosslike.fits.inference.estimates import Estimates
from mosslike.fits.inference.fitted import FittedModel
from mosslike.fits.inference.loops import tracked
from mosslike.models import graphs
from mosslike.models.model import structure_of
from mosslike.models.terms import members
from mosslike.runtime.arrays import Floats
from mosslike.runtime.memory import spell_count

_MOST_ROWS, _ROWS_AT_ONCE = 100_000, 1024
# Each row's limit; and if that is finite, its log odds ratio and its interval's reach each way.
Ratios = tuple[list[str], Floats, Floats]


def odds_ratios(
    fitted: FittedModel,
    pair: tuple[str, str],
    level: float,
    given: str | Mapping[str, Level],
    baselines: tuple[int, int] = (0, 0),
) -> pd.DataFrame:
    """The frame of :meth:`mosslike.Fit.odds_ratios`, against the levels at some places."""
    data = fitted.data
    quantile(level)
    u, v = (lookup.variable_number(data.names, name) for name in pair)
    fixed = lookup.settings(data, given) if given else {}
    if u == v or u in fixed or v in fixed:
        raise OptionError("an odds ratio needs two different variables, neither of them given")
    if structure_of(fitted.model).outcome not in (None, u, v):
        raise OptionError("a model with a response has odds ratios only between it and a predictor")
    edge = 1 << u | 1 << v
    holders = [term for term in fitted.generators if not edge & ~term]
    strata = list(members(graphs.union(holders) & ~edge))
    pair_at = dict(zip((u, v), baselines, strict=True))
    cells = _cells(fitted, pair_at, strata, fixed)
    status, logs = [limits.FINITE] * len(cells), np.zeros(len(cells))
    reaches = np.zeros((2, len(cells)))
    if members(edge) in never_together(data):
        status = [limits.UNDETERMINED] * len(cells)
    elif holders and len(cells):
        components, _ = fitted.split()
        variables = members(collapsing.margin_for(edge, components, fitted.generators))
        part = fitted.on_margin(sum(1 << w for w in variables))
        corners = [corner[:, variables] for corner in corners_of(cells, pair_at)]
        simple = fitted.is_simple and not (fitted.explicit or len(data.excluded))
        from_counts = len(part.generators) == 1 and simple
        status, logs, reaches = (_observed if from_counts else _estimated)(part, corners, level)
    logs = limits.values(status, logs)
    below, above = np.where(np.isfinite(logs), reaches, np.nan)
    with np.errstate(over="ignore"):
        ratio, lower, upper = np.exp([logs, logs - below, logs + above])
    shown = [u, v, *strata]
    margin = replace(
        data, names=tuple(data.names[w] for w in shown), levels=tuple(data.levels[w] for w in shown)
    )
    return margin.frame(cells[:, shown], status=status, odds_ratio=ratio, lower=lower, upper=upper)


def _cells(
    fitted: FittedModel, pair: dict[int, int], strata: list[int], fixed: dict[int, int]
) -> Codes:
    """A cell for each odds ratio, stratum by stratum, with both of the pair off their baselines."""
    shape = fitted.table.shape
    levels = {w: [fixed[w]] if w in fixed else list(range(shape[w])) for w in strata}
    levels |= {w: [k for k in range(shape[w]) if k != base] for w, base in pair.items()}
    if (count := math.prod(map(len, levels.values()))) > _MOST_ROWS:
        names = listing([fitted.table.names[w] for w in strata])
        raise TooLargeError(
            f"there are {spell_count(count)} odds ratios and the limit is {_MOST_ROWS:,}; they "
            f"vary with {names or 'no other variable'}, and {option('given')} chooses a stratum"
        )
    cells = np.zeros((count, len(shape)), np.int16)
    cells[:, list(levels)] = np.reshape(
        list(itertools.product(*levels.values())), (-1, len(levels))
    )
    return cells


def corners_of(cells: Codes, pair: dict[int, int]) -> list[Codes]:
    """The two cells above the line of each odds ratio, and then the two below."""
    corners = [cells.copy() for _ in range(4)]
    for corner, (w, base) in zip(corners[2:], pair.items(), strict=True):
        corners[1][:, w] = corner[:, w] = base
    return corners


def _observed(saturated: FittedModel, corners: list[Codes], level: float) -> Ratios:
    """A saturated model's ratios are the data's, with Woolf's standard errors."""
    counts = np.array([mu.observed_counts(saturated.table, corner) for corner in corners])
    status = limits.named(rises=(counts[2:] == 0).any(axis=0), falls=(counts[:2] == 0).any(axis=0))
    counts[counts == 0] = np.nan
    logs = np.log(counts[0] / counts[2]) + np.log(counts[1] / counts[3])
    return status, logs, np.tile(quantile(level) * np.sqrt((1 / counts).sum(axis=0)), (2, 1))


def _estimated(fitted: FittedModel, corners: list[Codes], level: float) -> Ratios:
    estimates, found = fitted.estimates, []
    for start in tracked(range(0, len(corners[0]), _ROWS_AT_ONCE), "odds ratios"):
        rows = contrasts(estimates, [corner[start : start + _ROWS_AT_ONCE] for corner in corners])
        found.append(
            (estimates.limits(rows), rows @ estimates.theta, estimates.reaches(rows, level))
        )
    statuses, logs, reaches = map(np.hstack, zip(*found, strict=True))
    return statuses.tolist(), logs, reaches


def contrasts(estimates: Estimates, corners: list[Codes]) -> Floats:
    """The rows that turn θ into the log odds ratios of :func:`corners_of`."""
    a, b, c, d = map(estimates.rows, corners)
    return a + b - c - d
