"""A survey's design, and the covariance of weighted totals between its clusters."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mosslike.runtime.arrays import Floats, Ints


class Design(NamedTuple):
    """The weight that each cluster has in each cell. Without clusters, each row is one.

    A cluster whose rows were all dropped still belongs to its stratum, as in a domain's estimates.
    """

    cells: NDArray[np.int16]
    weights: Floats  # which add up to the number of rows
    clusters: Ints  # of each of those
    strata: Ints  # of each cluster

    @property
    def df(self) -> int:
        """The clusters less the strata."""
        return len(self.strata) - len(np.unique(self.strata))

    def covariance(self, rows: Any) -> Floats:
        """That of n × the weighted means of some variables, given as a sparse row for each cell.

        Clusters are taken to be drawn with replacement within strata (Binder 1983).
        """
        from scipy import sparse

        def grouping(groups: Ints, values: Floats, count: int) -> Any:
            places = groups, np.arange(len(groups))
            return sparse.csr_array((values, places), shape=(count, len(groups)))

        sizes = np.bincount(self.strata)
        spread = sizes / (sizes - 1)
        # The last column is each cluster's weight, by which the totals become ratios.
        rows = sparse.hstack([sparse.csr_array(rows), np.ones((len(self.weights), 1))], "csr")
        totals = grouping(self.clusters, self.weights, len(self.strata)) @ rows
        sums = grouping(self.strata, np.ones(len(self.strata)), len(sizes)) @ totals
        moments = (totals.T @ sparse.diags_array(spread[self.strata]) @ totals).toarray()
        moments -= (sums.T @ sparse.diags_array(spread / sizes) @ sums).toarray()
        means = sums.sum(axis=0)[:-1] / self.weights.sum()
        cross = np.outer(moments[:-1, -1] - means * moments[-1, -1] / 2, means)
        return moments[:-1, :-1] - cross - cross.T
