"""What the search under one criterion found."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from mosslike.posterior.problem import Problem
from mosslike.runtime import deadline
from mosslike.runtime.threads import one_thread
from mosslike.sampling import diagnostics
from mosslike.searching import state
from mosslike.searching.state import CriterionRun
from mosslike.structure.terms import Generators
from mosslike.summary import ranking
from mosslike.summary.free_edges import free_shares
from mosslike.summary.posterior import EXACT, Posterior
from mosslike.summary.strength import edge_strengths
from mosslike.summary.verdict import CONVERGED, Verdict, judge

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

    @cached_property
    def free(self) -> np.ndarray:
        """For each pair, whether it is free in most of a sample of the models that hold it."""
        problem, flags = self.problem, np.zeros(len(self.posterior.edge_frame), bool)
        if problem.filled_in:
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
        return frame.join(edge_strengths(self.problem.table, self.ranked[0].model, frame))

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
