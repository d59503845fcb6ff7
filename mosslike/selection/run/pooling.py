"""Find the exact faces of the best models, and let every criterion weigh what the others found."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from functools import partial

from mosslike.fits.penalties import PENALISED, penalised
from mosslike.models.terms import Generators
from mosslike.runtime.workers import Plan
from mosslike.selection.posterior.problem import Problem
from mosslike.selection.run import state, tasks
from mosslike.selection.run.driver import Driver
from mosslike.selection.run.progress import can_give_up, owes_edges
from mosslike.selection.run.state import CriterionRun
from mosslike.selection.run.time_budget import VERIFY

SPARE = 2  # more values than are asked for are scored afresh, since that may reorder near ties

RESCORED = 10  # for each criterion, of the models of a table whose blanks were filled in
_RANKED_IF_GIVEN_UP = 5  # its large faces would take the time that the other rankings need


def ranking_length(
    problem: Problem, track: CriterionRun, tracks: Mapping[str, CriterionRun]
) -> int:
    """How many of a criterion's models are ranked."""
    given_up = track.stop in (state.TIME, state.WITHHELD) and (
        can_give_up(problem, track) or owes_edges(problem, track, tracks)
    )
    return min(problem.settings.top, _RANKED_IF_GIVEN_UP) if given_up else problem.settings.top


def pool_finds(driver: Driver, workers: int) -> Plan:
    """The best come first, taking turns among the criteria, in case time runs out."""
    run, job, problem = driver.run, driver.job, driver.job.problem()
    top, several = run.settings.top + SPARE, len(run.tracks) > 1
    lengths = [ranking_length(problem, track, run.tracks) + SPARE for track in run.tracks.values()]
    lists = [
        track.found(problem.kept if several and length == top else length)
        for track, length in zip(run.tracks.values(), lengths, strict=True)
    ]
    turns = itertools.chain.from_iterable(itertools.zip_longest(*lists))
    models = list(dict.fromkeys(entry[0] for entry in turns if entry))
    if (
        problem.scorer.exact is not problem.scorer
    ):  # what time there is goes to the observed-data likelihood
        yield from _rescore(driver, models[: RESCORED * len(lists)], workers)
        return
    run.pooled, waiting = not several, [model for model in models if model not in run.scores]
    counted = -(-top * len(lists) // workers)
    work = [partial(tasks.verify, job, waiting[k::workers], counted) for k in range(workers)]
    answers = yield from driver.have_done(work, VERIFY)
    scores = run.scores | {m: score for answer in answers for m, score in answer.state.items()}
    for name, track in run.tracks.items():
        found = []
        if name in PENALISED and not problem.scorer.origin:
            values = (
                (m, penalised(name, problem.data.n, scores[m])) for m in models if m in scores
            )
            found = [(model, value + problem.prior(model)) for model, value in values]
        elif several:
            weigh = partial(tasks.log_weights, driver.criterion_job(track))
            work = [partial(weigh, models[k::workers]) for k in range(workers)]
            answers += (more := (yield from driver.have_done(work, VERIFY)))
            found = [entry for answer in more for entry in answer.found]
        track.archive.add(problem.kept, found, [])
    ranked = {model for track in run.tracks.values() for model, _ in track.found(top)}
    run.scores = {model: scores[model] for model in models if model in ranked and model in scores}
    run.pooled = not several or all(answer.complete for answer in answers)


def _rescore(driver: Driver, models: list[Generators], workers: int) -> Plan:
    """Every criterion will rank all the models that get a score here."""
    run = driver.run
    run.pooled, waiting = True, [model for model in models if model not in run.scores]
    work = [partial(tasks.verify, driver.job, [model], 1, exact=True) for model in waiting]
    for k in range(0, len(work), workers):
        for answer in (yield from driver.have_done(work[k : k + workers], VERIFY)):
            run.scores |= answer.state
