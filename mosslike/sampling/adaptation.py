"""The one place where chains learn. Between two adaptations their updates are fixed.

Each update gets work in proportion to how much it has moved the uncertain edges for the work that
it did. So no rule has to say which suits a table.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mosslike.posterior.chordal import smallest_chordal
from mosslike.posterior.guide import Guide
from mosslike.posterior.surrogate import Surrogate
from mosslike.posterior.target import DRAW_WORK, Target
from mosslike.sampling import diagnostics, tempering
from mosslike.sampling.chain import (
    JUMP,
    PLAIN,
    SCORE,
    SHORT_WALK,
    SWEEP,
    WALK,
    Chain,
    Experience,
    Trials,
    Tuning,
)
from mosslike.sampling.draws import Draws
from mosslike.sampling.updates import jumps
from mosslike.sampling.updates.sweep import is_decomposable, sweep_work
from mosslike.structure.terms import Generators, Term, interactions

# Every update keeps a share, in case it comes to pay. Plain moves also find the new jumps.
_LEAST_SHARE, _LEAST_PLAIN_SHARE = 0.02, 0.1
_FIRST_WALK_WEIGHT = 6  # walks pay only once they have had the work to learn from
_SLOW_STEPS, _MOST_SLOW = 20, 40  # an edge is slow if an effective draw needs so many
_EXAMPLES, _EXAMPLE_TERMS = 2_000, 150_000
_REFERENCE_MODELS, _WALK_ACCEPTANCE, _LEAST_ATTEMPTS = 8, 0.45, 20.0
_FIRST_ATTEMPTS = 3.0  # times the square of the number of variables
_LARGEST_ERROR, _RIDGE = 8.0, 0.1
_WALK_WORK = 3e5  # what a walk may always take; it may also take as much as its exact fit


class Review(NamedTuple):
    """What some draws show."""

    variances: dict[Term, float]  # of the estimate for each edge that has moved
    focus: dict[Term, float]  # the slow edges, with shares in proportion to those
    examples: list[Generators]  # evenly spaced draws


def review(draws: Draws) -> Review:
    """Look over the draws so far."""
    (edges, held), chains = draws.edges(), len(draws.values)
    found = diagnostics.diagnose_indicators(diagnostics.columns_of(held), chains, len(draws))
    moved = {edge: one for edge, one in zip(edges, found, strict=True) if one.mcse > 0}
    variances, steps = (
        {edge: one.mcse**2 for edge, one in moved.items()},
        held.shape[0] * draws.thin,
    )
    slow = [edge for edge, one in moved.items() if one.ess * _SLOW_STEPS < steps]
    slow = sorted(slow, key=lambda edge: -variances[edge])[:_MOST_SLOW]
    whole = sum(variances[edge] for edge in slow)
    packed, terms = [model for chain in draws.models for model in chain], list(draws.generators)
    most = min(_EXAMPLES, _EXAMPLE_TERMS // len(draws.unpack(packed[0], terms)))
    examples = [draws.unpack(model, terms) for model in packed[:: 1 + len(packed) // most]]
    return Review(variances, {edge: variances[edge] / whole for edge in slow}, examples)


def begin(target: Target, starts: Sequence[Generators]) -> tuple[Tuning, list[Chain]]:
    """Chains at some models, with every update that the problem allows."""
    problem, variables = target.problem, target.problem.space.variables
    target.take_work()
    values = [target(model).value for model in starts]
    fit_work = DRAW_WORK + target.take_work() / len(starts)
    starts = [
        m if v > -math.inf else problem.space.smallest for m, v in zip(starts, values, strict=True)
    ]
    tuning = Tuning({}, {PLAIN: fit_work, JUMP: fit_work})
    chains = [Chain(k, model) for k, model in enumerate(starts)]
    if problem.uses_surrogate:
        tuning.guide = Guide(tuple(dict.fromkeys(starts)), _FIRST_ATTEMPTS * variables**2)
        tuning.costs |= {WALK: fit_work + _WALK_WORK, SHORT_WALK: fit_work}
    if target.adds_up and (chordal := smallest_chordal(problem)):
        tuning.costs[SWEEP], tuning.gaps = sweep_work(target), tempering.first_gaps(variables)
        if problem.closed_form:  # the sweep is made of plain moves
            del tuning.costs[PLAIN]
        for chain in chains:
            first = chain.model if is_decomposable(chain.model, variables) else chordal
            chain.replicas = (first,) * (len(tuning.gaps) + 1)
            chain.ladder.headings = [0] * len(chain.replicas)
            chain.experience = _no_experience(tuning)
    weights = {name: _FIRST_WALK_WEIGHT if name == WALK else 1 for name in tuning.costs}
    tuning.shares = {name: weight / sum(weights.values()) for name, weight in weights.items()}
    return tuning, chains


def adapt(
    tuning: Tuning, chains: Sequence[Chain], seen: Review, tried: list[Trials], guide: Guide | None
) -> Tuning:
    """The tuning that the chains' experience suggests. They then begin to gather it afresh."""
    experiences = [chain.experience for chain in chains]
    calls = sum((one.calls for one in experiences), Counter[str]())
    work = sum((one.work for one in experiences), Counter[str]())
    trials = jumps.pooled(tuning.jumps, [*tried, *(one.jumps for one in experiences)])
    tuning = replace(tuning, jumps=trials, focus=seen.focus, guide=guide)
    if calls:
        # The earlier cost counts as one more call, which steadies that of a rare update.
        tuning.costs = {n: (cost + work[n]) / (1 + calls[n]) for n, cost in tuning.costs.items()}
        tuning.shares = _shares(tuning, experiences, work, seen)
    if tuning.gaps:
        tuning.gaps = tempering.tuned(tuning.gaps, np.sum([one.swaps for one in experiences], 0))
    for chain in chains:
        chain.experience = _no_experience(tuning)
    return tuning


def _no_experience(tuning: Tuning) -> Experience:
    return Experience(swaps=np.zeros((len(tuning.gaps), 2)))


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
    least = {name: _LEAST_PLAIN_SHARE if name == PLAIN else _LEAST_SHARE for name in yields}
    if SWEEP in yields and PLAIN not in yields:
        least[SWEEP] = 0.5  # it is all that can reach every model
    free = 1 - sum(least.values())
    wanted = {name: least[name] + free * yields[name] / sum(yields.values()) for name in yields}
    return {name: (share + wanted[name]) / 2 for name, share in tuning.shares.items()}


def guide_after(
    target: Target, tuning: Tuning, chains: Sequence[Chain], seen: Review, move: bool
) -> Guide:
    """The surrogate's next guide. To ``move`` it to the examples is to forget its errors."""
    assert tuning.guide is not None
    guide, walked = (
        replace(tuning.guide),
        [c.experience for c in chains if len(c.experience.record)],
    )
    spaced = seen.examples[:: -1 - len(seen.examples) // _REFERENCE_MODELS] or guide.reference
    guide.held = Counter(term for model in seen.examples for term in (0, *interactions(model)))
    guide.topmost = Counter(term for model in seen.examples for term in model)
    guide.offsets = _corrected(guide.offsets, [error for one in walked for error in one.errors])
    for one in walked:
        guide.record = guide.record + one.record if len(guide.record) else one.record
    if move:
        guide.reference, guide.offsets = tuple(spaced), {}
    walks, accepted, work = np.sum([chain.experience.walks for chain in chains], axis=0).tolist()
    if walks:  # go further while walks are accepted and affordable
        fit_work = sum(chain.experience.work[WALK] for chain in chains) - work
        affordable = max(fit_work, walks * _WALK_WORK) / work
        factor = min((1 - _WALK_ACCEPTANCE) / (1 - accepted / (walks + 1)), affordable, 4)
        guide.attempts = max(guide.attempts * max(factor, 0.25), _LEAST_ATTEMPTS)
    guide.promising = Surrogate(target, guide).find_promising(spaced[::2])
    return guide


def _corrected(
    offsets: dict[Term, float], errors: list[tuple[Generators, Generators, float]]
) -> dict[Term, float]:
    """Share the errors that remain among the elements that changed, by ridge regression."""
    terms = sorted({term for gone, new, _ in errors for term in (*gone, *new)})
    places, signs = {term: k for k, term in enumerate(terms)}, np.zeros((len(errors), len(terms)))
    for row, (gone, new, _) in zip(signs, errors, strict=True):
        row[[places[term] for term in gone]], row[[places[term] for term in new]] = -1, 1
    weighted = signs.T / np.abs(signs).sum(axis=1)  # a longer walk has a noisier error
    sizes = np.clip([error for *_, error in errors], -_LARGEST_ERROR, _LARGEST_ERROR)
    shares = np.linalg.solve(weighted @ signs + _RIDGE * np.eye(len(terms)), weighted @ sizes)
    return offsets | {
        t: offsets.get(t, 0.0) + s for t, s in zip(terms, shares.tolist(), strict=True)
    }
