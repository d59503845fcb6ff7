"""What all figures share: their axes, colours and titles."""

from __future__ import annotations

from typing import TYPE_CHECKING

from mosslike.runtime.cache import prepare_matplotlib
from mosslike.selection.score.criteria import LABELS
from mosslike.selection.summary.posterior import LIST_ONLY
from mosslike.selection.summary.result import ResultView, findings_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette.
BLUE, ORANGE, GREEN, PINK, SKY, RED = COLOURS = (
    "#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00",
)  # fmt: skip
Inches = tuple[float, float]


def axes_or_new(ax: Axes | None, size: Inches) -> Axes:
    """The axes given, or those of a new figure."""
    if ax is not None:
        return ax
    prepare_matplotlib()
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def title(result: ResultView) -> str:
    """The criterion, and whether its frequencies fall short of being probabilities."""
    if findings_of(result).withheld:
        return f"{LABELS[result.criterion]} (withheld)"
    listed = findings_of(result).posterior.kind == LIST_ONLY
    note = " (best models only)" if listed else "" if result.converged else " (not converged)"
    return LABELS[result.criterion] + note
