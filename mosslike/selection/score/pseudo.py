"""Score pairwise models by their pseudo-likelihood, which is what pbic ranks by."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import cho_factor, cho_solve

from mosslike.data.counts.sparse import Codes
from mosslike.data.table import Table
from mosslike.errors import TooLargeError
from mosslike.faces.held import can_list
from mosslike.faces.matrices.newton import factorise
from mosslike.faces.matrices.protocol import Guess
from mosslike.fits.inference.estimates import Estimates
from mosslike.fits.inference.fit import Fit
from mosslike.fits.inference.fitted import FittedModel, PseudoFittedModel
from mosslike.fits.penalties import Row, Score
from mosslike.fits.pseudo import RIDGE, PseudoFit, PseudoLikelihood, assembled
from mosslike.kernels.cholesky import solve
from mosslike.kernels.surrogate import Quadratic
from mosslike.models.structure import Coding
from mosslike.models.terms import Generators, Term, members
from mosslike.runtime.arrays import Floats, Ints
from mosslike.selection.score.scorer import Charge, Sample, Scorer, score_frame

APPROXIMATION = (
    "pBIC is an approximation to BIC by the pseudo-likelihood. It covers pairwise models only, and "
    "finds no face."
)


class PseudoScorer(Scorer):
    """The scorer of pbic. There is no face, so d_F is d."""

    walks, nearly_quadratic, has_faces = True, True, False

    def __init__(self, sample: Sample, coding: Coding, budget: int) -> None:
        super().__init__(sample, coding, budget)
        self._likelihood, self.slow = PseudoLikelihood(self.table, coding), self.table.size > 64

    def expansion(self, reference: tuple[Generators, ...]) -> PseudoExpansion:
        """One expansion serves all models."""
        return self._expansion

    def associations(self) -> Floats:
        """The sum of the squared partial correlations between each two variables' features."""
        likelihood = self._likelihood
        features = likelihood.regressors[: len(likelihood.owners)]
        covariance = (features * self.table.counts) @ features.T / self.table.n
        precision = np.linalg.inv(covariance + np.diag(0.01 * covariance.diagonal() + 1e-9))
        squares = precision**2 / np.outer(precision.diagonal(), precision.diagonal())
        owned = np.eye(len(likelihood.shape))[likelihood.owners]
        return owned.T @ squares @ owned * (1 - np.eye(len(likelihood.shape)))

    @cached_property
    def _expansion(self) -> PseudoExpansion:
        """The expansion about the edges whose features have large partial correlations."""
        n, features = self.table.n, np.diff(self._likelihood.starts)
        worth = np.triu(n * self.associations() - np.log(n) * np.outer(features, features), 1)
        edges = tuple((1 << u) | (1 << v) for u, v in np.argwhere(worth > 0).tolist())
        return PseudoExpansion(self._likelihood.fit(edges))

    def _work(self, score: Score) -> float:
        rows = len(self.table.shape) * max(self._likelihood.shape)
        return 1e6 + 8.0 * rows * len(self.table.counts) + score.dimension**3 / 40

    def _fit(self, generators: Generators, quickly: bool = False) -> PseudoFit:
        start = self._expansion.maximum(self._likelihood.pairs(generators))
        return self._likelihood.fit(generators, start, quickly)

    def _compute(self, generators: Generators, quickly: bool = False) -> Score:
        found = self._fit(generators, quickly)
        return Score(found.value, len(found.theta), len(found.theta), 0)

    def score(self, generators: Generators, start: Any = None) -> Score:
        return super().score(generators) if start is None else self._compute(generators, True)

    def better_as_nominal(self, model: Generators, charge: Charge) -> list[Term]:
        found, better, shape = self._fit(model), [], self.table.shape
        for edge in self.coding.scored_pairs(model):
            u, v = members(edge)
            more = (shape[u] - 1) * (shape[v] - 1) - self._likelihood.pairs((edge,)).shape[1]
            if found.misfit(u, v) > charge.unit * more:
                better.append(edge)
        return better

    def fit(self, generators: Generators) -> Fit:
        """A model's fit by the likelihood if the table allows that, and else its own."""
        try:
            return super().fit(generators)
        except TooLargeError:
            return Fit(self._pseudo_fit(generators))

    def quick_fit(self, generators: Generators) -> FittedModel:
        if can_list(self.table):
            return super().quick_fit(generators)
        return self._pseudo_fit(generators)

    def estimates(self, generators: Generators) -> Estimates:
        return self._pseudo_fit(generators).estimates

    def _pseudo_fit(self, generators: Generators) -> FittedModel:
        return PseudoFittedModel(Table(self.sample.given), self.coding, generators)

    def frame(
        self, models: list[str], scores: Sequence[Row], criteria: Sequence[str]
    ) -> pd.DataFrame:
        frame = score_frame(models, scores, criteria, self.table.n)
        logs = 2 * self.sample.effect * frame["loglik"]
        return frame[["model", "dimension"]].assign(pseudo_loglik=logs)

    @property
    def qualifier(self) -> str:
        return f" under that approximation{super().qualifier}"

    def cautions(self) -> list[str]:
        return [APPROXIMATION, *super().cautions()]

    def remarks(self) -> list[str]:
        return [APPROXIMATION, *super().remarks()]


class PseudoExpansion:
    """The quadratic expansion about a model's fit, on every pair of features in every group."""

    def __init__(self, found: PseudoFit) -> None:
        self._likelihood = likelihood = found.likelihood
        owners, self.start = likelihood.owners, self
        ordered = (owners[:, None] < owners)[:, :, None].repeat(likelihood.groups, axis=2)
        every, self._places = np.array(np.nonzero(ordered)), np.zeros(ordered.shape, np.int64)
        self._places[ordered] = likelihood.mains + np.arange(every.shape[1])
        theta = np.zeros(likelihood.mains + every.shape[1])
        theta[self._columns(found.pairs)] = found.theta
        self._blocks = likelihood.blocks(every, found.chances)
        self._linear = likelihood.totals(every) - likelihood.evaluate(every, theta).sums()
        self._linear += RIDGE * theta
        for places, block in self._blocks:
            self._linear[places] += block @ theta[places]

    def _columns(self, pairs: Ints) -> Ints:
        return np.append(np.arange(self._likelihood.mains), self._places[tuple(pairs)])

    def _hessian(self, columns: Ints) -> Floats:
        hessian = assembled(self._blocks, columns)
        hessian.flat[:: len(columns) + 1] += RIDGE
        return hessian

    def maximum(self, pairs: Ints) -> Guess:
        """The expansion's maximum for a model, and the factor of its Hessian."""
        columns = self._columns(pairs)
        factor, theta = np.empty((len(columns),) * 2), self._linear[columns]
        factorise(self._hessian(columns), factor)
        solve(factor, theta)
        return Guess(theta, factor)

    def quadratic(self, columns: Codes) -> Quadratic:
        """H and b on some columns, with the main effects already partialled out."""
        likelihood, mains = self._likelihood, self._likelihood.mains
        levels, group = likelihood.levels_of(columns), likelihood.coding.group
        paired = np.count_nonzero(levels, axis=1) == 2
        rows, variables = np.nonzero(levels[paired])
        features = (likelihood.starts[variables] + levels[paired][rows, variables] - 1).reshape(
            -1, 2
        )
        groups = np.zeros(len(features), np.int64) if group is None else columns[paired, group]
        places = self._columns(np.c_[features, groups].T)
        hessian, linear = self._hessian(places), self._linear[places]
        solved = cho_solve(cho_factor(hessian[:mains, :mains]), hessian[:mains, mains:])
        matrix, response = np.eye(len(columns)), np.zeros(len(columns))
        matrix[np.ix_(paired, paired)] = hessian[mains:, mains:] - hessian[mains:, :mains] @ solved
        response[paired] = linear[mains:] - linear[:mains] @ solved
        return Quadratic(matrix, response)
