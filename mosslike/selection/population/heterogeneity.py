"""One parameter that is shared by all the pairs of lists that a model does not link.

When some people are easier for every list to find, every pair of lists is dependent, but perhaps
too weakly for its own term to be chosen. Darroch, Fienberg, Glonek and Junker (1993) pool those
terms in one column: the number of the pairs on which a case appears.
"""

from __future__ import annotations

from itertools import combinations
from statistics import fmean

import numpy as np

from mosslike.data.counts.sparse import Codes
from mosslike.faces.matrices.dense import DenseTable
from mosslike.faces.matrices.newton import Evaluation, NewtonResult, maximise, with_ridge
from mosslike.faces.oracle import DenseFace
from mosslike.fits.mle import Fitter
from mosslike.fits.tolerances import SCORE_TOLERANCE
from mosslike.kernels.columns import gram
from mosslike.kernels.newton import Stopping
from mosslike.models.terms import Generators, edges_of
from mosslike.runtime.arrays import Floats
from mosslike.selection.posterior.problem import Problem

# AIC's charge, whatever the criterion. BIC's would drop the term too often where it is real.
_PENALTY = 1.0
# Of a normal prior on the shared log odds ratio. It keeps that finite, so the face stays as it was,
# and restrains it on a sparse table, where it may rest on one case that is on three lists.
_PRECISION = 1.0


class SharedTerm:
    """A model on its face, with the shared column. ``log_prior`` is its prior log odds."""

    def __init__(
        self, dense: DenseTable, face: DenseFace, column: Floats, log_prior: float
    ) -> None:
        self._dense, self._face, self._column, self._log_prior = dense, face, column, log_prior

    def weigh(self, fitter: Fitter, plain: NewtonResult) -> tuple[float, Floats]:
        """The term's log odds against the ``plain`` fit without it, and the log means with it."""
        data = fitter.dense
        totals = np.append(
            data.count_sums[self._face.basis[:, 0]], data.counts @ self._column[data.observed]
        )
        stopping = Stopping(max(SCORE_TOLERANCE, fitter.noise))
        best = maximise(self._evaluate, totals, np.append(plain.theta, 0.0), stopping).checked()
        return best.loglik - plain.loglik - _PENALTY + self._log_prior, self._logs(best.theta)

    def _logs(self, theta: Floats) -> Floats:
        return self._dense.apply(self._face.basis, theta[:-1]) + theta[-1] * self._column

    def _evaluate(self, theta: Floats) -> Evaluation:
        """The sums of a fit, with the shared column last, under that column's prior."""
        basis, products = self._face.basis, np.empty((len(theta), len(theta)))
        with np.errstate(over="ignore", invalid="ignore"):  # a step that overflows is cut back
            means = np.exp(np.where(self._face.mask, self._logs(theta), -np.inf))
            shared = means * self._column
            products[-1, -1] = shared @ self._column
        products[-1, :-1] = products[:-1, -1] = self._dense.sums(shared)[basis[:, 0]]
        products[:-1, :-1] = gram(self._dense.sums(means), basis, basis)
        plain = Evaluation(products[0, 0], lambda: products[0], lambda: products)
        return with_ridge(plain, theta, np.append(np.zeros(len(basis)), _PRECISION))


def shared_term(
    problem: Problem, dense: DenseTable, unobservable: Codes, model: Generators, face: DenseFace
) -> SharedTerm | None:
    """The term over the pairs of lists that the run could add to a model, if there are several.

    The lists are the variables that have one level in all the unobservable cells. The term's prior
    is that of one of its pairs, averaged on the log scale.
    """
    levels = np.indices(tuple(dense.shape), sparse=True)
    lists = np.flatnonzero((unobservable == unobservable[0]).all(axis=0)).tolist()
    column, priors, linked = np.zeros(tuple(dense.shape)), [], edges_of(model)
    for u, v in combinations(lists, 2):
        pair = 1 << u | 1 << v
        if pair not in linked and (larger := problem.space.flipped(model, pair)) is not None:
            column += (levels[u] != unobservable[0, u]) & (levels[v] != unobservable[0, v])
            priors.append(problem.prior(larger))
    if len(priors) < 2:  # one pair's term is an ordinary neighbour of the model
        return None
    return SharedTerm(dense, face, column.ravel(), fmean(priors) - problem.prior(model))
