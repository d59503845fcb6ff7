"""What the search under one criterion found."""

from __future__ import annotations

from functools import cached_property

import pandas as pd

from mosslike.runtime.threads import one_thread
from mosslike.sampling import diagnostics
from mosslike.sampling.problem import Problem
from mosslike.searching import state
from mosslike.searching.state import CriterionRun
from mosslike.structure.terms import Generators, canonical
from mosslike.summary import averaging, ranking
from mosslike.summary.posterior import EXACT, Posterior
from mosslike.table import counts_of

AVERAGED_MODELS = 200
# How many models are examined for free edges: on a wide table, a costly one, and any other.
_EXAMINED_IF_WIDE, _EXAMINED_IF_COSTLY, _EXAMINED = 3, 12, 40


class CriterionResult:
    """Tables for one track, each computed when first needed."""

    def __init__(self, problem: Problem, track: CriterionRun) -> None:
        self.problem, self.track, self.criterion = problem, track, track.criterion
        self.posterior = Posterior(problem, track)

    @cached_property
    def ranked(self) -> list[ranking.Ranked]:
        with one_thread():
            return ranking.rank_models(self.problem, self.track)

    @cached_property
    def models(self) -> pd.DataFrame:
        return ranking.model_frame(self.problem, self.criterion, self.ranked)

    @cached_property
    def edges(self) -> pd.DataFrame:
        problem, frame = self.problem, self.posterior.edge_frame.copy()
        most = (
            _EXAMINED_IF_WIDE
            if problem.wide
            else _EXAMINED_IF_COSTLY
            if problem.costly
            else _EXAMINED
        )
        with one_thread():
            shares = ranking.free_shares(
                problem, self.criterion, self.posterior.weighted_models(most)
            )
        frame["free"] = pd.Series(
            [shares.get(e, 0) > 0.5 for e in self.posterior.pairs], dtype=bool
        )
        return frame

    @cached_property
    def median(self) -> Generators:
        terms = [term for term, chance in self.posterior.term_probabilities.items() if chance > 0.5]
        return canonical(terms, len(self.problem.table.names))

    @cached_property
    def unconverged(self) -> pd.DataFrame:
        """The edges that miss a target, the worst first."""
        frame = self.posterior.edge_frame
        missed = frame["status"].isin([diagnostics.UNCONVERGED, diagnostics.STUCK])
        return frame[missed].sort_values("mcse", ascending=False, kind="stable")

    @cached_property
    def converged(self) -> bool:
        score, settings = self.posterior.score, self.problem.settings
        if score is None:
            return self.posterior.kind == EXACT
        mixed = diagnostics.score_shortfall(score, settings.r_hat) <= 1
        precise = not (self.posterior.edge_frame["mcse"] > settings.mcse).any()
        return mixed and precise and self.unconverged.empty

    @cached_property
    def population(self) -> averaging.PopulationSpread | None:
        table, models = self.problem.table, self.posterior.weighted_models
        hidden = len(counts_of(table).unobservable)
        return averaging.population(table, models(AVERAGED_MODELS), 0.95) if hidden else None

    @property
    def stop(self) -> str:
        return self.track.stop or state.INTERRUPT
