"""Probabilities of new cases under a model fitted to the counts plus α/|I| in every cell.

Each margin then has α spread evenly over its cells, so no case has probability zero, and no cell of
the full table need be listed.
"""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from mosslike.data.counts.sparse import Codes, SparseCounts
from mosslike.errors import SolverError
from mosslike.faces.components import observed_margin
from mosslike.faces.matrices.junction_tree import whole
from mosslike.kernels import clique_rows, proportional_scaling
from mosslike.models.graphs import cell_count
from mosslike.models.terms import Generators, Term, members
from mosslike.runtime import deadline
from mosslike.runtime.arrays import Floats
from mosslike.runtime.memo import Memo
from mosslike.selection.score.scaling import Prime, ScaledComponent, ScalingFits, first_potentials

# Cells that hold only their share of α add little to the likelihood, so the fit must be tight.
_STOPPING = proportional_scaling.ScalingLimits(1e-8, -math.inf, 20_000, math.inf)
_RECENT_FITS = 8  # that the next may start from


class Smoothed:
    """Gives the log-probabilities of some cases under any model of one table."""

    def __init__(self, scaling: ScalingFits, cases: Codes, alpha: float) -> None:
        self._scaling, self._cases, self._alpha = scaling, cases, alpha
        self._data: SparseCounts = scaling.data
        self._memo: Memo[Floats] = Memo()
        self._recent: deque[ScaledComponent] = deque(maxlen=_RECENT_FITS)

    def __call__(self, model: Generators) -> Floats:
        split, total = self._scaling.split(model), np.zeros(len(self._cases))
        terms = self._scaling.margins.unpack(split.closed)
        for term, sign in zip(terms, split.signs.tolist(), strict=True):
            total += sign * self._remembered(term, term)
        for key, prime in self._scaling.primes(model).items():
            total += self._remembered(key, prime)
        return total

    def _remembered(self, key: Term | bytes, part: Term | Prime) -> Floats:
        logs = self._memo.get(key)
        if logs is None:
            deadline.check()
            logs = self._scaled(part) if isinstance(part, Prime) else self._saturated(part)
            self._memo.put(key, logs, 200 + logs.nbytes)
        return logs

    def _saturated(self, term: Term) -> Floats:
        margin = observed_margin(self._data, term)
        assert margin.means is not None
        counts = np.append(margin.means, 0)[margin.find(whole(self._cases))]
        share = math.log(self._alpha) - math.log(cell_count(term, self._data.shape))
        with np.errstate(divide="ignore"):
            return np.logaddexp(np.log(counts), share) - math.log(self._data.n + self._alpha)

    def _scaled(self, prime: Prime) -> Floats:
        scaling, shape, total = self._scaling, self._data.shape, self._data.n + self._alpha
        margins = scaling.generators(prime)
        lengths = np.diff(margins.starts)
        margins = margins._replace(
            counts=margins.counts + np.repeat(self._alpha / lengths, lengths)
        )
        rows = clique_rows.list_rows(np.array(shape), margins, prime.cliques, prime.parents)
        for fitted in (self._recent, ()):  # a start that has drifted far may not do
            theta = first_potentials(np.array(shape), margins, fitted)
            status, loglik, _ = proportional_scaling.scale(margins, rows, theta, _STOPPING)
            if status == proportional_scaling.CONVERGED:
                break
        else:
            raise SolverError("a smoothed fit did not converge; try a larger alpha")
        self._recent.appendleft(ScaledComponent(loglik, 0.0, 0.0, margins, theta))
        logs = np.full(
            len(self._cases), (loglik - margins.counts @ theta) / total + 1 - math.log(total)
        )
        for term, start in zip(
            scaling.margins.unpack(prime.generators), margins.starts, strict=False
        ):
            axes = list(members(term))
            logs += theta[
                start + np.ravel_multi_index(self._cases[:, axes].T, [shape[v] for v in axes])
            ]
        return logs
