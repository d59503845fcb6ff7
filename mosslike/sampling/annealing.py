"""Simulated annealing (Kirkpatrick, Gelatt and Vecchi 1983), which finds where chains should start.

It runs in cycles, each of which reheats a chain's best model and cools it again. The first cycles
keep to decomposable models, whose moves cost a thousandth of a fit. Later ones range over the whole
space, and begin by taking over whatever is better in the other chains' models. The schedule counts
work and not time, so it is the same on any machine, and can be cut short after any segment.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from random import Random

import numpy as np

from mosslike.sampling.chain import Ascent, Chain
from mosslike.sampling.chordal import ChordalWalk, moves_per_segment
from mosslike.sampling.metropolis import State
from mosslike.sampling.moves import jump
from mosslike.sampling.moves.edit import Edit, Edits
from mosslike.sampling.problem import Problem
from mosslike.sampling.spaces import GraphicalSpace
from mosslike.sampling.streams import pick, seed_from
from mosslike.sampling.target import Target
from mosslike.sampling.top_models import TopModels
from mosslike.structure import graphs
from mosslike.structure.terms import Generators, Term, edges_of, members

SEGMENT_WORK = 2.5e8  # about the nanoseconds that a segment may take
DRAW_WORK = 8e3  # of drawing a move in Python
_SAME = 0.5  # a smaller gain in log weight is no progress
_NEGLIGIBLE = 5.0  # a mode this far below another has no weight to speak of
_COLDEST = 0.4
# Cycles differ in their first temperature, since no one suits all tables: from the hottest down to
# a share of it. The barriers between decomposable models grow with the number of cases.
_HOTTEST_PER_CASE, _DECOMPOSABLE_RANGE = 0.02, 0.1
_HOTTEST_PER_PENALTY, _GENERAL_RANGE = 3.0, 0.15
# A stage ends when it has gone on for so many times the effort that set its record.
_DECOMPOSABLE_PATIENCE, _GENERAL_PATIENCE = 5, 2
_LEAST_PATIENCE = 250  # and the second stage for this much more, for each variable
# Decomposable cycles double in length up to this many segments, and cool in so many stages each.
_LONGEST_CYCLE, _STAGES = 16, 20
_QUENCH = 2  # segments
_SHORT_CYCLES = 4  # chains that agree within so many have an easy table
# Where they only give a start, they end once a cycle adds less than this share of the gain so far.
_WORTHWHILE = 0.001
_GENERAL_CYCLE, _DRAWS_PER_VARIABLE = 3, 100
# While the record still rises, a chain that differs from the leader in so many edges keeps its own
# way: their average then predicts far better than the leader alone.
_FAR_EDGES = 80
# Modes are remembered, for chains to jump between, if they lie this little below the best.
_MODE_DEPTH, _MOST_MODES, _CLOSE_EDGES = 10.0, 16, 2
_GAIN_SLOTS, _FORGETTING, _MOST_BORROWED = 1 << 15, 0.85, 30


def chordal_start(problem: Problem) -> Generators | None:
    """The smallest model made decomposable, unless that breaks a constraint."""
    model = graphs.triangulate(problem.space.smallest, problem.data.shape)
    return None if problem.space.violation(model) else model


def segments_left(ascent: Ascent) -> int:
    """Until the present cycle ends."""
    return _cycle_length(ascent) - ascent.done


def _cycle_length(ascent: Ascent) -> int:
    if not ascent.decomposable:
        return _GENERAL_CYCLE
    return min(1 << max(ascent.cycle - 1, 0), _LONGEST_CYCLE)


def anneal(target: Target, chain: Chain, random: Random, top: TopModels) -> None:
    """One segment of a chain's present cycle."""
    ascent = chain.ascent
    if ascent.done == 0:
        chain.model, ascent.heat = ascent.best, random.random()
    span = ascent.done / _cycle_length(ascent), (ascent.done + 1) / _cycle_length(ascent)
    before = ascent.best
    try:
        if ascent.decomposable:
            _anneal_decomposable(target, chain, span, random, top)
        else:
            _anneal_general(target, chain, span, random)
    finally:
        if not ascent.decomposable and not target.corrected and ascent.best != before:
            top.offer(ascent.best, ascent.best_value)  # rough, but never too high
    ascent.done += 1
    if not segments_left(ascent):
        top.offer(ascent.best, target(ascent.best))


def quench(target: Target, chain: Chain, random: Random, top: TopModels) -> None:
    """Cool a decomposable cycle that was cut short, whose work would otherwise be lost."""
    ascent = chain.ascent
    if ascent.decomposable and ascent.done > 1:
        reached = ascent.done / _cycle_length(ascent)
        for span in itertools.pairwise(np.linspace(reached, 1, _QUENCH + 1).tolist()):
            _anneal_decomposable(target, chain, span, random, top)


def _temperature(hottest: float, progress: float) -> float:
    return max(hottest, 1.5) ** (1 - progress) * _COLDEST**progress


def _anneal_decomposable(
    target: Target, chain: Chain, span: tuple[float, float], random: Random, top: TopModels
) -> None:
    ascent, problem = chain.ascent, target.problem
    walk = ChordalWalk(target, [chain.model], seed_from(random))
    hottest = target.problem.data.n * _HOTTEST_PER_CASE * _DECOMPOSABLE_RANGE**ascent.heat
    moves = moves_per_segment(target) // _STAGES
    try:
        for progress in np.linspace(*span, _STAGES).tolist():
            walk.run(np.array([1 / _temperature(hottest, progress)]), moves)
        chain.model = walk.model(0)
    finally:
        best, value = walk.best()
        if value > ascent.best_value:
            ascent.best, ascent.best_value = best, value
        if target.scaled or target.exact_bayes:
            top.offer(best, value)
    ascent.effort += moves * _STAGES / problem.space.variables


def _anneal_general(
    target: Target, chain: Chain, span: tuple[float, float], random: Random
) -> None:
    ascent, problem, space = chain.ascent, target.problem, target.problem.space
    target.take_work()
    state = target.guess(chain.model, None, -math.inf)
    if not len(ascent.gains):
        ascent.gains = np.zeros(_GAIN_SLOTS, np.float32)
    for rival in ascent.rivals if ascent.done == 0 else ():
        state = _borrow(target, state, rival, random)
    hottest = target.unit * _HOTTEST_PER_PENALTY * _GENERAL_RANGE**ascent.heat
    gains, most_draws = ascent.gains, _DRAWS_PER_VARIABLE * space.variables
    work, draws, edits = 0.0, 0, None
    while (share := max(work / SEGMENT_WORK, draws / most_draws)) < 1 or edits is None:
        if edits is None:
            edits = edits_of(problem, state.model)
            if state.value > ascent.best_value + 1e-3:
                ascent.best, ascent.best_value = state.model, state.value
            continue
        work, draws = work + DRAW_WORK, draws + 1
        edit = edits.draw(random, int(random.random() * space.variables))
        if edit.is_idle(state.model):
            continue
        heat = _temperature(hottest, span[0] + share * (span[1] - span[0]))
        allowed = heat * math.log(1 - random.random())
        slot = hash((members(edit.gone), members(edit.new))) % _GAIN_SLOTS
        if gains[slot] < allowed:  # it did badly last time, which is slowly forgotten
            gains[slot] *= _FORGETTING
            continue
        model = apply_edit(problem, state.model, edit)
        if model is None:
            continue
        candidate = target.guess(model, state, state.value + allowed)
        gain, work = candidate.value - state.value, work + target.take_work()
        gains[slot] = min(max(gain, -1e6), 0)
        if gain > allowed:
            state, edits = candidate, None
    chain.model, chain.value, _ = state
    ascent.effort += draws / space.variables


def edits_of(problem: Problem, model: Generators) -> Edits:
    """What draws the edits of a model."""
    pairs = isinstance(problem.space, GraphicalSpace)
    return Edits(problem.partners, problem.hidden_terms, pairs, model)


def apply_edit(problem: Problem, model: Generators, edit: Edit) -> Generators | None:
    """The model after an edit, if that is another model of the space."""
    gone, new = ([term] if term else [] for term in edit)
    other = problem.space.edited(model, gone, new)
    return None if other is None or other == model or problem.space.violation(other) else other


def _borrow(target: Target, state: State, rival: Generators, random: Random) -> State:
    """Take each part of the difference from a rival that is a gain by itself."""
    space = target.problem.space
    parts = jump.jumps_between(space, state.model, rival)[1:]
    for _ in range(min(len(parts), _MOST_BORROWED)):
        parts.remove(part := pick(parts, random))
        model = space.edited(state.model, part.least_gone, part.greatest_new)
        if model is not None and model not in (state.model, rival) and not space.violation(model):
            candidate = target.guess(model, state, state.value)
            state = candidate if candidate.value > state.value else state
    return state


def confer(chains: Sequence[Chain], variables: int, general: bool) -> bool:
    """End a cycle, and say whether annealing is over. If ``general``, it has a second stage."""
    ascents = sorted((chain.ascent for chain in chains), key=lambda ascent: ascent.best_value)
    leader, effort = ascents[-1], sum(ascent.effort for ascent in ascents)
    value, gain = leader.best_value, leader.best_value - leader.record_value
    agreed = ascents[0].best_value > value - _SAME
    models = list(dict.fromkeys(ascent.best for ascent in ascents))
    for ascent in ascents:
        ascent.cycle, ascent.done, ascent.record_value = ascent.cycle + 1, 0, value
        ascent.progress_at = effort if gain > _SAME else ascent.progress_at
    if not leader.decomposable:
        modes = _distinct(
            [*leader.modes, *((c.model, c.value) for c in chains)]
            + [(ascent.best, ascent.best_value) for ascent in ascents]
        )
        worse = ascents[: len(ascents) // 2]
        if gain > _SAME:
            worse = [ascent for ascent in worse if not _is_far(ascent.best, leader.best)]
        _follow(leader, worse, _SAME)
        for ascent in ascents:
            ascent.rivals = tuple(model for model in models if model != ascent.best)
            ascent.modes = modes
        return effort > _GENERAL_PATIENCE * leader.progress_at + _LEAST_PATIENCE * variables
    settled = effort > _DECOMPOSABLE_PATIENCE * leader.progress_at
    settled = leader.cycle > 1 and (settled or (agreed and leader.cycle <= _SHORT_CYCLES))
    if general:
        if settled or (leader.cycle > 2 and gain < _WORTHWHILE * (value - leader.floor)):
            for chain in chains:
                chain.ascent = Ascent(False, best=chain.ascent.best)
        return False
    # While the record still rises, chains stay apart: their average then predicts far better.
    if settled or (leader.cycle > _SHORT_CYCLES and gain <= _SAME):
        _follow(leader, ascents, _NEGLIGIBLE)
    return settled


def _distinct(found: list[tuple[Generators, float]]) -> tuple[tuple[Generators, float], ...]:
    """The best of some models, without those that are close to a better one."""
    found, kept = sorted(found, key=lambda entry: -entry[1]), list[tuple[Generators, float]]()
    graphs_kept: list[set[Term]] = []
    for model, value in found:
        if value < found[0][1] - _MODE_DEPTH or len(kept) == _MOST_MODES:
            break
        edges = edges_of(model)
        if all(len(edges ^ other) > _CLOSE_EDGES for other in graphs_kept):
            kept.append((model, value))
            graphs_kept.append(edges)
    return tuple(kept)


def _is_far(model: Generators, other: Generators) -> bool:
    return len(edges_of(model) ^ edges_of(other)) > _FAR_EDGES


def _follow(leader: Ascent, ascents: Sequence[Ascent], margin: float) -> None:
    """Those whose best model is so far below the leader's take that over."""
    for ascent in ascents:
        if ascent.best_value < leader.best_value - margin:
            ascent.best, ascent.best_value = leader.best, leader.best_value
