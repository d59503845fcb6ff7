"""Choose the model again on resamples of the cases, to see which edges replicate.

A resample gives each case an exponential weight (Rubin's Bayesian bootstrap). That empties no cell,
so every model keeps its face. Each resample has one round of annealing, from nothing.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial
from itertools import takewhile
from operator import attrgetter
from random import Random

import numpy as np

from mosslike.data.counts.sparse import SparseCounts
from mosslike.data.table import Table
from mosslike.runtime.memo import Memo
from mosslike.runtime.workers import Plan
from mosslike.selection.explore import annealing
from mosslike.selection.explore.archive import Finds
from mosslike.selection.posterior.problem import Problem
from mosslike.selection.posterior.streams import RESAMPLE, stream
from mosslike.selection.posterior.target import Target
from mosslike.selection.run import tasks
from mosslike.selection.run.driver import Driver
from mosslike.selection.run.state import CriterionRun
from mosslike.selection.run.time_budget import SEARCH

# In a round's two stages. On a wide table, a cycle over the whole space takes seconds.
_DECOMPOSABLE_CYCLES, _GENERAL_CYCLES, _WIDE_CYCLES = 4, 3, 1
# Resampling doubles the noise, so a parameter pays half a unit more, as if N were e times as large.
_INFLATION = math.e
_LEAST_WEIGHT, _LEAST_SHAPE, _AT_ONCE = 1e-6, 0.2, 10


def reweighted(data: SparseCounts, seed: int, index: int) -> SparseCounts:
    """One resample. A survey's clusters are weighted as wholes, within their strata."""
    random = np.random.default_rng([seed, index])
    if (design := data.design) is None:
        cases, counts = data.cases()
        weights = np.maximum(random.gamma(counts), _LEAST_WEIGHT)
    else:
        # This shape gives the shares within a stratum the variance of sampling with replacement.
        sizes = np.bincount(design.strata)[design.strata]
        factors = np.maximum(random.gamma(np.maximum(1 - 2 / sizes, _LEAST_SHAPE)), _LEAST_WEIGHT)
        factors *= sizes / np.bincount(design.strata, factors)[design.strata]
        cases, weights = design.cells, design.weights * factors[design.clusters]
    return replace(data.with_cases(cases, weights * (data.n / weights.sum())), design=None)


def resampled_problem(problem: Problem, seed: int, index: int) -> Problem:
    """The problem on one resample, which shares the faces that are known."""
    job = replace(problem.job, inflation=_INFLATION, memory=problem.job.memory // 4)
    if problem.by_blanks:
        return Problem(replace(job, given=Table(reweighted(problem.given, seed, index))))
    data = reweighted(problem.data if problem.filled_in else problem.given, seed, index)
    data = replace(data, counts=data.counts * (problem.data.n / data.n))
    other = Problem(replace(job, table=Table(data), given=None))
    if not problem.coded:
        other.scorer.faces = problem.kept_value("faces", partial(Memo, job.memory))
        other.likelihood.share_faces(problem.likelihood)
    return other


def choose(topic: tasks.Topic, seed: int, index: int) -> tasks.Answer:
    """The best model that a short round finds on one resample."""
    answer, random = tasks.Answer(), stream(seed, topic.criterion, RESAMPLE, index, 0)
    with tasks.working(topic, answer):
        target = Target(resampled_problem(topic.job.problem(), seed, index), topic.criterion)
        annealer, problem = annealing.begin(target, 1), target.problem
        _anneal(target, annealer, _DECOMPOSABLE_CYCLES * annealer.decomposable, random)
        if not (problem.closed_form and target.adds_up):
            annealer = annealing.Annealer(1, annealer.best, False)
            _anneal(target, annealer, _WIDE_CYCLES if problem.wide else _GENERAL_CYCLES, random)
        answer.state = annealer.best
    return answer


def _anneal(target: Target, annealer: annealing.Annealer, cycles: int, random: Random) -> None:
    """At most so many cycles of the annealer's present stage."""
    stage = annealer.decomposable
    for _ in range(cycles):
        for _ in range(annealer.cycle_length):
            annealing.anneal(target, annealer, (), random, Finds(1))
        if annealing.end_cycle([annealer], target) or annealer.decomposable != stage:
            return


def resample(driver: Driver, track: CriterionRun, wanted: int, seed: int) -> Plan:
    """Bring a criterion's resamples up to a number. Those of another seed are dropped."""
    if track.resample_seed != seed:
        track.resample_seed, track.resamples = seed, []
    while (done := len(track.resamples)) < wanted and not driver.stopped():
        work = [
            partial(choose, driver.topic(track), seed, k)
            for k in range(done, min(done + _AT_ONCE, wanted))
        ]
        answers = yield from driver.have_done(work, SEARCH)
        track.resamples += [answer.state for answer in takewhile(attrgetter("complete"), answers)]
        driver.shares_done[track.criterion] = len(track.resamples) / wanted
        driver.advanced()
