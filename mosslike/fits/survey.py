"""Design effects: how much more a survey's estimates vary than a simple random sample's would."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import null_space

from mosslike.data.counts.sparse import SparseCounts, group_rows, sum_repeats
from mosslike.faces.matrices.matrix import list_columns
from mosslike.fits.penalties import Score, penalised
from mosslike.kernels.message_passing import design_flags
from mosslike.models.terms import Generators
from mosslike.runtime.arrays import Floats

_MOST_PAIRS, _MOST_PAIR_CELLS = 200, 400


def misfit_effects(data: SparseCounts, generators: Generators) -> Floats:
    """Rao and Scott's (1984) matrix Δ of design effects, for a model's test of fit.

    It is taken at the observed proportions, so only the observed cells enter.
    """
    assert data.design is not None
    roots = np.sqrt(data.counts)[:, None]
    columns = design_flags(list_columns(data.shape, generators), data.cells) * roots
    contrasts = null_space(columns.T, 1e-9) / roots
    cells, count = group_rows(data.design.cells.T, len(data.design.cells))
    covariance = data.design.covariance(sparse.eye_array(count, format="csr")[cells])
    return contrasts.T @ covariance @ contrasts


def mean_design_effect(data: SparseCounts) -> float:
    """The mean, over pairs of variables, of that of their interaction; at least 1."""
    assert data.design is not None
    pairs = list(itertools.combinations(range(len(data.shape)), 2))
    pairs = [p for p in pairs if data.shape[p[0]] * data.shape[p[1]] <= _MOST_PAIR_CELLS] or pairs[
        :1
    ]
    means = []
    for k in np.random.default_rng(0).permutation(len(pairs))[:_MOST_PAIRS]:
        pair = list(pairs[k])
        cells, counts = sum_repeats(list(data.cells[:, pair].T), data.counts)
        margin = replace(
            data, levels=tuple(data.levels[v] for v in pair), cells=cells, counts=counts,
            design=data.design._replace(cells=data.design.cells[:, pair]),
        )  # fmt: skip
        if len(effects := misfit_effects(margin, (0b01, 0b10))):
            means.append(effects.diagonal().mean())
    return max(float(np.mean(means or [1.0])), 1.0)


def effective(data: SparseCounts) -> SparseCounts:
    """The table of a simple random sample that would be worth about as much."""
    return replace(data, counts=data.counts / data.derived(mean_design_effect), design=None)


def effective_fit(data: SparseCounts, loglik: Any) -> tuple[float, Any]:
    """N and a log-likelihood, which for a survey are those of its :func:`effective` table."""
    if data.design is None:
        return data.n, loglik
    effect = data.derived(mean_design_effect)
    return data.n / effect, (loglik - data.n * math.log(effect)) / effect


def criterion_value(data: SparseCounts, criterion: str, score: Score) -> float:
    """A model's value under a criterion, as a search would give it."""
    n, loglik = effective_fit(data, score.loglik)
    return penalised(criterion, n, score._replace(loglik=loglik))
