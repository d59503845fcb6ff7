"""Sample: start the chains in the archive's modes, run them, and adapt them at fixed steps."""

from __future__ import annotations

import itertools
from functools import partial

from mosslike.models.terms import Generators
from mosslike.runtime import deadline
from mosslike.runtime.workers import Plan
from mosslike.selection.explore.annealing import GENERAL_CYCLE, Annealer
from mosslike.selection.explore.starts import dispersed_start
from mosslike.selection.posterior.settings import SEGMENT
from mosslike.selection.posterior.streams import SAMPLE, START, TUNE
from mosslike.selection.run import tasks
from mosslike.selection.run.driver import Driver, Steps
from mosslike.selection.run.exploring import tuning_length
from mosslike.selection.run.state import CriterionRun, Sampler
from mosslike.selection.run.time_budget import SEARCH
from mosslike.selection.sample import adaptation, correction, walk_adaptation
from mosslike.selection.sample.chain import JUMP
from mosslike.selection.sample.draws import Draws, thinning
from mosslike.selection.sample.jump_trials import Effort
from mosslike.selection.sample.mixture import step_work

# The segments of tuning, and of sampling, after which the chains adapt. They never do so again, so
# their averages converge as those of any chain do (Roberts and Rosenthal 2007).
_IN_TUNING, _IN_SAMPLING = (0, 1, 3), tuple(6 << k for k in range(8))
_START_DEPTH = 5.0  # no chain begins further below the best
# The work of trying new jumps, as a share of that of the jumps made since the last adaptation.
_FOR_SLOW_EDGES, _MOST_SEGMENTS = 0.3, 8


def start(driver: Driver, track: CriterionRun, rival: Generators | None = None) -> Plan:
    """Begin the chains, each in a mode or at a round's end of its own, if there are enough."""
    now, archive, problem = track.exploration, track.archive, driver.job.problem()
    assert now is not None
    criterion_job, count = driver.criterion_job(track), driver.settings.chains
    if now.first_round or rival:
        least = archive.ends[0][1] - _START_DEPTH if archive.ends else 0.0
        good = [one for one in [*archive.modes(), *archive.rounds] if one[1] >= least]
        starts = list(dict.fromkeys([*filter(None, [rival]), *dict(good)]))
    elif now.segments:
        starts = [annealer.best for annealer in now.annealers]
    else:
        starts = [
            dispersed_start(problem, k, criterion_job.stream(START, k, 0)) for k in range(count)
        ]
    starts = list(itertools.islice(itertools.cycle(starts or [problem.space.smallest]), count))
    if problem.start and not (now.first_round or rival):
        starts[0] = problem.start
    if answers := (
        yield from driver.search(track, [partial(tasks.begin_chains, criterion_job, starts)])
    ):
        tuning, chains = answers[0].state
        starts = [chain.model for chain in chains]
        # Even an end that is one swap from a mode needs a jump, for that swap is seldom proposed.
        modes = list(dict.fromkeys([*starts, *dict(archive.modes() + archive.near(_START_DEPTH))]))
        record = archive.best[0][1]
        track.sampler = Sampler(chains, tuning, modes, record, Draws(count))
        track.departures += zip(starts, starts, strict=True)
        track.stale_rounds = len(archive.rounds)
        if rival:
            track.draws, track.steps, track.proposals = Draws(count), 0, 0
            track.restarts, track.corrected = track.restarts + 1, {}


def tune(driver: Driver, track: CriterionRun) -> Plan:
    """The second part of warm-up, whose draws serve only to adapt the chains."""
    now, length, pace = track.sampler, tuning_length(track.warmup), 1
    assert now is not None
    meetings = [*(segment for segment in _IN_TUNING if segment < length), length]
    while not driver.stopped() and (now.tuned < length or now.adapted < length):
        if now.tuned in meetings and now.adapted < now.tuned:
            yield from _adapt(driver, track, now.tuned, length)
            continue
        until = min(now.tuned + pace, *(segment for segment in meetings if segment > now.tuned))
        segments = range(now.tuned, until)
        if answers := (yield from _run(driver, track, now.trial_draws, segments, TUNE)):
            now.tuned, pace = until, driver.pace(len(segments), answers, pace)
        driver.advanced()


def advance(driver: Driver, track: CriterionRun, until: int) -> Plan:
    """Sample up to a segment."""
    now, length = track.sampler, tuning_length(track.warmup)
    assert now is not None
    while (done := track.steps // SEGMENT) < until and not driver.stopped():
        if done in _IN_SAMPLING and now.adapted < length + done:
            yield from cool(driver, track, SEARCH)
            yield from _adapt(driver, track, length + done, length)
            continue
        stops = [segment for segment in (*_IN_SAMPLING, until) if segment > done]
        pace, began = driver.paces.get(track.criterion, 1), deadline.now()
        segments = range(done, min(done + pace, *stops))
        if answers := (yield from _run(driver, track, track.draws, segments, SAMPLE)):
            track.steps = segments.stop * SEGMENT
            track.proposals += sum(answer.proposals for answer in answers)
            made, seconds = driver.sampling.get(track.criterion, (0, 0.0))
            seconds += deadline.now() - began
            driver.sampling[track.criterion] = made + len(segments), seconds
            driver.paces[track.criterion] = driver.pace(len(segments), answers, pace)
        driver.advanced()


def correct(driver: Driver, track: CriterionRun) -> Plan:
    """Estimate the terms' probabilities with the help of the surrogate, if it is close enough."""
    problem, tuning = driver.job.problem(), track.sampler and track.sampler.tuning.walk_tuning
    support = problem.scorer.nearly_quadratic and correction.support_of(problem.space, track.draws)
    if not (tuning and support):
        track.corrected = {}
        return
    compare = partial(tasks.compare, driver.criterion_job(track), tuning, support)
    work = [partial(compare, k, track.draws.of_chain(k)) for k in range(driver.settings.chains)]
    if chains := [answer.state for answer in (yield from driver.search(track, work))]:
        track.corrected = correction.corrected(support, chains) if all(chains) else {}


def cool(driver: Driver, track: CriterionRun, stage: tuple[float, float]) -> Plan:
    """Anneal a copy of each chain by walks, since the best models lie far above the draws."""
    if (
        driver.job.problem().scorer.costly
        and track.sampler
        and (walk_tuning := track.sampler.tuning.walk_tuning)
    ):
        cycle, hints = range(track.steps, track.steps + GENERAL_CYCLE), track.archive.hints
        copies = [
            Annealer(c.index, c.model, False, walk_tuning=walk_tuning) for c in track.sampler.chains
        ]
        work = [
            partial(tasks.anneal, driver.criterion_job(track), one, cycle, hints) for one in copies
        ]
        driver.archive(track, (yield from driver.have_done(work, stage)), False)


def _run(
    driver: Driver, track: CriterionRun, draws: Draws, segments: range, purpose: int
) -> Steps[list[tasks.Answer]]:
    now = track.sampler
    assert now is not None
    thin = max(thinning(segments.stop * SEGMENT, len(driver.run.table.names)), draws.thin)
    sample = partial(
        tasks.sample, driver.criterion_job(track), tuning=now.tuning, segments=segments
    )
    work = [partial(sample, chain, thin=thin, purpose=purpose) for chain in now.chains]
    if answers := (yield from driver.search(track, work)):
        now.chains = [answer.state for answer in answers]
        draws.thin_to(thin)
        for k, answer in enumerate(answers):
            draws.extend(k, answer.draws, answer.deficits)
    return answers


def _adapt(driver: Driver, track: CriterionRun, segment: int, length: int) -> Plan:
    """Adapt after so many segments in all, of which the first ``length`` are of tuning."""
    now, criterion_job, tuning = track.sampler, driver.criterion_job(track), segment <= length
    assert now is not None
    draws, models = now.trial_draws if tuning else track.draws, [c.model for c in now.chains]
    seen = adaptation.review(draws) if len(draws) else adaptation.Review({}, {}, models)
    # The chains first settle in their own modes, so that they cannot all jump to the narrowest.
    joining = 3 * segment >= length - 2 and now.joined < len(now.modes)
    whole = SEGMENT * step_work(now.tuning, driver.job.problem())
    since = (segment - now.adapted) * now.tuning.shares[JUMP]
    effort = Effort(
        [] if driver.job.problem().scorer.walks or segment not in (0, length) else models,
        now.modes if joining else [],
        whole,
        whole * min(_FOR_SLOW_EDGES * since, _MOST_SEGMENTS),
    )
    work = [
        partial(tasks.try_jumps, criterion_job, c.index, segment, seen, effort) for c in now.chains
    ]
    walking = now.tuning.walk_tuning or walk_adaptation.suits_walks(driver.job.problem(), seen)
    if walking:
        work.insert(
            0, partial(tasks.walk_tuning, criterion_job, now.tuning, now.chains, seen, segment)
        )
    if not (answers := (yield from driver.search(track, work))):
        return
    walk_tuning = (walking and answers.pop(0).state) or now.tuning.walk_tuning
    trials = [answer.state for answer in answers]
    now.tuning = adaptation.adapt(
        driver.job.problem().space, now.tuning, now.chains, seen, trials, walk_tuning
    )
    if joining and not now.joined:
        starts = [start for start, _ in track.departures[-len(models) :]]
        track.departures[-len(models) :] = zip(starts, models, strict=True)
    now.adapted, now.trial_draws = segment, Draws(len(models))
    now.joined = len(now.modes) if joining else now.joined
    if segment == length:
        _end_tuning(track)


def _end_tuning(track: CriterionRun) -> None:
    """Chains that have warmed up again go on from their last draws."""
    assert track.sampler is not None
    terms = list(track.draws.generators)
    for chain, drawn in zip(track.sampler.chains, track.draws.models, strict=True):
        chain.model = track.draws.unpack(drawn[-1], terms) if drawn else chain.model
