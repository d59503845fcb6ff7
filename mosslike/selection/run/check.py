"""Check: whether what was found by other means supports the chains' draws, or contradicts them.

Chains that agree may all have missed the same mode, and no diagnostic of theirs can show it. Rounds
of annealing that start from nothing can.
"""

from __future__ import annotations

import math
from collections import Counter
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components

from mosslike.models.terms import Generators, Term, edges_of, holds
from mosslike.selection.explore.archive import CLOSE_EDGES
from mosslike.selection.run.state import CriterionRun
from mosslike.selection.sample import diagnostics
from mosslike.selection.sample.draws import Draws

_RARE = 0.002  # an edge that the chains held, or lacked, less often than this is foreign to them
FEWEST_VISITS = 20  # that a model should have had, for its absence to count
# How far a foreign model may lie below the best familiar one, if an edge makes it foreign; and how
# far above it must lie, if only a larger term does, since ties under cBIC bring many such.
_EDGE_MARGIN, _TERM_MARGIN = -4.0, 1.0
_LEAST_DUE, _UNDERVISITED = 0.01, 0.2  # a share of the draws, and too small a part of that
_PROPOSALS_PER_PAIR, _EXAMINED = 20, 50
# A mode that one round in three reaches is missed by ten of them less than one time in fifty.
ROUNDS, FRESH_ROUNDS, ROUGH_ROUNDS = 10, 3, 3
# Modes that one round alone has reached estimate the chance that the next finds a new one (Good
# 1953). So many rounds for each keep that chance under 5%.
_ROUNDS_PER_LONE_MODE = 20
_LEAST_SHARE, _TOGETHER, _MODE_EDGES = 0.05, 0.9, 3  # a mode is so many edges that flip together


class Check:
    """The draws of one criterion, set against its archive."""

    def __init__(self, track: CriterionRun) -> None:
        self._track, self._values = track, np.array(track.draws.values)
        self._packed = [model for chain in track.draws.models for model in chain]
        self._ess = diagnostics.diagnose(self._values).ess
        self._edges, self._held = track.draws.edges()
        self._shares = np.diff(self._held.indptr) / self._values.size
        edges = np.array(self._edges, object)
        self._usual = set(edges[self._shares > 1 - _RARE])
        self._known = set(edges[self._shares >= _RARE])

    @cached_property
    def rival(self) -> tuple[Generators, float] | None:
        """The best model whose weight says that the chains should have visited it, or more."""
        margin = _EDGE_MARGIN
        if not math.isnan(self._ess):  # a short run may miss by chance what a long one would not
            margin = max(margin, math.log(FEWEST_VISITS / self._ess))
        return self.unlike_every_draw(margin) or self._undervisited()

    def unlike_every_draw(
        self, margin: float = _EDGE_MARGIN, least: float = -math.inf
    ) -> tuple[Generators, float] | None:
        """The best foreign model above a ``least`` weight, and a ``margin`` from the familiar."""
        track, draws = self._track, self._track.draws
        familiar, foreign = float(self._values.max()), []
        for model, value in [*track.found(_EXAMINED), *track.archive.modes()]:
            if edges := self._foreign(model):
                if not self._has_drained(edges):
                    foreign.append((model, value, margin))
            elif not all(
                term in draws.generators or holds(draws.generators, term) for term in model
            ):
                foreign.append((model, value, _TERM_MARGIN))
            else:
                familiar = max(familiar, value)
        rivals = (one[:2] for one in foreign if one[1] >= max(least, familiar + one[2]))
        return max(rivals, key=lambda one: one[1], default=None)

    def _undervisited(self) -> tuple[Generators, float] | None:
        """Where single models have much of the weight, their visits must be in proportion to it."""
        draws, total = self._track.draws, self._values.size
        visits = Counter(self._packed)
        values = dict(zip(self._packed, self._values.flat, strict=True))
        common = [model for model, count in visits.items() if count >= _LEAST_SHARE * total]
        if not common:
            return None
        level = min(math.log(visits[model] / total) - values[model] for model in common)
        ess = np.nan_to_num(self._ess, nan=total)
        for model, value in self._track.found(_EXAMINED):
            due = math.exp(min(level + value, 0))
            if due < max(_LEAST_DUE, FEWEST_VISITS / ess):
                return None
            if visits[draws.pack(model)] < _UNDERVISITED * due * total:
                return model, value
        return None

    @cached_property
    def supporters(self) -> list[int]:
        """The numbers of the rounds that ended among the draws."""
        least, rounds = typical(self._track.draws), enumerate(self._track.archive.rounds)
        return [k for k, (model, value) in rounds if value >= least and not self._foreign(model)]

    @property
    def rough(self) -> bool:
        """Whether rounds enough have ended among the draws for rough frequencies to be used."""
        return len(self.supporters) >= ROUGH_ROUNDS

    @cached_property
    def rounds_lacking(self) -> int:
        """How many more must do so for a claim of convergence."""
        reached = self._rounds_by_peak()
        lone = max(self._lone_modes(), reached.count(1))
        needed = max(ROUNDS * max(len(reached) - 1, 1), _ROUNDS_PER_LONE_MODE * lone)
        fresh = sum(k >= self._track.stale_rounds for k in self.supporters)
        return max(needed - len(self.supporters), FRESH_ROUNDS - fresh, 0)

    def _foreign(self, model: Generators) -> set[Term]:
        own = edges_of(model)
        return (self._usual - own) | (own - self._known)

    def _has_drained(self, edges: set[Term]) -> bool:
        """Whether a chain began with these edges foreign, and came in without the help of a jump.

        No barrier then keeps the chains from that model, so its weight is as small as they say.
        """
        return any(
            edges <= self._foreign(start) and not edges & self._foreign(reached)
            for start, reached in self._track.departures
        )

    def _rounds_by_peak(self) -> list[int]:
        """How many rounds ended at each of some unlike models that many draws are close to.

        Where there are several such peaks there may well be more, and each is reached less often.
        """
        peaks: list[set[Term]] = []
        reached, sizes = Counter[int](), self._held.sum(axis=1)
        for end in (edges_of(self._track.archive.rounds[k][0]) for k in self.supporters):
            close = [k for k, peak in enumerate(peaks) if len(peak ^ end) <= CLOSE_EDGES]
            shared = self._held @ np.array([edge in end for edge in self._edges], int)
            if close or np.mean(sizes + len(end) - 2 * shared <= CLOSE_EDGES) >= _LEAST_SHARE:
                reached[close[0] if close else len(peaks)] += 1
                peaks += [] if close else [end]
        return list(reached.values())

    def _lone_modes(self) -> int:
        """How many weighty modes of the draws only one round has ended in."""
        open_ = np.flatnonzero(np.abs(self._shares - 0.5) < 0.5 - _LEAST_SHARE)
        if len(open_) < _MODE_EDGES:
            return 0
        correlations = np.corrcoef(self._held[:, open_].toarray().T)
        _, groups = connected_components(np.abs(correlations) > _TOGETHER)
        ends = [edges_of(self._track.archive.rounds[k][0]) for k in self.supporters]
        signs = np.array([[2 * (self._edges[k] in end) - 1 for k in open_] for end in ends])
        lone = 0
        for group in np.flatnonzero(np.bincount(groups) >= _MODE_EDGES) if ends else ():
            inside = np.flatnonzero(groups == group)
            sides = signs[:, inside] @ np.sign(correlations[inside[0], inside]) > 0
            lone += min(int(sides.sum()), int((~sides).sum())) == 1
        return lone


def typical(draws: Draws) -> float:
    """The least log weight at which a model can be said to lie among some draws."""
    values = np.array(draws.values)
    return float(min(np.quantile(values, 0.1), values.max() + _EDGE_MARGIN))


def proposal_shortfall(proposals: float, open_edges: int) -> float:
    """How many times longer the chains must run to have tried each open edge often enough."""
    return _PROPOSALS_PER_PAIR * open_edges / max(proposals, 1)
