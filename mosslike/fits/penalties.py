"""What one fit says about a model, and the criteria that rank it. Higher is always better."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any, NamedTuple

from mosslike.errors import DataError

PENALISED = ("cbic", "bic", "caic", "aic")
CORRECTED = ("cbic", "caic")  # these charge for d_F, the others for d
# A dimension past the range of a float, as in a very wide saturated model, makes the score −∞.
HUGE = 1e300


class Score(NamedTuple):
    """The maximised log-likelihood of a model, with the sizes that its penalties need."""

    loglik: float
    dimension: int
    face_dimension: int
    face_cells: int | None  # counted only on request where the table is not listed


Row = tuple[float, int, int, int | None]  # the same fields, and quicker to make


@lru_cache(maxsize=64)
def penalty(criterion: str, n: float) -> float:
    """The cost of one dimension: 1 under AIC and cAIC, and otherwise half the log of N."""
    if criterion in ("aic", "caic"):
        return 1.0
    if n < 1 - 1e-9:
        raise DataError(
            f"the counts add up to {n:g}, less than one case, so BIC has no meaning; "
            "scale the weights to add up to the sample size"
        )
    return math.log(max(n, 1)) / 2


def penalised(criterion: str, n: float, score: Any) -> float:
    """The value of a :class:`Score` under one of the ``PENALISED`` criteria."""
    dimension = score.face_dimension if criterion in CORRECTED else score.dimension
    return score.loglik - penalty(criterion, n) * (dimension if dimension < HUGE else math.inf)


def edge_log_odds(n: float, pairs: int) -> float:
    """The prior log odds of an edge, where so many pairs are candidates: min(1, 1.1√N / pairs).

    BIC charges for the cases and not for the candidates. With these odds an edge pays at least
    about log(pairs), which is the risk inflation criterion of Foster and George (1994), and noise
    has a probable edge in one table of forty. With 2√N it had one in twenty, or with 25 cases one
    in ten.
    """
    return min(math.log(1.1 * math.sqrt(max(n, 1)) / max(pairs, 1)), 0.0)


def higher_log_odds(n: float, triples: int) -> float:
    """The prior log odds of a term of three or more variables, where so many triples could enter.

    They are even from 200 cases, or from eight cases for each triple. With fewer, such terms can
    separate a response by chance, and BIC's charge is too small to stop them.
    """
    return min(2 * math.log(max(n, 1) / min(8 * max(triples, 1), 200)), 0.0)
