"""Two criteria against each other, edge by edge."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mosslike.plots.arrangement import among, arrange
from mosslike.plots.canvas import BLUE, RED, Inches, axes_or_new, title
from mosslike.plots.lettering import Lettering
from mosslike.selection.sample.diagnostics import STUCK
from mosslike.selection.score.criteria import LABELS
from mosslike.selection.summary.result import ResultView

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS, _LEAST_SHOWN = 40, 0.1


def criteria(
    result: ResultView,
    ax: Axes | None = None,
    first: str = "cbic",
    second: str = "bic",
    *,
    labels: Mapping[str, str] | None = None,
    order: Sequence[str] | None = None,
    legend: bool = True,
) -> Axes:
    """Each edge's probability under two criteria, with two Monte Carlo errors each way.

    A ring is its stability, if there are resamples. Edges that are below 0.1 throughout are left
    out, and of more than 40, those that are nearest to certain under both.
    """
    frames, rows = _frames(result, (first, second), order)
    ax, lettering = axes_or_new(ax, criteria_inches(len(rows))), Lettering(result.table, labels)
    heights = np.arange(len(rows))
    ax.hlines(heights, 0, 1, color="0.92", linewidth=0.8, zorder=0)
    for name, frame, colour, marker, shift in zip(
        (first, second), frames, (RED, BLUE), "^o", (-0.17, 0.17), strict=True
    ):
        frame = frame.loc[rows]
        ax.errorbar(
            frame["probability"].mask(frame["status"] == STUCK), heights + shift,
            xerr=2 * frame["mcse"].fillna(0), fmt=marker, ms=4.5, color=colour, elinewidth=1.2,
            label=title(result[name]),
        )  # fmt: skip
        if "stability" in frame:
            text = f"stability, {LABELS[name]}"
            ax.plot(
                frame["stability"],
                heights + shift,
                marker,
                ms=6,
                mfc="none",
                mew=0.8,
                color=colour,
                label=text,
            )
    pairs = frames[0].loc[rows, ["u", "v"]].to_numpy()
    lettering.warn(list(dict.fromkeys(pairs.ravel())))
    texts = [f"{lettering.label(u)} – {lettering.label(v)}" for u, v in pairs]
    ax.set_yticks(heights, texts, size=8, **lettering.style)
    ax.set(
        xlim=(-0.03, 1.03),
        ylim=(max(len(rows), 1) - 0.4, -0.6),
        xlabel="share of models with the edge",
    )
    ax.tick_params(axis="y", length=0)
    ax.spines[["top", "right", "left"]].set_visible(False)
    if legend:
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False, fontsize=8)
    return ax


def criteria_inches(rows: int) -> Inches:
    """A size at which so many edges can be read."""
    return 6.0, 1.2 + 0.2 * rows


def edges_compared(result: ResultView, names: tuple[str, str]) -> int:
    """How many edges :func:`criteria` shows."""
    return len(_frames(result, names, None)[1])


def _frames(
    result: ResultView, names: tuple[str, str], order: Sequence[str] | None
) -> tuple[list[pd.DataFrame], pd.Index]:
    frames = [result[name].edges for name in names]
    shares = pd.concat([frame.filter(["probability", "stability"]) for frame in frames], axis=1)
    shares = shares[shares.max(axis=1) >= _LEAST_SHOWN]
    if order is not None:
        shown = among(frames[0].loc[shares.index], variables := arrange(result, order))
        keys = np.sort(shown[["u", "v"]].map(variables.index).to_numpy(), axis=1)
        return frames, shown.index[np.lexsort(keys.T[::-1])][:_MOST_ROWS]
    doubt = shares.max(axis=1) - shares.min(axis=1) + (shares * (1 - shares)).mean(axis=1)
    kept = shares.loc[doubt.nlargest(_MOST_ROWS).index]
    return frames, kept.mean(axis=1).sort_values(ascending=False, kind="stable").index
