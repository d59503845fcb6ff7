"""How far one criterion's frequencies can be trusted, and what stands in the way."""

from __future__ import annotations

import math
from typing import NamedTuple

from mosslike.errors import plural
from mosslike.selection.posterior.problem import Problem
from mosslike.selection.run import check
from mosslike.selection.run.state import CriterionRun
from mosslike.selection.sample import diagnostics
from mosslike.selection.summary.posterior import Posterior

# Beside EXACT, INEXACT and LIST_ONLY, which are not sampled. Rough frequencies miss the targets,
# but their MCSE can be believed. Those of unmixed chains are not probabilities at all.
CONVERGED, ROUGH, UNMIXED = "converged", "rough", "not mixed"


class Verdict(NamedTuple):
    """A grade, with each diagnostic that failed in words."""

    grade: str
    failures: list[str]
    error: float = 0.0  # that no edge's frequency is likely to exceed
    shortfall: float = 0.0  # about how many times longer the chains must run, for the next grade

    @property
    def stated_error(self) -> float:
        """The error as it is printed, rounded up to hundredths."""
        return math.ceil(max(100 * self.error, 1)) / 100


def judge(problem: Problem, track: CriterionRun, posterior: Posterior) -> Verdict:
    """Grade a criterion's search."""
    score, settings = posterior.score, problem.settings
    if score is None:
        return Verdict(posterior.kind, [])
    edges, rival = posterior.edge_frame, posterior.rival
    mcse, r_hat = edges[["mcse", "r_hat"]].fillna(0).to_numpy().max(axis=0, initial=0).tolist()
    untried = check.proposal_shortfall(posterior.proposals, problem.space.open_edges())
    lacking = posterior.check.rounds_lacking
    stuck = int((edges["status"] == diagnostics.STUCK).sum())
    most, least = max(settings.r_hat, diagnostics.SCORE_R_HAT), diagnostics.LEAST_ESS
    checks = [
        (rival, "a search by other means found a weighty model that the chains missed"),
        (
            stuck and not rival,
            f"stuck chains differ on {plural(stuck, 'edge')}",
        ),
        (score.r_hat > most, f"the R-hat of the scores is {score.r_hat:.3f}, above {most:g}"),
        (
            score.ess < least,
            f"the ESS of the scores is {score.ess:.1f}, below {least}",
        ),
        (mcse > settings.mcse, f"the worst MCSE is {mcse:.3g}, above {settings.mcse:g}"),
        (r_hat > settings.r_hat, f"the worst R-hat is {r_hat:.3f}, above {settings.r_hat:g}"),
        (untried > 1, "the chains have not yet tried each edge often enough"),
        (lacking and not rival, _support(posterior)),
        (not track.scanned, "it ended before it could look for better models by other means"),
        (posterior.exclusions_matter, "models that could not be scored may matter"),
        (problem.scorer.doubt, problem.scorer.doubt or ""),
        (posterior.rounding_matters, "the counts are so large that rounding error may matter"),
    ]
    failures = [text for failed, text in checks if failed]
    mixing = diagnostics.mixing_shortfall(score, r_hat)
    unmixed = (
        stuck
        or rival
        or mixing > 1
        or not posterior.check.rough
        or posterior.rounding_matters
        or (untried > 1 and math.isnan(score.ess))
    )
    shortfall = max(
        diagnostics.score_shortfall(score, settings.r_hat),
        (mcse / settings.mcse) ** 2,
        (r_hat - 1) / (settings.r_hat - 1),
        untried,
    )
    grade = UNMIXED if unmixed else ROUGH if failures else CONVERGED
    return Verdict(
        grade,
        failures,
        diagnostics.worst_error(edges["mcse"].fillna(0).to_numpy()),
        mixing if unmixed else shortfall,
    )


def _support(posterior: Posterior) -> str:
    rounds, among = len(posterior.track.archive.rounds), len(posterior.check.supporters)
    return (
        f"of {plural(rounds, 'round')} of annealing from nothing, {among} ended among the draws, "
        f"which is {posterior.check.rounds_lacking} too few to rule out another mode"
    )
