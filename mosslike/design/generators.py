"""The canonical generators of many models at once: :func:`mosslike.terms.canonical`, compiled."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain, pairwise

import numpy as np

from mosslike.design.dense import MAX_VARIABLES
from mosslike.design.jit import Ints, kernel
from mosslike.terms import Generators, Term, canonical

_MOST_TERMS = 1_000  # the kernel compares every pair


def flatten(models: Sequence[Sequence[Term]]) -> tuple[Ints, Ints]:
    """All the terms in one array, and the place after each model's last."""
    ends = np.fromiter(map(len, models), np.int64, len(models)).cumsum()
    return np.fromiter(chain.from_iterable(models), np.int64), ends


def all_canonical(models: Sequence[Sequence[Term]], variables: int) -> list[Generators]:
    """The canonical generators of each list of terms."""
    if variables > MAX_VARIABLES or max(map(len, models), default=0) > _MOST_TERMS:
        return [canonical(terms, variables) for terms in models]
    terms, ends = _maximal_terms(*flatten(models), variables)
    flat = tuple(terms.tolist())
    return [flat[start:stop] for start, stop in pairwise([0, *ends.tolist()])]


@kernel
def _maximal_terms(terms: Ints, ends: Ints, variables: int) -> tuple[Ints, Ints]:
    kept, kept_ends = np.empty(len(terms) + variables * len(ends), np.int64), np.empty_like(ends)
    start = count = 0
    for k in range(len(ends)):
        first, model, covered = count, terms[start : ends[k]], 0
        for j in range(len(model) + variables):  # the model's terms, and then the main effects
            term = model[j] if j < len(model) else 1 << j - len(model) & ~covered
            covered |= term
            inside = term == 0
            for i in range(len(model) if term else 0):
                inside |= (term & ~model[i] == 0) & ((term != model[i]) | (i < j))
            if inside:
                continue
            place, count = count, count + 1
            while place > first:  # of two terms, the one with their first difference comes first
                differ = term ^ kept[place - 1]
                if not term & differ & -differ:
                    break
                kept[place], place = kept[place - 1], place - 1
            kept[place] = term
        start, kept_ends[k] = ends[k], count
    return kept[:count], kept_ends
