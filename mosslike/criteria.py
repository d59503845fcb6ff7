"""What one fit says about a model, and the criteria that rank it. Higher is always better."""

from __future__ import annotations

import math
from typing import NamedTuple

from mosslike.errors import DataError

CRITERIA = ("cbic", "bic")
LABELS = {"cbic": "cBIC", "bic": "BIC"}


class Score(NamedTuple):
    """The maximised log-likelihood of a model, with the sizes that its penalties need."""

    loglik: float
    dimension: int
    face_dimension: int
    face_cells: int


def penalty(n: float) -> float:
    """The cost of one dimension under BIC and cBIC: half the log of the sample size."""
    if n < 1 - 1e-9:
        raise DataError(
            f"the counts add up to {n:g}, less than one case, so BIC has no meaning; "
            "scale the weights to add up to the sample size"
        )
    return math.log(max(n, 1)) / 2
