"""The canonical generators of many models at once: :func:`terms.canonical`, compiled."""

from __future__ import annotations

import numpy as np

from mosslike.kernels.jit import kernel
from mosslike.runtime.arrays import Ints


@kernel
def maximal_terms(terms: Ints, ends: Ints, variables: int) -> tuple[Ints, Ints]:
    """The generators of the models ``terms[ends[k - 1]:ends[k]]``, in the same flat form.

    Each model also gets the main effects of all the ``variables``.
    """
    kept, kept_ends = np.empty(len(terms) + variables * len(ends), np.int64), np.empty_like(ends)
    start = count = 0
    for k in range(len(ends)):
        first, model, covered = count, terms[start : ends[k]], 0
        for j in range(len(model) + variables):  # the model's terms, and then the main effects
            term = model[j] if j < len(model) else (1 << (j - len(model))) & ~covered
            covered |= term
            inside = term == 0
            if term:
                for i in range(len(model)):
                    inside |= ((term & ~model[i]) == 0) & ((term != model[i]) | (i < j))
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
