"""MCSE, ESS and R-hat of inclusion indicators. No other module imports ArviZ."""

from __future__ import annotations

import math
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import platformdirs

from mosslike.runtime.arrays import Floats
from mosslike.runtime.cache import is_writable, prepare_matplotlib, writable_folder
from mosslike.sampling.draws import Draws

CONVERGED, UNCONVERGED, STUCK, CONSTANT = "converged", "not converged", "stuck", "never moved"
# Below this many effective draws of the log weight, the MCSE itself cannot be trusted.
LEAST_ESS = 100
_SCORE_R_HAT = 1.05
# Chains are in different modes if R-hat is above this and their frequencies this far apart.
_STUCK_R_HAT, _STUCK_GAP = 1.3, 0.5


class Diagnosis(NamedTuple):
    """The mean of some draws with its diagnostics, and the range of the chains' own means."""

    probability: float
    mcse: float
    ess: float
    r_hat: float
    spread: float

    def status(self, mcse: float, r_hat: float) -> str:
        """The verdict on an indicator, given the targets."""
        if math.isnan(self.r_hat):
            return CONSTANT
        if self.r_hat > _STUCK_R_HAT and self.spread > _STUCK_GAP:
            return STUCK
        return CONVERGED if self.mcse <= mcse and self.r_hat <= r_hat else UNCONVERGED


@cache
def arviz() -> Any:
    """The ArviZ module, imported without its warning and without need of a home folder."""
    prepare_matplotlib()
    before = os.environ.get("XDG_CACHE_HOME")
    if not is_writable(Path(platformdirs.user_cache_dir("arviz"))):
        os.environ["XDG_CACHE_HOME"] = str(writable_folder("libraries"))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            import arviz
    finally:
        os.environ.pop("XDG_CACHE_HOME", None)
        os.environ.update({} if before is None else {"XDG_CACHE_HOME": before})
    return arviz


@contextmanager
def _quietly() -> Iterator[None]:
    """ArviZ's numba helpers take longer to compile than they save."""
    flags = arviz().Numba
    before, flags.numba_flag = flags.numba_flag, False
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            yield
    finally:
        flags.numba_flag = before


def diagnose(values: Floats) -> Diagnosis:
    """Diagnose draws that have one row per chain. Constant ones get NaN for all but the mean.

    For 0/1 draws, rank normalisation changes neither R-hat nor ESS, so it is skipped.
    """
    mean, spread = float(values.mean()), float(np.ptp(values.mean(axis=1)))
    if np.ptp(values) < 1e-5:
        return Diagnosis(mean, math.nan, math.nan, math.nan, 0.0)
    with _quietly():
        ess = np.asarray(arviz().ess(values, method="mean")).item()
        r_hat = np.asarray(arviz().rhat(values, method="split")).item()
    r_hat = math.inf if math.isnan(r_hat) or r_hat > 1e6 else r_hat
    return Diagnosis(mean, float(values.std(ddof=1)) / math.sqrt(ess), ess, r_hat, spread)


def indicators(draws: Draws, held: Any, columns: Sequence[int]) -> Iterator[Floats]:
    """Columns of a matrix from :class:`Draws`, each with one row per chain."""
    for k in columns:
        values = np.zeros(held.shape[0])
        values[held.indices[held.indptr[k] : held.indptr[k + 1]]] = 1.0
        yield values.reshape(len(draws.values), -1)


def score_shortfall(score: Diagnosis, r_hat: float) -> float:
    """How many times longer the chains must run for their log weight to have mixed."""
    if math.isnan(score.r_hat):  # from dispersed starts, all chains have come to one value
        return 0.0
    return max(LEAST_ESS / score.ess, (score.r_hat - 1) / (max(r_hat, _SCORE_R_HAT) - 1))


def unmoved_error(score: Diagnosis, draws: int) -> float:
    """The MCSE given to an indicator that never moved: one effective draw's worth."""
    return 1 / (draws if math.isnan(score.ess) else min(score.ess, draws))


def shortfall(draws: Draws, mcse: float, r_hat: float) -> float:
    """About how many times longer the chains must run; at most 1 if every target is met."""
    score = diagnose(np.array(draws.values))
    worst = score_shortfall(score, r_hat)
    if worst > 3:  # nowhere near, so the edges need not be looked at
        return worst
    edges, held = draws.edges()
    worst = max(worst, unmoved_error(score, held.shape[0]) / mcse)
    for values in indicators(draws, held, range(len(edges))):
        found = diagnose(values)
        if not math.isnan(found.r_hat):
            worst = max(worst, (found.mcse / mcse) ** 2, (found.r_hat - 1) / (r_hat - 1))
    return worst
