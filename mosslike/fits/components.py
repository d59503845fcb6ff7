"""Maximise the likelihood on a face, one component at a time."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from mosslike.faces.components import (
    ComponentFace,
    DenseComponent,
    ModelFace,
    SaturatedComponent,
    add_up,
    lifted,
)
from mosslike.faces.matrices.junction_tree import CliqueTable, JunctionTree
from mosslike.fits.mle import Fitter
from mosslike.fits.tolerances import FIT_TOLERANCES, tightest


class ComponentFit(NamedTuple):
    """The maximised log-likelihood, and a function that gives the face's cliques with means."""

    loglik: float
    margins: Callable[[], list[CliqueTable]]


class FittedTree(NamedTuple):
    """The maximised log-likelihood, and the face with its fitted margins."""

    loglik: float
    tree: JunctionTree


def fit_model(face: ModelFace) -> FittedTree:
    """The extended MLE of a model, as exactly as rounding error allows."""
    fits, overlaps = (
        [tightest(partial(fit_component, part), FIT_TOLERANCES) for part in parts]
        for parts in ([part for _, part in face.parts], face.separators)
    )
    tree = JunctionTree([margin for fit in fits for margin in fit.margins()])
    return FittedTree(add_up(lambda fit: fit.loglik, fits, overlaps), tree)


def fit_component(part: ComponentFace, tolerance: float) -> ComponentFit:
    """The extended MLE of one component, or :class:`SolverError`."""
    if isinstance(part, SaturatedComponent):
        counts = part.margin.means
        assert counts is not None
        return ComponentFit(float(counts @ (np.log(counts) - 1)), part.margins)

    if isinstance(part, DenseComponent):
        fitter, face = Fitter(part.dense), part.face
        best = fitter.maximise(face, tolerance)
        return ComponentFit(
            best.loglik,
            lambda: [part.margins()[0]._replace(means=fitter.means(face, best)[face.mask])],
        )

    matrix, data = part.matrix, part.data
    assert data.means is not None
    result = matrix.fit(data.rows, data.means, tolerance).checked()
    return ComponentFit(result.loglik, lambda: lifted(matrix.margins(result.theta), part.term))
