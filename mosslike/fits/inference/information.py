"""The covariance of a fit with blanks, from the observed information."""

from __future__ import annotations

import numpy as np
from scipy.linalg import LinAlgError, eigh

from mosslike.errors import SolverError
from mosslike.runtime.arrays import Floats, Ints, Mask

# A direction in which less than this share of the information is observed has none.
_NONE_OBSERVED, _ASIDE = 1e-6, 1e-6


class ObservedInformation:
    """On the ``kept`` columns. The likelihood is ``flat`` in so many directions among them."""

    def __init__(self, complete: Floats, missing: Floats, kept: Ints) -> None:
        try:
            lost, self._directions = eigh(missing[np.ix_(kept, kept)], complete[np.ix_(kept, kept)])
        except LinAlgError:
            raise SolverError("the information matrix of the fit with blanks is singular") from None
        self._flat = 1 - lost < _NONE_OBSERVED
        seen = self._directions[:, ~self._flat] / np.sqrt(1 - lost[~self._flat])
        self.covariance, self.flat = seen @ seen.T, int(self._flat.sum())

    def undetermined(self, functions: Floats) -> Mask:
        """Which linear functions of the kept coefficients change along a flat direction."""
        slopes = np.square(functions @ self._directions)
        return slopes[:, self._flat].sum(axis=1) > _ASIDE * slopes.sum(axis=1)
