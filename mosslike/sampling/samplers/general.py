"""The sampler for any space and criterion: learnt jumps and local moves, on a short ladder.

One edge of a large clique brings hundreds of terms, which no such move can add at once. So where
the best model is decomposable and has a large term, a chain gets a partner: the decomposable
sampler, whose target is the same one restricted. Whenever both models are open to both, an exchange
leaves the product of their weights as it was, and so is always accepted.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from random import Random

from mosslike.sampling import annealing, metropolis
from mosslike.sampling.annealing import DRAW_WORK, SEGMENT_WORK
from mosslike.sampling.bridging import REVIEWS
from mosslike.sampling.chain import Ascent, Chain
from mosslike.sampling.metropolis import NEAR, Move, State, Transition
from mosslike.sampling.moves import jump
from mosslike.sampling.moves.jump import Jumps
from mosslike.sampling.samplers.annealed import AnnealedSampler
from mosslike.sampling.samplers.decomposable import DecomposableSampler
from mosslike.sampling.settings import SEGMENT
from mosslike.sampling.target import Target
from mosslike.sampling.tempering import Ladder
from mosslike.structure.terms import Generators

_RUNGS, _SWAP_ACCEPTANCE = 3, 0.4
_HOT_MOVES = 0.5  # of a hotter replica, for each of the cold one's
_LOCAL_WORK = 0.12  # the least share of the work that goes to local moves
_TRYING_WORK = 0.6  # in tuning, on trying edits, against that on steps
_MOVES_PER_VARIABLE, _FEWEST_MOVES = 2, 0.1  # in a step
_TUNING_ROUNDS = 30  # in a segment, for each variable
_MOST_RIVAL_PARTS, _MOST_TRIALS = 60, 12_000
_LARGE_TERM = 6  # in variables
_STEPS_PER_TRADE, _PARTNER_STEPS = 10, 30  # the second is the partner's steps meanwhile


class GeneralSampler(AnnealedSampler):
    """A step is some proposals for each replica, and then a round of swaps."""

    general, reviews = True, REVIEWS

    def __init__(self, target: Target) -> None:
        super().__init__(target)
        self._decomposable = DecomposableSampler(target)
        self._decomposable.top = self.top

    def leave_annealing(self, chain: Chain) -> None:
        ascent, target = chain.ascent, self.target
        state = target.near(ascent.best)
        if state.value == -math.inf:
            state = target.near(self.problem.space.smallest)
        space, work = self.problem.space, 0.0
        modes = [model for model, _ in ascent.modes]
        rivals = dict.fromkeys([*modes, *ascent.rivals, *self._with_hidden_terms(state.model)])
        parts = [
            jump.jumps_between(space, state.model, rival)[:_MOST_RIVAL_PARTS] for rival in rivals
        ]
        target.take_work()
        for part in filter(None, itertools.chain(*itertools.zip_longest(*parts))):  # wholes first
            self._consider(chain, state, jump.make(space, state.model, part))
            if (work := work + DRAW_WORK + target.take_work()) > SEGMENT_WORK / 2:
                break
        chain.model, chain.replicas = state.model, (state.model,) * (_RUNGS - 1)
        chain.ladder = Ladder.even(_RUNGS, 1 / self.problem.space.variables**0.5)
        if self._is_decomposable(state) and max(map(int.bit_count, state.model)) >= _LARGE_TERM:
            chain.partner = Chain(chain.criterion, chain.index, ascent=Ascent(best=state.model))
            self._decomposable.leave_annealing(chain.partner)

    def tune(self, chain: Chain, rate: float, random: Random) -> None:
        """Step as in sampling, and between steps try edits, to learn which are worth proposing."""
        problem, target = self.problem, self.target
        states, jumps = self._states(chain), Jumps(problem.space, chain.jumps)
        order, kinds = list(range(len(states))), (problem.local_move, jumps)
        drawn, work, accepted, trying = [0, 0], [0.0, 0.0], [0.0, 0.0], 0.0
        target.take_work()
        for _ in range(_TUNING_ROUNDS * problem.space.variables):
            betas = chain.ladder.betas
            for rung, k in enumerate(order):
                for kind in (0, 1, 1, 1, 1) if jumps.jumps else (0,):
                    before = states[k]
                    if transition := self._step(before, kinds[kind], random, betas[rung]):
                        states[k], candidate, chance = transition
                        accepted[kind] += chance
                        self._learn(chain.jumps, before, candidate, jumps.last if kind else None)
                    drawn[kind], work[kind] = drawn[kind] + 1, work[kind] + DRAW_WORK
                    work[kind] += target.take_work()
            values = [state.value for state in states]
            chances = chain.ladder.swap(order, values, betas, random)
            chain.ladder.tune(chances, _SWAP_ACCEPTANCE, 0.3 * rate)
            cold = states[order[0]]
            edits = annealing.edits_of(problem, cold.model)
            while trying < _TRYING_WORK * sum(work):
                edit = edits.draw(random, int(random.random() * problem.space.variables))
                self._consider(chain, cold, annealing.apply_edit(problem, cold.model, edit))
                trying += 3 * DRAW_WORK + target.take_work()
            if sum(work) + trying > SEGMENT_WORK:
                break
        if chain.partner:
            self._decomposable.tune(chain.partner, rate, random)
            states[order[0]] = self._trade(chain.partner, states[order[0]])
        self._keep(chain, [states[k] for k in order])
        local_cost, jump_cost = (spent / max(n, 1) for spent, n in zip(work, drawn, strict=True))
        # Each kind gets work in proportion to its yield of accepted moves.
        local_yield, jump_yield = (
            n / max(spent, 1) for n, spent in zip(accepted, work, strict=True)
        )
        share = min(max(local_yield / (local_yield + jump_yield + 1e-300), _LOCAL_WORK), 0.8)
        odds = share / (1 - share) * jump_cost / local_cost
        chain.local_share = odds / (1 + odds) if jumps.jumps else 1.0
        cost = chain.local_share * local_cost + (1 - chain.local_share) * jump_cost
        affordable = SEGMENT_WORK / (SEGMENT * (1 + _HOT_MOVES * len(chain.replicas)) * cost)
        most = _MOVES_PER_VARIABLE * problem.space.variables
        chain.moves = max(min(affordable, most), _FEWEST_MOVES)

    def pool(self, chains: Sequence[Chain]) -> None:
        record = jump.pooled(chain.jumps for chain in chains)
        moves = sum(chain.moves for chain in chains) / len(chains)
        share = sum(chain.local_share for chain in chains) / len(chains) if record else 1.0
        for chain in chains:
            chain.jumps, chain.moves, chain.local_share = dict(record), moves, share

    def sample(self, chain: Chain, kept: Sequence[bool], random: Random) -> Iterator[State]:
        states, betas = self._states(chain), chain.ladder.betas
        order, jumps = list(range(len(states))), Jumps(self.problem.space, chain.jumps, chain.focus)
        for number, keep in enumerate(kept):
            if chain.partner and number % _STEPS_PER_TRADE == 0:
                self._decomposable.advance(chain.partner, _PARTNER_STEPS, random)
                states[order[0]] = self._trade(chain.partner, states[order[0]])
            for rung, k in enumerate(order):
                for _ in range(int(chain.moves * (_HOT_MOVES if rung else 1) + random.random())):
                    local = random.random() < chain.local_share
                    move = self.problem.local_move if local else jumps
                    self.proposals += local and rung == 0
                    if transition := self._step(states[k], move, random, betas[rung]):
                        if chain.reviewed < REVIEWS[-1] and len(chain.trials) < _MOST_TRIALS:
                            made = None if local else jumps.last
                            self._learn(chain.trials, states[k], transition.candidate, made)
                        states[k] = transition.state
            chain.ladder.swap(order, [state.value for state in states], betas, random)
            if keep:
                yield states[order[0]]
        self._keep(chain, [states[k] for k in order])

    def needs_rebuilding(self) -> bool:
        return self.target.scaled and self.problem.settings.first_format > 1

    def _states(self, chain: Chain) -> list[State]:
        """Fitted afresh, so that a segment does not depend on where the last one ran."""
        models = chain.model, *chain.replicas
        states = {model: self.target.near(model) for model in dict.fromkeys(models)}
        return [states[model] for model in models]

    def _keep(self, chain: Chain, states: Sequence[State]) -> None:
        chain.model, chain.value, _ = states[0]
        chain.replicas = tuple(state.model for state in states[1:])

    def _is_decomposable(self, state: State) -> bool:
        return state.fit is not None and not state.fit.parts

    def _trade(self, partner: Chain, state: State) -> State:
        if not self._is_decomposable(state) or self.problem.space.violation(partner.model):
            return state
        other = self.target.near(partner.model)
        if other.value == -math.inf:
            return state
        partner.model = state.model
        return other

    def _step(self, state: State, move: Move, random: Random, beta: float) -> Transition | None:
        proposal = move(state.model, random)
        if proposal is None:
            return None
        transition = metropolis.step(state, proposal, self.target.near, random, beta)
        self.top.offer(*transition.candidate[:2])
        return transition

    def _with_hidden_terms(self, model: Generators) -> list[Generators]:
        space = self.problem.space
        return list(filter(None, (space.edited(model, (), [t]) for t in self.problem.hidden_terms)))

    def _consider(self, chain: Chain, state: State, model: Generators | None) -> None:
        """Remember the change to a model, unless a rough fit shows it to be hopeless."""
        if model is None:
            return
        # A guess at d_F cannot be set against an exact one.
        weigh = self.target.near if self.target.corrected else self.target.guess
        self._learn(chain.jumps, state, weigh(model, state, state.value - NEAR), None)

    def _learn(
        self, record: jump.Record, state: State, candidate: State, made: jump.Jump | None
    ) -> None:
        gain = candidate.value - state.value
        if made is None and gain > -NEAR:
            gone, new = jump.difference(self.problem.space, state.model, candidate.model)
            made = jump.jump_of(gone, new) if gone or new else None
        if made is not None:
            jump.observe(record, made, gain)
