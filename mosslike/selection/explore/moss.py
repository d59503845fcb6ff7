"""The mode oriented stochastic search of Dobra and Massam (2010)."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from dataclasses import dataclass, field
from random import Random

import numpy as np

from mosslike.models.terms import Generators
from mosslike.selection.explore import annealing
from mosslike.selection.explore.archive import MOST_TIES, FoundModels, TopModels, size_key, tie_key
from mosslike.selection.explore.edits import Edits
from mosslike.selection.explore.starts import dispersed_start
from mosslike.selection.posterior.problem import Problem
from mosslike.selection.posterior.streams import MOSS, seed_from, stream
from mosslike.selection.posterior.surrogate import Surrogate, candidates, is_small
from mosslike.selection.posterior.target import State, Target
from mosslike.selection.posterior.walk_tuning import QUICK

# The published defaults: return models within c of the best, keep those within c′ while
# searching, and prune to c with probability q.
LOG_RETURNED, LOG_KEPT, PRUNE_CHANCE = math.log(0.1), math.log(1e-4), 0.1
# Where fits are costly, only the neighbours with the best estimated gains are scored, with a few
# random ones in case the estimates are wrong. Without estimates all are random.
_SCREENED, _RANDOM, _RANDOM_ALONE = 10, 3, 40
_ESTIMATE_ERROR = 0.5  # that a neighbour's estimated gain is allowed
_FEW_VARIABLES = 8  # with no more, every neighbour is scored unless there are estimates
_STALE = 5.0  # the estimates are renewed when the best score has risen by this much


@dataclass
class Moss:
    """One search: its list of models with their log weights, and which have been explored."""

    criterion: str
    index: int
    listed: dict[Generators, float] = field(default_factory=dict)
    explored: set[Generators] = field(default_factory=set)
    expansions: int = 0
    reference: tuple[Generators, float] = ((), -math.inf)

    @property
    def finished(self) -> bool:
        """Whether every model on the list has been explored."""
        return bool(self.listed) and self.explored >= self.listed.keys()

    def prune(self, log_ratio: float) -> None:
        """Drop the models that are too far below the best."""
        floor = max(self.listed.values()) + log_ratio
        self.listed = {model: value for model, value in self.listed.items() if value >= floor}


def budget(problem: Problem, polishing: bool) -> int:
    """How many models one search may explore."""
    if problem.scorer.costly and not problem.scorer.whole:
        return 10 if polishing else 1_000
    if problem.scorer.costly:
        return 100 if polishing else 1_000
    return 200 if polishing else 5_000


def explore(target: Target, moss: Moss, until: int, top: TopModels) -> None:
    """Continue a search until it ends or has explored ``until`` models."""
    problem, seed, walk = target.problem, target.problem.settings.seed, None
    if not moss.listed:
        start, value = _start(
            target, moss.index, stream(seed, moss.criterion, MOSS, moss.index, -1)
        )
        moss.listed[start] = value
    top.extend(moss.listed.items())
    while moss.expansions < until and not moss.finished:
        if problem.scorer.walks and problem.scorer.costly:
            best = max(moss.listed.items(), key=lambda entry: entry[1])
            if best[1] > moss.reference[1] + _STALE:
                moss.reference, walk = best, None
            if walk is None and is_small(problem.space, moss.reference[0]):
                model = moss.reference[0]
                random = stream(seed, moss.criterion, MOSS, moss.index, -2)
                walk = Surrogate(
                    target, (model,), candidates(problem, model, QUICK.columns, random)
                )
        step(
            moss, target, walk, stream(seed, moss.criterion, MOSS, moss.index, moss.expansions), top
        )


def _start(target: Target, index: int, random: Random) -> tuple[Generators, float]:
    """A dispersed start, or on a wide table the end of one short cycle of annealing."""
    problem = target.problem
    model = dispersed_start(problem, index, random)
    if problem.scorer.wide and model != problem.start:
        annealer = annealing.begin(target, index)
        annealing.anneal(target, annealer, (), random, FoundModels(1))
        model = annealer.best
    state = target(model)
    return (state if state.value > -math.inf else target(problem.space.smallest))[:2]


def step(
    moss: Moss, target: Target, walk: Surrogate | None, random: Random, top: TopModels
) -> None:
    """Explore one model, drawn in proportion to its weight."""
    waiting = [model for model in moss.listed if model not in moss.explored]
    values = np.array([moss.listed[model] for model in waiting])
    ends = np.cumsum(np.exp(values - values.max()))
    model = waiting[int(np.searchsorted(ends, random.random() * ends[-1]))]
    moss.explored.add(model)
    moss.expansions += 1
    scored, near = [], State(model, 0.0, walk.start) if walk else target(model)
    for other in _candidates(
        target.problem, model, walk, _worth_losing(moss, target.problem, model), random
    ):
        if other not in moss.listed:
            value = target(other, near).value
            top.offer(other, value)
            if value > -math.inf:
                scored.append((other, value))
    ties = Counter(map(tie_key, moss.listed.values()))
    for other, value in sorted(scored, key=lambda entry: size_key(entry[0])):
        # A full plateau admits only steps towards its smallest model.
        if ties[tie_key(value)] < MOST_TIES or _descends(moss, other, value):
            ties[tie_key(value)] += 1
            moss.listed[other] = value
    moss.prune(LOG_RETURNED if random.random() < PRUNE_CHANCE else LOG_KEPT)


def _worth_losing(moss: Moss, problem: Problem, model: Generators) -> float:
    """How far below a model its neighbours matter. After chains, only the ranking is at stake."""
    values = sorted(moss.listed.values(), reverse=True)
    if problem.settings.method == "moss" or len(values) < problem.settings.top:
        return -LOG_KEPT
    return moss.listed[model] - values[problem.settings.top - 1] + _ESTIMATE_ERROR


def _descends(moss: Moss, model: Generators, value: float) -> bool:
    tied = (other for other, known in moss.listed.items() if tie_key(known) == tie_key(value))
    return size_key(model) < min(map(size_key, tied))


def _candidates(
    problem: Problem, model: Generators, walk: Surrogate | None, depth: float, random: Random
) -> list[Generators]:
    space = problem.space
    if walk is None and (not problem.scorer.costly or space.variables <= _FEW_VARIABLES):
        return list(space.neighbours(model))
    found: list[Generators] = []
    if walk is not None:
        rows, gains = walk.survey(model, walk.offsets({}), (depth, 0), seed_from(random))
        singles = [
            row for row in rows[np.argsort(-gains, stable=True)] if np.count_nonzero(row) == 1
        ]
        flipped = (space.flipped(model, walk.terms[abs(row.sum())]) for row in singles)
        found += itertools.islice(filter(None, flipped), _SCREENED)
        if depth < -LOG_KEPT:
            return found
    tries, edits = _RANDOM if walk else _RANDOM_ALONE, Edits(problem, model)
    edited = (edits.draw(random).apply(space, model) for _ in range(20 * tries))
    found += itertools.islice(filter(None, edited), tries)
    return list(dict.fromkeys(found))
