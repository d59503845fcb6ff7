"""Lists of models in the flat form that kernels take."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain, pairwise

import numpy as np

from mosslike.kernels.maximal_terms import maximal_terms
from mosslike.models.terms import Generators, Term, canonical
from mosslike.runtime import sizes
from mosslike.runtime.arrays import Ints

_MOST_TERMS = 1_000  # the kernel compares every pair


def flatten(models: Sequence[Sequence[Term]]) -> tuple[Ints, Ints]:
    """All the terms in one array, and the place after each model's last."""
    ends = np.fromiter(map(len, models), np.int64, len(models)).cumsum()
    return np.fromiter(chain.from_iterable(models), np.int64), ends


def all_canonical(models: Sequence[Sequence[Term]], variables: int) -> list[Generators]:
    """The canonical generators of each list of terms."""
    if variables > sizes.DENSE_VARIABLES or max(map(len, models), default=0) > _MOST_TERMS:
        return [canonical(terms, variables) for terms in models]
    terms, ends = maximal_terms(*flatten(models), variables)
    flat = tuple(terms.tolist())
    return [flat[start:stop] for start, stop in pairwise([0, *ends.tolist()])]
