"""Figures of a search. Each takes a :class:`Result` and optional axes, and returns the axes.

Names are drawn as plain text, and the colour scales suit colour-blind readers.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from mosslike.errors import OptionError
from mosslike.runtime.arrays import Floats
from mosslike.runtime.cache import prepare_matplotlib
from mosslike.sampling.diagnostics import STUCK, UNCONVERGED
from mosslike.scoring.criteria import LABELS
from mosslike.summary.names import cut, short_names
from mosslike.summary.posterior import LIST_ONLY
from mosslike.summary.result import ResultView, findings_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


__all__ = ["chain_ranks", "difference", "graph", "heatmap", "ranks", "trace"]

# Okabe and Ito's palette.
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000")
_ANNOTATED_VARIABLES = 16


def heatmap(result: ResultView, ax: Axes | None = None) -> Axes:
    """Edge inclusion probabilities. A cross marks an unconverged edge, and a ring a free one."""
    ax = _matrix(result, _probabilities(result), ax, "Blues", 0, 1, "inclusion probability")
    edges, place = result.edges, {name: v for v, name in enumerate(result.table.names)}
    doubtful = edges["status"].isin([UNCONVERGED, STUCK])
    small = len(place) > _ANNOTATED_VARIABLES
    for chosen, marker, text in ((doubtful, "x", "not converged"), (edges["free"], "o", "free")):
        if chosen.any():  # marks go above the diagonal, and numbers below it
            x, y = (edges.loc[chosen, end].map(place) for end in ("v", "u"))
            size = 2.5 if small else 6
            ax.plot(x, y, marker, ms=size, mfc="none", color=_COLOURS[5], mew=size / 5, label=text)
    if ax.lines:
        ax.legend(
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=2,
            frameon=False,
            fontsize=7,
            borderaxespad=0,
        )
    ax.set_title(_title(result), loc="left", pad=14 if ax.lines else 6)
    return ax


def difference(
    result: ResultView, ax: Axes | None = None, first: str = "cbic", second: str = "bic"
) -> Axes:
    """Edge inclusion under one criterion less that under another."""
    gaps = _probabilities(result[first]) - _probabilities(result[second])
    reach = max(0.1, float(np.abs(np.nan_to_num(gaps)).max()))
    ax = _matrix(result, gaps, ax, "PuOr_r", -reach, reach, "difference in probability")
    rough = "" if result[first].converged and result[second].converged else " (not converged)"
    ax.set_title(f"{LABELS[first]} − {LABELS[second]}{rough}", loc="left")
    return ax


def graph(
    result: ResultView,
    ax: Axes | None = None,
    *,
    threshold: float = 0.1,
    colours: Mapping[str, Any] | None = None,
) -> Axes:
    """The edges above a threshold, wider as they are more probable; free ones are dashed.

    ``colours`` maps variables to the colours of their nodes.
    """
    import networkx
    from matplotlib.collections import LineCollection
    from matplotlib.lines import Line2D
    from matplotlib.patheffects import withStroke

    names, network = result.table.names, result.to_networkx(threshold)
    ax, many = _axes(ax, _graph_inches(len(names))), len(names) > 30
    where = _spread_out(network) if many else networkx.circular_layout(network)

    def style(chance: float) -> dict[str, Any]:
        width = (0.3 + 1.5 * chance) * (2.2 if len(names) <= 10 else 1)
        return {"linewidth": width, "color": (0.0, 0.33, 0.55, 0.12 + 0.78 * chance)}

    edges = sorted(network.edges(data=True), key=lambda edge: edge[2]["weight"])
    styles = [style(data["weight"]) for _, _, data in edges]
    if edges:
        lines = LineCollection(
            [(where[u], where[v]) for u, v, _ in edges],
            linewidths=[each["linewidth"] for each in styles],
            colors=[each["color"] for each in styles],
            linestyles=["--" if data["free"] else "-" for _, _, data in edges],
        )
        ax.add_collection(lines)
    captions = _captions(result, many)
    points = np.array([where[name] for name in names])
    fills = [(colours or {}).get(name, _COLOURS[1]) for name in names]
    ax.scatter(
        points[:, 0], points[:, 1], s=45 if many else 110, c=fills, edgecolors="white", zorder=3
    )
    for name, (x, y) in zip(names, points, strict=True):
        shift = (0, 5) if many else (12 * x, 12 * y)
        across = "center" if many or abs(x) < 0.15 else "left" if x > 0 else "right"
        ax.annotate(
            captions[name],
            (x, y),
            shift,
            textcoords="offset points",
            ha=across,
            va="bottom" if many else "center",
            fontsize=7 if many else 9,
            parse_math=False,
            path_effects=[withStroke(linewidth=2, foreground="white")],
        )
    keys = [Line2D([], [], label=f"{chance:g}", **style(chance)) for chance in (0.2, 0.5, 1.0)]
    ax.legend(
        handles=keys,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        ncols=3,
        frameon=False,
        fontsize=8,
        title="inclusion probability",
        title_fontsize=8,
    )
    ax.set(xlim=(-1.2, 1.2), ylim=(-1.2, 1.2), aspect="equal")
    ax.set_axis_off()
    ax.set_title(_title(result))
    return ax


def ranks(
    result: ResultView, ax: Axes | None = None, first: str = "cbic", second: str = "bic"
) -> Axes:
    """The rank of each criterion's top models under the other criterion."""
    frame, ax = result[first][second].comparison, _axes(ax, (5.5, 5))
    known = frame[[f"{first}_rank", f"{second}_rank"]].astype(float)
    lowest = known.max().max()
    beyond = 2 * lowest
    x, y = (frame[f"{name}_rank"].astype(float).fillna(beyond) for name in (first, second))
    proper = frame["face_dimension"] < frame["dimension"]
    ax.plot([1, beyond], [1, beyond], color="0.8", linewidth=1, zorder=0)
    for chosen, marker, colour, text in (
        (~proper, "o", _COLOURS[0], "MLE exists"),
        (proper, "^", _COLOURS[5], "on a face (d_F < d)"),
    ):
        ax.scatter(x[chosen], y[chosen], marker=marker, color=colour, label=text)
    ticks = [tick for tick in (1, 2, 5, 10, 20, 50, 100, 200, 500) if tick <= lowest]
    extra = int(known.isna().any().any())
    ax.set(
        xscale="log",
        yscale="log",
        xlabel=f"rank by {LABELS[first]}",
        ylabel=f"rank by {LABELS[second]}",
    )
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_ticks(ticks + [beyond] * extra, [*map(str, ticks)] + ["lower"] * extra)
        axis.minorticks_off()
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, fontsize=8)
    return ax


def trace(result: ResultView, ax: Axes | None = None) -> Axes:
    """Each chain's log weight after warm-up."""
    values, ax = _chains(result), _axes(ax, (7, 3))
    stride, thin = max(values.shape[1] // 500, 1), findings_of(result).track.draws.thin
    steps = np.arange(1, values.shape[1] + 1) * thin
    for k, chain in enumerate(values):
        ax.plot(steps[::stride], chain[::stride], color=_COLOURS[k % 7], linewidth=0.5, alpha=0.8)
    ax.set(xlabel="step", ylabel="score + log prior")
    ax.ticklabel_format(useOffset=False)
    ax.set_title(f"{_title(result)}: trace", loc="left")
    return ax


def chain_ranks(result: ResultView, ax: Axes | None = None) -> Axes:
    """A rank plot: where each chain's draws fall among all. Chains that mix give flat rows."""
    values, ax, bins = _chains(result), _axes(ax, (4, 3)), 20
    # Ties are common, and are broken at random so that they do not favour one chain.
    order = np.lexsort((np.random.default_rng(0).random(values.size), values.ravel().round(5)))
    places = np.argsort(order).reshape(values.shape) * bins // values.size
    shares = np.array([np.bincount(chain, minlength=bins) for chain in places]) / values.shape[1]
    for k, share in enumerate(shares * 0.9 / shares.max()):
        ax.stairs(
            k + share, np.linspace(0, 1, bins + 1), baseline=k, fill=True, color=_COLOURS[k % 7]
        )
        ax.plot([0, 1], [k + share.mean()] * 2, "k--", linewidth=0.6)
    ax.set_yticks(np.arange(len(values)) + 0.3, [str(k + 1) for k in range(len(values))])
    ax.set(xlabel="rank among all draws", ylabel="chain")
    ax.set_title("rank plot", loc="left")
    return ax


def _matrix_inches(variables: int) -> tuple[float, float]:
    """A size at which a heat map's names can be read."""
    side = 4.4 if variables <= 10 else 7.0 if variables <= 40 else min(0.105 * variables + 2, 16)
    return side + 0.8, side


def _graph_inches(variables: int) -> tuple[float, float]:
    """The same for a graph."""
    return (8.0, 5.2) if variables <= 10 else (8.5, 7.0) if variables <= 30 else (11.5, 11.5)


def _axes(ax: Axes | None, size: tuple[float, float]) -> Axes:
    if ax is not None:
        return ax
    prepare_matplotlib()
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def _title(result: ResultView) -> str:
    listed = findings_of(result).posterior.kind == LIST_ONLY
    note = " (best models only)" if listed else "" if result.converged else " (not converged)"
    return LABELS[result.criterion] + note


def _captions(result: ResultView, many: bool) -> dict[str, str]:
    """Short names, with their descriptions where there is room."""
    short, labels = short_names(result.table.names, 14 if many else 24), result.table.labels
    described = {name: cut(f"{name}: {text}", 40) for name, text in labels.items() if text != name}
    return short if many else short | described


def _probabilities(result: ResultView) -> Floats:
    count = len(result.table.names)
    matrix, upper = np.full((count, count), np.nan), np.triu_indices(count, 1)
    matrix[upper] = matrix.T[upper] = findings_of(result).edges["probability"].to_numpy()
    return matrix


def _matrix(
    result: ResultView,
    values: Floats,
    ax: Axes | None,
    scale: str,
    low: float,
    high: float,
    text: str,
) -> Axes:
    count = len(values)
    ax = _axes(ax, _matrix_inches(count))
    image = ax.imshow(values, cmap=scale, vmin=low, vmax=high, interpolation="nearest")
    image.set_cmap(image.get_cmap().with_extremes(bad="0.85"))
    ax.figure.colorbar(image, ax=ax, shrink=0.6, label=text)
    shown = range(0, count, math.ceil(count / 130))
    short = list(short_names(result.table.names).values())
    names, size = [short[v] for v in shown], 9 if count <= 30 else 6
    turn = 0 if max(map(len, names)) <= 2 else 90
    ax.set_xticks(shown, names, rotation=turn, fontsize=size, parse_math=False)
    ax.set_yticks(shown, names, fontsize=size, parse_math=False)
    ax.tick_params(length=0)
    for v, u in itertools.combinations(range(count if count <= _ANNOTATED_VARIABLES else 0), 2):
        digits = f"{values[u, v]:.2f}".replace("-0.00", "0.00").replace("0.", ".").replace("-", "−")
        colour = "white" if abs(values[u, v]) > 0.6 * high else "black"
        ax.text(
            v, u, digits, ha="center", va="center", color=colour, fontsize=8 if count <= 10 else 6.5
        )
    return ax


def _chains(result: ResultView) -> Floats:
    draws = findings_of(result).track.draws
    if not len(draws):
        raise OptionError("this result has no chains to draw: it comes from enumeration or MOSS")
    return np.array(draws.values)


def _spread_out(network: Any) -> dict[str, Floats]:
    """A force layout, with nodes then pushed apart so that their names do not overlap."""
    import networkx

    lengths = dict(networkx.all_pairs_shortest_path_length(network))
    far = max(max(row.values()) for row in lengths.values()) + 1
    distances = {u: {v: lengths[u].get(v, far) for v in network} for u in network}
    start = networkx.spring_layout(network, seed=0)
    layout = networkx.kamada_kawai_layout(network, distances, start)
    points = np.array(list(layout.values()))
    room = np.array([1.9, 0.9]) / math.sqrt(len(points))  # names are wider than they are tall
    for _ in range(200):
        gaps = (points[:, None] - points) / room
        apart = np.maximum(np.linalg.norm(gaps, axis=2, keepdims=True), 1e-9)
        push = (gaps / apart * np.maximum(1 - apart, 0)).sum(axis=1)
        points = np.clip(points + 0.3 * room * push, -1.1, 1.1)
    return dict(zip(layout, points, strict=True))
