"""Plans that take each criterion's search from its present state to its end.

The clock sets only how much work goes in a round, and when to give up. Convergence is checked at
fixed step counts, so a run that meets its target does not depend on the machine or the workers.
"""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Callable
from functools import partial

from mosslike.errors import TooLargeError
from mosslike.kernels.jit import is_compiled
from mosslike.runtime.cache import report_compiling
from mosslike.runtime.threads import one_thread
from mosslike.runtime.workers import Plan
from mosslike.sampling import diagnostics, moss
from mosslike.sampling.chain import Chain, advance, anneal, planned_warmup
from mosslike.sampling.draws import Draws, thinning
from mosslike.sampling.problem import Job
from mosslike.sampling.settings import SEGMENT
from mosslike.sampling.surrogate import Adaptation, SurrogateProposal
from mosslike.sampling.top_models import TopModels
from mosslike.searching import state
from mosslike.searching.state import CriterionRun, Run, Weighted
from mosslike.structure.terms import Generators

# Enumeration is cheaper than sampling up to about the first number of models.
_ENUMERATED_UNASKED, _ENUMERATED_AT_MOST, _MODELS_PER_TASK = 8_000, 300_000, 2_000
_FIRST_CHECK, _CHECK_GROWTH = 10, 1.25  # in segments
_SHORTEST_TASK, _LONGEST_TASK = 0.4, 4.0  # in seconds
_COOLING_SEGMENTS = 20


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


def begin(run: Run, job: Job, enumerated: bool) -> None:
    """Give a new run its tracks."""
    settings = run.settings
    for criterion in settings.criteria:
        track = CriterionRun(
            criterion, "exact" if enumerated else settings.method, Draws(settings.chains)
        )
        if track.method == "moss":
            track.searches = [moss.Moss(criterion, k) for k in range(settings.chains)]
        elif not enumerated:
            track.chains = [Chain(criterion, k) for k in range(settings.chains)]
            track.warmup = planned_warmup(job.problem())
            if settings.warmup is not None:
                track.warmup = -(-settings.warmup // SEGMENT)
        run.tracks[criterion] = track


def log_weights(
    job: Job, criterion: str, models: list[Generators]
) -> tuple[Weighted, Counter[str]]:
    """The log weights of some models."""
    with one_thread():
        target = job.problem().target(criterion)
        return [(model, target(model)) for model in models], job.problem().usage()


def compile_kernels(job: Job) -> Plan:
    """On a first run, have two workers compile half of the kernels each, and not both all."""
    if job.problem().guided and not is_compiled("walk.walk"):
        report_compiling()
        yield [partial(_precompile, job, walking) for walking in (False, True)]


def _precompile(job: Job, walking: bool) -> None:
    problem = job.problem()
    model = problem.space.smallest
    if walking:
        guide = SurrogateProposal(problem.target("bic"), Adaptation())
        guide.estimate(model, model)
        guide.gains(model, [])
    else:
        problem.expansion((model,))


class Driver:
    """Makes the plans of one run. ``after_round`` is called whenever the state has advanced."""

    def __init__(self, run: Run, job: Job, after_round: Callable[[], None]) -> None:
        self.run, self.job, self.settings = run, job, run.settings
        self.began, self._after_round = time.monotonic(), after_round
        self._earlier = run.seconds
        self.goals: dict[str, float] = {}  # how many segments or expansions each will need

    def share_done(self) -> float:
        """A guess at how much of the run is over."""
        shares = [
            1.0
            if t.stop
            else (t.segments or t.steps or len(t.listed)) / self.goals.get(c, math.inf)
            for c, t in self.run.tracks.items()
        ]
        return min(max(sum(shares) / len(shares), self._time_used()), 1.0)

    def plan(self, track: CriterionRun, models: list[Generators] | None) -> Plan:
        """The plan for one criterion."""
        if track.method == "exact":
            return self._enumerate(track, models)
        track.stop, track.polished, track.listed = None, [], []
        return self._explore(track) if track.method == "moss" else self._sample(track)

    def prepare(self) -> None:
        """Import ArviZ now, since workers would wait for that at the first check of convergence."""
        if any(track.chains for track in self.run.tracks.values()):
            diagnostics.arviz()

    def _time_used(self) -> float:
        return (time.monotonic() - self.began) / (self.settings.max_time or math.inf)

    def _record(
        self, track: CriterionRun, leaders: list[Weighted], usages: list[Counter[str]]
    ) -> None:
        merged = TopModels(self.job.problem().kept, track.leaders)
        for group in leaders:
            merged.extend(group)
        track.leaders = merged.ranked()
        self.run.usage += sum(usages, Counter())
        self.run.seconds = self._earlier + time.monotonic() - self.began
        self._after_round()

    def _pace(self, units: int, seconds: list[float]) -> int:
        """How many segments or expansions to put in the next task, given the last round's times.

        Tasks of equal duration give each criterion an equal share of the workers.
        """
        elapsed = time.monotonic() - self.began
        wanted = min(max(elapsed / 20, _SHORTEST_TASK), _LONGEST_TASK)
        if self.settings.max_time:
            wanted = min(wanted, (self.settings.max_time - elapsed) / len(seconds))
        each = max(sum(seconds) / len(seconds), 1e-4) / units
        return min(max(round(wanted / each), 1), 4 * units)

    def _enumerate(self, track: CriterionRun, models: list[Generators] | None) -> Plan:
        assert models is not None
        self.goals[track.criterion] = len(models)
        while len(track.listed) < len(models):
            first = len(track.listed)
            starts = range(first, min(first + 8 * _MODELS_PER_TASK, len(models)), _MODELS_PER_TASK)
            parts = yield [
                partial(log_weights, self.job, track.criterion, models[k : k + _MODELS_PER_TASK])
                for k in starts
            ]
            track.listed += [entry for weighted, _ in parts for entry in weighted]
            self._record(track, [part[0] for part in parts], [part[1] for part in parts])
        track.stop = state.ENUMERATED

    def _explore(self, track: CriterionRun) -> Plan:
        most, pace = self.settings.steps or moss.budget(self.job.problem(), False), 5
        self.goals[track.criterion] = most
        while True:
            if all(search.finished for search in track.searches):
                track.stop = state.EXPLORED
            elif track.steps >= most:
                track.stop = state.STEPS
            elif track.steps and self._time_used() >= 1:
                track.stop = state.TIME
            if track.stop:
                break
            until = min(track.steps + pace, most)
            found = yield [partial(moss.explore, self.job, one, until) for one in track.searches]
            track.searches = [each.moss for each in found]
            self._record(track, [each.leaders for each in found], [each.usage for each in found])
            pace = self._pace(pace, [each.seconds for each in found])
        listed = {model: value for one in track.searches for model, value in one.listed.items()}
        floor = max(listed.values()) + moss.LOG_RETURNED
        track.listed = [(model, value) for model, value in listed.items() if value >= floor]

    def _sample(self, track: CriterionRun) -> Plan:
        settings, pace, stop = self.settings, 1, None
        self.goals[track.criterion] = track.warmup + max(4 * _FIRST_CHECK, track.steps / 50)
        while not (stop := self._stop_reason(track)):
            done = max(track.segments - track.warmup, 0)
            goal = -(-settings.steps // SEGMENT) if settings.steps else _next_check(done + 1)
            until = min(track.segments + pace, track.warmup + goal)
            thin = thinning((until - track.warmup) * SEGMENT)
            units = until - track.segments
            stretches = yield [
                partial(advance, self.job, chain, until, track.warmup, thin)
                for chain in track.chains
            ]
            track.draws.thin_to(thin)
            for k, stretch in enumerate(stretches):
                track.chains[k] = stretch.chain
                track.draws.extend(k, stretch.draws)
                track.moved += stretch.moved
            if track.segments < track.warmup and self._time_used() > 0.5 and not settings.warmup:
                track.warmup = track.segments
            self._record(track, [s.leaders for s in stretches], [s.usage for s in stretches])
            pace = self._pace(units, [stretch.seconds for stretch in stretches])
        if track.method == "auto":
            yield from self._polish(track)
        track.stop = stop

    def _stop_reason(self, track: CriterionRun) -> str | None:
        settings, done = self.settings, track.steps // SEGMENT
        if settings.steps:
            self.goals[track.criterion] = track.warmup + settings.steps / SEGMENT
            if track.steps >= settings.steps:
                return state.STEPS
        elif done == _next_check(done):
            need = diagnostics.shortfall(track.draws, settings.mcse, settings.r_hat)
            self.goals[track.criterion] = track.warmup + done * max(need, _CHECK_GROWTH)
            if need <= 1:
                return state.TARGET
        if self._time_used() >= 1 and track.segments:
            if done:
                return state.TIME
            track.warmup = track.segments  # one segment of draws is the least that can be reported
        return None

    def _polish(self, track: CriterionRun) -> Plan:
        """Cool each chain towards a mode, then run MOSS from the best models seen."""
        problem, top = self.job.problem(), self.settings.top
        leaders, usage = TopModels(problem.kept, track.leaders), Counter[str]()
        if problem.costly:
            segments = min(max(track.steps // SEGMENT // 10, 1), _COOLING_SEGMENTS)
            for stretch in (yield [partial(anneal, self.job, c, segments) for c in track.chains]):
                leaders.extend(stretch.leaders)
                usage += stretch.usage
        # Scored afresh, the list no longer depends on which chain reported a model first.
        best = [model for model, _ in leaders.ranked()[: 3 if problem.wide else top]]
        ((weighted, used),) = yield [partial(log_weights, self.job, track.criterion, best)]
        start = moss.Moss(track.criterion, 0, dict(weighted))
        start.prune(moss.LOG_KEPT)
        (found,) = yield [partial(moss.explore, self.job, start, moss.budget(problem, True))]
        leaders.extend(found.leaders)
        track.polished = leaders.ranked()
        self.run.usage += usage + used + found.usage


def _next_check(segments: int) -> int:
    """The first number of segments, from this one on, at which convergence is checked."""
    check = _FIRST_CHECK
    while check < segments:
        check = math.ceil(check * _CHECK_GROWTH)
    return check
