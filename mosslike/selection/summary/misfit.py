"""Where a fit misses: the residuals of its margins, at any width."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mosslike.data.counts.sparse import Codes
from mosslike.data.table import counts_of
from mosslike.faces.matrices.junction_tree import CliqueTable
from mosslike.fits.inference.face import fitted_of
from mosslike.fits.inference.fit import Fit
from mosslike.models.graphs import union
from mosslike.models.model import masks_of
from mosslike.models.terms import members
from mosslike.runtime import deadline, sizes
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
    """Carry the variables up the fit's junction tree, to the first clique where they all meet."""
    tree, wanted = fitted_of(fit.face).tree, union(1 << v for v in variables)
    incoming: dict[int, list[CliqueTable]] = {}
    for k, (block, parent) in enumerate(zip(tree.blocks, tree.parents, strict=True)):
        messages = incoming.pop(k, [])
        carried = union(message.term for message in messages)
        met = not wanted & ~(block.term | carried)
        separator = 0 if met else block.term & tree.blocks[parent].term
        if not (messages or block.term & wanted & ~separator):
            continue
        table = block.project(wanted | separator | carried)
        for message in messages:
            table = table.join(message, sizes.CLIQUE_CELLS)
        table = table.project(wanted | separator)
        if met:
            break
        totals = table.project(separator)
        assert table.means is not None and totals.means is not None
        shares = table.means / np.maximum(totals.means, 1e-300)[totals.find(table)]
        incoming.setdefault(parent, []).append(table._replace(means=shares))
    margin = np.zeros([fit.table.shape[v] for v in variables])
    margin[tuple(table.rows[:, members(wanted).index(v)] for v in variables)] = table.means
    return margin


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
