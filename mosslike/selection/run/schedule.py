"""Take a run from its present state to its end: explore, sample, check.

The clock sets only how much work goes in a task, and when to give up. Everything else happens at
fixed step counts, so a run that meets its target does not depend on the machine or the workers.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from concurrent.futures import Executor
from functools import partial

from mosslike.models.terms import Generators
from mosslike.runtime import deadline, signals
from mosslike.runtime.workers import Plan, carry_out
from mosslike.selection.explore import moss
from mosslike.selection.explore.annealing import SAME
from mosslike.selection.explore.archive import DEPTH
from mosslike.selection.posterior.settings import SEGMENT
from mosslike.selection.posterior.target import target_of
from mosslike.selection.run import chains, exploring, listing, progress, resampling, state, tasks
from mosslike.selection.run.check import Check
from mosslike.selection.run.driver import Driver, Steps
from mosslike.selection.run.pooling import pool_finds
from mosslike.selection.run.state import CriterionRun
from mosslike.selection.run.time_budget import POLISH, SEARCH, VERIFY
from mosslike.selection.sample.draws import Draws

_GRACE = 0.5  # seconds for a worker to answer after its task's time is up
_FIRST_CHECK, _CHECK_GROWTH = 10, 1.25  # in segments
_EARLY_CHECK = 3  # ends no run, but gets a short one the rounds that a rough verdict needs
_MOST_RESTARTS = 5
# The shares of the time at which a run asks whether its frequencies will be of use.
_LOOKS = (0.4, 0.7, 0.85)
_OWN_SHORTFALL = 4  # of a criterion's own chains, at which it waits for the draws that it shares
_DOMINANT = 10.0  # chains need not have mixed to be restarted for a model so much better
# Until rounds enough support the draws, annealing gets this share of sampling's segments. Once
# only they are lacking, it may go on for so many times the run's length, and so many more.
_ANNEALING_SHARE, _MOST_ANNEALING, _SPARE_ANNEALING = 0.25, 6, 100


def begin(driver: Driver, enumerated: bool) -> None:
    """Give a new run a search for each criterion, with the models that it was given as finds."""
    settings, problem = driver.settings, driver.job.problem()
    for name in settings.criteria:
        method = "exact" if enumerated else settings.method
        driver.run.tracks[name] = track = CriterionRun(name, method, Draws(settings.chains))
        target, smallest = target_of(problem, name), problem.space.smallest
        started = [target(problem.start)[:2]] if problem.start and track.sampled else []
        track.archive.add(
            problem.kept, [(smallest, target.score(smallest) + problem.prior(smallest))], started
        )
        if method == "moss":
            track.searches = [moss.Moss(name, k) for k in range(settings.chains)]


def run(driver: Driver, models: list[Generators] | None, executor: Executor | None) -> None:
    """Search under every criterion and pool the finds; then again for any that this refutes."""
    tracks = list(driver.run.tracks.values())
    driver.run.pooled = len(tracks) == 1
    resampled = {track.criterion: len(track.resamples) for track in tracks}
    while tracks:
        stop = _search(driver, tracks, models, executor)
        for track in tracks:
            track.stop = track.stop or stop
        if stop == state.INTERRUPT:  # the workers are still busy, so the ranking is left to us
            return
        shares = 1 if executor is None else driver.settings.chains
        if _attempt(driver, [pool_finds(driver, shares)], executor, VERIFY):
            return
        again = [name for name, track in driver.run.tracks.items() if _is_refuted(driver, track)]
        lenders = driver.job.problem().lenders
        again += [name for name in lenders if lenders[name] in again]
        tracks = [track for name, track in driver.run.tracks.items() if name in again]
    for name, track in driver.run.tracks.items():
        unasked = len(track.resamples) > resampled[name] and track.stop == state.TARGET
        if unasked and progress.will_be_usable(driver, track, False):
            del track.resamples[resampled[name] :]  # a slow machine must give the same result


def _search(
    driver: Driver,
    tracks: list[CriterionRun],
    models: list[Generators] | None,
    executor: Executor | None,
) -> str | None:
    """Carry some searches to their ends. Those whose chains will be of no use get resamples."""
    unasked = driver.settings.resamples is None and not driver.settings.steps
    watched = [track for track in tracks if track.sampled and unasked]
    looks = [share for share in _LOOKS if watched and share > driver.budget.share_used()]
    for track in tracks:
        track.stop = track.settled = None
    while going := [track for track in tracks if track.stop is None]:
        driver.pause_at = looks[0] if looks else math.inf
        stop = _attempt(driver, [_plan(driver, one, models) for one in going], executor, POLISH)
        due, driver.pause_at = driver.stopped() == state.PAUSED, math.inf
        if not (stop or driver.stopped()) and (due or all(track.stop for track in tracks)):
            hopeful, looks = len(looks) == len(_LOOKS), looks[1:]
            stop = _attempt(driver, [_fall_back(driver, watched, hopeful)], executor, SEARCH)
        if stop:
            return stop
    return None


def _fall_back(driver: Driver, tracks: list[CriterionRun], hopeful: bool) -> Plan:
    problem = driver.job.problem()
    for track in tracks:
        if track.stop in (state.WITHHELD, state.TIME):
            continue
        if progress.owes_edges(problem, track, driver.run.tracks):
            track.stop = track.stop or state.TIME
        elif progress.will_be_usable(driver, track, hopeful):
            continue
        elif not track.stop and progress.can_give_up(problem, track):
            track.stop = state.TIME
        else:
            yield from resampling.fall_back(driver, track)


def resample(
    driver: Driver, names: Iterable[str], wanted: int, seed: int, executor: Executor | None
) -> None:
    """Give some criteria so many resamples each, as far as time allows."""
    driver.resampling, driver.shares_done = True, {}
    plans = [resampling.resample(driver, driver.run.tracks[name], wanted, seed) for name in names]
    _attempt(driver, plans, executor, SEARCH)


def _attempt(
    driver: Driver, plans: Iterable[Plan], executor: Executor | None, stage: tuple[float, float]
) -> str | None:
    """Carry out some plans, and say what stopped them, if anything did."""
    try:
        with signals.flagged(), deadline.limit(driver.budget.left(stage) + _GRACE):
            carry_out(plans, executor)
            if deadline.interrupt.is_set():
                raise KeyboardInterrupt
    except deadline.OutOfTime:
        return state.TIME
    except KeyboardInterrupt:
        driver.budget.cut_short()
        driver.run.interrupted = True
        return state.INTERRUPT
    return None


def _plan(driver: Driver, track: CriterionRun, models: list[Generators] | None) -> Plan:
    if track.method == "exact":
        assert models is not None
        yield from listing.enumeration(driver, track, models)
    elif track.method == "moss":
        yield from listing.moss_alone(driver, track)
    else:
        track.scanned = False
        stop = yield from _sample(driver, track)
        if stop not in (state.INTERRUPT, state.WITHHELD, state.PAUSED):
            yield from _polish(driver, track, stop)
        track.stop = None if stop == state.PAUSED else stop


def _sample(driver: Driver, track: CriterionRun) -> Steps[str]:
    """Warm up, and then sample from one check to the next. Gives the reason for stopping."""
    steps, checked = driver.settings.steps, False
    last = -(-steps // SEGMENT) if steps else math.inf
    while not (stop := driver.stopped()):
        done, now = track.steps // SEGMENT, track.sampler
        if now is None:
            yield from exploring.explore(driver, track)
            if exploring.is_memorising(driver, track):
                return state.WITHHELD
            if not driver.stopped():
                yield from chains.start(driver, track)
        elif now.adapted < exploring.tuning_length(track.warmup):
            yield from chains.tune(driver, track)
        elif not checked and (done >= last or done == _next_check(done)):
            if (shortfall := (yield from _check(driver, track))) is None:
                return state.PAUSED
            checked = track.sampler is now and not driver.stopped()
            if checked and (done >= last if steps else shortfall <= 1 and done >= _FIRST_CHECK):
                return state.STEPS if steps else state.TARGET
            driver.shares_done[track.criterion] = done / last if steps else 1 / max(shortfall, 1)
        elif progress.cannot_mix(driver, track):
            yield from exploring.improve(driver, track)
        else:
            until, checked = min(_next_check(done + 1), 2 * done + 2, last), False
            yield from chains.advance(driver, track, int(until))
    return stop


def _check(driver: Driver, track: CriterionRun) -> Steps[float | None]:
    """Run the rounds that the draws still need, and act on any weighty model that they lack.

    Gives about how many times longer the chains must run; or nothing, if they are to wait for the
    end of the search whose draws they share.
    """
    yield from chains.correct(driver, track)
    problem, tracks = driver.job.problem(), driver.run.tracks
    now, done = track.exploration, track.steps // SEGMENT
    assert now is not None and track.sampler is not None
    agreement, lender = progress.agreement(problem, track), problem.lenders.get(track.criterion)
    shortfall, mixed = agreement.shortfall, agreement.mixed
    borrows = lender and shortfall <= _OWN_SHORTFALL and not driver.settings.steps
    shortfall = 1 if borrows else shortfall
    explored = track.warmup - exploring.tuning_length(track.warmup)
    most = _MOST_ANNEALING * (track.warmup + done) + _SPARE_ANNEALING
    while not driver.stopped():
        check = Check(track)
        if check.rival and track.restarts < _MOST_RESTARTS:
            model, value = check.rival
            known = max(track.sampler.record, *map(max, track.draws.values))
            if mixed or value > known + _DOMINANT:
                yield from chains.start(driver, track, model)
                break
            track.sampler.modes = list(dict.fromkeys([*track.sampler.modes, model]))
        urgent = shortfall <= 1 or (mixed and not check.rough)
        allowed = most if urgent else explored + _ANNEALING_SHARE * done
        if check.rounds_lacking and now.segments < allowed:
            yield from exploring.go_on(driver, track)
        elif mixed and exploring.is_unprobed(track, SAME if shortfall <= 1 else DEPTH / 2):
            yield from exploring.probe(driver, track)
        elif mixed and done >= _FIRST_CHECK and not track.sampler.extended:
            yield from exploring.extend(driver, track)
        else:
            break
    if not (lender and borrows and track.steps):
        return shortfall if track.steps else math.inf
    return progress.agreement(problem, track, tracks).shortfall if tracks[lender].stop else None


def _is_refuted(driver: Driver, track: CriterionRun) -> bool:
    """Whether the last finds show that chains which seem to have mixed must begin again."""
    if track.sampler is None or not track.steps or track.stop == state.TIME or driver.stopped():
        return False
    able = track.restarts < _MOST_RESTARTS and progress.agreement(driver.job.problem(), track).mixed
    return able and Check(track).rival is not None


def _polish(driver: Driver, track: CriterionRun, stop: str) -> Plan:
    """Scan the best model, unless one as good has been; then fill the ranking by MOSS."""
    problem, criterion_job, now = (
        driver.job.problem(),
        driver.criterion_job(track),
        track.exploration,
    )
    (leader, value), track.scanned = track.found(1)[0], True
    if now is None or not now.scanned or (stop != state.TIME and value >= now.probed + SAME):
        answers = yield from driver.have_done(
            [partial(tasks.scan_fit, criterion_job, leader)], POLISH
        )
        driver.archive(track, answers, False)
        track.scanned = answers[0].complete
    if track.method != "auto":
        return
    yield from chains.cool(driver, track, POLISH)
    # Scored afresh, the list no longer depends on which chain reported a model first.
    best = [model for model, _ in track.found(driver.settings.top if problem.scorer.whole else 3)]
    weigh = partial(tasks.log_weights, criterion_job, best[: driver.settings.top])
    (answer,) = yield from driver.have_done([weigh], POLISH)
    if listed := {model: value for model, value in answer.found if value > -math.inf}:
        (start := moss.Moss(track.criterion, 0, listed)).prune(moss.LOG_KEPT)
        explore = partial(tasks.explore, criterion_job, start, moss.budget(problem, True))
        driver.archive(track, (yield from driver.have_done([explore], POLISH)), False)


def _next_check(segments: int) -> int:
    """The first number of segments, from this one on, at which the chains are checked."""
    check = _FIRST_CHECK if segments > _EARLY_CHECK else _EARLY_CHECK
    while check < segments:
        check = math.ceil(check * _CHECK_GROWTH)
    return check
