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

    def keeping(self, entries: Mask | Ints) -> SurveyDesign:
        """The design with only some entries, as for a subpopulation."""
        parts: dict[str, Any] = self._asdict()
        del parts["strata"]
        return self._replace(**{k: x[entries] for k, x in parts.items() if x is not None})

    def spread(self) -> tuple[Any, Any]:
        """Matrices P and M, by which the totals of centred rows R vary as (PR)ᵀPR − (MR)ᵀMR.

        Clusters are taken to be drawn with replacement within strata (Binder 1983). A stratum's
        only cluster is measured from the overall mean.
        """
        from scipy import sparse

        def sums(groups: Ints, factors: Floats) -> Any:
            places = groups, np.arange(len(groups))
            shape = groups.max() + 1, len(groups)
            return sparse.csr_array((self.weights * np.sqrt(factors), places), shape=shape)

        if self.replicates is not None:
            return sparse.csr_array(self.replicates.T), sparse.csr_array((1, len(self.weights)))
        strata = self.strata[self.clusters]
        sizes = np.bincount(self.strata)[strata]
        others = np.maximum(sizes - 1, 1)
        return sums(self.clusters, sizes / others), sums(strata, (sizes > 1) / others)

    def covariance(self, rows: Any) -> Floats:
        """The covariance of n × the weighted means of some values, given a row for each entry."""
        from scipy import sparse

        # The last column is the weight itself, by which the totals become ratios.
        rows = sparse.hstack([sparse.csr_array(rows), np.ones((len(self.weights), 1))], "csr")
        plus, minus = (matrix @ rows for matrix in self.spread())
        moments = (plus.T @ plus - minus.T @ minus).toarray()
        means = (self.weights @ rows)[:-1] / self.weights.sum()
        cross = np.outer(moments[:-1, -1] - means * moments[-1, -1] / 2, means)
        return moments[:-1, :-1] - cross - cross.T

    def resampled_weights(self, random: np.random.Generator) -> Floats:
        """Weights whose totals vary from draw to draw as much as the design says that they do.

        A stratum's clusters share its weight by a Dirichlet draw, whose shape gives the variance
        of Rao and Wu's (1988) bootstrap. For two clusters that is their own: one takes it all.
        """
        if self.replicates is not None:  # each weight moves by its standard deviation
            sides = np.sign(self.replicates @ random.normal(size=self.replicates.shape[1]))
            return np.maximum(self.weights + sides * np.linalg.norm(self.replicates, axis=1), 0)
        sizes = np.bincount(self.strata)[self.strata]
        draws = random.gamma(np.where(sizes > 2, 1 - 2 / sizes, 1))
        factors = sizes * draws / np.bincount(self.strata, draws)[self.strata]
        halves = np.where(sizes == 2, factors > 1, draws > np.log(2))
        return self.weights * np.where(sizes > 2, factors, 2.0 * halves)[self.clusters]
