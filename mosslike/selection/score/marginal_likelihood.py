"""The marginal likelihood under the Diaconis–Ylvisaker conjugate prior.

The prior is the likelihood of a table with α/|I| in every cell. Write J(y) for the integral of
exp(Σ y log m − Σ m) over θ. Then the score is log J(n + α/|I|) − log J(α/|I|), on the scale of
``loglik`` and up to a constant that is the same for every model. Both integrals, and Laplace's
approximations to them, factor across complete separators.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from mosslike.data.counts.sparse import SparseCounts
from mosslike.errors import ModelError, OptionError, TooLargeError
from mosslike.faces import components
from mosslike.faces.matrices.dense import DenseTable
from mosslike.faces.matrices.junction_tree import CliqueTable, JunctionTree, full_blocks
from mosslike.faces.matrices.matrix import TreeMatrix, list_columns
from mosslike.faces.oracle import dense_face
from mosslike.fits.mle import Fitter
from mosslike.kernels.message_passing import design_flags
from mosslike.models import graphs
from mosslike.models.terms import Generators, Term, members, separators
from mosslike.runtime import deadline

# The log-determinant errs in first order with the means, so the fit must be far tighter than usual.
_TOLERANCE = 1e-13


class MarginalLikelihood:
    """Scores the models of one table, either all exactly or all by Laplace's approximation."""

    def __init__(self, table: SparseCounts, alpha: float, exact: bool) -> None:
        if not 0 < alpha < math.inf:
            raise OptionError(f"alpha must be a positive number, not {alpha!r}")
        if exact and len(table.excluded):
            raise OptionError("the exact Bayes score does not allow for excluded cells")
        self.table, self.alpha, self.exact = table, alpha, exact
        self._complete = lru_cache(1 << 16)(self._saturated)
        self._prime = lru_cache(1 << 10)(self._on_tree)
        self._fitters: list[Fitter] = []

    def __call__(self, generators: Generators) -> float:
        table = self.table
        cuts = None if len(table.excluded) else separators(generators, len(table.shape))
        if cuts is not None:
            return components.add_up(self._complete, generators, cuts)
        if self.exact:
            raise ModelError("the exact Bayes score needs a decomposable model")
        if components.is_fitted_whole(table):
            return self._on_listed(generators)
        primes, cuts = components.decompose(table, generators)
        return components.add_up(self._component, primes, map(components.complete, cuts))

    def _component(self, component: components.Component) -> float:
        term, generators, cliques = component
        if generators == (term,):
            return self._complete(term)
        return self._prime(term, generators, tuple(cliques))

    def _saturated(self, term: Term) -> float:
        """Empty cells contribute equally to both integrals, so only the observed ones count."""
        deadline.check()
        counts = components.observed_margin(self.table, term).means
        assert counts is not None
        cells = graphs.cell_count(term, self.table.shape)
        if cells > 1e250:
            raise TooLargeError("a generator has too many cells for the Bayes score")
        y = np.append(counts, 0) + self.alpha / cells
        logs = list(map(math.lgamma, y)) if self.exact else (y - 0.5) * np.log(y) - y
        return float(np.sum(logs[:-1]) - len(counts) * logs[-1])

    def _on_listed(self, generators: Generators) -> float:
        if not self._fitters:
            dense = self.table.derived(DenseTable)
            prior = dense.allowed.astype(np.float64) * (self.alpha / dense.cells)
            self._fitters = [
                Fitter(dense.with_counts(counts))
                for counts in (dense.spread(dense.counts) + prior, prior)
            ]
        face = dense_face(self._fitters[0].dense, generators)
        posterior, prior_only = (
            best.loglik - best.log_determinant() / 2
            for best in (fitter.maximise(face, _TOLERANCE) for fitter in self._fitters)
        )
        return float(posterior - prior_only)

    def _on_tree(self, term: Term, generators: Generators, cliques: Generators) -> float:
        shape = [self.table.shape[v] for v in members(term)]
        columns = list_columns(shape, graphs.renumber(generators, term))
        design = TreeMatrix(
            JunctionTree(full_blocks(graphs.renumber(cliques, term), shape)), columns
        )
        data: CliqueTable = components.observed_margin(self.table, term)
        assert data.means is not None
        prior = self.alpha / np.where(columns, np.array(shape, float), 1).prod(axis=1)
        logs = []
        for totals in (data.means @ design_flags(columns, data.rows) + prior, prior):
            result = design.fit_totals(totals, _TOLERANCE).checked()
            logs.append(result.loglik - result.log_determinant() / 2)
        return float(logs[0] - logs[1])
