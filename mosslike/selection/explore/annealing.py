"""Simulated annealing (Kirkpatrick, Gelatt and Vecchi 1983), in rounds that start from nothing.

A round is a run of cycles, each of which reheats an annealer's best model and cools it again. The
first cycles keep to decomposable models, whose moves cost a thousandth of a fit. Later ones range
over the whole space. A round may have a team of annealers, which end each stage together.
The schedule counts work and not time, so it is the same on any machine.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from random import Random
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mosslike.fits.chordal import moves_per_segment
from mosslike.models.terms import Generators, Term, holds, members
from mosslike.selection.explore.archive import DEPTH, FoundModels
from mosslike.selection.explore.climbing import rebuild, terms_to_rebuild
from mosslike.selection.explore.edits import Edits
from mosslike.selection.posterior.chordal import chordal_walk_on, smallest_chordal
from mosslike.selection.posterior.problem import Problem
from mosslike.selection.posterior.streams import seed_from, shuffled
from mosslike.selection.posterior.surrogate import is_small
from mosslike.selection.posterior.target import DRAW_WORK, SEGMENT_WORK, State, Target
from mosslike.selection.posterior.walk_tuning import QUICK, Walker, WalkTuning, surveyed

Span = tuple[float, float]  # how far a cycle has got at the two ends of a segment
SAME = 0.5  # a smaller gain in log weight is no progress
_SAME_END = 0.05  # a rough fit falls short by less
_COLDEST, _WALK_HEAT = 0.4, 0.6  # walks cross their barriers without heat
# Cycles differ in their first temperature, since no one suits all tables: from the hottest down to
# a share of it. The barriers between decomposable models grow with the number of cases.
_HOTTEST_PER_CASE, _DECOMPOSABLE_RANGE = 0.02, 0.1
_HOTTEST_PER_PENALTY, _GENERAL_RANGE = 3.0, 0.15
# A stage ends when it has gone on for so many times the effort that set its record.
_DECOMPOSABLE_PATIENCE, _GENERAL_PATIENCE = 5, 2
_TEAM_PATIENCE, _LONE_PATIENCE = 250, 20  # and the second stage for this much more a variable
# Decomposable cycles double in length up to this many segments, and cool in so many stages each.
_LONGEST_CYCLE, _STAGES = 16, 20
_SHORT_CYCLES = 4  # a team that agrees within so many has an easy table
# Where they only give a start, they end once a cycle adds less than this share of the gain so far.
_WORTHWHILE = 0.001
GENERAL_CYCLE, _DRAWS_PER_VARIABLE = 3, 100
_WALKS, _EASY_WALKS = (
    12,
    3,
)  # in a segment; the second, if the table is small or the surrogate close
_WALK_LENGTH = 3
_TOLL, _FREE_CELLS = 2, 1 << 12  # in penalties, for each doubling of a junction tree beyond that
_HINTS_WORK = SEGMENT_WORK / 4  # in a cycle
_GAIN_SLOTS, _FORGETTING = 1 << 15, 0.85


class Goal(NamedTuple):
    """What a lone round is told of the others: only when to stop, and never where to go."""

    ends: tuple[float, ...]  # log weights from which much work has already got no further
    least: float  # a round that anneals to less goes on to rebuild its model


@dataclass
class Annealer:
    """One line of annealing between two segments."""

    index: int
    best: Generators
    decomposable: bool  # whether it still keeps to the decomposable models
    floor: float = 0.0  # the log weight of the smallest of those
    best_value: float = -math.inf
    model: Generators = ()
    value: float = -math.inf
    cycle: int = 0  # in this stage
    done: int = 0  # segments of this cycle
    heat: float = 0.0  # where this cycle's first temperature lies in its range, from 0 to 1
    effort: float = 0.0  # moves drawn in this stage, for each variable
    progress_at: float = 0.0  # the team's effort when one of it last beat its record
    record: float = -math.inf  # the team's best when its last cycle ended
    rising: bool = False  # whether a team of several still has gains at hand
    walk_tuning: WalkTuning | None = (
        None  # if it has none, the surrogate is expanded about its own model
    )
    terms_to_rebuild: list[Term] | None = (
        None  # in its last stage, the terms still to be rebuilt without
    )
    # How each edit has done so far, by its hash.
    memory: NDArray[np.float32] = field(default_factory=lambda: np.zeros(0, np.float32))

    @property
    def cycle_length(self) -> int:
        """In segments."""
        if not self.decomposable:
            return GENERAL_CYCLE
        return min(1 << max(self.cycle - 1, 0), _LONGEST_CYCLE)


def begin(target: Target, index: int) -> Annealer:
    """An annealer that knows nothing."""
    chordal = smallest_chordal(target.problem)
    if chordal is None:
        return Annealer(index, target.problem.space.smallest, False)
    return Annealer(index, chordal, True, target.closed_form(chordal), rising=True)


def anneal(
    target: Target,
    annealer: Annealer,
    hints: Sequence[Term],
    random: Random,
    found_models: FoundModels,
) -> None:
    """One segment of the present cycle. At its end the ``hints`` are tried, in a random order."""
    if annealer.terms_to_rebuild is not None:
        _reach(
            annealer,
            *rebuild(
                target, annealer.best, annealer.terms_to_rebuild, SEGMENT_WORK, random, found_models
            )[:2],
        )
        return
    if annealer.done == 0:
        annealer.model, annealer.heat = annealer.best, random.random()
    problem, length, cool = target.problem, annealer.cycle_length, _by_edits
    if annealer.decomposable:
        cool = _by_chordal_moves
    elif (annealer.walk_tuning or problem.scorer.walks) and is_small(problem.space, annealer.model):
        cool = _by_walks
    cool(
        target,
        annealer,
        (annealer.done / length, (annealer.done + 1) / length),
        random,
        found_models,
    )
    annealer.done += 1
    if annealer.done == length:
        _try_hints(target, annealer, hints, random)


def record_ends(target: Target, annealer: Annealer, found_models: FoundModels) -> None:
    """If a cycle has just ended, score its best model and its last exactly."""
    if annealer.done == annealer.cycle_length and annealer.terms_to_rebuild is None:
        found_models.end_at(*target(annealer.best)[:2])
        if annealer.model != annealer.best and annealer.value > annealer.best_value - DEPTH:
            found_models.end_at(*target(annealer.model)[:2])


def is_over(annealer: Annealer, target: Target, goal: Goal, random: Random) -> bool:
    """Whether a lone round has ended. One that anneals to a poor model goes on to rebuild it."""
    problem, rebuilding = target.problem, annealer.terms_to_rebuild is not None
    if annealer.terms_to_rebuild is None and annealer.done < annealer.cycle_length:
        return False
    whole_space = not annealer.decomposable or target.all_add_up
    if whole_space and any(abs(annealer.best_value - end) < _SAME_END for end in goal.ends):
        return True
    if annealer.terms_to_rebuild or not (rebuilding or end_cycle([annealer], target)):
        return False
    stuck = rebuilding and annealer.best_value < annealer.record + SAME
    if stuck or annealer.best_value >= goal.least or annealer.decomposable or problem.scorer.walks:
        return True
    annealer.terms_to_rebuild = shuffled(terms_to_rebuild(problem.space, annealer.best), random)
    annealer.record = annealer.best_value
    return False


def end_cycle(team: Sequence[Annealer], target: Target) -> bool:
    """Say whether a team's round is over. It may be a team of one."""
    problem, team = target.problem, sorted(team, key=lambda annealer: annealer.best_value)
    leader, effort = team[-1], sum(annealer.effort for annealer in team)
    value, gain = leader.best_value, leader.best_value - leader.record
    widening = leader.decomposable and not target.all_add_up
    for annealer in team:
        annealer.cycle, annealer.done, annealer.record = annealer.cycle + 1, 0, value
        annealer.progress_at = effort if gain > SAME else annealer.progress_at
        annealer.rising = len(team) > 1 and (gain > SAME or widening)
    if not leader.decomposable:
        if problem.scorer.walks:  # a cycle of walks is thorough, and its best is partly luck
            return gain < DEPTH
        if len(team) > 2 and team[1].best_value > value - _SAME_END and gain <= SAME:
            return True  # all but one have come to the same model by their own ways
        least = (_TEAM_PATIENCE if len(team) > 1 else _LONE_PATIENCE) * problem.space.variables
        return effort > _GENERAL_PATIENCE * leader.progress_at + least
    agreed = len(team) > 1 and team[0].best_value > value - SAME and leader.cycle <= _SHORT_CYCLES
    settled = leader.cycle > 1 and (agreed or effort > _DECOMPOSABLE_PATIENCE * leader.progress_at)
    if widening:
        spent = leader.cycle > 2 and gain < _WORTHWHILE * (value - leader.floor)
        if settled or spent or (problem.scorer.walks and len(team) == 1):
            for annealer in team:
                _widen(annealer, problem, len(team) > 1)
        return False
    return settled


def _widen(annealer: Annealer, problem: Problem, first_round: bool) -> None:
    """Go on to the whole space. The user's start joins the first round here."""
    started = first_round and annealer.index == 0 and problem.start
    fresh = Annealer(annealer.index, started or annealer.best, False, rising=first_round)
    vars(annealer).update(vars(fresh))


def _first_temperature(target: Target, annealer: Annealer) -> float:
    """Where a cycle of edits starts to cool. While gains are at hand, heat only scatters them."""
    if annealer.rising:
        return _COLDEST
    return target.unit * _HOTTEST_PER_PENALTY * _GENERAL_RANGE**annealer.heat


def _toll(target: Target, annealer: Annealer, model: Generators) -> float:
    """What a model pays for being slow to fit, while there are gains at hand.

    Without it, annealing drifts to large junction trees, where it can afford only a few moves.
    """
    cells = target.problem.scorer.tree_cells(model) if annealer.rising else 0
    return _TOLL * target.unit * math.log2(max(cells / _FREE_CELLS, 1))


def _temperature(hottest: float, progress: float) -> float:
    return max(hottest, 1.5) ** (1 - progress) * _COLDEST**progress


def _reach(annealer: Annealer, model: Generators, value: float) -> None:
    annealer.model, annealer.value = model, value
    if value > annealer.best_value + 1e-3:
        annealer.best, annealer.best_value = model, value


def _by_chordal_moves(
    target: Target, annealer: Annealer, span: Span, random: Random, found_models: FoundModels
) -> None:
    problem, walk = target.problem, chordal_walk_on(target, annealer.model, seed_from(random))
    hottest = problem.data.n * _HOTTEST_PER_CASE * _DECOMPOSABLE_RANGE**annealer.heat
    moves = moves_per_segment(problem.data) // _STAGES
    try:
        for progress in np.linspace(*span, _STAGES).tolist():
            walk.run(1 / _temperature(hottest, progress), moves)
    finally:
        if target.adds_up:
            found_models.top.offer(*walk.best())
    _reach(annealer, *walk.best())
    _reach(annealer, *walk.now())
    annealer.effort += moves * _STAGES / problem.space.variables


def _by_edits(
    target: Target, annealer: Annealer, span: Span, random: Random, found_models: FoundModels
) -> None:
    problem, space, before = target.problem, target.problem.space, annealer.best
    target.take_work()
    state = target(annealer.model, rough=True)
    if not len(annealer.memory):
        annealer.memory = np.zeros(_GAIN_SLOTS, np.float32)
    _reach(annealer, state.model, state.value)
    hottest, paid = _first_temperature(target, annealer), _toll(target, annealer, state.model)
    gains, most_draws = annealer.memory, _DRAWS_PER_VARIABLE * space.variables
    work, draws, edits = 0.0, 0, Edits(problem, state.model)
    try:
        while (share := max(work / SEGMENT_WORK, draws / most_draws)) < 1:
            edit, work, draws = edits.draw(random), work + DRAW_WORK, draws + 1
            if edit.is_idle(state.model):
                continue
            heat = _temperature(hottest, span[0] + share * (span[1] - span[0]))
            allowed = heat * math.log(1 - random.random())
            slot = hash((members(edit.gone), members(edit.new))) % _GAIN_SLOTS
            if gains[slot] < allowed:  # it did badly last time, which is slowly forgotten
                gains[slot] *= _FORGETTING
            elif model := edit.apply(space, state.model):
                toll = _toll(target, annealer, model)
                level = state.value + toll - paid
                candidate = target(model, state, level + allowed, rough=True)
                gain, work = candidate.value - level, work + target.take_work()
                gains[slot] = min(max(gain, -1e6), 0)
                if gain > allowed:
                    state, paid, edits = candidate, toll, Edits(problem, model)
                    _reach(annealer, model, state.value)
    finally:
        if not target.corrected and annealer.best != before:
            found_models.top.offer(annealer.best, annealer.best_value)  # rough, but never too high
    annealer.effort += draws / space.variables


def _by_walks(
    target: Target, annealer: Annealer, span: Span, random: Random, found_models: FoundModels
) -> None:
    """Where fits are of the whole table, it pays to make many moves on the surrogate for each."""
    problem, share = target.problem, 1.0
    easy = problem.scorer.nearly_quadratic or not problem.scorer.costly
    breadth, walks = (QUICK._replace(work=0), _EASY_WALKS) if easy else (QUICK, _WALKS)
    walker = Walker(
        target,
        annealer.walk_tuning
        or surveyed(target, WalkTuning((annealer.model,)), [annealer.model], random, breadth),
    )
    state = target(annealer.model, State(annealer.model, 0.0, walker.start))
    for progress in np.linspace(*span, walks).tolist():
        heat, accepted = _WALK_HEAT ** (1 - progress) * _COLDEST**progress, True
        walk = walker.walk(state.model, share * _WALK_LENGTH, 1 / heat, seed_from(random))
        if walk.model != state.model and not problem.space.violation(walk.model):
            candidate = target(walk.model, state)
            found_models.top.offer(candidate.model, candidate.value)
            allowed = min(walk.gain, 0) + heat * math.log(1 - random.random())
            accepted = candidate.value - state.value > allowed
            state = candidate if accepted else state
        share = min(share * (2 if accepted else 0.3), 1)
        _reach(annealer, state.model, state.value)


def _try_hints(target: Target, annealer: Annealer, hints: Sequence[Term], random: Random) -> None:
    """Add each term that is a gain. While it keeps to decomposable models, one must stay so."""
    problem, space, state = target.problem, target.problem.space, None

    def weigh(model: Generators) -> State:
        if annealer.decomposable:
            return State(model, target.closed_form(model) + problem.prior(model))
        return target(model, state, state.value if state else -math.inf, rough=True)

    target.take_work()
    for term in shuffled(hints, random):
        if target.work < _HINTS_WORK and not holds(annealer.model, term):
            state = state or weigh(annealer.model)
            model = space.with_term(state.model, term, annealer.decomposable)
            allowed = model and max(map(int.bit_count, model)) <= problem.order_limit
            if model and allowed and (candidate := weigh(model)).value > state.value:
                state = candidate
                _reach(annealer, state.model, state.value)
