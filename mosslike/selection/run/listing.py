"""The plans that need no chains: enumeration, and MOSS."""

from __future__ import annotations

from functools import partial

from mosslike.errors import TooLargeError
from mosslike.models.terms import Generators
from mosslike.runtime.workers import Plan
from mosslike.selection.explore import moss
from mosslike.selection.posterior.problem import Job
from mosslike.selection.run import state, tasks
from mosslike.selection.run.driver import Driver
from mosslike.selection.run.state import CriterionRun
from mosslike.selection.run.time_budget import SEARCH

# Enumeration is cheaper than sampling up to about the first number of models.
_ENUMERATED_UNASKED, _ENUMERATED_AT_MOST, _TASKS_AT_ONCE = 8_000, 300_000, 4
_ENUMERATED_IF_SLOW = 200


def choose_models(job: Job) -> list[Generators] | None:
    """Every model of the space, if it is to be enumerated."""
    space, settings = job.problem().space, job.settings
    if settings.method == "exact":
        return space.models(_ENUMERATED_AT_MOST)
    if settings.method != "auto" or space.open_edges() > 14:
        return None
    try:
        slow = job.problem().scorer.slow
        return space.models(_ENUMERATED_IF_SLOW if slow else _ENUMERATED_UNASKED)
    except TooLargeError:
        return None


def enumeration(driver: Driver, track: CriterionRun, models: list[Generators]) -> Plan:
    """Weigh every model."""
    pace, known = 16, set(dict(track.listed))
    waiting = [model for model in models if model not in known]
    while waiting and not driver.stopped():
        starts = range(0, min(_TASKS_AT_ONCE * pace, len(waiting)), pace)
        work = [
            partial(tasks.log_weights, driver.criterion_job(track), waiting[k : k + pace])
            for k in starts
        ]
        answers = yield from driver.have_done(work, SEARCH)
        for answer in answers:
            track.listed += answer.found
            del waiting[: len(answer.found)]
            driver.archive(track, [answer], False)
            if not answer.complete:
                break
        driver.shares_done[track.criterion] = len(track.listed) / len(models)
        driver.advanced()
        pace = driver.pace(pace, answers)
    track.stop = driver.stopped() if waiting else state.ENUMERATED


def moss_alone(driver: Driver, track: CriterionRun) -> Plan:
    """Run a MOSS search for each chain."""
    most, pace = driver.settings.steps or moss.budget(driver.job.problem(), False), 2
    track.listed, stop = [], None
    while not all(search.finished for search in track.searches):
        if stop := state.STEPS if track.steps >= most else driver.stopped():
            break
        until = min(track.steps + pace, most)
        work = [
            partial(tasks.explore, driver.criterion_job(track), one, until)
            for one in track.searches
        ]
        if answers := (yield from driver.search(track, work)):
            track.searches = [answer.state for answer in answers]
            track.steps = max(search.expansions for search in track.searches)
            pace = driver.pace(pace, answers)
        driver.shares_done[track.criterion] = track.steps / most
        driver.advanced()
    listed = {model: value for one in track.searches for model, value in one.listed.items()}
    floor = max(listed.values(), default=0) + moss.LOG_RETURNED
    track.listed = [(model, value) for model, value in listed.items() if value >= floor]
    track.stop = stop or state.EXPLORED
