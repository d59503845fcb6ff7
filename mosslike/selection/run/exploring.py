"""Explore: rounds of annealing that fill the archive, and probes about its best model."""

from __future__ import annotations

import contextlib
import math
from functools import partial

from mosslike.models.terms import Term, edges_of
from mosslike.runtime import deadline
from mosslike.runtime.workers import Plan
from mosslike.selection.explore import annealing
from mosslike.selection.explore.archive import DEPTH
from mosslike.selection.posterior.memorising import memorising
from mosslike.selection.posterior.settings import SEGMENT
from mosslike.selection.posterior.target import target_of
from mosslike.selection.run import tasks
from mosslike.selection.run.check import typical
from mosslike.selection.run.driver import Driver, Steps
from mosslike.selection.run.state import OPEN, CriterionRun, Exploration
from mosslike.selection.run.time_budget import SEARCH
from mosslike.selection.sample.mixture import segment_work

_MOST_TUNING, _LONGEST_FIRST_ROUND = 6, 2_000  # segments
_BATCH = 3  # segments of lone rounds, after which their results are looked at
# Exploring ends in time to leave sampling the rest, after these shares of the time allowed.
_FIRST_ROUND_SHARE, _LATER_ROUNDS_SHARE = 0.75, 0.5
_REBUILDING_SHARE, _MOST_REBUILDING = 0.25, 60  # of the work allowed so far, up to so many segments
_MOST_HINTS = 20
_LEAST_ROUNDS, _LEAST_SUCCESS = 3, 0.2  # if so few lone rounds end well, poor ones are rebuilt
_FIRST_PROBES = 2  # any more wait until the chains have mixed
_LEAST_SHARE = 0.01  # of the draws, for an edge to be tried with the best model


def tuning_length(warmup: int) -> int:
    """How many segments at the end of a warm-up are for tuning. Those before them explore."""
    return min(math.ceil(warmup / 3), _MOST_TUNING)


def is_memorising(driver: Driver, track: CriterionRun) -> bool:
    """Whether the first round has shown that a criterion is to be withheld."""
    now, ends = track.exploration, track.archive.ends
    if not (now and ends and driver.settings.may_withhold(track.criterion)):
        return False
    if track.sampler or now.first_round not in (0, now.segments):
        return False
    with contextlib.suppress(deadline.OutOfTime):
        problem, (model, value) = driver.job.problem(), ends[0]
        value += problem.origin(track.criterion) - problem.prior(model)
        return memorising(problem, track.criterion, model, value) is not None
    return False


def explore(driver: Driver, track: CriterionRun) -> Plan:
    """The first part of warm-up. What a segment does never depends on how many there are to be.

    So a run whose warm-up was ended by the clock is repeated by giving that length.
    """
    if track.exploration is None:
        target, wanted = target_of(driver.job.problem(), track.criterion), driver.settings.warmup
        annealers = [annealing.begin(target, k) for k in range(driver.settings.chains)]
        track.exploration, track.stale_rounds = Exploration(annealers), 0
        track.warmup = OPEN if wanted is None else -(-wanted // SEGMENT)
    now, pace = track.exploration, 1
    while not (driver.stopped() or is_memorising(driver, track)):
        yield from _look_about(driver, track)
        if (left := track.warmup - tuning_length(track.warmup) - now.segments) <= 0:
            return
        began, before = deadline.now(), now.segments
        if answers := (yield from _anneal(driver, track, min(pace, left))):
            units = now.segments - before
            # A segment of tuning may do a full share of work, even if these did not.
            task_seconds = max(sum(answer.seconds for answer in answers) / len(answers), 1e-4)
            slower = max(1 / units, segment_work(len(driver.run.table.names)) / 1e9 / task_seconds)
            _end_if_due(driver, track, (deadline.now() - began) * slower)
            pace = driver.pace(units, answers, pace)
        driver.advanced()


def go_on(driver: Driver, track: CriterionRun) -> Plan:
    """A few more segments of annealing, between two of sampling."""
    yield from _look_about(driver, track)
    yield from _anneal(driver, track, _BATCH)
    driver.advanced()


def improve(driver: Driver, track: CriterionRun) -> Plan:
    """Spend the time that is left on annealing the best model, for the ranking alone."""
    criterion_job = driver.criterion_job(track)
    hints = track.archive.hints
    first = _LONGEST_FIRST_ROUND + track.steps
    team = [
        annealing.Annealer(k, track.archive.best[0][0], False)
        for k in range(driver.settings.chains)
    ]
    while not driver.stopped():
        cycle = range(first, first := first + annealing.GENERAL_CYCLE)
        work = [partial(tasks.anneal, criterion_job, one, cycle, hints) for one in team]
        answers = yield from driver.have_done(work, SEARCH)
        driver.archive(track, answers, False)
        team = [answer.state for answer in answers]
        annealing.end_cycle(team, target_of(driver.job.problem(), track.criterion))
        driver.advanced()


def is_unprobed(track: CriterionRun, margin: float = annealing.SAME) -> bool:
    """Whether the best of the archive's ends is better than any model that has been probed."""
    ends, now = track.archive.ends, track.exploration
    return bool(now and ends and ends[0][1] >= now.probed + margin)


def probe(driver: Driver, track: CriterionRun) -> Plan:
    """Scan the best model's fit, and rebuild it without each term."""
    now, criterion_job, (model, value) = (
        track.exploration,
        driver.criterion_job(track),
        track.archive.ends[0],
    )
    assert now is not None
    parts, work = _climbing_parts(driver, track)
    rebuilt = [partial(tasks.rebuild, criterion_job, model, k, work) for k in range(parts)]
    scanned = partial(tasks.scan_fit, criterion_job, model)
    if answers := (yield from driver.search(track, [scanned, *rebuilt])):
        now.probed, now.probes = value, now.probes + 1
        _take_hints(track, answers[0].state)
    driver.advanced()


def extend(driver: Driver, track: CriterionRun) -> Plan:
    """Climb from the best model with each edge that only the chains hold, the commonest first."""
    assert track.sampler is not None
    model, shares = track.archive.ends[0][0], track.draws.edge_shares()
    others = sorted(set(shares) - edges_of(model), key=lambda edge: (-shares[edge], edge))
    edges = [edge for edge in others if shares[edge] >= _LEAST_SHARE]
    parts, work = _climbing_parts(driver, track)
    climb = partial(tasks.extend, driver.criterion_job(track), model, edges, work=work)
    climbs = [partial(climb, k) for k in range(min(parts, len(edges)))]
    track.sampler.extended = not climbs or bool((yield from driver.search(track, climbs)))
    driver.advanced()


def _climbing_parts(driver: Driver, track: CriterionRun) -> tuple[int, float]:
    """How many tasks share some climbs, and the work of each."""
    assert track.exploration is not None
    segments = min(track.exploration.segments + track.steps // SEGMENT, _MOST_REBUILDING)
    work = _REBUILDING_SHARE * segments * segment_work(len(driver.run.table.names))
    # A walk on the surrogate makes such trades itself, at a small part of the cost.
    return 0 if driver.job.problem().scorer.walks else driver.settings.chains, work


def _look_about(driver: Driver, track: CriterionRun) -> Plan:
    """Scan once as soon as there is a fair model, and probe when the first round has ended."""
    now = track.exploration
    assert now is not None
    if not now.scanned and now.segments >= 2 and track.archive.ends:
        work = [partial(tasks.scan_fit, driver.criterion_job(track), track.archive.ends[0][0])]
        if answers := (yield from driver.search(track, work)):
            now.scanned = True
            _take_hints(track, answers[0].state)
    while now.segments == now.first_round > 0 and is_unprobed(track, DEPTH / 2):
        if now.probes == _FIRST_PROBES or driver.stopped():
            break
        yield from probe(driver, track)


def _take_hints(track: CriterionRun, terms: list[Term]) -> None:
    track.archive.hints = list(dict.fromkeys(terms + track.archive.hints))[:_MOST_HINTS]


def _anneal(driver: Driver, track: CriterionRun, most: int) -> Steps[list[tasks.Answer]]:
    """At most so many segments, stopping where the annealers must meet."""
    now, archive = track.exploration, track.archive
    assert now is not None
    alone, first = now.first_round > 0, now.annealers[0]
    left = _BATCH - (now.segments - now.first_round) % _BATCH
    left = left if alone else first.cycle_length - first.done
    segments = range(now.segments, now.segments + min(most, left))
    anneal = partial(
        tasks.anneal, driver.criterion_job(track), segments=segments, hints=archive.hints
    )
    goal = _goal(track) if alone else None
    work = [partial(anneal, annealer, goal=goal) for annealer in now.annealers]
    if driver.stopped() or not (answers := (yield from driver.search(track, work))):
        return []
    now.annealers, now.segments = [answer.state for answer in answers], segments.stop
    archive.rounds += [one[2:] for one in sorted(r for answer in answers for r in answer.rounds)]
    if not alone:
        track.reached = [annealer.best for annealer in now.annealers]
    if not alone and len(segments) == left:
        target = target_of(driver.job.problem(), track.criterion)
        if annealing.end_cycle(now.annealers, target) or now.segments >= _LONGEST_FIRST_ROUND:
            ends = dict(archive.ends)
            reached = [(model, ends[model]) for model in track.reached if model in ends]
            archive.rounds += sorted(reached, key=lambda end: -end[1]) or archive.ends[:1]
            now.first_round = now.segments
            now.annealers = [annealing.begin(target, one.index) for one in now.annealers]
    return answers


def _goal(track: CriterionRun) -> annealing.Goal:
    """As things stood when the present batch began."""
    now = track.exploration
    assert now is not None
    if (now.segments - now.first_round) % _BATCH == 0 or now.goal is None:
        record = track.archive.ends[0][1] if track.archive.ends else math.inf
        values = [value for _, value in track.archive.rounds]
        least = typical(track.draws) if len(track.draws) else record - DEPTH / 2
        good = sum(value >= least for value in values[1:])
        if len(values) <= _LEAST_ROUNDS or good >= _LEAST_SUCCESS * len(values[1:]):
            least = -math.inf  # more rounds are then cheaper than rebuilding
        now.goal = (record, *(values[track.stale_rounds :] if track.sampler else ())), least
    return annealing.Goal(*now.goal)


def _end_if_due(driver: Driver, track: CriterionRun, seconds_each: float) -> None:
    """Set warm-up's length when each chain has a round to start from, or time is running out."""
    now = track.exploration
    assert now is not None
    if track.warmup != OPEN:
        return
    shortest = now.segments + 1
    while shortest + 1 - tuning_length(shortest + 1) <= now.segments:
        shortest += 1
    closing = (shortest - now.segments) * seconds_each / (driver.settings.max_time or math.inf)
    share = driver.budget.share_used() + closing
    if not now.first_round:
        due = share > _FIRST_ROUND_SHARE and not now.annealers[0].rising  # or chains are misled
    else:
        enough = (
            len(track.archive.rounds) >= len(now.annealers) or now.segments > 2 * now.first_round
        )
        met = (now.segments - now.first_round) % _BATCH == 0
        due = (enough and met) or share > _LATER_ROUNDS_SHARE
    if due:
        track.warmup = shortest
