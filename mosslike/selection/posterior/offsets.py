"""The surrogate's error on each term. Most of its error on a model is the sum of those."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import lsqr

from mosslike.models.terms import Generators, Term

# For each term, its error and the precision of that.
Offsets = dict[Term, tuple[float, float]]
# An error that changes k terms has about this variance, times k plus the second number.
_VARIANCE, _BASE = 0.012, 8
_UNKNOWN, _MOST_PRECISION = (0.0, 0.1), 400.0  # the cap lets an offset follow the chains


class Error(NamedTuple):
    """How much more a change gained than the surrogate, with its offsets, had said.

    A whole model counts as a change from some usual one, and brings the term 0 for their level.
    """

    gone: Generators
    new: Generators
    size: float


def corrected(offsets: Offsets, errors: Sequence[Error]) -> Offsets:
    """Share some errors among the terms that changed, by ridge regression."""
    terms = sorted({term for gone, new, _ in errors for term in (*gone, *new)})
    if not terms:
        return offsets
    whole = [error.size for error in errors if 0 in error.new]
    level = float(np.median(whole)) if whole else 0.0
    places = {term: k for k, term in enumerate(terms)}
    before, precisions = np.array([offsets.get(term, _UNKNOWN) for term in terms]).T
    entries, columns, starts, sizes = list[float](), list[int](), [0], []
    for gone, new, size in errors:
        # A wild error is mostly that of one term, so it says little about the others.
        changed, size = len(gone) + len(new), size - level * (0 in new)
        scale = 1 / math.sqrt(_VARIANCE * (_BASE + changed + (changed - 1) * size**2 / 4))
        entries += [-scale] * len(gone) + [scale] * len(new)
        columns += [places[term] for term in (*gone, *new)]
        starts.append(len(columns))
        sizes.append(scale * size)
    design = csr_array((entries, columns, starts), (len(errors), len(terms)))
    steps = lsqr(design * precisions**-0.5, sizes, damp=1.0, iter_lim=300)[0] * precisions**-0.5
    precisions = np.minimum(precisions + (design * design).sum(axis=0) / 2, _MOST_PRECISION)
    pairs = zip((before + steps).tolist(), precisions.tolist(), strict=True)
    return offsets | {term: pair for term, pair in zip(terms, pairs, strict=True) if term}
