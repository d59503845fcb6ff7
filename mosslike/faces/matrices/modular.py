"""Block elimination of an integer Gram matrix modulo a prime, with BLAS doing the work.

Residues are floats between ±p/2 with p < 2²⁰, so 2¹⁴ products add up exactly, and a matrix product
needs reducing only once (Dumas, Giorgi and Pernet 2008).
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from mosslike.kernels.modular_rank import PRIME, sweep
from mosslike.runtime import deadline
from mosslike.runtime.arrays import Floats

PRIMES = (PRIME, 1_048_571.0, 1_048_559.0)
_PANEL = 96
# Residues that a multiplier makes all this small are taken for fractions with that denominator.
_LARGEST_ENTRY, _LARGEST_DENOMINATOR = 1 << 11, 1 << 8


class Elimination:
    """``pivots`` are columns that are independent modulo the prime, and so truly independent.

    Over the integers a Gram matrix with a zero pivot has a zero row there. ``is_faithful`` is false
    if that failed modulo the prime, which shows that an independent column was passed over.
    """

    def __init__(self, matrix: Floats, prime: float = PRIME) -> None:
        self._prime, self._size = prime, len(matrix)
        self._live = live = np.flatnonzero(matrix.diagonal())
        # The pivots' rows of the Schur complements, and the same with each panel's pivots made I.
        upper, self._solved = np.zeros((2, len(live), len(live)))
        self._swept, self.is_faithful, rank = np.zeros(len(live), bool), True, 0
        for start in range(0, len(live), _PANEL):
            deadline.check()
            panel = slice(start, start + _PANEL)
            rows = self._reduce(matrix[live[panel]].take(live[start:], axis=1))
            rows = self._reduce(rows - upper[:rank, panel].T @ self._solved[:rank, start:])
            corner = rows[:, :_PANEL].copy()
            self._swept[panel] = swept = sweep(corner, prime)
            solved = self._reduce(self._reduce(corner[swept][:, swept]) @ rows[swept])
            rest = rows[~swept] - rows[~swept, :_PANEL][:, swept] @ solved
            places = np.arange(len(swept))
            early = solved[:, : len(swept)][places < places[swept, None]]
            self.is_faithful &= not (early.any() or self._reduce(rest).any())
            new = slice(rank, rank := rank + len(solved))
            upper[new, start:], self._solved[new, start:] = rows[swept], solved
        self.pivots = live[self._swept]

    def _reduce(self, values: Floats) -> Floats:
        return values - self._prime * np.rint(values * (1 / self._prime))

    def small_kernel(self) -> Floats | None:
        """Small integer rows that are the kernel modulo the prime, or ``None`` if there are none.

        Row k is positive at the k-th column that is no pivot, and zero at the other such columns.
        """
        pivots, rank = np.flatnonzero(self._swept), len(self.pivots)
        weights = -self._solved[:rank, ~self._swept]
        ends = np.searchsorted(pivots, np.arange(0, len(self._live) + _PANEL, _PANEL))
        for start, stop in reversed(list(pairwise(ends))):
            deadline.check()
            later = self._solved[start:stop, pivots[stop:]] @ weights[stop:]
            weights[start:stop] = self._reduce(weights[start:stop] - later)
        dependent = np.ones(self._size, bool)
        dependent[self.pivots] = False
        free = np.flatnonzero(dependent)
        kernel = np.zeros((len(free), self._size))
        kernel[np.arange(len(free)), free] = 1
        kernel[np.ix_(np.searchsorted(free, self._live[~self._swept]), self.pivots)] = weights.T
        for k in np.flatnonzero(np.abs(kernel).max(axis=1, initial=0) > _LARGEST_ENTRY):
            if not self._clear_fractions(kernel[k]):
                return None
        return kernel

    def _clear_fractions(self, row: Floats) -> bool:
        """Multiply a row in place by the least number that makes it small, if there is one."""
        multipliers = np.arange(2.0, _LARGEST_DENOMINATOR)
        for value in np.unique(row):
            multipliers = multipliers[np.abs(self._reduce(multipliers * value)) <= _LARGEST_ENTRY]
            if not len(multipliers):
                return False
        row[:] = self._reduce(multipliers[0] * row)
        return True
