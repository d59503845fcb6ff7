"""Figures of a search or a fit. Each takes optional matplotlib axes, and returns the axes.

Names are drawn as plain text, and the colours suit colour-blind readers. Where a figure shows
variables, ``labels`` maps them to other names and ``order`` chooses and orders them.
``legend=False`` leaves the key out.
"""

from mosslike.plots.chains import chain_ranks, ranks, trace
from mosslike.plots.comparison import criteria
from mosslike.plots.heatmaps import difference, heatmap
from mosslike.plots.mosaics import mosaic
from mosslike.plots.networks import graph, terms

__all__ = [
    "chain_ranks",
    "criteria",
    "difference",
    "graph",
    "heatmap",
    "mosaic",
    "ranks",
    "terms",
    "trace",
]
