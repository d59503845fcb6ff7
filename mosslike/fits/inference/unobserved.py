"""What a fit predicts for the cells that are never recorded, as in capture–recapture."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from mosslike.errors import DataError, option
from mosslike.fits.covariance import quantile
from mosslike.fits.inference import limits
from mosslike.fits.inference.fitted import FittedModel


class Population(NamedTuple):
    """N plus the predicted counts of the unobservable cells.

    ``status`` is ``"finite"``, ``"+inf"``, or ``"undetermined"`` where the model does not identify
    the total. The interval is log-normal in the unobserved count, and takes the model as known.
    """

    status: str
    estimate: float | None
    lower: float | None
    upper: float | None


class Unobserved:
    """The ``status`` and predicted ``counts`` of a fit's unobservable cells."""

    def __init__(self, fitted: FittedModel) -> None:
        if not len(fitted.data.unobservable):
            raise DataError(f"the table has no unobservable cells; see {option('unobservable')}")
        self._data, self._estimates = fitted.data, fitted.estimates
        self._rows = self._estimates.rows(self._data.unobservable)
        self.status = self._estimates.limits(self._rows)
        self.counts = np.exp(limits.values(self.status, self._rows @ self._estimates.theta))

    def to_frame(self) -> pd.DataFrame:
        """A row for each cell."""
        return self._data.frame(self._data.unobservable, status=self.status, predicted=self.counts)

    def population(self, level: float) -> Population:
        """The total, with its interval."""
        if limits.UP in self.status:
            return Population(limits.UP, math.inf, None, None)
        if limits.UNDETERMINED in self.status:
            return Population(limits.UNDETERMINED, None, None, None)
        n, hidden = self._data.n, float(self.counts.sum())
        if not hidden:  # the fit sends the hidden cells to zero, and gives no upper limit
            return Population(limits.FINITE, float(n), float(n), None)
        variance = self._estimates.errors((self.counts @ self._rows)[None])[0] ** 2 + hidden
        spread = math.exp(quantile(level) * math.sqrt(math.log1p(variance / hidden**2)))
        return Population(limits.FINITE, n + hidden, n + hidden / spread, n + hidden * spread)
