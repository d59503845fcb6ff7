"""Plans that take each criterion's search from its present state to its end.

The clock sets only how much work goes in a round, and when to give up. Chains confer, and
convergence is checked, at fixed step counts, so a run that meets its target does not depend on the
machine or the workers.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Generator, Sequence
from functools import partial
from typing import Any

from mosslike.errors import TooLargeError
from mosslike.runtime import deadline
from mosslike.runtime.workers import Plan, Task, Timed
from mosslike.sampling import bridging, diagnostics, moss
from mosslike.sampling.chain import Chain
from mosslike.sampling.draws import Draws, thinning
from mosslike.sampling.moves import jump
from mosslike.sampling.problem import Job
from mosslike.sampling.samplers.base import OPEN, Sampler
from mosslike.sampling.samplers.choice import sampler_for
from mosslike.sampling.settings import SEGMENT
from mosslike.sampling.target import target_of
from mosslike.sampling.top_models import TopModels
from mosslike.searching import rivals, state, tasks
from mosslike.searching.allowance import POLISH, SEARCH, Allowance
from mosslike.searching.state import CriterionRun, Run
from mosslike.searching.tasks import Update
from mosslike.structure.terms import Generators

Round = Generator[list[Task], list[Any], list[Update]]
# Enumeration is cheaper than sampling up to about the first number of models.
_ENUMERATED_UNASKED, _ENUMERATED_AT_MOST, _TASKS_PER_ROUND = 8_000, 300_000, 4
_FIRST_CHECK, _CHECK_GROWTH = 10, 1.25  # in segments
_SHORTEST_TASK, _LONGEST_TASK = 0.4, 3.0  # in seconds
_FULL_SEGMENT, _HOPELESS_SHARE, _MOST_RESTARTS = 0.25, 1.15, 3
_DOMINANT = 10.0  # all the chains restart from a model so much better than theirs; otherwise half


def choose_models(job: Job) -> list[Generators] | None:
    """Every model of the space, if it is to be enumerated."""
    space, settings = job.problem().space, job.settings
    if settings.method == "exact":
        return space.models(_ENUMERATED_AT_MOST)
    if settings.method != "auto" or space.open_edges() > 14:
        return None
    try:
        return space.models(_ENUMERATED_UNASKED)
    except TooLargeError:
        return None


class Driver:
    """Makes the plans of one run. ``after_round`` is called whenever the state has advanced."""

    def __init__(
        self, run: Run, job: Job, allowance: Allowance, after_round: Callable[[], None]
    ) -> None:
        self.run, self.job, self.settings, self.allowance = run, job, run.settings, allowance
        self._after_round = after_round
        self._goals: dict[str, float] = {}  # how many segments, expansions or models each needs

    def begin(self, enumerated: bool) -> None:
        """Give a new run a search for each criterion, with the smallest model as its first find."""
        settings, problem = self.settings, self.job.problem()
        for name in settings.criteria:
            method = "exact" if enumerated else settings.method
            self.run.tracks[name] = track = CriterionRun(name, method, Draws(settings.chains))
            target, smallest = target_of(problem, name), problem.space.smallest
            track.leaders = [(smallest, target.score(smallest) + problem.prior(smallest))]
            if method == "moss":
                track.searches = [moss.Moss(name, k) for k in range(settings.chains)]
            elif not enumerated:
                self._new_chains(track, [Chain(name, k) for k in range(settings.chains)])

    def share_done(self) -> float:
        """A guess at how much of the run is over."""
        shares = [
            1.0
            if t.stop
            else (t.segments or t.steps or len(t.listed)) / self._goals.get(c, math.inf)
            for c, t in self.run.tracks.items()
        ]
        return min(max(sum(shares) / len(shares), self.allowance.share_used()), 1.0)

    def plan(self, track: CriterionRun, models: list[Generators] | None) -> Plan:
        """The plan for one criterion."""
        track.stop = None
        if track.method == "exact":
            assert models is not None
            return self._enumerate(track, models)
        return self._explore(track) if track.method == "moss" else self._sample(track)

    def restart(self, track: CriterionRun) -> bool:
        """If chains that seem to have converged missed a weighty model, begin again from it."""
        if track.stop == state.TIME or track.restarts >= _MOST_RESTARTS or not len(track.draws):
            return False
        found = rivals.rival(track, self.settings.mcse) if self._shortfall(track) <= 1 else None
        if found is None or self.allowance.left(SEARCH) <= 0:
            return False
        (model, value), space, chains = found, self.job.problem().space, []
        for old in track.chains:
            moved = old.index % 2 == 0 or value > old.value + _DOMINANT
            chains.append(
                chain := Chain(old.criterion, old.index, 0, model if moved else old.model)
            )
            for part in jump.jumps_between(space, old.model, model):
                jump.observe(chain.jumps, part, 0.0)
        track.restarts += 1
        self._new_chains(track, chains)
        return True

    def round(
        self, track: CriterionRun | None, work: Sequence[Task], stage: tuple[float, float]
    ) -> Round:
        """Have some tasks done by the end of a stage, and count what they used and excluded."""
        updates = yield [Timed(task, self.allowance.left(stage)) for task in work]
        self.run.usage += sum((update.usage for update in updates), Counter())
        for update in updates if track else ():
            track.exclusions.add(update.exclusions)  # type: ignore[union-attr]
        return updates

    def _sampler(self, track: CriterionRun) -> Sampler:
        return sampler_for(target_of(self.job.problem(), track.criterion))

    def _new_chains(self, track: CriterionRun, chains: list[Chain]) -> None:
        track.chains, track.draws, track.proposals = chains, Draws(len(chains)), 0
        track.warmup = self._sampler(track).planned_warmup()
        if self.settings.warmup is not None:
            track.warmup = -(-self.settings.warmup // SEGMENT)

    def _record(self, track: CriterionRun, updates: list[Update]) -> None:
        track.leaders = self._merged(track.leaders, updates)
        self._after_round()

    def _merged(self, known: state.Weighted, updates: list[Update]) -> state.Weighted:
        merged = TopModels(self.job.problem().kept, known)
        for update in updates:
            merged.extend(update.found)
        return merged.ranked()

    def _out_of_time(self) -> bool:
        return deadline.interrupt.is_set() or self.allowance.left(SEARCH) <= 0

    def _stopped_by(self) -> str:
        return state.INTERRUPT if deadline.interrupt.is_set() else state.TIME

    def _pace(self, units: int, updates: list[Update]) -> int:
        """How many segments, expansions or models to put in a task, given the last round's times.

        Tasks of equal duration give each criterion an equal share of the workers.
        """
        wanted = min(max(self.allowance.elapsed() / 20, _SHORTEST_TASK), _LONGEST_TASK)
        wanted = min(
            wanted, self.allowance.left(SEARCH) / (2 * len(updates) * len(self.run.tracks))
        )
        each = max(sum(update.seconds for update in updates) / len(updates), 1e-4) / units
        return min(max(round(wanted / each), 1), 4 * units)

    def _enumerate(self, track: CriterionRun, models: list[Generators]) -> Plan:
        self._goals[track.criterion], pace, known = len(models), 16, set(dict(track.listed))
        waiting = [model for model in models if model not in known]
        while waiting:
            if self._out_of_time():
                track.stop = self._stopped_by()
                return
            starts = range(0, min(_TASKS_PER_ROUND * pace, len(waiting)), pace)
            weigh = partial(tasks.log_weights, self.job, track.criterion)
            updates = yield from self.round(
                None, [partial(weigh, waiting[k : k + pace]) for k in starts], SEARCH
            )
            for update in updates:
                track.listed += update.found
                del waiting[: len(update.found)]
                track.exclusions.add(update.exclusions)
                if not update.complete:
                    break
            self._record(track, updates)
            pace = self._pace(pace, updates)
        track.stop = state.ENUMERATED

    def _explore(self, track: CriterionRun) -> Plan:
        most, pace = self.settings.steps or moss.budget(self.job.problem(), False), 2
        self._goals[track.criterion], track.listed = most, []
        while not all(search.finished for search in track.searches):
            if track.steps >= most or self._out_of_time():
                stop = state.STEPS if track.steps >= most else self._stopped_by()
                break
            until = min(track.steps + pace, most)
            work = [partial(tasks.explore, self.job, one, until) for one in track.searches]
            updates = yield from self.round(track, work, SEARCH)
            if all(update.complete for update in updates):
                track.searches = [update.state for update in updates]
            self._record(track, updates)
            pace = self._pace(pace, updates)
        else:
            stop = state.EXPLORED
        listed = {model: value for one in track.searches for model, value in one.listed.items()}
        floor = max(listed.values(), default=0) + moss.LOG_RETURNED
        track.listed = [(model, value) for model, value in listed.items() if value >= floor]
        track.stop = stop

    def _sample(self, track: CriterionRun) -> Plan:
        track.scanned = False
        while True:
            stop = yield from self._run_chains(track)
            if stop != state.INTERRUPT:
                yield from self._polish(track, stop)
            track.stop = stop
            if stop == state.INTERRUPT or not self.restart(track):
                return
            track.stop, track.scanned = None, False

    def _run_chains(self, track: CriterionRun) -> Generator[list[Task], list[Any], str]:
        settings, sampler, pace = self.settings, self._sampler(track), 1
        variables = len(self.run.table.names)
        while not (stop := self._stop_reason(track)):
            meeting, done = math.inf, max(track.segments - track.warmup, 0)
            if track.segments < track.warmup:
                meeting = sampler.next_meeting(track.chains[0], track.warmup)
            if done in sampler.reviews and track.chains[0].reviewed < done:
                yield from self._review(track, done)
                continue
            goal = -(-settings.steps // SEGMENT) if settings.steps else _next_check(done + 1)
            goal = min([goal, *(review for review in sampler.reviews if review > done)])
            until = int(min(track.segments + pace, meeting, track.warmup + goal))
            thin = max(thinning((until - track.warmup) * SEGMENT, variables), track.draws.thin)
            units, began = until - track.segments, deadline.now()
            advance = partial(tasks.advance, self.job, until=until, warmup=track.warmup, thin=thin)
            updates = yield from self.round(
                track, [partial(advance, c) for c in track.chains], SEARCH
            )
            if all(update.complete for update in updates):
                track.chains = [update.state for update in updates]
                track.draws.thin_to(thin)
                for k, update in enumerate(updates):
                    track.draws.extend(k, update.draws)
                    if track.proposals is not None:
                        track.proposals += update.proposals
                ready = until == meeting and sampler.confer(track.chains, track.warmup)
                each = max(sum(u.seconds for u in updates) / len(updates), 1e-4)
                # Later segments may do a full share of work, even if these did not.
                present = sampler.keeps_pace(track.chains[0]) / units
                slowest = (deadline.now() - began) * max(present, _FULL_SEGMENT / each)
                self._end_warmup(track, sampler, ready, slowest)
            self._record(track, updates)
            pace = max(self._pace(units, updates), pace if until == meeting else 1)
        return stop

    def _review(self, track: CriterionRun, done: int) -> Plan:
        """Learn the jumps' odds afresh, and find and favour those for the slow edges."""
        seen, trials = bridging.review(track.draws), [chain.trials for chain in track.chains]
        if seen.focus:
            work = [partial(tasks.bridge, self.job, chain, seen, done) for chain in track.chains]
            updates = yield from self.round(track, work, SEARCH)
            self._record(track, updates)
            if not all(update.complete for update in updates):
                return
            trials = [update.state for update in updates]
        record = jump.pooled(trials, track.chains[0].jumps)
        for chain in track.chains:
            chain.jumps, chain.trials, chain.focus, chain.reviewed = record, {}, seen.focus, done

    def _end_warmup(self, track: CriterionRun, sampler: Sampler, ready: bool, each: float) -> None:
        """Set its length when the chains are ready, or its share of the time is running out."""
        if self.settings.warmup is not None or track.segments >= track.warmup:
            return
        shortest = sampler.shortest_warmup(track.segments)
        closing = (shortest - track.segments) * each / (self.settings.max_time or math.inf)
        # If sampling could not begin in time anyway, what is left is better spent on annealing.
        due = sampler.warmup_share < self.allowance.share_used() + closing < _HOPELESS_SHARE
        if due or (ready and track.warmup == OPEN):
            track.warmup = min(track.warmup, shortest)
            if track.warmup == track.segments:
                sampler.confer(track.chains, track.warmup)

    def _shortfall(self, track: CriterionRun) -> float:
        need = diagnostics.shortfall(track.draws, self.settings.mcse, self.settings.r_hat)
        return max(need, rivals.proposal_shortfall(track, self.job.problem().space.open_edges()))

    def _stop_reason(self, track: CriterionRun) -> str | None:
        settings, done = self.settings, track.steps // SEGMENT
        if settings.steps:
            self._goals[track.criterion] = track.warmup + settings.steps / SEGMENT
            if track.steps >= settings.steps:
                return state.STEPS
        elif done == _next_check(done):
            need = self._shortfall(track)
            self._goals[track.criterion] = track.warmup + done * max(need, _CHECK_GROWTH)
            if need <= 1:
                return state.TARGET
        return self._stopped_by() if self._out_of_time() else None

    def _polish(self, track: CriterionRun, stop: str) -> Plan:
        """Look for better models by other means: a scan, annealing or rebuilding, and MOSS."""
        job, problem, name = self.job, self.job.problem(), track.criterion
        leader = track.found(1)[0][0]
        work = [partial(tasks.scan, job, name, leader)]
        rebuilds = track.method == "auto" and self._sampler(track).needs_rebuilding()
        # When time is up, it is left to MOSS unless the chains would claim convergence.
        if rebuilds and (stop != state.TIME or (len(track.draws) and self._shortfall(track) <= 1)):
            rebuild = partial(tasks.rebuild, job, name, leader)
            work += [partial(rebuild, chain.index, chain.segments) for chain in track.chains]
        required = len(work)
        if track.method == "auto" and track.segments:
            work += [partial(tasks.polish, job, c, track.steps // SEGMENT) for c in track.chains]
        updates = yield from self.round(track, work, POLISH)
        track.scanned = all(update.complete for update in updates[:required])
        track.polished = self._merged(track.polished, updates)
        if track.method != "auto":
            return
        # Scored afresh, the list no longer depends on which chain reported a model first.
        best = [model for model, _ in track.found(self.settings.top if problem.fitted_whole else 3)]
        weigh = partial(tasks.log_weights, job, name, best[: self.settings.top])
        (update,) = yield from self.round(None, [weigh], POLISH)
        if listed := {model: value for model, value in update.found if value > -math.inf}:
            (start := moss.Moss(name, 0, listed)).prune(moss.LOG_KEPT)
            explore = partial(tasks.explore, job, start, moss.budget(problem, True))
            track.polished = self._merged(
                track.polished, (yield from self.round(track, [explore], POLISH))
            )


def _next_check(segments: int) -> int:
    """The first number of segments, from this one on, at which convergence is checked."""
    check = _FIRST_CHECK
    while check < segments:
        check = math.ceil(check * _CHECK_GROWTH)
    return check
