"""Where a fit misses: the residuals of its margins, at any width."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from mosslike.data.counts.sparse import Codes
from mosslike.data.table import counts_of
from mosslike.fits.inference.face import fitted_of
from mosslike.fits.inference.fit import Fit
from mosslike.models.model import masks_of
from mosslike.models.terms import members
from mosslike.runtime import deadline
from mosslike.runtime.arrays import Floats

_SCREENING_CASES, _CHECKED_PAIRS = 8_192, 8
_MOST_LEVELS = 40  # of a variable whose margins are examined
_CASES_AT_ONCE = 2_048


def margin_residuals(fit: Fit, variables: Sequence[int]) -> tuple[Floats, Floats]:
    """The counts of a margin and their Pearson residuals, which are NaN for excluded cells."""
    margin = fit.table.margin([fit.table.names[v] for v in variables])
    counts, means = margin.to_array(), fitted_margin(fit, variables)
    residuals = (counts - means) / np.sqrt(np.where(means > 0, means, 1))
    residuals[tuple(counts_of(margin).excluded.T)] = np.nan
    return counts, residuals


def fitted_margin(fit: Fit, variables: Sequence[int]) -> Floats:
    """Pass messages up the fit's junction tree, with a column for each cell of the margin."""
    tree, shape = fitted_of(fit.face).tree, [fit.table.shape[v] for v in variables]
    if len(tree.blocks) == 1:
        (whole,) = tree.blocks
        numbers = np.ravel_multi_index(tuple(whole.rows[:, v] for v in variables), shape)
        return np.bincount(numbers, whole.means, math.prod(shape)).reshape(shape).astype(float)
    levels = dict(zip(variables, np.indices(shape).reshape(len(shape), -1), strict=True))
    incoming: dict[int, Floats] = {}
    for k, (block, (up, down, states)) in enumerate(
        zip(tree.blocks, tree.separator_index, strict=True)
    ):
        assert block.means is not None
        held = [(j, v) for j, v in enumerate(members(block.term)) if v in levels]
        if not held and k not in incoming and tree.parents[k] >= 0:
            continue  # its message is all ones
        values = block.means[:, None] * incoming.pop(k, 1.0)
        for j, v in held:
            values = values * (block.rows[:, j, None] == levels[v])
        message = np.zeros((states, values.shape[1]))
        np.add.at(message, up, values)
        if tree.parents[k] >= 0:
            message /= np.maximum(np.bincount(up, block.means, states), 1e-300)[:, None]
            incoming[tree.parents[k]] = message[down] * incoming.get(tree.parents[k], 1.0)
    return message.reshape(shape)


def worst_margins(fit: Fit, most: int) -> list[tuple[int, int]]:
    """Pairs that the model does not link and whose two-way margin it fits badly, the worst first.

    Every pair is screened against a sample from the fit, and the few worst are fitted exactly.
    """
    data, tree = counts_of(fit.table), fitted_of(fit.face).tree
    kept = [v for v, levels in enumerate(data.shape) if 1 < levels <= _MOST_LEVELS]
    if len(kept) < 2:
        return []
    starts = np.cumsum([0, *(data.shape[v] for v in kept)])
    means = np.concatenate([block.means for block in tree.blocks if block.means is not None])
    sample = tree.sample(means, _SCREENING_CASES, np.random.default_rng(0))
    seen = _pair_shares(data.cells[:, kept] + starts[:-1], data.counts, starts[-1])
    fitted = _pair_shares(sample[:, kept] + starts[:-1], np.ones(len(sample)), starts[-1])
    gaps = (seen - fitted) ** 2 / (fitted + 1 / min(data.n, _SCREENING_CASES))
    gaps = np.triu(np.add.reduceat(np.add.reduceat(gaps, starts[:-1], 0), starts[:-1], 1), 1)
    place = {v: k for k, v in enumerate(kept)}
    for term in masks_of(fit.model):
        inside = [place[v] for v in members(term) if v in place]
        gaps[np.ix_(inside, inside)] = 0
    order = np.argsort(-gaps, axis=None, stable=True)[:_CHECKED_PAIRS]
    pairs = [(kept[k // len(kept)], kept[k % len(kept)]) for k in order if gaps.flat[k] > 0]
    return sorted(pairs, key=lambda pair: -np.nansum(margin_residuals(fit, pair)[1] ** 2))[:most]


def _pair_shares(levels: Codes, counts: Floats, width: int) -> Floats:
    """The share of cases with each pair of levels, which are numbered across all variables."""
    total = np.zeros((width, width))
    for start in range(0, len(levels), _CASES_AT_ONCE):
        deadline.check()
        part = slice(start, start + _CASES_AT_ONCE)
        flags = np.zeros((len(levels[part]), width), np.float32)
        np.put_along_axis(flags, levels[part], np.sqrt(counts[part, None] / counts.sum()), axis=1)
        total += flags.T @ flags
    return total
