"""Choose the model again on resamples of the cases, to see which edges replicate.

A resample gives each case an exponential weight (Rubin's Bayesian bootstrap). That empties no cell,
so every model keeps its face. Each resample has one round of annealing, from nothing.
"""

from __future__ import annotations

import gc
import math
from dataclasses import replace
from functools import partial
from itertools import takewhile
from operator import attrgetter
from random import Random

import numpy as np

from mosslike.data.counts.sparse import Exposure, SparseCounts, sum_repeats
from mosslike.fits.imputation import cases_for, filled_in
from mosslike.runtime import deadline
from mosslike.runtime.workers import Plan
from mosslike.selection.explore import annealing
from mosslike.selection.explore.archive import FoundModels
from mosslike.selection.posterior.problem import Problem
from mosslike.selection.posterior.streams import RESAMPLE, stream
from mosslike.selection.posterior.target import Target
from mosslike.selection.run import tasks
from mosslike.selection.run.driver import Driver
from mosslike.selection.run.state import CriterionRun
from mosslike.selection.run.time_budget import SEARCH
from mosslike.selection.score.choice import choose_scorer
from mosslike.selection.score.scorer import Scorer

# Among decomposable models, as all there is or as a start; then in the whole space, where on a wide
# table a cycle takes a second.
_DECOMPOSABLE_CYCLES, _STARTING_CYCLES, _GENERAL_CYCLES, _WIDE_CYCLES = 4, 2, 3, 1
# Resampling doubles the noise, so a parameter pays half a unit more, as if N were e times as large.
_INFLATION = math.e
_LEAST_WEIGHT, _AT_ONCE = 1e-6, 10
USUAL_RESAMPLES, FEWEST_RESAMPLES = 100, 10
# Resamples that nobody asked for may take the first share of the time, or the second if that is
# enough for the usual number.
_FEW_SHARE, _MOST_SHARE = 0.15, 0.45
_TIMED = 2  # resamples, before it is known how many there is time for


def reweighted(scorer: Scorer, seed: int, index: int) -> SparseCounts:
    """One resample of what a scorer scores. A survey's clusters are weighted as wholes."""
    random, (given, data, _, is_filled) = np.random.default_rng([seed, index]), scorer.sample
    y = scorer.coding.response
    source = (filled_in(given, y) if is_filled else cases_for(given, y)) if given.design else data
    if (design := source.design) is None:
        cases, counts = data.cases()
        weights = np.maximum(random.gamma(counts), _LEAST_WEIGHT)
    else:
        cases = design.cells
        weights = np.maximum(design.resampled_weights(random), _LEAST_WEIGHT * design.weights)
        if copies := source.imputations:  # every copy of a case, so that the cells stay the same
            known, count = len(cases) - len(copies.weights), len(copies.draws)
            cases = np.concatenate([cases[:known], *copies.draws])
            weights = np.append(weights[:known], np.tile(weights[known:] / count, count))
        if design.events is not None and design.exposures is not None:
            exposure = Exposure(*sum_repeats(list(cases.T), weights * design.exposures))
            data, weights = replace(data, exposure=exposure), weights * design.events
    return data.with_cases(cases, weights * (data.n / weights.sum()))


def resampled_problem(problem: Problem, seed: int, index: int) -> Problem:
    """The problem on one resample, which shares the faces that are known."""
    data, settings = reweighted(problem.scorer, seed, index), problem.settings
    scorer = choose_scorer(
        data, problem.coding, settings.criteria, settings.space, engine=settings.engine,
        working_table=problem.data if data.incomplete else None, budget=problem.job.memory // 4,
    )  # fmt: skip
    if np.array_equal(data.cells, problem.scorer.table.cells):
        scorer.share_faces(problem.scorer)
    problem.partners  # noqa: B018  (made now, so that every resample has the same)
    other = problem.with_scorer(scorer)
    other.n *= _INFLATION
    return other


def choose(criterion_job: tasks.CriterionJob, seed: int, index: int) -> tasks.Answer:
    """The best model that a short round finds on one resample."""
    answer, random = tasks.Answer(), stream(seed, criterion_job.criterion, RESAMPLE, index, 0)
    with tasks.working(criterion_job, answer):
        target = Target(
            resampled_problem(criterion_job.job.problem(), seed, index), criterion_job.criterion
        )
        annealer, problem = annealing.begin(target, 1), target.problem
        if annealer.decomposable:
            _anneal(
                target,
                annealer,
                _DECOMPOSABLE_CYCLES if target.all_add_up else _STARTING_CYCLES,
                random,
            )
        if not target.all_add_up:
            annealer = annealing.Annealer(1, annealer.best, False, rising=True)
            _anneal(
                target, annealer, _WIDE_CYCLES if problem.scorer.wide else _GENERAL_CYCLES, random
            )
        answer.state = annealer.best
        if problem.scorer.costly:  # the last resample's large matrices lie in cycles of references
            gc.collect()
    return answer


def _anneal(target: Target, annealer: annealing.Annealer, cycles: int, random: Random) -> None:
    """At most so many cycles of the annealer's present stage."""
    stage = annealer.decomposable
    for _ in range(cycles):
        for _ in range(annealer.cycle_length):
            annealing.anneal(target, annealer, (), random, FoundModels(1))
        if annealing.end_cycle([annealer], target) or annealer.decomposable != stage:
            return


def resample(driver: Driver, track: CriterionRun, wanted: int, seed: int) -> Plan:
    """Bring a criterion's resamples up to a number. Those of another seed are dropped."""
    if track.resample_seed != seed:
        track.resample_seed, track.resamples = seed, []
    while len(track.resamples) < wanted and not driver.stopped():
        yield from _add(driver, track, wanted, math.inf)
        driver.shares_done[track.criterion] = len(track.resamples) / wanted


def fall_back(driver: Driver, track: CriterionRun) -> Plan:
    """Make the usual number of resamples, or if that would take too long, a few. It acts once."""
    began, before, limit = deadline.now(), len(track.resamples), driver.settings.max_time
    if before >= USUAL_RESAMPLES or track.criterion in driver.fallen_back or not limit:
        return
    driver.fallen_back.add(track.criterion)
    track.resample_seed = track.resample_seed if before else driver.settings.seed
    most, few = (
        min(share * limit, driver.budget.left(SEARCH)) for share in (_MOST_SHARE, _FEW_SHARE)
    )
    yield from _add(driver, track, before + _TIMED, few / 3)
    while (made := len(track.resamples) - before) and not driver.stopped():
        each = (deadline.now() - began) / made
        wanted = USUAL_RESAMPLES
        if each * (USUAL_RESAMPLES - before) > most:
            wanted = before + int(few / each)
        if wanted < FEWEST_RESAMPLES or wanted <= len(track.resamples):
            break
        yield from _add(driver, track, wanted, math.inf)
    if len(track.resamples) < FEWEST_RESAMPLES:
        del track.resamples[before:]


def _add(driver: Driver, track: CriterionRun, wanted: int, seconds: float) -> Plan:
    done, make = (
        len(track.resamples),
        partial(choose, driver.criterion_job(track), track.resample_seed),
    )
    work = [partial(make, k) for k in range(done, min(done + _AT_ONCE, wanted))]
    answers = yield from driver.have_done(work, SEARCH, seconds)
    track.resamples += [answer.state for answer in takewhile(attrgetter("complete"), answers)]
    driver.advanced()
