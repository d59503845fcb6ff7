"""How closely a likelihood is maximised, and the one way in which that is relaxed.

A tolerance is on the Newton decrement, which bounds the error of the log-likelihood. The usual
error is far smaller, because the last step's predicted gain is added on.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from typing import TypeVar

from mosslike.errors import MosslikeWarning, SolverError

SCORE_TOLERANCE = 1e-6
# Each of these is what is wanted, followed by what will serve.
FIT_TOLERANCES = (1e-12, 1e-9, SCORE_TOLERANCE)
ESTIMATE_TOLERANCES = (1e-18, 1e-12, 1e-8)  # standard errors need more digits than likelihoods
BOUND_TOLERANCES = (1e-9, 1e-6)  # on an outer set the maximum need not exist

Result = TypeVar("Result")


def tightest(attempt: Callable[[float], Result], tolerances: Sequence[float]) -> Result:
    """``attempt(tolerance)`` for the first tolerance at which it raises no :class:`SolverError`.

    Where counts near 10⁹ lie next to ones, rounding error can keep the decrement above a tight
    tolerance. Settling for a later one gives a :class:`MosslikeWarning`.
    """
    try:
        return attempt(tolerances[0])
    except SolverError as error:
        failure = error
    for tolerance in tolerances[1:]:
        try:
            result = attempt(tolerance)
        except SolverError:
            continue
        warnings.warn(
            f"rounding error stopped a fit at a tolerance of {tolerance:g}, not {tolerances[0]:g}; "
            "the last digits of its estimates are uncertain",
            MosslikeWarning,
            stacklevel=2,
        )
        return result
    raise failure
