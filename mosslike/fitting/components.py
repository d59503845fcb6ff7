"""Maximise the likelihood on the face of one component."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mosslike.design.junction_tree import CliqueTable
from mosslike.errors import SolverError
from mosslike.faces.components import ComponentFace, DenseComponent, SaturatedComponent
from mosslike.fitting.mle import MOST_STEPS, NOT_CONVERGED, SCORE_TOLERANCE, Fitter


def fit_component(
    piece: ComponentFace, tolerance: float
) -> tuple[float, Callable[[], list[CliqueTable]]]:
    """The maximised log-likelihood, and a function that gives the face's blocks with means.

    Where counts near 10⁹ lie next to ones, rounding error can keep the decrement above a tight
    tolerance. The tolerance of a score, which still bounds the likelihood's error, then serves.
    """
    try:
        return _fit(piece, tolerance)
    except SolverError:
        if tolerance >= SCORE_TOLERANCE:
            raise
        return fit_component(piece, min(1e3 * tolerance, SCORE_TOLERANCE))


def _fit(piece: ComponentFace, tolerance: float) -> tuple[float, Callable[[], list[CliqueTable]]]:
    if isinstance(piece, SaturatedComponent):
        counts = piece.block.means
        assert counts is not None
        return float(counts @ (np.log(counts) - 1)), piece.blocks

    if isinstance(piece, DenseComponent):
        fitter, face = Fitter(piece.dense), piece.face
        best = fitter.maximise(face, tolerance)
        return best.loglik, lambda: [
            piece.blocks()[0]._replace(means=fitter.means(face, best)[face.mask])
        ]

    region, data = piece.face.region, piece.data
    assert data.means is not None
    top = region.fit(data.rows, data.means, tolerance, MOST_STEPS)
    if not top.converged:
        raise SolverError(NOT_CONVERGED)
    return top.loglik, lambda: [
        block._replace(means=means)
        for block, means in zip(piece.blocks(), region.means(top.theta), strict=True)
    ]
