"""A forest plot of the strongest links' odds ratios."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from mosslike.plots.canvas import BLUE, RED, Inches
from mosslike.plots.lettering import Lettering
from mosslike.selection.summary.effects import Effect

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LONGEST_LINE = 32


def draw_forest(ax: Axes, effects: Sequence[Effect], lettering: Lettering, kind: str) -> None:
    """Each headline ratio with its interval. A ring is Firth's, where the ratio is not finite."""
    from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

    labels = []
    for k, effect in enumerate(effects):
        ends = [lettering.label(name) for name in effect.ratios.columns[:2]]
        labels.append((" –\n" if len("".join(ends)) > _LONGEST_LINE else " – ").join(ends))
        ratio, lower, upper = effect.ratios.iloc[effect.headline, -3:].to_numpy(float)
        if is_firth := np.isnan(lower):
            ratio, lower, upper = effect.firth.iloc[effect.headline]
            labels[-1] += " (no estimate)" if np.isnan(ratio) else " (Firth)"
        colour = BLUE if ratio >= 1 else RED
        ax.plot([lower, upper], [k, k], color=colour, linewidth=1.6)
        ax.plot(ratio, k, "o", color=colour, mfc="white" if is_firth else colour)
    ax.axvline(1, color="0.6", linewidth=0.8, zorder=0)
    ax.set(xscale="log", ylim=(len(effects) - 0.4, -0.6), xlabel=f"{kind}, with its 95% interval")
    low, high = ax.get_xlim()
    steps = (1,) if high > 300 * low else (1, 2, 5) if high > 8 * low else (1, 1.5, 2, 3, 5, 7)
    ax.xaxis.set_major_locator(LogLocator(subs=steps, numticks=6))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.set_yticks(range(len(effects)), labels, size=9, **lettering.style)
    ax.tick_params(axis="y", length=0)
    ax.tick_params(axis="x", labelsize=9)
    ax.spines[["top", "right", "left"]].set_visible(False)


def is_drawn(effect: Effect) -> bool:
    """Whether a headline has an interval, or Firth's estimate."""
    lower = effect.ratios.iloc[effect.headline, -2]
    return not (np.isnan(lower) and np.isnan(effect.firth.iloc[effect.headline, 0]))


def forest_inches(rows: int) -> Inches:
    """A size at which so many ratios can be read."""
    return 4.6, 0.6 + 0.42 * rows
