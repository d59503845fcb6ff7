"""A survey's design, and the covariance of weighted totals under it."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mosslike.runtime.arrays import Floats, Ints, Mask


class SurveyDesign(NamedTuple):
    """How the cases were sampled. An *entry* is the rows of one cluster that are alike.

    Without clusters, each row is a cluster. One whose rows were all left out still belongs to its
    stratum, as in the estimates for a subpopulation. With replicate weights there is one cluster.

    Attributes
    ----------
    cells, weights, clusters
        Each entry's cell, which may have blanks, its weight and its cluster. The weights add up
        to the number of rows.
    strata
        Each cluster's stratum.
    events, exposures
        In a table of rates, those of each entry for a unit of its weight.
    replicates
        A column for each set of replicate weights: how far it is from ``weights``, times the root
        of the factor by which its method multiplies a sum of squares.
    """

    cells: NDArray[np.int16]
    weights: Floats
    clusters: Ints
    strata: Ints
    events: Floats | None = None
    exposures: Floats | None = None
    replicates: Floats | None = None

    @property
    def df(self) -> int:
        """The clusters that have a case, less their strata; or the replicates' rank, less one."""
        if self.replicates is not None:
            return int(np.linalg.matrix_rank(self.replicates + self.weights[:, None])) - 1
        used = np.unique(self.clusters)
        return len(used) - len(np.unique(self.strata[used]))

    def keeping(self, entries: Mask) -> SurveyDesign:
        """The design of a subpopulation."""
        parts: dict[str, Any] = self._asdict()
        del parts["strata"]
        return self._replace(**{k: x[entries] for k, x in parts.items() if x is not None})

    def covariance(self, rows: Any) -> Floats:
        """That of n × the weighted means of some variables, given as a row for each entry.

        Clusters are taken to be drawn with replacement within strata (Binder 1983). A stratum's
        only cluster is measured from the overall mean.
        """
        from scipy import sparse

        def grouping(groups: Ints, values: Floats, count: int) -> Any:
            places = groups, np.arange(len(groups))
            return sparse.csr_array((values, places), shape=(count, len(groups)))

        # The last column is the weight itself, by which the totals become ratios.
        rows = sparse.hstack([sparse.csr_array(rows), np.ones((len(self.weights), 1))], "csr")
        if self.replicates is not None:
            moves = rows.T @ self.replicates
            moments = moves @ moves.T
        else:
            sizes = np.bincount(self.strata)
            spread = sizes / np.maximum(sizes - 1, 1)
            totals = grouping(self.clusters, self.weights, len(self.strata)) @ rows
            sums = grouping(self.strata, np.ones(len(self.strata)), len(sizes)) @ totals
            moments = (totals.T @ sparse.diags_array(spread[self.strata]) @ totals).toarray()
            moments -= (sums.T @ sparse.diags_array((sizes > 1) * spread / sizes) @ sums).toarray()
        means = (self.weights @ rows)[:-1] / self.weights.sum()
        cross = np.outer(moments[:-1, -1] - means * moments[-1, -1] / 2, means)
        return moments[:-1, :-1] - cross - cross.T
