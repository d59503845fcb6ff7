"""Firth's (1993) penalised likelihood, whose maximum is finite even where the MLE is not.

The penalty is half the log determinant of the information, which is Jeffreys's prior. Its gradient
is that of adding h/2 cases to each cell, where h is the cell's leverage.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import lapack, solve_triangular

from mosslike.errors import SolverError
from mosslike.faces.matrices import exact
from mosslike.faces.matrices.columns import Columns
from mosslike.fits.explicit import ListedFace
from mosslike.fits.likelihood import Derivatives, Listing, OnListedCells, Point
from mosslike.kernels.newton import NewtonResult, Stopping
from mosslike.runtime.arrays import Floats

# A step takes the leverages as fixed, so convergence is linear and may need many.
_MOST_STEPS, _PROFILE_TOLERANCE, _MOST_DOUBLINGS = 5_000, 1e-7, 12
_STIFFNESS = 1e6  # of the spring that holds a function at a value, over its own information


class Penalised(OnListedCells):
    """The penalised likelihood, on independent columns."""

    def at(self, theta: Floats) -> Point:
        plain = super().at(theta)
        if not (plain.means > 0).all():  # a step so long that it underflows is cut back
            return plain._replace(total=math.inf)
        rows = self.listing.centred(self.matrix, plain.means)
        root, failed = lapack.dpotrf((rows.T * plain.means) @ rows, lower=True)
        if failed:
            return plain._replace(total=math.inf)

        def derivatives() -> Derivatives:
            sums, complete, missing = plain.derivatives()
            added = plain.means * np.square(solve_triangular(root, rows.T, lower=True)).sum(0) / 2
            return Derivatives(sums - added @ rows, complete + (rows.T * added) @ rows, missing)

        return Point(plain.total - np.log(root.diagonal()).sum(), plain.means, derivatives)


class _Held(Penalised):
    """The same, with a stiff spring that holds one linear function of θ at a ``value``."""

    def __init__(self, free: Penalised, function: Floats, error: float) -> None:
        super().__init__(free.listing, free.matrix)
        self._function, self._stiffness, self.value = function, _STIFFNESS / error**2, 0.0

    def at(self, theta: Floats) -> Point:
        free, stretch = super().at(theta), float(self._function @ theta) - self.value
        pull = self._stiffness * self._function

        def derivatives() -> Derivatives:
            sums, complete, missing = free.derivatives()
            return Derivatives(
                sums + pull * stretch, complete + np.outer(pull, self._function), missing
            )

        return Point(free.total + self._stiffness * stretch**2 / 2, free.means, derivatives)


class WholeListing(ListedFace):
    """Stands in for a face: Firth's fit is positive on every listed cell."""

    def __init__(self, listing: Listing, columns: Columns) -> None:
        self.listing, self.columns, self.matrix = listing, columns, listing.matrix(columns)
        self.on = np.ones(len(self.matrix), bool)
        self.kept = exact.compact_echelon(self.matrix.T @ self.matrix)[0]
        self.penalised = Penalised(listing, self.matrix[:, self.kept])

    def fit(self, tolerance: float) -> NewtonResult:
        if not len(self.kept):
            return super().fit(tolerance)
        stopping = Stopping(tolerance, most_steps=_MOST_STEPS)
        return self.penalised.maximise(self.penalised.start(), stopping).checked()


class Profile:
    """The penalised likelihood of one linear function of θ (Heinze and Schemper 2002)."""

    def __init__(self, free: Penalised, best: NewtonResult, function: Floats, error: float) -> None:
        self._held, self._best, self._error = _Held(free, function, error), best, error
        self._estimate, self._theta = float(function @ best.theta), best.theta

    def root(self, distance: float) -> float:
        """The root of the likelihood-ratio statistic, at some distance from the estimate."""
        if not distance:
            return 0.0
        self._held.value = self._estimate + distance
        stopping = Stopping(_PROFILE_TOLERANCE, most_steps=_MOST_STEPS)
        found = self._held.maximise(self._theta, stopping).checked()
        self._theta = found.theta
        return math.sqrt(2 * max(self._best.loglik - found.loglik, 0))

    def reach(self, side: int, multiple: float) -> float:
        """How far from the estimate, on the side −1 or 1, that root comes to a ``multiple``."""
        from scipy.optimize import brentq

        self._theta, near, far = self._best.theta, 0.0, multiple * self._error
        for _ in range(_MOST_DOUBLINGS):
            if self.root(side * far) > multiple:
                return brentq(lambda x: self.root(side * x) - multiple, near, far, xtol=far * 1e-5)
            near, far = far, 1.5 * far
        raise SolverError("the penalised likelihood is too flat to give a confidence limit")
