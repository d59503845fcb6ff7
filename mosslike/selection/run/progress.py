"""How far a criterion's chains have got, and how far they will get in the time left."""

from __future__ import annotations

import math
from collections.abc import Mapping

from mosslike.fits.penalties import penalty
from mosslike.selection.posterior.memorising import owed_edges
from mosslike.selection.posterior.problem import Problem
from mosslike.selection.posterior.settings import SEGMENT
from mosslike.selection.run import state
from mosslike.selection.run.check import Check, proposal_shortfall
from mosslike.selection.run.driver import Driver
from mosslike.selection.run.state import CriterionRun
from mosslike.selection.run.time_budget import SEARCH
from mosslike.selection.sample import diagnostics, sharing
from mosslike.selection.sample.draws import Draws

# Chains are given up if they would need over twice the length that there is time for. Chains that
# can yet run many times longer are not, for adapting may change their pace altogether.
_FORECAST_MARGIN, _FARTHEST_FORECAST = 2, 4
# In forecasting usable frequencies: the share of the growth that is counted on, and of the error.
_SURE_GROWTH, _SURE_ERROR = 0.65, 0.8
_WORST_LENT = 3  # draws that are so many times further from the targets are not worth sharing


def draws_of(
    problem: Problem, track: CriterionRun, tracks: Mapping[str, CriterionRun]
) -> tuple[Draws, float]:
    """A criterion's draws, with any that it shares, and how many proposals they rest on."""
    lender = tracks.get(problem.lenders.get(track.criterion, ""))
    if lender and len(track.draws) and len(lender.draws):
        lent, own = agreement(problem, lender), agreement(problem, track)
        if lent.mixed and lent.shortfall <= max(_WORST_LENT * own.shortfall, 1):
            draws = sharing.shared(track.draws, lender.draws, penalty(track.criterion, problem.n))
            return draws, track.proposals + lender.proposals
    return track.draws, track.proposals


def agreement(
    problem: Problem, track: CriterionRun, tracks: Mapping[str, CriterionRun] | None = None
) -> diagnostics.Agreement:
    """Judge a criterion's own draws; or given all the ``tracks``, with those that it shares."""
    (draws, proposals), settings = draws_of(problem, track, tracks or {}), problem.settings
    found = diagnostics.agreement(draws, settings.mcse, settings.r_hat, track.corrected)
    untried = proposal_shortfall(proposals, problem.space.open_edges())
    return found._replace(shortfall=max(found.shortfall, untried))


def cannot_mix(driver: Driver, track: CriterionRun) -> bool:
    """Whether the chains are far from mixing in the time left."""
    growth = _growth(driver, track)
    if driver.settings.steps or growth > _FARTHEST_FORECAST:
        return False
    return agreement(driver.job.problem(), track).unmixed > _FORECAST_MARGIN * growth


def will_be_usable(driver: Driver, track: CriterionRun, hopeful: bool) -> bool:
    """Whether the frequencies should end within ``USABLE_ERROR``, or meet the user's targets.

    If one is ``hopeful``, chains that are about to sample are taken to.
    """
    if not len(track.draws):
        return hopeful and bool(track.exploration and track.exploration.first_round)
    growth = max(_SURE_GROWTH * _growth(driver, track), 1) if hopeful and not track.stop else 1
    found = agreement(driver.job.problem(), track, driver.run.tracks)
    close = found.error <= _SURE_ERROR * diagnostics.USABLE_ERROR * math.sqrt(growth)
    if found.unmixed > growth or not (close or track.stop == state.TARGET):
        return False
    return growth > 1 or ((check := Check(track)).rough and not check.rival)


def can_give_up(problem: Problem, track: CriterionRun) -> bool:
    """Whether nobody asked for a costly criterion, and its chains have not mixed."""
    return problem.can_spare(track.criterion) and not _has_mixed(problem, track)


def owes_edges(problem: Problem, track: CriterionRun, tracks: Mapping[str, CriterionRun]) -> bool:
    """Whether nobody asked for a costly criterion, and its chance zeros will withhold it."""
    if not (problem.can_spare(track.criterion) and len(track.draws)):
        return False
    usual = tracks["bic"]
    return _has_mixed(problem, usual) and bool(
        owed_edges(track.draws.edge_shares(), usual.draws.edge_shares())
    )


def _has_mixed(problem: Problem, track: CriterionRun) -> bool:
    return len(track.draws) > 0 and agreement(problem, track).mixed


def _growth(driver: Driver, track: CriterionRun) -> float:
    """How many times longer the chains can become in the time left."""
    segments, seconds = driver.sampling.get(track.criterion, (0, 0.0))
    if not (segments and track.steps):
        return math.inf
    return 1 + driver.budget.left(SEARCH) / (seconds / segments * track.steps / SEGMENT)
