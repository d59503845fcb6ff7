"""Design effects: how much more a survey's estimates vary than a simple random sample's would."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import null_space, orth

from mosslike.data.counts.sparse import BLANK, SparseCounts, group_rows
from mosslike.faces.matrices.columns import level_scores
from mosslike.models.terms import Term, members
from mosslike.runtime.arrays import Floats

_MOST_PAIRS, _MOST_CELLS = 200, 400  # that are averaged over; and in the margin of a term


def misfit_effects(data: SparseCounts, columns: Floats) -> Floats:
    """Rao and Scott's (1984) matrix Δ of design effects, for a model's test of fit.

    It is taken at the observed proportions, so ``columns`` is X on the observed cells alone.
    """
    assert data.design is not None
    roots = np.sqrt(data.counts)[:, None]
    contrasts = null_space((columns * roots).T, 1e-9) / roots
    cells, count = group_rows(data.design.cells.T, len(data.design.cells))
    covariance = data.design.covariance(sparse.eye_array(count, format="csr")[cells])
    return contrasts.T @ covariance @ contrasts


class TermEffects:
    """The design effect of each term's own contrasts, in the term's margin.

    It is that of the cases which have all of the term. If their blanks were ``filled`` in, they
    are weighted up to the filled table's margin, so that the effect counts the filled values as no
    evidence. Variables that are ``ordered`` enter by their scores.
    """

    def __init__(
        self, data: SparseCounts, ordered: Term = 0, filled: SparseCounts | None = None
    ) -> None:
        self._data, self._ordered, self._filled = data, ordered, filled
        design = data.design
        self._cases, self._weights = (design.cells, design.weights) if design else data.cases()
        self._spread = design.spread() if design else None

    def __call__(self, term: Term) -> tuple[float, int]:
        """The mean design effect of a term's contrasts, and how many the observed cells allow."""
        axes, design = list(members(term)), self._data.design
        shape = [self._data.shape[v] for v in axes]
        if math.prod(shape) > _MOST_CELLS * max(shape):
            return 1.0, 0
        seen = (self._cases[:, axes] > BLANK).all(axis=1)
        places = np.ravel_multi_index(self._cases[:, axes].T, shape, "clip")
        events: Any = seen * (1.0 if design is None or design.events is None else design.events)
        counts: Any = np.bincount(places, self._weights * events, math.prod(shape))
        if not 0 < np.count_nonzero(counts) <= _MOST_CELLS:
            return 1.0, 0
        full: Any = counts
        if self._filled is not None:
            filled = np.ravel_multi_index(self._filled.cells[:, axes].T, shape)
            full = np.bincount(filled, self._filled.counts, len(counts))
            full *= self._data.n / self._filled.n
        if design is not None and design.exposures is not None:  # less those expected in the cell
            exposures = np.bincount(places, self._weights * design.exposures, len(counts))
            events = events - design.exposures * (counts / np.maximum(exposures, 1e-300))[places]
        contrasts = self._contrasts(axes, full)
        if not (number := contrasts.shape[1]):
            return 1.0, 0
        # A cell that only filled values reach rests on half a case.
        unseen = np.square(contrasts).sum(axis=1) @ (full * np.maximum(2 * full, 1) * (counts == 0))
        rows = contrasts[places] * (events * (full / np.maximum(counts, 1e-100))[places])[:, None]
        if self._spread is None:
            return float(unseen + self._weights @ np.square(rows).sum(axis=1)) / number, number
        plus, minus = (np.square(matrix @ rows).sum() for matrix in self._spread)
        return float(unseen + plus - minus) / number, number

    def _contrasts(self, axes: list[int], counts: Floats) -> Floats:
        """Orthonormal contrasts of a margin's cells, which its lower terms do not span."""
        shape = [self._data.shape[v] for v in axes]
        seen = np.flatnonzero(counts)
        levels, roots = np.unravel_index(seen, shape), np.sqrt(counts[seen])[:, None]
        lower, own = [], np.ones((len(seen), 1))
        for k, v in enumerate(axes):
            others, count = group_rows((*levels[:k], *levels[k + 1 :]), len(seen))
            lower.append(np.eye(count)[others])
            scored = (self._ordered >> v) & 1
            values = np.c_[level_scores(self._data, v)] if scored else np.eye(shape[k])[:, 1:]
            own = (own[:, :, None] * values[levels[k], None, :]).reshape(len(seen), -1)
        spanned, own = orth(np.hstack(lower) * roots, 1e-9), own * roots
        rest = own - spanned @ (spanned.T @ own)
        basis, lengths, _ = np.linalg.svd(rest, full_matrices=False)
        contrasts = np.zeros((len(counts), int((lengths > 1e-7 * np.linalg.norm(own)).sum())))
        contrasts[seen] = basis[:, : contrasts.shape[1]] / roots
        return contrasts


def mean_design_effect(data: SparseCounts) -> float:
    """The mean, over pairs of variables, of the design effect of their interaction; at least 1."""
    if data.design is None:
        return 1.0
    pairs = list(itertools.combinations(range(len(data.shape)), 2))
    pairs = [p for p in pairs if data.shape[p[0]] * data.shape[p[1]] <= _MOST_CELLS] or pairs[:1]
    chosen = [pairs[k] for k in np.random.default_rng(0).permutation(len(pairs))[:_MOST_PAIRS]]
    found = map(TermEffects(data), [(1 << u) | (1 << v) for u, v in chosen] or [1])
    return max(float(np.mean([effect for effect, contrasts in found if contrasts] or [1.0])), 1.0)


def effective(data: SparseCounts, effect: float) -> SparseCounts:
    """The table of a simple random sample that is worth as much, given a mean design effect."""
    if data.design is None and data.imputations is None:
        return data
    cases, counts = data.cases()
    return replace(data.with_cases(cases, counts / effect), design=None, imputations=None)


def effective_fit(n: float, loglik: Any, effect: float) -> tuple[float, Any]:
    """N and a log-likelihood when the counts are divided by a design effect."""
    return n / effect, (loglik - n * math.log(effect)) / effect


def spell_effective(data: SparseCounts) -> str:
    """A survey's effective sample size, in words."""
    effect, cases = data.derived(mean_design_effect), "events" if data.exposure else "rows"
    return (
        f"an effective sample size of {data.n / effect:,.0f}, which is the {data.n:,.0f} {cases} "
        f"divided by a mean design effect of {effect:.2f}"
    )
