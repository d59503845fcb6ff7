"""Maximise the likelihood on the face of one component."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mosslike.design.tree import Block
from mosslike.errors import SolverError
from mosslike.faces.pieces import CompletePiece, DensePiece, Piece
from mosslike.fitting.mle import MOST_STEPS, NOT_CONVERGED, Fitter


def fit_piece(piece: Piece, tolerance: float) -> tuple[float, Callable[[], list[Block]]]:
    """The maximised log-likelihood, and a function that gives the face's blocks with means."""
    if isinstance(piece, CompletePiece):
        counts = piece.block.means
        assert counts is not None
        return float(counts @ (np.log(counts) - 1)), piece.blocks

    if isinstance(piece, DensePiece):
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
