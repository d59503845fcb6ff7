"""The graph of a search, and the terms of higher order that a graph cannot tell apart."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mosslike.plots.arrangement import among, arrange, as_matrix, part_shown, strongest_first
from mosslike.plots.canvas import BLUE, GREEN, ORANGE, RED, Inches, axes_or_new, title
from mosslike.plots.lettering import Lettering
from mosslike.runtime.arrays import Floats
from mosslike.sampling.diagnostics import STUCK
from mosslike.scoring.criteria import LABELS
from mosslike.structure.terms import members
from mosslike.summary.names import breadth
from mosslike.summary.result import ResultView, findings_of
from mosslike.summary.strength import MIXED, NEGATIVE, NO_DIRECTION, POSITIVE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DIRECTIONS = {
    POSITIVE: (BLUE, "positive"),
    NEGATIVE: (RED, "negative"),
    MIXED: (GREEN, "changes sign"),
    NO_DIRECTION: ("#3b4148", "no direction"),
}
_STUCK_STYLE = {"color": "0.6", "linewidth": 0.6, "linestyle": ":"}
_LEVEL_NAMES = 12  # up to this many names are written level, and more along the radii
_CROWDED_EDGES = 40
_MOST_SHADED, _MOST_TERMS, _SHADE = 8, 40, (ORANGE, 0.2)


def graph(
    result: ResultView,
    ax: Axes | None = None,
    *,
    threshold: float = 0.1,
    colours: Mapping[str, Any] | None = None,
) -> Axes:
    """The edges whose probability is above a threshold, on a circle ordered by cluster.

    An edge's width is its strength, its colour its direction, and its opacity its probability.
    Free edges are dashed, and stuck ones dotted. The best model's strongest terms of three or more
    variables are shaded. Of more than 100 variables, the most strongly linked are shown.
    ``colours`` maps variables to the colours of their nodes.
    """
    from matplotlib.collections import LineCollection, PolyCollection

    names = arrange(result)
    ax, count = axes_or_new(ax, graph_inches(len(names))), len(names)
    angles = math.pi / 2 - 2 * math.pi * (np.arange(count) + 0.5) / count
    points = np.column_stack([np.cos(angles), np.sin(angles)])
    where = dict(zip(names, points, strict=True))
    edges = among(strongest_first(result), names).iloc[::-1]
    edges = edges[edges["probability"] > threshold]
    stuck, known = edges[edges["status"] == STUCK], edges[edges["status"] != STUCK]

    def arcs(pairs: Any) -> list[Floats]:
        return [_arc(where[u], where[v], count) for u, v in pairs]

    groups = higher_terms(result, names)
    shaded = [[name for name in names if name in group] for group in groups[:_MOST_SHADED]]
    outlines = [np.concatenate(arcs(zip(g, [*g[1:], g[0]], strict=True))) for g in shaded]
    ax.add_collection(PolyCollection(outlines, facecolors=[_SHADE], linewidths=0, zorder=1))
    ax.add_collection(LineCollection(arcs(stuck[["u", "v"]].to_numpy()), **_STUCK_STYLE))  # type: ignore[arg-type]
    strongest = max(known["strength"].fillna(0).to_numpy().max(initial=0), 0.1)
    width = partial(_width, strongest, 7 if count <= 30 else 4, len(known) > _CROWDED_EDGES)
    if len(known):
        looks = zip(known["direction"], known["probability"], strict=True)
        ax.add_collection(
            LineCollection(
                arcs(known[["u", "v"]].to_numpy()),
                linewidths=width(known["strength"].fillna(0).to_numpy()),
                colors=[(_DIRECTIONS[way][0], _opacity(chance)) for way, chance in looks],
                linestyles=["--" if free else "-" for free in known["free"]],
            )
        )
    fills = [(colours or {}).get(name, "0.25") for name in names]
    size = 30 if count > 30 else 90
    ax.scatter(points[:, 0], points[:, 1], s=size, c=fills, edgecolors="white", zorder=3)
    reach = _write_names(ax, Lettering(result.table), names, angles)

    keys = _keys(known, strongest, width)
    if len(stuck):
        keys.append(_line("stuck: probability unknown", **_STUCK_STYLE))
    if shaded:
        some = f" (strongest {len(shaded)} of {len(groups)})" if len(shaded) < len(groups) else ""
        keys.append(_line(f"term of 3 or more{some}", color=_SHADE, linewidth=8))
    if keys:
        ax.legend(
            handles=keys, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, frameon=False,
            fontsize=8,
        )  # fmt: skip
    ax.set(xlim=(-reach[0], reach[0]), ylim=(-reach[1], reach[1]), aspect="equal")
    ax.set(xticks=[], yticks=[], frame_on=False)
    ax.set_title(title(result) + part_shown(result, names), y=1)
    return ax


def terms(result: ResultView, ax: Axes | None = None) -> Axes:
    """The best model's terms of three or more variables, each a column of joined dots.

    Of more than 40 such terms, the strongest are shown.
    """
    order, lettering = arrange(result), Lettering(result.table)
    groups = higher_terms(result, order)[:_MOST_TERMS]
    names = [name for name in order if any(name in group for group in groups)]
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


def higher_terms(result: ResultView, names: Sequence[str]) -> list[set[str]]:
    """The best model's generators of three or more of some variables, by their weakest edge."""
    weights = as_matrix(strongest_first(result), "weight", names)
    place, every = {name: v for v, name in enumerate(names)}, result.table.names
    groups = [{every[v] for v in members(term)} for term in findings_of(result).ranked[0].model]

    def weakest(group: set[str]) -> float:
        inside = sorted(place[name] for name in group)
        return min(weights[pair] for pair in itertools.combinations(inside, 2))

    groups = [group for group in groups if len(group) > 2 and group <= place.keys()]
    return sorted(groups, key=weakest, reverse=True)


def graph_inches(variables: int) -> Inches:
    """A size at which the names can be read."""
    return (
        (7.5, 5.0) if variables <= _LEVEL_NAMES else (8.0, 8.5) if variables <= 40 else (10, 10.5)
    )


def terms_inches(result: ResultView) -> Inches:
    """The same for :func:`terms`."""
    groups = higher_terms(result, arrange(result))[:_MOST_TERMS]
    rows = len(set().union(*groups))
    return 3.6 + 0.17 * len(groups), 0.9 + rows * (0.21 if rows <= 30 else 0.115)


def _arc(start: Floats, end: Floats, variables: int) -> Floats:
    """A curve inside the circle, so that it passes no other node and no name."""
    bend = 0.0 if variables <= _LEVEL_NAMES else 0.5 if variables <= 40 else 0.9
    gap = float(np.linalg.norm(end - start))
    control = (start + end) / 2 * (1 - bend * math.sqrt(gap / 2))
    t = np.linspace(0, 1, 24 if bend else 2)[:, None]
    return (1 - t) ** 2 * start + 2 * t * (1 - t) * control + t**2 * end


def _width(strongest: float, points: float, crowded: bool, strength: Any) -> Any:
    """In a crowd of edges width goes with the square of strength, so that the weak recede."""
    share = strength / strongest
    return 0.15 + points * share**2 if crowded else 0.4 + points * share


def _opacity(chance: float) -> float:
    return 0.08 + 0.82 * chance


def _write_names(
    ax: Axes, lettering: Lettering, names: list[str], angles: Floats
) -> tuple[float, float]:
    """Write the names outside the circle, and say how far out the figure must reach."""
    radial, size = len(names) > _LEVEL_NAMES, 7 if len(names) > 40 else 9
    captions = [lettering.names[name] if radial else lettering.caption(name) for name in names]
    lettering.warn(names)
    for caption, angle in zip(captions, angles.tolist(), strict=True):
        x, y = math.cos(angle), math.sin(angle)
        turn = math.degrees(angle) + (180 if x < 0 else 0) if radial else 0
        side = "center" if abs(x) < 0.01 and not radial else "right" if x < 0 else "left"
        out = 1.025 if len(captions) > 40 else 1.05 if radial else 1.1
        ax.text(
            out * x, out * y, caption, ha=side, va="center", rotation=turn, rotation_mode="anchor",
            fontsize=size, **lettering.style,
        )  # fmt: skip
    if not radial:
        return 1.25, 1.25
    inches = 0.55 * size / 72 * max(map(breadth, captions))
    reach = 1.07 / (1 - inches / (0.42 * graph_inches(len(captions))[0]))
    return reach, reach


def _keys(edges: pd.DataFrame, strongest: float, width: Callable[[float], float]) -> list[Any]:
    """The legend's lines for the widths, colours and styles that occur."""
    if edges.empty:
        return []
    keys = [
        _line(f"strength {value:.1g}", color="0.3", linewidth=width(float(f"{value:.1g}")))
        for value in (strongest / 3, 0.9 * strongest)
    ]
    if (edges["probability"] < 0.9).any():
        keys.append(_line("probability 0.3", color=("0.2", _opacity(0.3)), linewidth=2.5))
    for way, (colour, text) in _DIRECTIONS.items():
        if (edges["direction"] == way).any():
            keys.append(_line(text, color=colour, linewidth=2.5))
    if edges["free"].any():
        keys.append(_line("free: no evidence", color="0.3", linewidth=1, linestyle="--"))
    return keys


def _line(label: str, **style: Any) -> Any:
    from matplotlib.lines import Line2D

    return Line2D([], [], label=label, solid_capstyle="butt", **style)
