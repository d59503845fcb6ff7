"""Learn jumps from the draws themselves, for the edges that mix slowest.

A slow edge comes and goes only with other terms, and those are the ones that the draws hold with
it, or without it. Changing them all at once bridges two modes.
"""

from __future__ import annotations

import itertools
from functools import cache, reduce
from operator import or_
from random import Random
from typing import NamedTuple

from mosslike.sampling import diagnostics
from mosslike.sampling.annealing import DRAW_WORK, SEGMENT_WORK
from mosslike.sampling.draws import Draws
from mosslike.sampling.metropolis import NEAR
from mosslike.sampling.moves import jump
from mosslike.sampling.streams import pick
from mosslike.sampling.target import Target
from mosslike.sampling.top_models import TopModels
from mosslike.structure.terms import Generators, Term, members

# The segments of sampling after which the draws are reviewed. The last leaves the moves fixed.
REVIEWS = tuple(6 << k for k in range(8))
_WORK_SHARE, _MOST_SEGMENTS = 0.1, 8  # of the work since the last review, and in all
_SLOW_STEPS = 20  # for an effective draw
_MOST_SLOW, _EXAMPLES, _EXAMPLE_TERMS = 40, 2_000, 150_000
_TRIES_PER_START, _STARTS_PER_EDGE = 4, 12  # the second in a segment's work
_LEAST_CONTRAST = 0.1


class Review(NamedTuple):
    """The slow edges with their shares of the effort, and evenly spaced draws."""

    focus: jump.Focus
    examples: list[Generators]


def review(draws: Draws) -> Review:
    """Each slow edge's share follows the variance of its estimate."""
    edges, held = draws.edges()
    chains, total = len(draws.values), held.shape[0]
    found = diagnostics.diagnose_indicators(diagnostics.columns_of(held), chains, len(draws))
    slow = [
        (one.mcse**2, edge)
        for edge, one in zip(edges, found, strict=True)
        if one.ess * _SLOW_STEPS < total * draws.thin
    ]
    slow = sorted(slow, reverse=True)[:_MOST_SLOW]
    whole, terms = sum(variance for variance, _ in slow), list(draws.generators)
    packed = [model for chain in draws.models for model in chain]
    most = min(_EXAMPLES, _EXAMPLE_TERMS // len(draws.unpack(packed[0], terms)))
    examples = [draws.unpack(model, terms) for model in packed[:: 1 + total // most]]
    return Review({edge: variance / whole for variance, edge in slow}, examples)


class _Examples:
    """Which of some models hold each term, as the bits of a number."""

    def __init__(self, models: list[Generators]) -> None:
        self.models, self._all = models, (1 << len(models)) - 1
        generators: dict[Term, int] = {}
        for k, model in enumerate(models):
            for term in model:
                generators[term] = generators.get(term, 0) | 1 << k
        self._around: dict[int, list[tuple[Term, int]]] = {}
        for term, holders in generators.items():
            for v in members(term):
                self._around.setdefault(v, []).append((term, holders))
        self.holders, self.sides = cache(self._holders), cache(self._sides)

    def _holders(self, term: Term) -> int:
        around = self._around[term.bit_length() - 1]
        return reduce(or_, [holders for generator, holders in around if not term & ~generator], 0)

    def _sides(self, edge: Term) -> tuple[tuple[int, ...], ...]:
        """The places of the models that lack an edge, and of those that hold it."""
        return members(self._all ^ self.holders(edge)), members(self.holders(edge))

    def contrast(self, term: Term, edge: Term) -> float:
        """How much more often a term is held with an edge than without it."""
        holders, (lacking, holding) = self.holders(term), self.sides(edge)
        both = (holders & self.holders(edge)).bit_count()
        return both / len(holding) - (holders.bit_count() - both) / len(lacking)


def bridge(
    target: Target, seen: Review, record: jump.Record, segments: int, random: Random, top: TopModels
) -> None:
    """Try bridges from some of the draws, after so many ``segments``, and record how they did."""
    space, examples = target.problem.space, _Examples(seen.examples)
    edges = [edge for edge in seen.focus if all(examples.sides(edge))]
    ends = list(itertools.accumulate(seen.focus[edge] for edge in edges))
    allowed = min(max(_WORK_SHARE * segments / 2, 1), _MOST_SEGMENTS)
    work = allowed * SEGMENT_WORK
    target.take_work()
    for _ in range(int(allowed * _STARTS_PER_EDGE * len(edges))):
        (edge,), sign = random.choices(edges, cum_weights=ends), pick((1, -1), random)
        here, there = examples.sides(edge)[::sign]
        state = target.near(examples.models[pick(here, random)])
        for _ in range(_TRIES_PER_START):
            gone, new = jump.difference(space, state.model, examples.models[pick(there, random)])
            least = _LEAST_CONTRAST + (1 - _LEAST_CONTRAST) * random.random() ** 2
            model = space.edited(
                state.model,
                [t for t in sorted(gone) if -sign * examples.contrast(t, edge) >= least],
                [t for t in sorted(new) if sign * examples.contrast(t, edge) >= least],
            )
            work -= DRAW_WORK * (10 + len(gone) + len(new)) / 2
            if model is None or model == state.model or space.violation(model):
                continue
            candidate = target.near(model, state, state.value - NEAR)
            top.offer(*candidate[:2])
            if any(change := jump.difference(space, state.model, model)):
                jump.observe(record, jump.jump_of(*change), candidate.value - state.value)
        if (work := work - target.take_work()) <= 0:
            return
