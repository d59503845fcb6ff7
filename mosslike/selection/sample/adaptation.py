"""The one place where chains learn. Between two adaptations their updates are fixed.

An update's yield is how much it has moved the uncertain edges for the work that it did. It gets
work in proportion to the square of that, so no rule has to say which suits a table.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mosslike.models.terms import Generators, Term
from mosslike.selection.posterior.chordal import smallest_chordal
from mosslike.selection.posterior.spaces import Space
from mosslike.selection.posterior.target import DRAW_WORK, Target
from mosslike.selection.posterior.walk_tuning import WalkTuning
from mosslike.selection.sample import diagnostics
from mosslike.selection.sample.chain import (
    JUMP,
    PLAIN,
    SCORE,
    SWEEP,
    WALK,
    Chain,
    Experience,
    Trials,
    Tuning,
)
from mosslike.selection.sample.draws import Draws
from mosslike.selection.sample.updates import jumps
from mosslike.selection.sample.updates.sweep import sweep_work

# Every update keeps a share, in case it comes to pay. Plain moves also find the new jumps.
_LEAST_SHARE, _LEAST_PLAIN_SHARE = 0.02, 0.1
_FIRST_WALK_SHARE = 0.7  # walks pay only once they have had the work to learn from
_NEARLY_ALL = 0.9  # of the walks accepted, so that each gives an almost independent draw
_SLOW_STEPS, _MOST_SLOW = 20, 40  # an edge is slow if an effective draw needs so many
_USUAL, _USUAL_EXAMPLES = 0.9, 50
_EXAMPLES, _EXAMPLE_TERMS = 2_000, 150_000
_WALK_WORK = 1e6  # a first guess, beside that of its exact fit


class Review(NamedTuple):
    """What some draws show."""

    variances: dict[Term, float]  # of the estimate for each edge that has moved
    focus: dict[Term, float]  # the slow edges, with shares in proportion to those
    examples: list[Generators]  # evenly spaced draws
    spread: float = 0.0  # the edges by which two draws differ, on average


def review(draws: Draws) -> Review:
    """Look over the draws so far."""
    (edges, held), chains = draws.edges(), len(draws.values)
    found = diagnostics.diagnose_indicators(diagnostics.columns_of(held), chains, len(draws))
    moved = {edge: one for edge, one in zip(edges, found, strict=True) if one.mcse > 0}
    variances = {edge: one.mcse**2 for edge, one in moved.items()}
    steps = held.shape[0] * draws.thin
    slow = [edge for edge, one in moved.items() if one.ess * _SLOW_STEPS < steps]
    slow = sorted(slow, key=lambda edge: -variances[edge])[:_MOST_SLOW]
    whole = sum(variances[edge] for edge in slow)
    packed, terms = [model for chain in draws.models for model in chain], list(draws.generators)
    most = min(_EXAMPLES, _EXAMPLE_TERMS // len(draws.unpack(packed[0], terms)))
    examples = [draws.unpack(model, terms) for model in packed[:: 1 + len(packed) // most]]
    spread = sum(2 * one.probability * (1 - one.probability) for one in found)
    return Review(variances, {edge: variances[edge] / whole for edge in slow}, examples, spread)


def begin(target: Target, starts: Sequence[Generators]) -> tuple[Tuning, list[Chain]]:
    """Chains at some models, with every update that the problem allows."""
    problem = target.problem
    target.take_work()
    values = [target(model).value for model in starts]
    fit_work = DRAW_WORK + target.take_work() / len(starts)
    starts = [
        m if v > -math.inf else problem.space.smallest for m, v in zip(starts, values, strict=True)
    ]
    tuning = Tuning({}, {PLAIN: fit_work, JUMP: fit_work})
    if target.adds_up and smallest_chordal(problem):
        tuning.costs[SWEEP] = sweep_work(target)
        if target.all_add_up:  # the sweep is made of plain moves
            del tuning.costs[PLAIN]
    tuning.shares = dict.fromkeys(tuning.costs, 1 / len(tuning.costs))
    return tuning, [Chain(k, model) for k, model in enumerate(starts)]


def adapt(
    space: Space,
    tuning: Tuning,
    chains: Sequence[Chain],
    seen: Review,
    tried: list[Trials],
    walk_tuning: WalkTuning | None,
) -> Tuning:
    """The tuning that the chains' experience suggests. They then begin to gather it afresh."""
    experiences = [chain.experience for chain in chains]
    calls = sum((one.calls for one in experiences), Counter[str]())
    work = sum((one.work for one in experiences), Counter[str]())
    trials = jumps.pooled(tuning.jumps, [*tried, *(one.jumps for one in experiences)])
    examples = seen.examples[:: 1 + len(seen.examples) // _USUAL_EXAMPLES]
    held = Counter(element for model in examples for element in space.elements(model))
    usual = [element for element, count in held.items() if count > _USUAL * len(examples)]
    tuning = replace(tuning, jumps=trials, focus=seen.focus, usual=usual, walk_tuning=walk_tuning)
    if calls:
        # The earlier cost counts as one more call, which steadies that of a rare update.
        tuning.costs = {n: (cost + work[n]) / (1 + calls[n]) for n, cost in tuning.costs.items()}
        tuning.shares = _shares(tuning, experiences, work, seen)
    if walk_tuning and WALK not in tuning.costs:
        tuning.costs = tuning.costs | {WALK: tuning.costs[PLAIN] + _WALK_WORK}
        shares = {name: share * (1 - _FIRST_WALK_SHARE) for name, share in tuning.shares.items()}
        tuning.shares = shares | {WALK: _FIRST_WALK_SHARE}
    for chain in chains:
        chain.experience = Experience()
    return tuning


def _shares(
    tuning: Tuning, experiences: list[Experience], work: Counter[str], seen: Review
) -> dict[str, float]:
    flips = sum((one.flips for one in experiences), Counter[tuple[str, Term]]())
    # An edge that nothing has moved of late is in other modes, which only a jump can join.
    moved = {edge for _, edge in flips}
    flips.update([(JUMP, edge) for edge in seen.focus if edge not in moved])
    variances = seen.variances | {SCORE: max(seen.variances.values(), default=1.0)}
    totals, credit = Counter[Term](), dict.fromkeys(tuning.costs, 1e-300)
    for (_, edge), count in flips.items():
        totals[edge] += count
    for (name, edge), count in sorted(flips.items()):
        credit[name] += variances.get(edge, 0.0) * count / totals[edge]
    yields = {name: credit[name] / (work[name] + cost) for name, cost in tuning.costs.items()}
    yields = {name: (value / max(yields.values())) ** 2 for name, value in yields.items()}
    least = {name: _LEAST_PLAIN_SHARE if name == PLAIN else _LEAST_SHARE for name in yields}
    if SWEEP in yields and PLAIN not in yields:
        least[SWEEP] = 0.5  # it is all that can reach every model
    free = 1 - sum(least.values())
    walks, accepted = np.sum([one.walks for one in experiences], axis=0)
    if accepted > _NEARLY_ALL * walks and not seen.focus:  # other flips only repeat the walk's
        return least | {WALK: least[WALK] + free}
    wanted = {name: least[name] + free * yields[name] / sum(yields.values()) for name in yields}
    return {name: (share + wanted[name]) / 2 for name, share in tuning.shares.items()}
