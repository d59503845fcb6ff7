"""The walk's part in an adaptation: its reference, its offsets, its length and its moves."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from random import Random

from mosslike.models.terms import Generators, Term
from mosslike.selection.posterior.problem import Problem
from mosslike.selection.posterior.streams import seed_from
from mosslike.selection.posterior.surrogate import is_small
from mosslike.selection.posterior.target import SEGMENT_WORK, Target
from mosslike.selection.posterior.walk_tuning import QUICK, THOROUGH, Walker, WalkTuning, surveyed
from mosslike.selection.sample.adaptation import Review
from mosslike.selection.sample.chain import PLAIN, WALK, Chain, Experience, Tuning
from mosslike.selection.sample.jump_trials import contrasts

_REFERENCE_MODELS, _SURVEYED_MODELS = 12, 8
_LEAST_SPREAD = 8  # with fewer uncertain edges, jumps do as well
_CONTRASTS, _MOST_OFFERED_ORDER = 1_000, 6  # a larger term would bring too many columns
_WALKING_PER_SURVEY = 4 * SEGMENT_WORK  # about what a survey takes
_ACCEPTANCE, _SHORTEST = 0.4, 0.01
# A walk tries each move so often at most; or more, if that takes little beside its exact fit.
_LEAST_LONGEST, _LONGEST, _FIT_WORK_PER_LENGTH = 1.4, 4, 1e6


def suits_walks(problem: Problem, seen: Review) -> bool:
    """Whether walks could repay their making, which for an unlisted table takes seconds."""
    scorer = problem.scorer
    return scorer.walks or (scorer.expansion is not None and seen.spread >= _LEAST_SPREAD)


def next_walk_tuning(
    target: Target,
    tuning: Tuning,
    chains: Sequence[Chain],
    seen: Review,
    random: Random,
) -> WalkTuning | None:
    """The walk's next tuning, unless the examples are too large."""
    space, walk_tuning, experiences = (
        target.problem.space,
        tuning.walk_tuning,
        [c.experience for c in chains],
    )
    models = [model for model in _spaced(seen.examples) if is_small(space, model)]
    if not models:
        return None
    if walk_tuning is not None:
        walk_tuning = _after_walks(walk_tuning, experiences, tuning.costs[PLAIN])
        if walk_tuning.walked < _WALKING_PER_SURVEY:
            return walk_tuning
    elif target.problem.scorer.whole:
        walk_tuning = WalkTuning(_typical(target, models, random))
        models += walk_tuning.reference
    else:
        walk_tuning = WalkTuning(
            tuple(models)
        )  # such fits are slow, and the choice of them matters little
    across = itertools.islice(contrasts(space, seen, random), _CONTRASTS)
    offered = [(gone, new) for _, gone, new in across if _are_modest(gone | new)]
    for jump in tuning.jumps:
        if jump < jump.reverse() and _are_modest(jump.greatest_gone + jump.greatest_new):
            offered.append(jump.terms())
    scored = [entry for one in experiences for entry in one.scored if is_small(space, entry[0])]
    return surveyed(target, walk_tuning, models, random, THOROUGH, offered, scored)


def _after_walks(
    walk_tuning: WalkTuning, experiences: Sequence[Experience], fit_work: float
) -> WalkTuning:
    """With the chains' tallies, and a length nearer to the acceptance that is wanted."""
    walks, accepted = (sum(one.walks[k] for one in experiences) for k in range(2))
    longest = min(max(fit_work / _FIT_WORK_PER_LENGTH, _LEAST_LONGEST), _LONGEST)
    factor = (1 - _ACCEPTANCE) / (1 - (accepted + _ACCEPTANCE) / (walks + 1))
    return replace(
        walk_tuning,
        length=min(max(walk_tuning.length * float(factor), _SHORTEST), longest),
        tallies=sum((one.tallies for one in experiences if one.walks[0]), walk_tuning.tallies),
        walked=walk_tuning.walked + sum(one.work[WALK] for one in experiences),
    )


def _are_modest(terms: Iterable[Term]) -> bool:
    return all(term.bit_count() <= _MOST_OFFERED_ORDER for term in terms)


def _spaced(models: Sequence[Generators]) -> list[Generators]:
    return list(dict.fromkeys(models[:: -1 - len(models) // (_SURVEYED_MODELS + 1)]))


def _typical(target: Target, starts: list[Generators], random: Random) -> tuple[Generators, ...]:
    """Draws of a first surrogate, for want of any from the chains."""
    walker = Walker(target, surveyed(target, WalkTuning(tuple(starts)), starts, random, QUICK))
    states = [
        (start, target(walker.walk(start, 3.0, 1.0, seed_from(random)).model))
        for start in itertools.islice(itertools.cycle(starts), _REFERENCE_MODELS)
    ]
    return tuple(end.model if end.value > -math.inf else start for start, end in states)
