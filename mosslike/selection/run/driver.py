"""What every plan needs: tasks done on time, their finds recorded, and a pace for the next."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Generator, Sequence
from typing import Any, TypeAlias, TypeVar

from mosslike.runtime import deadline
from mosslike.runtime.workers import Task, Timed
from mosslike.selection.posterior.problem import Job
from mosslike.selection.run import state
from mosslike.selection.run.state import CriterionRun, Run
from mosslike.selection.run.tasks import Answer, CriterionJob
from mosslike.selection.run.time_budget import SEARCH, TimeBudget

Value = TypeVar("Value")
Steps: TypeAlias = Generator[list[Task], list[Any], Value]  # part of a plan, which gives a value
_SHORTEST_TASK, _LONGEST_TASK = 0.4, 3.0  # in seconds


class Driver:
    """Serves the plans of one run. ``advanced`` is called whenever the state may be saved.

    Attributes
    ----------
    shares_done
        For each criterion, a guess at how much of its search is over.
    paces
        For each criterion, the segments to put in its chains' next tasks.
    sampling
        For each criterion, the segments sampled in this sitting, and their seconds.
    pause_at
        The share of the time at which the plans are to pause.
    """

    def __init__(
        self, run: Run, job: Job, budget: TimeBudget, advanced: Callable[[], None]
    ) -> None:
        self.run, self.job, self.settings, self.budget = run, job, run.settings, budget
        self.advanced, self.shares_done, self.paces = advanced, dict[str, float](), dict[str, int]()
        self.sampling: dict[str, tuple[int, float]] = {}
        self.fallen_back: set[str] = set()  # the criteria that have had resamples unasked
        self.resampling, self.pause_at = False, math.inf

    def criterion_job(self, track: CriterionRun) -> CriterionJob:
        """What a criterion's tasks are about."""
        return CriterionJob(self.job, track.criterion, track.archive.floor)

    def share_done(self) -> float:
        """A guess at how much of the run is over."""
        tracks = self.run.tracks.items()
        shares = [
            1.0 if t.stop and not self.resampling else self.shares_done.get(c, 0) for c, t in tracks
        ]
        return min(max(math.fsum(shares) / len(shares), self.budget.share_used()), 1.0)

    def have_done(
        self, work: Sequence[Task], stage: tuple[float, float], seconds: float = math.inf
    ) -> Steps[list[Answer]]:
        """Have some tasks done by the end of a stage, and within so many seconds."""
        answers = yield [Timed(task, min(self.budget.left(stage), seconds)) for task in work]
        self.run.usage += sum((answer.usage for answer in answers), Counter())
        return answers

    def search(self, track: CriterionRun, work: Sequence[Task]) -> Steps[list[Answer]]:
        """Have some tasks done, and archive their finds. It gives nothing if any was cut short."""
        answers = yield from self.have_done(work, SEARCH)
        complete = all(answer.complete for answer in answers)
        self.archive(track, answers, complete)
        return answers if complete else []

    def archive(self, track: CriterionRun, answers: list[Answer], steering: bool) -> None:
        """Record what some tasks found. Only ``steering`` finds affect the rest of the search."""
        found = [entry for answer in answers for entry in answer.found]
        ends = [entry for answer in answers for entry in answer.ends]
        track.archive.add(self.job.problem().kept, found + ends, ends if steering else [])
        for answer in answers:
            track.exclusions.add(answer.exclusions)

    def stopped(self) -> str | None:
        """What has ended or paused the search from outside, if anything has."""
        if deadline.interrupt.is_set():
            return state.INTERRUPT
        if self.budget.left(SEARCH) <= 0:
            return state.TIME
        return state.PAUSED if self.budget.share_used() >= self.pause_at else None

    def pace(self, units: int, answers: list[Answer], before: int = 0) -> int:
        """How many segments, expansions or models to put in a task, given the last tasks' times.

        Tasks of equal duration give each criterion an equal share of the workers.
        """
        wanted = min(max(self.budget.elapsed() / 20, _SHORTEST_TASK), _LONGEST_TASK)
        wanted = min(wanted, self.budget.left(SEARCH) / (2 * len(answers) * len(self.run.tracks)))
        each = max(sum(answer.seconds for answer in answers) / len(answers), 1e-4) / units
        return min(max(round(wanted / each), 1), 4 * max(units, before))
