"""The graph of a search, and the terms of higher order that a graph cannot tell apart."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mosslike.data.names import breadth
from mosslike.fits.inference.fit import Fit
from mosslike.models.model import Model
from mosslike.models.terms import members
from mosslike.plots.arrangement import (
    among,
    as_matrix,
    path_lengths,
    pooled_edges,
)
from mosslike.plots.canvas import BLUE, GREEN, ORANGE, RED, Inches, axes_or_new
from mosslike.plots.layout import CIRCLE_VARIABLES, Network, by_links, network_of, on_circle
from mosslike.plots.lettering import Lettering
from mosslike.runtime.arrays import Floats
from mosslike.selection.score.criteria import LABELS
from mosslike.selection.summary.result import ResultView, findings_of
from mosslike.selection.summary.strength import MIXED, NEGATIVE, NO_DIRECTION, POSITIVE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DIRECTIONS = {
    POSITIVE: (BLUE, "positive"),
    NEGATIVE: (RED, "negative"),
    MIXED: (GREEN, "changes sign"),
    NO_DIRECTION: ("#3b4148", "no direction"),
}
_WEAKER_STYLE: dict[str, Any] = {"color": "0.85", "linewidth": 0.5}
_FULL_WIDTH = 4.5  # inches; narrower axes get smaller type and thinner lines
_CROWDED_EDGES = 40
_MOST_SHADED, _MOST_TERMS, _SHADE = 8, 40, (ORANGE, 0.2)


def graph(
    result: ResultView | Fit | Model,
    ax: Axes | None = None,
    *,
    threshold: float = 0.1,
    colours: Mapping[str, Any] | None = None,
    labels: Mapping[str, str] | None = None,
    order: Sequence[str] | None = None,
    legend: bool = True,
) -> Axes:
    """The edges of a fit or a model, or those of a search whose probability is above a threshold.

    An edge's width is its strength, its colour its direction, and its opacity its probability.
    Free edges are dashed, and of over 40 probable ones the weaker are grey. If the search gives
    no usable probabilities, stability takes their place; or with no resamples, the edges are its
    best model's. Up to 12 variables, or those of a given
    ``order``, stand on a circle, and the strongest terms of three or more are shaded. More are laid
    out by their links; of over 100, the most strongly linked. ``colours`` maps variables to node
    colours.
    """
    network = network_of(result, order)
    ax, edges = axes_or_new(ax, graph_inches(len(network.names))), network.edges
    layout = places(result, network, order)
    network = network._replace(edges=edges[edges["probability"] > threshold])
    return draw_graph(ax, network, layout, Lettering(network.table, labels), colours, legend)


def places(
    source: ResultView | Fit | Model, network: Network, order: Sequence[str] | None
) -> Floats | None:
    """Where the variables go if not on a circle, which is the same under every criterion."""
    if order is not None or len(network.names) <= CIRCLE_VARIABLES:
        return None
    edges = pooled_edges(source) if isinstance(source, ResultView) else network.edges
    return by_links(path_lengths(edges, network.names, 0.8))


def draw_graph(
    ax: Axes, network: Network, layout: Floats | None, lettering: Lettering,
    colours: Mapping[str, Any] | None = None, legend: bool = True,
) -> Axes:  # fmt: skip
    """Everything is drawn within the axes, in type that suits their size."""
    from matplotlib.collections import LineCollection, PolyCollection

    names, count = network.names, len(network.names)
    inches = np.divide(ax.bbox.size, ax.figure.dpi)
    points = on_circle(count) if layout is None else layout
    where, edges = dict(zip(names, points, strict=True)), among(network.edges, names).iloc[::-1]
    crowded = (edges["probability"] > 0.5).sum() > _CROWDED_EDGES
    prominent = max(_CROWDED_EDGES * 3 // 5, count * 3 // 2) if crowded else len(edges)
    weaker, known = edges.iloc[:-prominent], edges.iloc[-prominent:]

    def lines(pairs: Any) -> list[Floats]:
        return [np.array([where[u], where[v]]) for u, v in pairs]

    groups = higher_terms(network) if layout is None else []
    shaded = [[where[name] for name in names if name in group] for group in groups[:_MOST_SHADED]]
    ax.add_collection(PolyCollection(shaded, facecolors=[_SHADE], linewidths=0, zorder=1))
    weaker = weaker[weaker["probability"] > 0.5]
    ax.add_collection(LineCollection(lines(weaker[["u", "v"]].to_numpy()), **_WEAKER_STYLE))
    strongest = max(known["strength"].fillna(0).to_numpy().max(initial=0), network.strongest)
    thickest = (7 if count <= 30 else 4) * min(inches[0] / _FULL_WIDTH, 1)
    width = partial(_width, strongest, thickest)
    if len(known):
        looks = zip(known["direction"], known["probability"], strict=True)
        ax.add_collection(
            LineCollection(
                lines(known[["u", "v"]].to_numpy()),
                linewidths=width(known["strength"].fillna(strongest / 4).to_numpy()),
                colors=[(_DIRECTIONS[way][0], _opacity(chance)) for way, chance in looks],
                linestyles=["--" if free else "-" for free in known["free"]],
            )
        )
    fills = [(colours or {}).get(name, "0.25") for name in names]
    small = inches[0] < _FULL_WIDTH
    ax.scatter(
        points[:, 0],
        points[:, 1],
        s=30 if count > 30 or small else 90,
        c=fills,
        edgecolors="white",
        zorder=3,
    )
    keys = _keys(known, strongest, width, network.measure) if legend else []
    if legend and len(weaker):
        keys.append(_line(f"{len(weaker):,} weaker edges", **_WEAKER_STYLE))
    if legend and shaded:
        some = f" (strongest {len(shaded)} of {len(groups)})" if len(shaded) < len(groups) else ""
        keys.append(_line(f"term of 3 or more{some}", color=_SHADE, linewidth=8))
    across = 2 if small else 3
    if keys:
        ax.legend(
            handles=keys,
            loc="lower center",
            ncols=across,
            frameon=False,
            fontsize=6 if small else 8,
            borderpad=0,
        ).set_in_layout(False)
    size = 6.5 if small or count > 40 else 9
    sides, ends = _write_names(
        ax, lettering, names, points, layout is None, size, 12 if small else 20
    )
    below = math.ceil(len(keys) / across) * (0.14 if small else 0.19)
    # In inches, from the centre to the outermost nodes.
    reach = np.maximum((inches - [2 * sides, 2 * ends + below]) / 2, inches / 8)
    reach = reach.clip(max=1.25 * reach.min()) if layout is None else reach
    half = inches / 2 / reach
    shift = below / 2 / reach[1]
    ax.set(
        xlim=(-half[0], half[0]),
        ylim=(-half[1] - shift, half[1] - shift),
        xticks=[],
        yticks=[],
        frame_on=False,
    )
    ax.set_title(network.title, y=1, fontsize=9 if small else None)
    return ax


def terms(
    result: ResultView,
    ax: Axes | None = None,
    *,
    labels: Mapping[str, str] | None = None,
    order: Sequence[str] | None = None,
    legend: bool = True,
) -> Axes:
    """The best model's terms of three or more variables, each a column of joined dots.

    Of more than 40 such terms, the strongest are shown. There is no legend.
    """
    network, lettering = network_of(result, order), Lettering(result.table, labels)
    groups = higher_terms(network)[:_MOST_TERMS]
    names = [name for name in network.names if any(name in group for group in groups)]
    ax = axes_or_new(ax, terms_inches(result))
    columns = sorted(sorted(map(names.index, group)) for group in groups)
    ax.hlines(range(len(names)), -0.5, len(columns) - 0.5, color="0.9", linewidth=0.8, zorder=0)
    ax.vlines(range(len(columns)), [c[0] for c in columns], [c[-1] for c in columns], color=BLUE)
    dots = np.array([(k, v) for k, column in enumerate(columns) for v in column]).reshape(-1, 2)
    ax.scatter(dots[:, 0], dots[:, 1], s=45 if len(names) <= 30 else 18, color=BLUE)
    size = 9 if len(names) <= 30 else 6.5
    lettering.warn(names)
    for v, name in enumerate(names):
        ax.text(
            -0.7, v, lettering.names[name], ha="right", va="center", size=size, **lettering.style
        )
    ax.set(xlim=(-0.6, max(len(columns), 1) - 0.4), ylim=(max(len(names), 1) - 0.4, -0.6))
    ax.set(xticks=[], yticks=[], frame_on=False)
    total = sum(term.bit_count() > 2 for term in findings_of(result).ranked[0].model)
    some = f" (the {len(groups)} strongest of {total:,})" if len(groups) < total else ""
    heading = f"{LABELS[result.criterion]}: terms of three or more variables{some}"
    ax.set_title(heading, fontsize=10, y=1)
    return ax


def higher_terms(network: Network) -> list[set[str]]:
    """The generators of three or more of the variables shown, by their weakest edge."""
    weights = as_matrix(network.edges, "weight", network.names)
    place, every = {name: v for v, name in enumerate(network.names)}, network.table.names
    groups = [{every[v] for v in members(term)} for term in network.generators]

    def weakest(group: set[str]) -> float:
        inside = sorted(place[name] for name in group)
        return min(weights[pair] for pair in itertools.combinations(inside, 2))

    groups = [group for group in groups if len(group) > 2 and group <= place.keys()]
    return sorted(groups, key=weakest, reverse=True)


def graph_inches(variables: int) -> Inches:
    """A size at which the names can be read."""
    return (7.5, 5.5) if variables <= CIRCLE_VARIABLES else (10, 8) if variables <= 40 else (13, 11)


def terms_inches(result: ResultView) -> Inches:
    """A size at which :func:`terms` can be read."""
    groups = higher_terms(network_of(result))[:_MOST_TERMS]
    rows = len(set().union(*groups))
    return 3.6 + 0.17 * len(groups), 0.9 + rows * (0.21 if rows <= 30 else 0.115)


def _width(strongest: float, points: float, strength: Any) -> Any:
    return 0.4 + points * strength / strongest


def _opacity(chance: float) -> float:
    return 0.08 + 0.82 * chance


def _write_names(
    ax: Axes,
    lettering: Lettering,
    names: list[str],
    points: Floats,
    circle: bool,
    size: float,
    width: int,
) -> tuple[float, float]:
    """Write the names, outside a circle or above their nodes. Gives the inches that they need."""
    from matplotlib.patheffects import withStroke

    few = len(names) <= CIRCLE_VARIABLES
    captions = [lettering.caption(name, width) if few else lettering.names[name] for name in names]
    lettering.warn(names)
    halo = [] if circle else [withStroke(linewidth=2.5, foreground="white")]
    for caption, (x, y) in zip(captions, points.tolist(), strict=True):
        side = "center" if abs(x) < 0.01 or not circle else "right" if x < 0 else "left"
        end = "bottom" if y > 0.7 or not circle else "top" if y < -0.7 else "center"
        ax.annotate(
            caption, (x, y), (0.8 * size * x, 0.6 * size * y) if circle else (0, 0.5 * size),
            textcoords="offset points", ha=side, va=end, fontsize=size, path_effects=halo,
            in_layout=False, **lettering.style,
        )  # fmt: skip
    widest = max(breadth(line) for caption in captions for line in caption.splitlines())
    tallest = max(caption.count("\n") + 1 for caption in captions)
    return (0.6 * widest + 1) * size / 72 / (1 if circle else 2), (1.2 * tallest + 1) * size / 72


def _keys(
    edges: pd.DataFrame, strongest: float, width: Callable[[float], float], measure: str
) -> list[Any]:
    """The legend's lines for the widths, colours and styles that occur."""
    if edges.empty:
        return []
    keys = [
        _line(f"strength {value:.1g}", color="0.3", linewidth=width(float(f"{value:.1g}")))
        for value in (strongest / 3, 0.9 * strongest)
        if edges["strength"].notna().any()
    ]
    if (edges["probability"] < 0.9).any():
        keys.append(_line(f"{measure} 0.3", color=("0.2", _opacity(0.3)), linewidth=2.5))
    for way, (colour, text) in _DIRECTIONS.items():
        if (edges["direction"] == way).any():
            keys.append(_line(text, color=colour, linewidth=2.5))
    if edges["free"].any():
        keys.append(_line("free: no evidence", color="0.3", linewidth=1, linestyle="--"))
    return keys


def _line(label: str, **style: Any) -> Any:
    from matplotlib.lines import Line2D

    return Line2D([], [], label=label, solid_capstyle="butt", **style)
