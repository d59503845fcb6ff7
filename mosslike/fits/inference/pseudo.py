"""The coefficients of a pairwise model that was fitted by its pseudo-likelihood."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from mosslike.data.counts.sparse import Codes
from mosslike.fits.covariance import covariance
from mosslike.fits.inference.estimates import Estimates
from mosslike.fits.pseudo import PseudoFit
from mosslike.runtime.arrays import Floats


class PseudoEstimates(Estimates):
    """The interactions alone, since main effects mean little without fitted counts.

    Their covariance is a sandwich, because the pseudo-likelihood is no likelihood.
    """

    def __init__(self, found: PseudoFit) -> None:
        self._found, likelihood = found, found.likelihood
        self.data, self.theta = likelihood.data, found.theta[likelihood.mains :]
        self.kept, self.scales = np.arange(len(self.theta)), np.ones(len(self.theta))
        self.names = [self._name(*pair) for pair in found.pairs.T.tolist()]

    def _name(self, a: int, b: int, g: int) -> str:
        likelihood, data = self._found.likelihood, self.data
        places = {int(v := likelihood.owners[k]): k - likelihood.starts[v] + 1 for k in (a, b)}
        if g and likelihood.coding.group is not None:
            places[likelihood.coding.group] = g
        return ":".join(
            f"lin({data.names[v]})"
            if (likelihood.coding.ordered >> v) & 1
            else f"{data.names[v]}[{data.levels[v][k]}]"
            for v, k in sorted(places.items())
        )

    def rows(self, cells: Codes) -> Floats:
        likelihood, (a, b, g) = self._found.likelihood, self._found.pairs
        levels = likelihood.levels_of(cells)
        features = np.hstack([raw[levels[:, v]] for v, raw in enumerate(likelihood.raw)])
        products, group = features[:, a] * features[:, b], likelihood.coding.group
        return products if group is None else products * ((g == 0) | (cells[:, [group]] == g))

    @cached_property
    def covariance(self) -> Floats:
        found, mains = self._found, self._found.likelihood.mains
        bread: Any = np.linalg.inv(found.likelihood.evaluate(found.pairs, found.theta).hessian())
        return covariance(bread, self.data, found.scores, is_likelihood=False)[mains:, mains:]
