"""What a run found under all of its criteria."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import pandas as pd

from mosslike.errors import StorageError
from mosslike.report.text import prose
from mosslike.runtime.threads import one_thread
from mosslike.selection.posterior.problem import Problem
from mosslike.selection.run.state import Run
from mosslike.selection.summary import ranking
from mosslike.selection.summary.findings import CriterionResult


class Outcome:
    """The value that a :class:`~mosslike.Result` wraps, and that the report is made from."""

    def __init__(self, run: Run) -> None:
        self.run, self.problem = run, Problem(run.job())
        self.clock: Callable[[], float] = lambda: run.seconds  # how long the run has taken
        self.intervals: dict[str, Any] = {}  # of the population total, by criterion, once made
        for model, score in run.scores.items():
            self.problem.scorer.exact.remember(model, score)
        self.findings = {
            name: CriterionResult(self.problem, run, name)
            for name, track in run.tracks.items()
            if track.archive.best
        }
        for name, found in self.findings.items():
            if run.settings.may_withhold(name):
                found.usual = self.findings.get("bic")
        if not self.findings:
            raise StorageError("the run has not scored a model yet; resume it")

    @cached_property
    def comparison(self) -> pd.DataFrame:
        """Each criterion's top models, with their ranks under all."""
        with one_thread():
            rankings = {name: found.ranked for name, found in self.findings.items()}
            return ranking.compare(self.problem, rankings, self.run.tracks)

    @cached_property
    def warnings(self) -> list[str]:
        """What needs care, under any of the criteria."""
        texts = [text for found in self.findings.values() for text in prose.cautions(found)]
        texts += self.problem.scorer.cautions()
        if not self.run.pooled:
            texts.append(
                "The run ended before each criterion had weighed all the models that the others "
                "found, so a ranking may lack some of those."
            )
        return texts

    def summarise(self) -> list[str]:
        """Work out the most needed tables first, in case a deadline passes. Gives the warnings."""
        for name in ("ranked", "free", "better_nominal"):
            for found in self.findings.values():
                getattr(found, name)
        return self.warnings
