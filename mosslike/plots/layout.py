"""What a graph is drawn from, be it a search, a fit or a bare model; and where its nodes go."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from mosslike.data.counts.sparse import SparseCounts, no_cells
from mosslike.data.table import Table, counts_of
from mosslike.errors import OptionError
from mosslike.fits.inference.fit import Fit
from mosslike.models.model import Model, masks_of
from mosslike.models.terms import Generators
from mosslike.plots.arrangement import arrange, by_cluster, part_shown, strongest_first, weighted
from mosslike.plots.canvas import title
from mosslike.runtime.arrays import Floats
from mosslike.selection.score.criteria import LABELS
from mosslike.selection.summary.links import gives_probabilities
from mosslike.selection.summary.result import ResultView, findings_of
from mosslike.selection.summary.strength import NO_DIRECTION, edge_strengths

CIRCLE_VARIABLES = 12  # more are laid out by their links


class Network(NamedTuple):
    """The variables to show, the edges from the strongest down, and the generators."""

    table: Table
    names: list[str]
    edges: pd.DataFrame
    generators: Generators
    title: str
    measure: str = "probability"  # what the edges' column of that name holds
    strongest: float = 0.1  # the least strength that gets the widest line


def network_of(source: ResultView | Fit | Model, order: Sequence[str] | None = None) -> Network:
    """A model's edges are certain, and have strengths if it has been fitted to plain counts."""
    if isinstance(source, ResultView):
        names, found = arrange(source, order), findings_of(source)
        heading, measure = title(source), "probability"
        if found.leads_with_stability:
            made, measure = len(found.track.resamples), "stability"
            heading = f"{LABELS[source.criterion]}: stability in {made:,} resamples"
            heading += f" (MCSE ≤ {0.5 / made**0.5:.2f})"
        elif not gives_probabilities(found):
            heading = f"{LABELS[source.criterion]}: the best model found"
        heading += "" if order else part_shown(source, names)
        edges, best = strongest_first(source), found.ranked[0].model
        return Network(source.table, names, edges, best, heading, measure)
    if not isinstance(source, Fit | Model):
        raise OptionError(f"a graph shows a Result, a Fit or a Model, not {type(source).__name__}")
    model = source.model if isinstance(source, Fit) else source
    table = source.table if isinstance(source, Fit) else _bare_table(model.variables)
    edges = pd.DataFrame(model.edges, columns=["u", "v"])
    edges = edges.assign(
        probability=1.0, status="", free=False, strength=np.nan, direction=NO_DIRECTION
    )
    if isinstance(source, Fit) and len(counts_of(table).cells) and not counts_of(table).exposure:
        edges[["strength", "direction"]] = edge_strengths(table, masks_of(model), edges)
    edges = weighted(edges)
    return Network(table, by_cluster(edges, table.names, order), edges, masks_of(model), "")


def _bare_table(names: tuple[str, ...]) -> Table:
    none, cell = no_cells(len(names)), np.zeros((1, len(names)), np.int16)
    return Table(SparseCounts(names, ((0,),) * len(names), cell, np.ones(1), none, none))


def on_circle(count: int) -> Floats:
    """So many points, clockwise from the top."""
    angles = np.pi / 2 - 2 * np.pi * (np.arange(count) + 0.5) / count
    return np.column_stack([np.cos(angles), np.sin(angles)])


def by_links(paths: Floats) -> Floats:
    """Points within the unit square whose distances follow some path lengths, and that keep apart.

    This is stress majorisation (Gansner, Koren and North 2004), from a circle.
    """
    count, points = len(paths), on_circle(len(paths))
    weights = 1 / (paths + np.eye(count)) ** 2 - np.eye(count)
    solver = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights)
    for _ in range(200):
        offsets = points[:, None] - points
        pulls = weights * paths / (np.linalg.norm(offsets, axis=2) + np.eye(count) + 1e-9)
        points = solver @ (pulls[:, :, None] * offsets).sum(axis=1)
    points = points @ np.linalg.svd(points, full_matrices=False)[2].T
    room = np.array([1.7, 0.75]) / count**0.5  # names are wider than they are tall
    for _ in range(100):
        points = 2 * (points - points.min(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-9) - 1
        offsets = (points[:, None] - points) / room
        gaps = np.linalg.norm(offsets, axis=2) + np.eye(count)
        pushes = np.maximum(1 - gaps, 0) / np.maximum(gaps, 1e-3)
        points = points + 0.3 * room * (pushes[:, :, None] * offsets).sum(axis=1)
    return points.clip(-1, 1)
