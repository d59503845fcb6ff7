"""The Metropolis–Hastings step. Moves propose, and this alone accepts."""

from __future__ import annotations

import math
from collections.abc import Callable
from random import Random
from typing import NamedTuple, Protocol, TypeAlias

from mosslike.scoring.likelihood import ModelFit
from mosslike.structure.terms import Generators

NEAR = 7.0  # a model this little below the state is worth knowing of, even if it is rejected


class State(NamedTuple):
    """A model, its log weight, and sometimes a fit from which its neighbours' can start."""

    model: Generators
    value: float
    fit: ModelFit | None = None


class Proposal(NamedTuple):
    """A candidate y from x, and log q(y → x) − log q(x → y)."""

    model: Generators
    log_ratio: float


class Transition(NamedTuple):
    """The state after a step, with what adaptation may learn from it."""

    state: State
    candidate: State
    acceptance: float


class Move(Protocol):
    """Proposes a model of the space, or ``None`` for the chain to stay put."""

    def __call__(self, model: Generators, random: Random, /) -> Proposal | None: ...


# Scores a candidate, given the state that it was proposed from. −∞ rejects it, and may be given to
# a candidate that is proved to lie below the third argument.
Evaluate: TypeAlias = Callable[[Generators, State, float], State]


def step(
    state: State, proposal: Proposal, evaluate: Evaluate, random: Random, beta: float = 1.0
) -> Transition:
    """Accept or reject a proposal, leaving exp(β × value) invariant (Hastings 1970)."""
    chance = random.random()
    needed = state.value + (math.log(chance or 1e-300) - proposal.log_ratio) / beta
    candidate = evaluate(proposal.model, state, min(needed, state.value - NEAR))
    acceptance = math.exp(min(0.0, beta * (candidate.value - state.value) + proposal.log_ratio))
    return Transition(candidate if chance < acceptance else state, candidate, acceptance)
