"""Residuals and tests of fit, from counts and the logs of their fitted means.

The means themselves underflow on a table of a thousand variables.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc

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


def unit_deviances(counts: Floats, logs: Floats) -> Floats:
    """Each cell's 2 [n log(n/m) − n + m].

    The last two terms add up to zero at the maximum. Keeping them makes the sum's error of second
    order in the fit's, and each term is written so that nothing large cancels.
    """
    seen = counts > 0
    x = logs[seen] - np.log(counts[seen])
    excess = np.where(np.abs(x) < _SERIES, x * x * (1 / 2 + x / 6 + x * x / 24), np.expm1(x) - x)
    units = 2 * np.exp(logs)
    units[seen] = 2 * counts[seen] * excess
    return units


def residuals(counts: Floats, logs: Floats) -> tuple[Floats, Floats]:
    """Pearson and deviance residuals; zero off the face, and infinite past the range of a float."""
    pearson, seen = 0.0 - np.exp(logs / 2), counts > 0
    with np.errstate(over="ignore"):
        pearson[seen] = 2 * np.sqrt(counts[seen]) * np.sinh((np.log(counts[seen]) - logs[seen]) / 2)
    return pearson, np.sign(pearson) * np.sqrt(unit_deviances(counts, logs))


def statistics(counts: Floats, logs: Floats, elsewhere: float) -> tuple[float, float]:
    """G² and X², from the observed cells and the sum of the means of the empty ones."""
    with np.errstate(over="ignore"):
        pearson = np.square(residuals(counts, logs)[0]).sum()
    return float(unit_deviances(counts, logs).sum() + 2 * elsewhere), float(pearson + elsewhere)


def cochran_violation(means: Floats) -> str | None:
    """How expected counts break Cochran's rule: none below 1, and at most a fifth below 5."""
    small = (means < 5).mean()
    if means.min() >= 1 and small <= 0.2:
        return None
    return f"{small:.0%} are below 5, and the least is {means.min():.2g}"


def simulator(method: str) -> str:
    """What a user types for a simulated p-value: the command's flag, or else this method."""
    return "mosslike fit --replicates 999" if on_command_line.get() else method


def chi_squared_tail(statistic: float, df: int) -> float:
    """The p-value of a statistic that has the χ² distribution."""
    return float(chdtrc(df, statistic))


class FTest(NamedTuple):
    """The second-order F of Rao and Scott (1984), whose degrees of freedom are not whole."""

    f: float
    numerator_df: float
    denominator_df: float

    @classmethod
    def of(cls, statistic: float, df: int, effects: Floats, error_df: float) -> FTest:
        """From a χ² statistic and the symmetric matrix Δ of its design effects; NaN if Δ = 0."""
        if not np.trace(effects) > 0:
            return cls(math.nan, math.nan, math.nan)
        mean = float(np.trace(effects)) / len(effects)
        matched = df * mean**2 * len(effects) / float(np.square(effects).sum())
        return cls(statistic / (df * mean), matched, matched * error_df)

    @property
    def p_value(self) -> float:
        """The chance of so large an F."""
        if self.denominator_df == math.inf:
            return float(chdtrc(self.numerator_df, self.f * self.numerator_df))
        return float(fdtrc(self.numerator_df, self.denominator_df, self.f))
