"""Partial out the terms that every draw so far has held, which makes the surrogate walk cheaper.

A move costs the square of the columns in play, and most of a large model's never leave it. The
surrogate is the same; the walk only keeps to the models that hold the core and no unlikely term.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg

from mosslike.design.dense import DenseTable
from mosslike.kernels.columns import gram
from mosslike.kernels.surrogate import Expansion
from mosslike.kernels.walk import Rules
from mosslike.posterior.guide import Guide
from mosslike.posterior.spaces import Space
from mosslike.runtime.arrays import Ints, Mask
from mosslike.structure.terms import Generators, canonical, interactions

_LEAST_DRAWS, _LEAST_COLUMNS, _MOST_COLUMNS = 700, 40, 1_500


class Core(NamedTuple):
    """The surrogate and the rules for a walk that leaves some terms in, and many out."""

    terms: Ints
    generators: Generators
    allowed: Mask  # the core's terms, and those in play
    expansion: Expansion
    rules: Rules

    def admits(self, model: Generators) -> bool:
        """Whether a model is one of those that the walk keeps to."""
        held = np.array(model)
        lacking = (np.array(self.generators)[:, None] & ~held).all(axis=1)
        return bool(self.allowed[held].all()) and not lacking.any()


def core_of(
    dense: DenseTable, space: Space, guide: Guide, expansion: Expansion, rules: Rules
) -> Core | None:
    """The core, if there have been draws enough to tell it, and it is large enough to pay."""
    held, variables = guide.held, len(dense.shape)
    if held[0] < _LEAST_DRAWS:
        return None
    sure = [term for term, count in held.items() if term and count == held[0]]
    pairs = [1 << u | 1 << v for u in range(variables) for v in range(u)]
    terms = np.array([*sure, *(1 << v for v in range(variables))])
    allowed = np.zeros(1 << variables, bool)
    allowed[[0, *terms, *interactions([*filter(None, held), *guide.promising, *pairs])]] = True
    generators, widest = canonical(sure, variables), np.flatnonzero(allowed)
    fixed = dense.columns(generators)[1:]  # the intercept stays in play
    if len(fixed) < _LEAST_COLUMNS or space.dimension(tuple(widest.tolist())) > _MOST_COLUMNS:
        return None
    every = dense.columns(widest)
    free = every[~np.isin(every[:, 0], fixed[:, 0])]
    inner = gram(expansion.weights, fixed, fixed) + expansion.ridge * np.eye(len(fixed))
    cross = gram(expansion.weights, fixed, free)
    factor = linalg.cholesky(inner, lower=True)
    both = np.column_stack([cross, expansion.response[fixed[:, 0]]])
    solved = linalg.solve_triangular(factor, both, lower=True)
    explained = solved.T @ solved
    response, rows = expansion.response.copy(), np.zeros(dense.size, np.int64)
    response[free[:, 0]] -= explained[-1, :-1]
    rows[free[:, 0]] = np.arange(len(free))
    complement = gram(expansion.weights, free, free) - explained[:-1, :-1]
    frozen = rules.frozen | ~allowed
    frozen[terms] = True
    pool, rivals = rules.pool[~frozen[rules.pool]], rules.rivals[~frozen[rules.rivals].any(axis=1)]
    if not len(pool):
        return None
    return Core(
        terms,
        generators,
        allowed,
        expansion._replace(response=response, complement=complement, rows=rows),
        rules._replace(pool=pool, rivals=rivals, frozen=frozen),
    )
