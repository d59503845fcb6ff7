"""The walk's part in an adaptation: its reference, its offsets, its length and its moves."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace
from random import Random

from mosslike.posterior.guide import QUICK, THOROUGH, Guide, Walker, surveyed
from mosslike.posterior.problem import Problem
from mosslike.posterior.streams import seed_from
from mosslike.posterior.target import SEGMENT_WORK, Target
from mosslike.runtime import sizes
from mosslike.sampling.adaptation import Review
from mosslike.sampling.chain import WALK, Chain, Tuning
from mosslike.sampling.jump_trials import contrasts
from mosslike.structure.terms import Generators, interactions

_REFERENCE_MODELS, _SURVEYED_MODELS, _COMPARED_MODELS = 12, 8, 200
_LEAST_SPREAD = 8  # with fewer uncertain edges, jumps do as well
_CONTRASTS = 1_000
_WALKING_PER_SURVEY = 4 * SEGMENT_WORK  # about what a survey takes
_ACCEPTANCE, _SHORTEST = 0.4, 0.01


def suits_walks(problem: Problem, seen: Review) -> bool:
    """Whether walks could repay their making, which for an unlisted table takes seconds."""
    if problem.uses_surrogate:
        return True
    return (
        problem.settings.space == "hierarchical"
        and not problem.fitted_whole
        and problem.data.n <= sizes.SURROGATE_CASES
        and seen.spread >= _LEAST_SPREAD
        and max(map(problem.space.dimension, _spaced(seen.examples, _SURVEYED_MODELS)))
        <= sizes.SURROGATE_PARAMETERS
    )


def guide_after(
    target: Target,
    tuning: Tuning,
    chains: Sequence[Chain],
    seen: Review,
    move: bool,
    random: Random,
) -> Guide:
    """The next guide. It may ``move`` its reference to the examples."""
    models, experiences = _spaced(seen.examples, _SURVEYED_MODELS), [c.experience for c in chains]
    if tuning.guide is None and not target.problem.fitted_whole:
        guide = Guide(tuple(models))  # such fits are slow, and the choice of them matters little
    elif tuning.guide is None:
        guide = Guide(_typical(target, models, random))
        models += guide.reference
    else:
        walks, accepted = (sum(one.walks[k] for one in experiences) for k in range(2))
        factor = (1 - _ACCEPTANCE) / (1 - (accepted + _ACCEPTANCE) / (walks + 1))
        guide = replace(
            tuning.guide,
            length=min(max(tuning.guide.length * float(factor), _SHORTEST), 1.0),
            tallies=sum((one.tallies for one in experiences if one.walks[0]), tuning.guide.tallies),
            walked=tuning.guide.walked + sum(one.work[WALK] for one in experiences),
        )
        if guide.walked < _WALKING_PER_SURVEY:
            return guide
        if move and target.problem.fitted_whole:
            guide = guide.about(_varied(_spaced(seen.examples, _COMPARED_MODELS)))
    offered = [jump.terms() for jump in tuning.jumps if jump < jump.reverse()]
    across = itertools.islice(contrasts(target.problem.space, seen, random), _CONTRASTS)
    offered += [(gone, new) for _, gone, new in across]
    scored = [entry for one in experiences for entry in one.scored]
    return surveyed(target, guide, models, random, THOROUGH, offered, scored)


def _spaced(models: Sequence[Generators], most: int) -> list[Generators]:
    return list(dict.fromkeys(models[:: -1 - len(models) // (most + 1)]))


def _typical(target: Target, starts: list[Generators], random: Random) -> tuple[Generators, ...]:
    """Draws of a first surrogate, for want of any from the chains."""
    walker = Walker(target, surveyed(target, Guide(tuple(starts)), starts, random, QUICK))
    states = [
        (start, target(walker.walk(start, 3.0, 1.0, seed_from(random)).model))
        for start in itertools.islice(itertools.cycle(starts), _REFERENCE_MODELS)
    ]
    return tuple(end.model if end.value > float("-inf") else start for start, end in states)


def _varied(models: list[Generators]) -> tuple[Generators, ...]:
    """Some that are far apart, since a chain sticks in a mode that the surrogate does not know."""
    held, chosen = [interactions(model) for model in models], [0]
    distances = [len(terms ^ held[0]) for terms in held]
    while len(chosen) < min(_REFERENCE_MODELS, len(models)):
        chosen.append(far := distances.index(max(distances)))
        distances = [
            min(d, len(terms ^ held[far])) for d, terms in zip(distances, held, strict=True)
        ]
    return tuple(models[k] for k in chosen)
