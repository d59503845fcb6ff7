"""Where a linear function of θ goes as the fitted counts approach the extended MLE.

Such θ are θ̂ + Kᵀc, where K spans the kernel of X on the face and XKᵀc → −∞ off it. So f·θ is
finite if Kf = 0. It must tend to −∞ if Kf is a positive combination of the rows of XKᵀ, and to +∞
if −Kf is. Otherwise its limit depends on the path taken.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mosslike.faces import lp
from mosslike.runtime.arrays import Floats, Mask

FINITE, UP, DOWN, UNDETERMINED = "finite", "+inf", "-inf", "undetermined"
LIMIT_VALUES = {UP: np.inf, DOWN: -np.inf, UNDETERMINED: np.nan}
# With c in the unit cube and rows of unit length, a value above this is not the LP's own error.
_POSITIVE = 1e-6


def classify(functions: Floats, violated: Callable[[Floats], Floats]) -> list[str]:
    """The limit of each function, given as a row Kf.

    ``violated(c)`` gives rows of XKᵀ at which XKᵀc is greatest; they join the LP as it needs them.
    """
    functions, width = _unit(functions), functions.shape[1]
    rises, falls = np.zeros((2, len(functions)), bool)
    rows, settled = np.empty((0, width)), set()
    for k in np.flatnonzero(functions.any(axis=1)):
        for possible, objective in ((rises, functions[k]), (falls, 0.0 - functions[k])):
            key = (objective.round(12) + 0.0).tobytes()
            while not possible[k] and key not in settled:
                c = np.sign(objective)
                if len(rows):
                    c = lp.maximise(objective, rows, (-np.inf, 0.0), (-1.0, 1.0)).x
                if objective @ c <= _POSITIVE:
                    settled.add(key)
                    break
                cuts = _unit(violated(c))
                cuts = cuts[cuts @ c > _POSITIVE / 2]
                if len(cuts):
                    rows = np.concatenate([rows, np.unique(cuts, axis=0)])
                else:
                    rises |= functions @ c > _POSITIVE
                    falls |= functions @ c < -_POSITIVE
    return named(rises, falls)


def named(rises: Mask, falls: Mask) -> list[str]:
    """The limit of each function, from the ways in which it can diverge."""
    names = np.array([[FINITE, DOWN], [UP, UNDETERMINED]])
    return names[rises.astype(int), falls.astype(int)].tolist()


def values(status: list[str], finite: Floats) -> Floats:
    """The value of each limit: ±∞, NaN if undetermined, or else its entry in ``finite``."""
    return np.array([LIMIT_VALUES.get(s, value) for s, value in zip(status, finite, strict=True)])


def _unit(rows: Floats) -> Floats:
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
