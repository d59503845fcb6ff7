"""The covariance of a fit's coefficients: bread, meat, bread.

The bread is the inverse of the information. The meat is the covariance of the sum of the cases'
scores, which depends on how the cases were sampled and on whether their blanks were filled in.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import LinAlgError, eigh
from scipy.special import ndtri, stdtrit

from mosslike.data.counts.sparse import Codes, SparseCounts
from mosslike.errors import OptionError, SolverError
from mosslike.fits.likelihood import Derivatives
from mosslike.runtime.arrays import Floats, Ints, Mask

# A direction in which less than this share of the information is observed has none.
_NONE_OBSERVED, _ASIDE = 1e-6, 1e-6


def covariance(
    bread: Floats, data: SparseCounts, scores: Callable[[Codes], Any], is_likelihood: bool = True
) -> Floats:
    """The covariance of the coefficients, given a function for the scores of any cases.

    For a simple random sample and a true likelihood it is the bread alone. With imputations it
    follows Rubin's (1987) rules, with each copy's estimate one Newton step from the average's.
    """
    design, copies = data.design, data.imputations
    if design and copies:
        known = scores(design.cells[: len(design.cells) - len(copies.weights)])
        meats = [design.covariance(np.vstack([known, scores(copy)])) for copy in copies.draws]
        within = bread @ np.mean(meats, axis=0) @ bread
    elif design:
        within = bread @ design.covariance(scores(design.cells)) @ bread
    elif is_likelihood:
        within = bread
    else:
        steps = scores(data.cells) @ bread
        within = (steps.T * data.counts) @ steps
    if not copies:
        return within
    steps = np.array([copies.weights @ scores(copy) for copy in copies.draws]) @ bread
    steps, count = steps - steps.mean(axis=0), len(steps)
    return within + (1 + 1 / count) * steps.T @ steps / (count - 1)


def quantile(level: float, df: float = math.inf) -> float:
    """The multiple of a standard error that gives a two-sided interval, by t on so many df."""
    if not 0 < level < 1:
        raise OptionError(f"level must lie between 0 and 1, not {level!r}")
    return float(stdtrit(df, (1 + level) / 2) if df < math.inf else ndtri((1 + level) / 2))


def error_df(data: SparseCounts) -> float:
    """The degrees of freedom of a standard error: a survey's design df, and otherwise ∞."""
    return max(data.design.df, 1) if data.design else math.inf


class ObservedInformation:
    """The information that blanks leave on the ``kept`` columns, with its ``flat`` directions."""

    def __init__(self, found: Derivatives, kept: Ints) -> None:
        _, complete, missing = found
        assert missing is not None
        self.matrix = complete - missing
        try:
            lost, self._directions = eigh(missing[np.ix_(kept, kept)], complete[np.ix_(kept, kept)])
        except LinAlgError:
            raise SolverError("the information matrix of the fit with blanks is singular") from None
        self._flat = 1 - lost < _NONE_OBSERVED
        seen = self._directions[:, ~self._flat] / np.sqrt(1 - lost[~self._flat])
        self.inverse, self.flat = seen @ seen.T, int(self._flat.sum())

    def undetermined(self, functions: Floats) -> Mask:
        """Which linear functions of the kept coefficients change along a flat direction."""
        slopes = np.square(functions @ self._directions)
        return slopes[:, self._flat].sum(axis=1) > _ASIDE * slopes.sum(axis=1)
