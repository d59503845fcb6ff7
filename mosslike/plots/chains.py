"""How a search went: its rankings under two criteria, and its chains."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mosslike.errors import OptionError
from mosslike.plots.canvas import BLUE, COLOURS, RED, Inches, axes_or_new, title
from mosslike.runtime.arrays import Floats
from mosslike.selection.score.criteria import LABELS
from mosslike.selection.summary.result import ResultView, findings_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RANKS_INCHES: Inches = (4.6, 4.2)


def ranks(
    result: ResultView,
    ax: Axes | None = None,
    first: str = "cbic",
    second: str = "bic",
    *,
    legend: bool = True,
) -> Axes:
    """The rank of each criterion's top models under the other criterion."""
    frame, ax = result[first][second].comparison, axes_or_new(ax, RANKS_INCHES)
    known = frame[[f"{first}_rank", f"{second}_rank"]].astype(float)
    lowest = known.max().max()
    beyond = 2 * lowest
    x, y = (frame[f"{name}_rank"].astype(float).fillna(beyond) for name in (first, second))
    proper = frame["face_dimension"] < frame["dimension"]
    ax.plot([1, beyond], [1, beyond], color="0.8", linewidth=1, zorder=0)
    for chosen, marker, colour, text in (
        (~proper, "o", BLUE, "MLE exists"),
        (proper, "^", RED, "on a face (d_F < d)"),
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
    if legend:
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, fontsize=8)
    return ax


def trace(result: ResultView, ax: Axes | None = None) -> Axes:
    """Each chain's log weight after warm-up."""
    values, ax = _chains(result), axes_or_new(ax, (7, 3))
    stride, thin = max(values.shape[1] // 500, 1), findings_of(result).track.draws.thin
    steps = np.arange(1, values.shape[1] + 1) * thin
    for k, chain in enumerate(values):
        ax.plot(
            steps[::stride],
            chain[::stride],
            color=COLOURS[k % len(COLOURS)],
            linewidth=0.5,
            alpha=0.8,
        )
    ax.set(xlabel="step", ylabel="score + log prior")
    ax.ticklabel_format(useOffset=False)
    ax.set_title(f"{title(result)}: trace", loc="left")
    return ax


def chain_ranks(result: ResultView, ax: Axes | None = None) -> Axes:
    """A rank plot: where each chain's draws fall among all. Chains that mix give flat rows."""
    values, ax, bins = _chains(result), axes_or_new(ax, (4, 3)), 20
    # Ties are common, and are broken at random so that they do not favour one chain.
    order = np.lexsort((np.random.default_rng(0).random(values.size), values.ravel().round(5)))
    places = np.argsort(order).reshape(values.shape) * bins // values.size
    shares = np.array([np.bincount(chain, minlength=bins) for chain in places]) / values.shape[1]
    for k, share in enumerate(shares * 0.9 / shares.max()):
        ax.stairs(
            k + share,
            np.linspace(0, 1, bins + 1),
            baseline=k,
            fill=True,
            color=COLOURS[k % len(COLOURS)],
        )
        ax.plot([0, 1], [k + share.mean()] * 2, "k--", linewidth=0.6)
    ax.set_yticks(np.arange(len(values)) + 0.3, [str(k + 1) for k in range(len(values))])
    ax.set(xlabel="rank among all draws", ylabel="chain")
    ax.set_title("rank plot", loc="left")
    return ax


def _chains(result: ResultView) -> Floats:
    draws = findings_of(result).track.draws
    if not len(draws):
        raise OptionError("this result has no chains to draw: it comes from enumeration or MOSS")
    return np.array(draws.values)
