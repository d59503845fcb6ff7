"""The walk's part in an adaptation: its reference, its offsets, its length and its moves."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from random import Random

from mosslike.posterior.guide import QUICK, THOROUGH, Guide, Walker, surveyed
from mosslike.posterior.problem import Problem
from mosslike.posterior.streams import seed_from
from mosslike.posterior.surrogate import is_small
from mosslike.posterior.target import SEGMENT_WORK, Target
from mosslike.runtime import sizes
from mosslike.sampling.adaptation import Review
from mosslike.sampling.chain import WALK, Chain, Tuning
from mosslike.sampling.jump_trials import contrasts
from mosslike.structure.terms import Generators, Term, interactions

_REFERENCE_MODELS, _SURVEYED_MODELS, _COMPARED_MODELS = 12, 8, 200
_LEAST_SPREAD = 8  # with fewer uncertain edges, jumps do as well
_CONTRASTS, _MOST_OFFERED_ORDER = 1_000, 6  # a larger term would bring too many columns
_WALKING_PER_SURVEY = 4 * SEGMENT_WORK  # about what a survey takes
_ACCEPTANCE, _SHORTEST = 0.4, 0.01


def suits_walks(problem: Problem, seen: Review) -> bool:
    """Whether walks could repay their making, which for an unlisted table takes seconds."""
    return problem.uses_surrogate or (
        problem.settings.space == "hierarchical"
        and not problem.fitted_whole
        and problem.data.n <= sizes.SURROGATE_CASES
        and seen.spread >= _LEAST_SPREAD
    )


def guide_after(
    target: Target,
    tuning: Tuning,
    chains: Sequence[Chain],
    seen: Review,
    move: bool,
    random: Random,
) -> Guide | None:
    """The next guide, unless the examples are too large. It may ``move`` its reference to them."""
    space, experiences = target.problem.space, [chain.experience for chain in chains]
    models, small = (
        [model for model in _spaced(seen.examples, most) if is_small(space, model)]
        for most in (_SURVEYED_MODELS, _COMPARED_MODELS)
    )
    if not (models and small):
        return None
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
            guide = guide.about(_varied(small))
    across = itertools.islice(contrasts(space, seen, random), _CONTRASTS)
    offered = [(gone, new) for _, gone, new in across if _are_modest(gone | new)]
    for jump in tuning.jumps:
        if jump < jump.reverse() and _are_modest(jump.greatest_gone + jump.greatest_new):
            offered.append(jump.terms())
    scored = [entry for one in experiences for entry in one.scored if is_small(space, entry[0])]
    return surveyed(target, guide, models, random, THOROUGH, offered, scored)


def _are_modest(terms: Iterable[Term]) -> bool:
    return all(term.bit_count() <= _MOST_OFFERED_ORDER for term in terms)


def _spaced(models: Sequence[Generators], most: int) -> list[Generators]:
    return list(dict.fromkeys(models[:: -1 - len(models) // (most + 1)]))


def _typical(target: Target, starts: list[Generators], random: Random) -> tuple[Generators, ...]:
    """Draws of a first surrogate, for want of any from the chains."""
    walker = Walker(target, surveyed(target, Guide(tuple(starts)), starts, random, QUICK))
    states = [
        (start, target(walker.walk(start, 3.0, 1.0, seed_from(random)).model))
        for start in itertools.islice(itertools.cycle(starts), _REFERENCE_MODELS)
    ]
    return tuple(end.model if end.value > -math.inf else start for start, end in states)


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
