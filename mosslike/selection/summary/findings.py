"""What the search under one criterion found."""

from __future__ import annotations

import contextvars
from collections import Counter
from functools import cached_property

import numpy as np
import pandas as pd

from mosslike.errors import SolverError, TooLargeError, plural
from mosslike.fits.penalties import CORRECTED, penalty
from mosslike.models.terms import Term
from mosslike.runtime import deadline
from mosslike.runtime.threads import one_thread
from mosslike.selection.explore.archive import Weighted
from mosslike.selection.posterior.memorising import memorising, owed_edges
from mosslike.selection.posterior.problem import Problem
from mosslike.selection.run import state
from mosslike.selection.run.pooling import ranking_length
from mosslike.selection.run.resampling import FEWEST_RESAMPLES
from mosslike.selection.run.state import WITHHELD, Run
from mosslike.selection.sample import diagnostics
from mosslike.selection.score.scorer import Charge
from mosslike.selection.summary import ranking
from mosslike.selection.summary.coefficients import edge_coefficients, with_coefficients
from mosslike.selection.summary.free_edges import free_shares
from mosslike.selection.summary.posterior import EXACT, LIST_ONLY, SAMPLED, Posterior
from mosslike.selection.summary.stability import stability_frame
from mosslike.selection.summary.strength import edge_strengths
from mosslike.selection.summary.verdict import CONVERGED, UNMIXED, Verdict, judge

AVERAGED_MODELS = 200
ABSENT = 0.1
# How many models are examined for free edges: on a wide table, a costly one, and any other.
_EXAMINED_IF_WIDE, _EXAMINED_IF_COSTLY, _EXAMINED = 3, 12, 40


class CriterionResult:
    """Tables for one criterion, each computed when first needed.

    Attributes
    ----------
    left_out
        What a deadline kept from being computed, in words.
    usual
        BIC's result, if this one is cBIC's and may be withheld.
    """

    def __init__(self, problem: Problem, run: Run, criterion: str) -> None:
        self._scored = list(run.scores)  # the models whose exact scores the run has kept
        self._tracks = run.tracks
        self.problem, self.track, self.criterion = problem, run.tracks[criterion], criterion
        self.posterior = Posterior(problem, self.track, run.tracks)
        self.left_out: list[str] = []
        self.usual: CriterionResult | None = None

    @cached_property
    def ranked(self) -> list[ranking.Ranked]:
        with one_thread():
            top = ranking_length(self.problem, self.track, self._tracks)
            ranked, left_out = ranking.rank_models(self.problem, self.track, top, self._scored)
        self.left_out += left_out
        return ranked

    @cached_property
    def models(self) -> pd.DataFrame:
        return ranking.model_frame(self.problem, self.criterion, self.ranked)

    def of_interest(self, pairs: pd.DataFrame) -> pd.DataFrame:
        """The rows for the response's pairs, if there is one, and for none of the groups' own."""
        ends, settings = pairs[["u", "v"]], self.problem.settings
        wanted = (ends != settings.by).all(axis=1)
        if settings.response is not None:
            wanted &= (ends == settings.response).any(axis=1)
        return pairs[wanted].reset_index(drop=True)

    @cached_property
    def free(self) -> np.ndarray:
        """For each pair, whether it is free in most of a sample of the models that hold it."""
        problem, flags = self.problem, np.zeros(len(self.posterior.edge_frame), bool)
        if (
            self.withheld
            or problem.scorer.exact is not problem.scorer
            or not problem.scorer.has_faces
        ):
            return flags
        most = _EXAMINED_IF_COSTLY if problem.scorer.costly else _EXAMINED
        models = self.posterior.weighted_models(_EXAMINED_IF_WIDE if problem.scorer.wide else most)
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
        if self.withheld:
            frame["status"] = WITHHELD
        problem, best = self.problem, self.ranked[0].model
        shares = stability_frame(self.posterior, self.track.resamples)
        shown = frame["probability"].mask(shares["stability"] > ABSENT, 1.0)
        frame = frame.join(edge_strengths(problem.table, best, frame.assign(probability=shown)))
        if self.track.resamples:
            frame = frame.assign(stability=shares["stability"], stability_mcse=shares["mcse"])
        if problem.settings.by is not None:
            frame["differs"] = self.posterior.differences(
                problem.data.names.index(problem.settings.by)
            )
        if problem.data.exposure:  # the counts alone say nothing of the rates
            frame = frame.assign(strength=np.nan, direction="")
        if problem.scorer.has_faces and not problem.settings.ordered:
            return frame
        found = contextvars.Context().run(edge_coefficients, problem, best)  # clear of any deadline
        return with_coefficients(problem, frame, self.posterior.rows_of(list(found.index)), found)

    @cached_property
    def better_nominal(self) -> list[Term]:
        """The best model's edges that lose by their scores."""
        charge = Charge(penalty(self.criterion, self.problem.n), self.criterion in CORRECTED)
        try:
            return self.problem.scorer.better_as_nominal(self.ranked[0].model, charge)
        except (deadline.OutOfTime, SolverError, TooLargeError):
            self.left_out.append("the comparison of scored edges with nominal ones")
            return []

    @cached_property
    def unconverged(self) -> pd.DataFrame:
        """The edges that miss a target, the worst first."""
        frame = self.posterior.edge_frame
        missed = frame["status"].isin([diagnostics.UNCONVERGED, diagnostics.STUCK])
        return frame[missed].sort_values("mcse", ascending=False, kind="stable")

    @cached_property
    def memorising(self) -> str | None:
        """How the criterion memorises the cases, if it does."""
        best = self.ranked[0]
        if self.criterion not in CORRECTED:
            return None
        given = self.problem, self.criterion, best.model, best.value
        return contextvars.Context().run(memorising, *given)  # clear of any deadline

    @cached_property
    def withheld(self) -> str | None:
        """Why the frequencies of a criterion that nobody asked for are not to be used."""
        if self.usual is None:
            return None
        if self.memorising or self.track.stop == WITHHELD:
            return self.memorising or "its first models memorised the cases"
        spared = self.track.stop == state.TIME and self.problem.can_spare(self.criterion)
        if spared and judge(self.problem, self.track, self.posterior).grade in (UNMIXED, LIST_ONLY):
            return "its chains would not mix in the time"
        own, usual = (one.posterior.edge_frame["probability"] for one in (self, self.usual))
        if owed := owed_edges(own.to_dict(), usual.to_dict()):
            return f"it owes {plural(owed, 'edge')} to empty cells that may be chance"
        return None

    @cached_property
    def verdict(self) -> Verdict:
        if self.withheld:
            return Verdict(WITHHELD, [self.withheld])
        return judge(self.problem, self.track, self.posterior)

    @property
    def converged(self) -> bool:
        return self.verdict.grade in (EXACT, CONVERGED)

    @property
    def pairs(self) -> pd.DataFrame:
        """The rows of ``Result.edges``."""
        return self.of_interest(self.edges)

    def averaged_models(self, most: int) -> Weighted:
        """What predictions average over.

        Where chains have not mixed, the separate ends of the first round predict better than any
        one mode. They count equally, and if there are draws, together as much as those.
        """
        ends, sampled = self.track.reached, self.posterior.kind == SAMPLED
        unsettled = self.verdict.grade in (UNMIXED, LIST_ONLY) and not self.problem.scorer.walks
        if not (unsettled and 1 < len(set(ends)) <= most - sampled):
            return self.posterior.weighted_models(most)
        weights = Counter(
            dict(self.posterior.weighted_models(most - len(set(ends))) if sampled else [])
        )
        weights.update({end: ends.count(end) / len(ends) for end in ends})
        return [(model, weight / weights.total()) for model, weight in weights.items()]

    @property
    def leads_with_stability(self) -> bool:
        """Whether the resamples' shares are to be shown in place of the chains' frequencies."""
        if self.withheld or self.converged or len(self.track.resamples) < FEWEST_RESAMPLES:
            return False
        grade, error = self.verdict.grade, self.verdict.error
        return grade in (UNMIXED, LIST_ONLY) or error > diagnostics.USABLE_ERROR

    @property
    def stop(self) -> str:
        return self.track.stop or state.INTERRUPT
