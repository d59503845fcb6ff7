"""MCSE, ESS and R-hat, as in Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).

These equal ArviZ's ``ess(method="mean")`` and ``rhat(method="split")``, which the tests check, but
take thousands of indicators at once. For 0/1 draws, rank normalisation would change neither.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import fft
from scipy.special import ndtr

from mosslike.models.terms import Term
from mosslike.runtime.arrays import Floats, Ints
from mosslike.selection.sample.draws import Draws

CONVERGED, UNCONVERGED, STUCK, CONSTANT = "converged", "not converged", "stuck", "never moved"
# Below this many effective draws of the log weight, the MCSE itself cannot be trusted.
LEAST_ESS = 100
SCORE_R_HAT = 1.05
# Chains are in different modes if R-hat is above this and their frequencies this far apart.
_STUCK_R_HAT, _STUCK_GAP = 1.3, 0.5
_MIXED_R_HAT, _MIXED_SCORE_R_HAT, _MIXED_ESS = 1.2, 1.1, 25
_ERROR_RISK = 0.01  # less than is claimed, since the MCSE are themselves estimates
USABLE_ERROR = 0.05  # of frequencies that need no resamples beside them
_SAME_VALUE, _BATCH = 1e-3, 1 << 21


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


def constant(value: float) -> Diagnosis:
    """The diagnosis of draws that never changed."""
    return Diagnosis(value, math.nan, math.nan, math.nan, 0.0)


def diagnose(values: Floats) -> Diagnosis:
    """Diagnose draws that have one row per chain. Constant ones get NaN for all but the mean."""
    if np.ptp(values) < _SAME_VALUE:
        return constant(float(values.mean()))
    return diagnose_all(values[None])[0]


def diagnose_indicators(holders: Iterable[Ints], chains: int, length: int) -> list[Diagnosis]:
    """Diagnose 0/1 draws, each given by the places of its ones in the chains laid end to end."""
    keys, total = [], chains * length
    found: dict[bytes, Diagnosis] = {}
    waiting: dict[bytes, Ints] = {}

    def flush() -> None:
        values = np.zeros((len(waiting), total))
        for row, places in zip(values, waiting.values(), strict=True):
            row[places] = 1.0
        found.update(zip(waiting, diagnose_all(values.reshape(-1, chains, length)), strict=True))
        waiting.clear()

    for places in holders:  # stuck chains repeat a few patterns many times
        flags = np.zeros(total, bool)
        flags[places] = True
        keys.append(key := np.packbits(flags).tobytes())
        if len(places) in (0, total):
            found[key] = constant(len(places) / total)
        elif key not in found:
            waiting[key] = places
            if len(waiting) * total >= _BATCH:
                flush()
    if waiting:
        flush()
    return [found[key] for key in keys]


def columns_of(held: Any) -> list[Ints]:
    """The places of the ones in each column of a sparse matrix."""
    return np.split(held.indices, held.indptr[1:-1]) if held.shape[1] else []


def diagnose_all(values: Floats) -> list[Diagnosis]:
    """Diagnose several quantities at once. The axes are the quantity, the chain and the draw."""
    size = values.shape[2] // 2
    halves = np.concatenate([values[:, :, :size], values[:, :, -size:]], axis=1)
    means = halves.mean(axis=2)
    padded = fft.next_fast_len(2 * size, real=True)
    spectrum = fft.rfft(halves - means[:, :, None], padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    covariances = fft.irfft(power, padded)[:, :size] / size
    within = covariances[:, 0] * size / (size - 1)
    variance = np.maximum(covariances[:, 0] + means.var(axis=1, ddof=1), 1e-300)
    rho = 1 - (within[:, None] - covariances) / variance[:, None]
    rho[:, 0] = 1
    # Geyer's initial monotone sequence: sum pairs of lags while they are positive.
    last = (size - 3) // 2
    pairs = rho[:, 0 : 2 * last + 2 : 2] + rho[:, 1 : 2 * last + 2 : 2]
    ends = np.argmax((pairs <= 0) | (np.arange(last + 1) == last), axis=1)
    kept = np.where(np.arange(last + 1) < ends[:, None], np.minimum.accumulate(pairs, axis=1), 0)
    tau = 2 * kept.sum(axis=1) - 1 + np.maximum(rho[np.arange(len(rho)), 2 * ends], 0)
    ess = halves[0].size / np.maximum(tau, 1 / math.log10(halves[0].size))
    r_hat = np.sqrt(variance / np.maximum(within, 1e-300))
    columns = (
        values.mean(axis=(1, 2)),
        values.std(axis=(1, 2), ddof=1) / np.sqrt(ess),
        ess,
        np.where(r_hat > 1e6, np.inf, r_hat),
        np.ptp(values.mean(axis=2), axis=1),
    )
    return [Diagnosis(*row) for row in np.transpose(columns).tolist()]


def score_shortfall(score: Diagnosis, r_hat: float) -> float:
    """How many times longer the chains must run for their log weight to have mixed."""
    if math.isnan(score.r_hat):  # all at one value, which only a look by other means can confirm
        return 0.0
    return max(LEAST_ESS / score.ess, (score.r_hat - 1) / (max(r_hat, SCORE_R_HAT) - 1))


def unmoved_error(score: Diagnosis, draws: int) -> float:
    """The MCSE given to an indicator that never moved: one effective draw's worth."""
    return 1 / (draws if math.isnan(score.ess) else min(score.ess, draws))


class Agreement(NamedTuple):
    """About how many times longer the chains must run, which is at most 1 if they are there."""

    shortfall: float  # to meet the targets
    unmixed: float  # for their MCSE to be believed
    error: float = 0.0  # the :func:`worst_error` of the edges, if the log weight has mixed

    @property
    def mixed(self) -> bool:
        """Whether their MCSE can be believed."""
        return self.unmixed <= 1


def mixing_shortfall(score: Diagnosis, worst_r_hat: float) -> float:
    """How many times longer the chains must run for their MCSE to be believed."""
    ratios = (score.r_hat - 1) / (_MIXED_SCORE_R_HAT - 1), _MIXED_ESS / score.ess
    return max(
        (worst_r_hat - 1) / (_MIXED_R_HAT - 1), *np.nan_to_num(ratios, posinf=math.inf).tolist()
    )


def worst_error(errors: Floats) -> float:
    """The error that any edge's frequency seldom passes, given each one's MCSE.

    Among many uncertain edges, one is usually out by more than twice its own error.
    """
    errors = errors[errors > 0]
    if not len(errors):
        return 0.0
    bounds = errors.max() * np.arange(25, 60) / 10
    chances = 2 * ndtr(-bounds[:, None] / errors).sum(axis=1)
    return float(bounds[np.argmax(chances <= _ERROR_RISK)])


def agreement(
    draws: Draws, mcse: float, r_hat: float, corrected: Mapping[Term, Diagnosis]
) -> Agreement:
    """Judge some draws against the targets. Some edges may have ``corrected`` estimates."""
    score = diagnose(np.array(draws.values))
    shortfall = score_shortfall(score, r_hat)
    if (unmixed := mixing_shortfall(score, 1.0)) > 1:  # so the edges need not be looked at
        return Agreement(max(shortfall, unmixed), unmixed)
    edges, held = draws.edges()
    plain = [k for edge, k in zip(edges, columns_of(held), strict=True) if edge not in corrected]
    found = diagnose_indicators(plain, len(draws.values), len(draws))
    found += [corrected[edge] for edge in edges if edge in corrected]
    moved = [one for one in found if not math.isnan(one.r_hat)]
    errors, worst_r_hat = (
        np.array([one.mcse for one in moved]),
        max([1.0, *(one.r_hat for one in moved)]),
    )
    shortfall = max(
        shortfall,
        unmoved_error(score, held.shape[0]) / mcse,
        float(errors.max(initial=0) / mcse) ** 2,
        (worst_r_hat - 1) / (r_hat - 1),
    )
    return Agreement(shortfall, mixing_shortfall(score, worst_r_hat), worst_error(errors))
