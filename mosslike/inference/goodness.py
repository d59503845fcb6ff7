"""Residuals and tests of fit, from counts and their fitted means."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from mosslike.errors import on_command_line
from mosslike.runtime.arrays import Floats

FRACTIONAL = "the counts are not whole numbers, so the χ² distribution does not apply"
# Below this, three terms of the series for eˣ − 1 − x are more exact than the subtraction.
_SERIES = 1e-4


class Goodness(NamedTuple):
    """G² and X² on the corrected df. Where ``warning`` says why, the p-values are ``None``."""

    deviance: float
    pearson: float
    df: int
    deviance_p_value: float | None
    pearson_p_value: float | None
    warning: str | None


def unit_deviances(counts: Floats, means: Floats) -> Floats:
    """Each cell's 2 [n log(n/m) − n + m].

    The last two terms add up to zero at the maximum. Keeping them makes the sum's error of second
    order in the fit's, and each term is written so that nothing large cancels.
    """
    seen = counts > 0
    x = np.log(np.maximum(means[seen] / counts[seen], 1e-300))
    excess = np.where(np.abs(x) < _SERIES, x * x * (1 / 2 + x / 6 + x * x / 24), np.expm1(x) - x)
    units = 2 * means
    units[seen] = 2 * counts[seen] * excess
    return units


def residuals(counts: Floats, means: Floats) -> tuple[Floats, Floats]:
    """Pearson and deviance residuals; zero off the face."""
    pearson = (counts - means) / np.sqrt(np.where(means > 0, means, 1.0))
    return pearson, np.sign(counts - means) * np.sqrt(unit_deviances(counts, means))


def statistics(counts: Floats, means: Floats, elsewhere: float) -> tuple[float, float]:
    """G² and X², from the observed cells and the sum of the means of the empty ones."""
    return (
        float(unit_deviances(counts, means).sum() + 2 * elsewhere),
        float(((counts - means) ** 2 / means).sum() + elsewhere),
    )


def cochran_violation(means: Floats) -> str | None:
    """How expected counts break Cochran's rule: none below 1, and at most a fifth below 5."""
    small = (means < 5).mean()
    if means.min() >= 1 and small <= 0.2:
        return None
    return f"{small:.0%} are below 5, and the least is {means.min():.2g}"


def simulator(method: str) -> str:
    """What a user types for a simulated p-value: the command's flag, or else this method."""
    return "--replicates 999" if on_command_line.get() else method


def chi_squared_tail(statistic: float, df: int) -> float:
    """The p-value of a statistic that has the χ² distribution."""
    return float(chdtrc(df, statistic))
