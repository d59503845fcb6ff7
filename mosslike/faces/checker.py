"""Check that a set of cells is the facial set, in integers, with no code from the rest of mosslike.

Let F be the claimed face.

* If Xg is zero on F and positive on the other cells, then every table with the data's margins is
  zero off F. So I_F ⊆ F.
* If w has zero margins, is zero off F and is positive on the empty cells of F, then n + εw has the
  data's margins and is positive on all of F. So F ⊆ I_F.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray


def find_fault(
    generators: Sequence[Sequence[int]],
    allowed: NDArray[np.bool_],
    observed: NDArray[np.bool_],
    face: NDArray[np.bool_],
    g: Mapping[tuple[int, ...], int],
    w: NDArray[Any],
) -> str | None:
    """What is wrong with a certificate, or ``None`` if it proves the face.

    The arrays have one axis per variable. A key of ``g`` gives a level for each variable, and
    stands for the column that is 1 on the cells that have all of the key's non-zero levels.
    """
    if not all(type(value) is int for value in [*g.values(), *w.flat]):
        return "the certificate is not made of integers"
    if (observed & ~face).any() or (face & ~allowed).any():
        return "the face lacks an observed cell or holds an excluded one"
    terms, heights = [set(term) for term in generators], np.zeros(face.shape, object)
    for levels, coefficient in g.items():
        used = {v for v, level in enumerate(levels) if level}
        if not any(used <= term for term in terms):
            return "g uses a term that is not in the model"
        heights[tuple(level or slice(None) for level in levels)] += coefficient
    if (heights[face] != 0).any() or (heights[allowed & ~face] <= 0).any():
        return "Xg is not zero on the face and positive off it"
    if (w[~face] != 0).any() or (w[face & ~observed] <= 0).any():
        return "w is not zero off the face and positive on its empty cells"
    return None if _margins_vanish(w, terms, 0) else "w has a margin that is not zero"


def find_matrix_fault(
    matrix: NDArray[Any],
    observed: NDArray[np.bool_],
    face: NDArray[np.bool_],
    g: NDArray[Any],
    w: NDArray[Any],
) -> str | None:
    """What is wrong with a face's witnesses, for a design matrix that is written out."""
    if not all(type(value) is int for value in [*g, *w]):
        return "the certificate is not made of integers"
    heights = matrix @ g
    if (observed & ~face).any() or (heights[face] != 0).any() or (heights[~face] <= 0).any():
        return "Xg is not zero on the face and positive off it"
    if (w[~face] != 0).any() or (w[face & ~observed] <= 0).any():
        return "w is not zero off the face and positive on its empty cells"
    return "w has a margin that is not zero" if (w @ matrix != 0).any() else None


def _margins_vanish(w: NDArray[Any], terms: list[set[int]], axis: int) -> bool:
    if not terms:
        return True
    if axis == w.ndim:
        return not (w != 0).any()
    keeping = [term for term in terms if axis in term]
    summing = [term for term in terms if axis not in term]
    return _margins_vanish(w, keeping, axis + 1) and (
        not summing or _margins_vanish(w.sum(axis=axis, keepdims=True), summing, axis + 1)
    )
