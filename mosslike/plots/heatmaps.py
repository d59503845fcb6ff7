"""Edge inclusion as a matrix, with the variables ordered by cluster."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mosslike.data.names import breadth
from mosslike.plots.arrangement import among, arrange, as_matrix, part_shown
from mosslike.plots.canvas import RED, Inches, axes_or_new, title
from mosslike.plots.lettering import Lettering
from mosslike.runtime.arrays import Floats
from mosslike.selection.sample.diagnostics import STUCK, UNCONVERGED
from mosslike.selection.score.criteria import LABELS
from mosslike.selection.summary.posterior import LIST_ONLY
from mosslike.selection.summary.result import ResultView, findings_of
from mosslike.selection.summary.verdict import UNMIXED

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PROBABILITY = "inclusion probability"
_ANNOTATED_VARIABLES = 16
_VISIBLE = 0.005  # a smaller value rounds to .00, and is not written


def heatmap(
    result: ResultView,
    ax: Axes | None = None,
    *,
    labels: Mapping[str, str] | None = None,
    order: Sequence[str] | None = None,
    legend: bool = True,
) -> Axes:
    """Edge inclusion probabilities, with linked variables side by side.

    A cross marks an unconverged edge, and a ring a free one. A stuck edge has no probability, and
    is grey. Of more than 100 variables, the most strongly linked are shown.
    """
    names = arrange(result, order)
    ax = axes_or_new(ax, heatmap_inches(len(names)))
    lettering, text = Lettering(result.table, labels), _meaning(result) if legend else ""
    _draw(ax, lettering, names, probabilities(result, names), "Blues", (0, 1), text)
    edges = among(findings_of(result).edges, names)
    place = {name: v for v, name in enumerate(names)}
    size = 2.5 if len(names) > _ANNOTATED_VARIABLES else 6
    for chosen, marker, colour, text in (
        (edges["status"] == UNCONVERGED, "x", RED, "not converged"),
        (edges["status"] == STUCK, "s", "0.45", "stuck"),
        (edges["free"], "o", RED, "free"),
    ):
        if chosen.any():  # marks go above the diagonal, and numbers below it
            y, x = np.sort([edges.loc[chosen, end].map(place) for end in "uv"], axis=0)
            ax.plot(x, y, marker, ms=size, mfc="none", color=colour, mew=size / 6, label=text)
    if ax.lines and legend:
        ax.legend(
            loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False, fontsize=7,
            borderaxespad=0,
        )  # fmt: skip
    heading = title(result) + ("" if order else part_shown(result, names))
    ax.set_title(heading, loc="left", y=1, pad=16 if ax.lines else 6)
    return ax


def difference(
    result: ResultView,
    ax: Axes | None = None,
    first: str = "cbic",
    second: str = "bic",
    *,
    labels: Mapping[str, str] | None = None,
    order: Sequence[str] | None = None,
    legend: bool = True,
) -> Axes:
    """Edge inclusion under one criterion less that under another; grey where either is stuck."""
    names = arrange(result, order)
    gaps = probabilities(result[first], names) - probabilities(result[second], names)
    reach = max(0.1, float(np.abs(np.nan_to_num(gaps)).max()))
    ax = axes_or_new(ax, heatmap_inches(len(names)))
    believed = all(_meaning(result[name]) == _PROBABILITY for name in (first, second))
    text = f"difference in {'probability' if believed else 'frequency'}" if legend else ""
    _draw(ax, Lettering(result.table, labels), names, gaps, "PuOr_r", (-reach, reach), text)
    rough = "" if result[first].converged and result[second].converged else " (not converged)"
    ax.set_title(f"{LABELS[first]} − {LABELS[second]}{rough}", loc="left", y=1)
    return ax


def heatmap_inches(variables: int) -> Inches:
    """A size at which the names can be read."""
    sides = [side for most, side in ((6, 3.4), (10, 4.2), (30, 5.4)) if variables <= most]
    side = sides[0] if sides else 0.09 * variables + 2.6
    return side + 0.8, side


def probabilities(result: ResultView, names: list[str]) -> Floats:
    """The matrix of some variables' edges, with NaN on the diagonal and for stuck edges."""
    edges = among(findings_of(result).edges, names)
    known = edges["probability"].mask(edges["status"] == STUCK)
    matrix = as_matrix(edges.assign(probability=known), "probability", names)
    np.fill_diagonal(matrix, np.nan)
    return matrix


def _meaning(result: ResultView) -> str:
    """What a result's numbers are."""
    if findings_of(result).withheld:
        return "frequency, not to be used"
    others = {UNMIXED: "frequency in unmixed chains", LIST_ONLY: "frequency in the best models"}
    return others.get(findings_of(result).verdict.grade, _PROBABILITY)


def _draw(
    ax: Axes,
    lettering: Lettering,
    names: list[str],
    values: Floats,
    scale: str,
    limits: tuple[float, float],
    text: str,
) -> None:
    lettering.warn(names)
    count, short = len(names), lettering.names
    image = ax.imshow(values, cmap=scale, vmin=limits[0], vmax=limits[1], interpolation="none")
    image.set_cmap(image.get_cmap().with_extremes(bad="0.85"))
    if text:
        ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0.2, 0.03, 0.6)), label=text)
    # Names are written as plain text, since a tick costs matplotlib several times as much.
    style: dict[str, Any] = lettering.style | {
        "size": 9 if count <= 10 else 8 if count <= 30 else 6
    }
    upright = max(breadth(short[name]) for name in names) <= 2
    ax.set(xticks=[], yticks=[])
    for v, name in enumerate(names):
        ax.text(-0.5 - count / 100, v, short[name], ha="right", va="center", **style)
        turn = 0 if upright else 90
        ax.text(v, 1.015 * count - 0.5, short[name], ha="center", va="top", rotation=turn, **style)
    for v, u in itertools.combinations(range(count if count <= _ANNOTATED_VARIABLES else 0), 2):
        if abs(values[u, v]) >= _VISIBLE:
            digits = f"{values[u, v]:.2f}".replace("1.00", "1").replace("0.", ".").replace("-", "−")
            colour = "white" if abs(values[u, v]) > 0.6 * limits[1] else "black"
            size = 8 if count <= 10 else 6
            ax.text(
                v, u, digits, ha="center", va="center", color=colour, size=size, in_layout=False
            )
