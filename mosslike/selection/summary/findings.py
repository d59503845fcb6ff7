"""What the search under one criterion found."""

from __future__ import annotations

import contextvars
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from mosslike.errors import SolverError, TooLargeError
from mosslike.models.terms import Generators, Term
from mosslike.runtime import deadline
from mosslike.runtime.threads import one_thread
from mosslike.selection.posterior.problem import Problem
from mosslike.selection.run import state
from mosslike.selection.run.state import CriterionRun
from mosslike.selection.sample import diagnostics
from mosslike.selection.summary import ranking
from mosslike.selection.summary.coefficients import (
    better_as_nominal,
    edge_coefficients,
    with_coefficients,
)
from mosslike.selection.summary.free_edges import free_shares
from mosslike.selection.summary.posterior import EXACT, Posterior
from mosslike.selection.summary.strength import edge_strengths
from mosslike.selection.summary.verdict import CONVERGED, Verdict, judge

AVERAGED_MODELS = 200
# How many models are examined for free edges: on a wide table, a costly one, and any other.
_EXAMINED_IF_WIDE, _EXAMINED_IF_COSTLY, _EXAMINED = 3, 12, 40


class CriterionResult:
    """Tables for one criterion, each computed when first needed.

    Attributes
    ----------
    left_out
        What a deadline kept from being computed, in words.
    """

    def __init__(
        self, problem: Problem, track: CriterionRun, scored: Sequence[Generators] = ()
    ) -> None:
        self._scored = scored  # the models whose exact scores the run has kept
        self.problem, self.track, self.criterion = problem, track, track.criterion
        self.posterior = Posterior(problem, track)
        self.left_out: list[str] = []

    @cached_property
    def ranked(self) -> list[ranking.Ranked]:
        with one_thread():
            ranked, left_out = ranking.rank_models(self.problem, self.track, self._scored)
        self.left_out += left_out
        return ranked

    @cached_property
    def models(self) -> pd.DataFrame:
        return ranking.model_frame(self.problem, self.criterion, self.ranked)

    def of_interest(self, pairs: pd.DataFrame) -> pd.DataFrame:
        """The rows for the response's pairs, if there is one, and for none of the groups' own."""
        ends, settings = pairs[["u", "v"]], self.problem.settings
        if settings.response is not None:
            return pairs[(ends == settings.response).any(axis=1)].reset_index(drop=True)
        return pairs[(ends != settings.by).all(axis=1)].reset_index(drop=True)

    @cached_property
    def free(self) -> np.ndarray:
        """For each pair, whether it is free in most of a sample of the models that hold it."""
        problem, flags = self.problem, np.zeros(len(self.posterior.edge_frame), bool)
        if problem.filled_in or problem.pseudo:
            return flags
        most = _EXAMINED_IF_COSTLY if problem.costly else _EXAMINED
        models = self.posterior.weighted_models(_EXAMINED_IF_WIDE if problem.wide else most)
        try:
            with one_thread():
                shares = free_shares(problem, self.criterion, models)
            flags[self.posterior.rows_of([e for e, share in shares.items() if share > 0.5])] = True
        except deadline.OutOfTime:
            self.left_out.append("the marking of free edges")
        return flags

    @cached_property
    def edges(self) -> pd.DataFrame:
        frame = self.posterior.edge_frame.assign(free=self.free)
        problem, best = self.problem, self.ranked[0].model
        frame = frame.join(edge_strengths(problem.table, best, frame))
        if problem.settings.by is not None:
            frame["differs"] = self.posterior.differences(
                problem.data.names.index(problem.settings.by)
            )
        if problem.data.exposure:  # the counts alone say nothing of the rates
            frame = frame.assign(strength=np.nan, direction="")
        if not (problem.settings.ordered or problem.pseudo):
            return frame
        found = contextvars.Context().run(edge_coefficients, problem, best)  # clear of any deadline
        return with_coefficients(
            problem, frame, self.posterior.rows_of(list(found)).tolist(), list(found.values())
        )

    @cached_property
    def better_nominal(self) -> list[Term]:
        """The best model's edges that lose by their scores."""
        try:
            return (
                better_as_nominal(self.problem, self.ranked[0].model, self.criterion)
                if self.problem.settings.ordered
                else []
            )
        except (deadline.OutOfTime, SolverError, TooLargeError):
            self.left_out.append("the comparison of scored edges with nominal ones")
            return []

    @cached_property
    def median(self) -> Generators:
        return self.posterior.inclusion.median()

    @cached_property
    def unconverged(self) -> pd.DataFrame:
        """The edges that miss a target, the worst first."""
        frame = self.posterior.edge_frame
        missed = frame["status"].isin([diagnostics.UNCONVERGED, diagnostics.STUCK])
        return frame[missed].sort_values("mcse", ascending=False, kind="stable")

    @cached_property
    def verdict(self) -> Verdict:
        return judge(self.problem, self.track, self.posterior)

    @property
    def converged(self) -> bool:
        return self.verdict.grade in (EXACT, CONVERGED)

    @property
    def stop(self) -> str:
        return self.track.stop or state.INTERRUPT
