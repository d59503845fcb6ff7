"""Try changes that might make good jumps: to other modes, and for the slow edges.

A slow edge comes and goes only with other terms, and those are the ones that the draws hold with
it, or without it. Changing them all at once goes from one mode to another.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache, reduce
from operator import or_
from random import Random
from typing import NamedTuple

from mosslike.models.terms import Generators, Term, members
from mosslike.selection.explore.archive import TopModels
from mosslike.selection.posterior import changes
from mosslike.selection.posterior.spaces import Space
from mosslike.selection.posterior.streams import pick, shuffled
from mosslike.selection.posterior.target import DRAW_WORK, Target
from mosslike.selection.sample.adaptation import Review
from mosslike.selection.sample.chain import Trials
from mosslike.selection.sample.updates.base import NEAR
from mosslike.selection.sample.updates.jumps import notice, observe

_MOST_VARIABLES = 100  # for which every neighbour can be listed
_TRIES_PER_START = 4
_MOST_PARTS = 60  # of the difference between two modes
_LEAST_CONTRAST = 0.1


class Effort(NamedTuple):
    """The chains' models, the modes to try jumps between, and the work for each kind of trial."""

    models: list[Generators]  # whose neighbours are to be tried
    modes: list[Generators]
    for_new_models: float  # the neighbours, and again the other modes
    for_slow_edges: float


def run(
    target: Target,
    index: int,
    seen: Review,
    effort: Effort,
    random: Random,
    trials: Trials,
    top: TopModels,
) -> None:
    """One chain's trials. Each chain tries the jumps from a mode of its own."""
    if effort.models:
        _to_neighbours(target, effort.models[index], effort.for_new_models, random, trials)
    if len(modes := effort.modes) > 1:
        _between_modes(target, modes[index % len(modes)], modes, effort.for_new_models, trials)
    if seen.focus:
        _for_slow_edges(target, seen, effort.for_slow_edges, random, trials, top)


def _to_neighbours(
    target: Target, model: Generators, work: float, random: Random, trials: Trials
) -> None:
    """Flip each element of a model, since plain moves are slow to come upon the likely ones."""
    space = target.problem.space
    if target.all_add_up or space.variables > _MOST_VARIABLES:
        return
    state = target(model, rough=True)
    target.take_work()
    for element in sorted(shuffled(space.flippable(model), random), key=int.bit_count):
        if target.work > work:
            return
        if other := space.flipped(model, element):
            notice(trials, space, state, target(other, state, state.value - NEAR, rough=True))


def _between_modes(
    target: Target, model: Generators, modes: Sequence[Generators], work: float, trials: Trials
) -> None:
    """Try the change from one mode to each of the others, and then the parts of those changes."""
    space, state = target.problem.space, target(model)
    parts = [changes.between(space, model, other)[:_MOST_PARTS] for other in modes]
    target.take_work()
    for k, change in enumerate(itertools.chain(*itertools.zip_longest(*parts))):
        if k >= len(modes) and target.work > work:
            return
        if change and (other := change.make(space, model)):
            notice(trials, space, state, target(other, state, state.value - NEAR))


def _for_slow_edges(
    target: Target, seen: Review, work: float, random: Random, trials: Trials, top: TopModels
) -> None:
    space, weigh = target.problem.space, lru_cache(1)(target)
    target.take_work()
    for model, gone, new in contrasts(space, seen, random):
        target.work += DRAW_WORK * (10 + len(gone) + len(new))
        other = space.edited(model, sorted(gone), sorted(new))
        if other is not None and other != model and not space.violation(other):
            state = weigh(model)
            candidate = target(other, state, state.value - NEAR)
            top.offer(candidate.model, candidate.value)
            if any(change := changes.difference(space, model, other)):
                observe(trials, changes.Change.of(*change), candidate.value - state.value)
        if target.work > work:
            return


def contrasts(
    space: Space, seen: Review, random: Random
) -> Iterator[tuple[Generators, set[Term], set[Term]]]:
    """Without end, a draw and the elements that would take it to the other side of a slow edge."""
    examples = _Examples(seen.examples)
    edges = [edge for edge in seen.focus if all(examples.sides(edge))]
    ends = list(itertools.accumulate(seen.focus[edge] for edge in edges))
    while edges:
        (edge,), sign = random.choices(edges, cum_weights=ends), pick((1, -1), random)
        near, far = examples.sides(edge)[::sign]
        model = examples.models[pick(near, random)]
        for _ in range(_TRIES_PER_START):
            gone, new = changes.difference(space, model, examples.models[pick(far, random)])
            least = _LEAST_CONTRAST + (1 - _LEAST_CONTRAST) * random.random() ** 2
            yield (
                model,
                {t for t in gone if -sign * examples.contrast(t, edge) >= least},
                {t for t in new if sign * examples.contrast(t, edge) >= least},
            )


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
