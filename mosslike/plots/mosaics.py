"""Mosaics: a table as tiles whose areas are its counts, shaded by a fit's residuals."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from mosslike.data.counts import lookup
from mosslike.data.counts.sparse import check_names
from mosslike.data.names import breadth
from mosslike.errors import OptionError, TooLargeError, option
from mosslike.fits.inference.fit import Fit
from mosslike.plots.canvas import BLUE, RED, Inches, axes_or_new
from mosslike.plots.lettering import Lettering
from mosslike.runtime.arrays import Floats
from mosslike.selection.summary.misfit import margin_residuals

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SHADED_FROM = 2.0
_MOST_VARIABLES, _MOST_TILES, _DEFAULT_VARIABLES, _DEFAULT_TILES = 6, 2_000, 4, 200
_SHADES = {
    "above 4": BLUE,
    "2 to 4": "#9FCBE5",
    "−2 to 2": "#EDEDED",
    "−4 to −2": "#F2BC92",
    "below −4": RED,
}
_GAP = 0.05  # the share of a side that the first variable's gaps take; later ones take less
_ROW_POINTS = 30  # the room for one variable's name and levels
Tile = tuple[float, float, float, float]  # left, top, width, height


def mosaic(
    fit: Fit,
    variables: Sequence[str] | None = None,
    ax: Axes | None = None,
    *,
    labels: Mapping[str, str] | None = None,
    legend: bool = True,
) -> Axes:
    """A mosaic of the counts, shaded by the Pearson residuals (n − m̂)/√m̂ of a fit.

    ``variables`` split the square in turn, across and down. The counts and fitted counts are
    summed over all others. By default they are the table's first four, or fewer if those have over
    200 cells. An empty cell is a ring, filled with its residual's colour. A margin that the model
    fits exactly is unshaded: to see an association, draw a fit that lacks it.

    Raises
    ------
    TooLargeError
        For more than 6 variables or 2,000 tiles.

    Examples
    --------
    >>> import mosslike
    >>> from matplotlib.figure import Figure
    >>> table = mosslike.Table.from_array([[30, 10], [10, 30]])
    >>> ax = mosaic(mosslike.fit(table, "a|b"), ax=Figure().subplots())

    References
    ----------
    Friendly (1994), Mosaic displays for multi-way contingency tables, *JASA* 89.
    """
    if not isinstance(fit, Fit):
        raise OptionError("a mosaic shows a fit, such as mosslike.fit(result.table, result.best)")
    ax = draw_mosaic(fit, _chosen(fit, variables), ax, Lettering(fit.table, labels))
    if not legend and (key := ax.get_legend()):
        key.remove()
    return ax


def draw_mosaic(fit: Fit, chosen: Sequence[int], ax: Axes | None, lettering: Lettering) -> Axes:
    """The same. The fit may be of a margin of the table that ``lettering`` names."""
    from matplotlib.collections import PolyCollection
    from matplotlib.patches import Patch

    counts, residuals = margin_residuals(fit, chosen)
    ax, tiles = axes_or_new(ax, mosaic_inches(counts.size)), _split(counts)
    classes = (residuals.ravel()[:, None] < [4, SHADED_FROM, -SHADED_FROM, -4]).sum(axis=1)
    shades = np.array(list(_SHADES.values()))[classes]
    x, y, width, height = np.array([tiles[cell] for cell in np.ndindex(counts.shape)]).T
    corners = np.array([[x, y], [x + width, y], [x + width, y + height], [x, y + height]])
    seen = counts.ravel() > 0
    ax.add_collection(
        PolyCollection(
            list(corners.transpose(2, 0, 1)[seen]), facecolors=shades[seen], edgecolors="0.3",
            linewidths=0.5, clip_on=False,
        )
    )  # fmt: skip
    empty = ~seen & ~np.isnan(residuals.ravel())
    ax.scatter(
        (x + width / 2)[empty], (y + height / 2)[empty], s=14, c=shades[empty], edgecolors="0.3",
        linewidths=0.5, clip_on=False, zorder=3,
    )  # fmt: skip
    names = [fit.table.names[v] for v in chosen]
    lettering.warn(names, levels=True)
    for depth, name in enumerate(names):
        _label_side(ax, lettering, name, depth, tiles, counts.shape)
    ax.legend(
        handles=[Patch(fc=shade, ec="0.3", lw=0.5, label=text) for text, shade in _SHADES.items()],
        title="Pearson residual", loc="upper center", ncols=5, frameon=False, fontsize=8,
        bbox_to_anchor=(0.5, 0), borderaxespad=0.5 if len(chosen) < 3 else 4.2, title_fontsize=8,
        columnspacing=1,
    )  # fmt: skip
    ax.set(xlim=(0, 1), ylim=(1, 0), xticks=[], yticks=[], frame_on=False)
    return ax


def mosaic_inches(tiles: int) -> Inches:
    """A size at which the levels can be read."""
    return (5.4, 4.0) if tiles <= 16 else (7.0, 5.6)


def _chosen(fit: Fit, variables: Sequence[str] | None) -> list[int]:
    names, shape = fit.table.names, fit.table.shape
    if variables is None:
        count = min(len(names), _DEFAULT_VARIABLES)
        while count > 2 and math.prod(shape[:count]) > _DEFAULT_TILES:
            count -= 1
        variables = names[:count]
    variables = [variables] if isinstance(variables, str) else list(variables)
    chosen = [lookup.variable_number(names, name) for name in variables]
    check_names(variables)
    tiles = math.prod(shape[v] for v in chosen)
    if len(chosen) > _MOST_VARIABLES or tiles > _MOST_TILES:
        raise TooLargeError(
            f"a mosaic shows at most {_MOST_VARIABLES} variables and {_MOST_TILES:,} cells, not "
            f"{len(chosen)} and {tiles:,}; choose fewer with {option('variables')}"
        )
    return chosen


def _split(counts: Floats) -> dict[tuple[int, ...], Tile]:
    """The tile of every cell, and of every cell of the margins of the first variables.

    The gaps are added after the split, and alike everywhere, so areas stay in proportion.
    """
    gaps, spans = [], [0.0, 0.0]  # the room that the gaps inside a tile take, across and down
    for depth in reversed(range(counts.ndim)):
        levels, side = counts.shape[depth], depth % 2
        gap = _GAP * 0.4 ** (depth // 2) / max(math.prod(counts.shape[side : depth + 1 : 2]) - 1, 2)
        gaps.append((gap, tuple(spans)))
        spans[side] = levels * spans[side] + (levels - 1) * gap
    tiles: dict[tuple[int, ...], Tile] = {(): (0.0, 0.0, 1.0, 1.0)}
    for depth, (gap, inner) in enumerate(reversed(gaps)):
        side = depth % 2
        for cell in np.ndindex(counts.shape[:depth]):
            sums = counts[cell].reshape(counts.shape[depth], -1).sum(axis=1)
            shares = sums / sums.sum() if sums.any() else np.full(len(sums), 1 / len(sums))
            box = list(tiles[cell])
            room = box[2 + side] - len(sums) * inner[side] - (len(sums) - 1) * gap
            for level, share in enumerate(shares.tolist()):
                box[2 + side] = share * room + inner[side]
                tiles[(*cell, level)] = (box[0], box[1], box[2], box[3])
                box[side] += box[2 + side] + gap
    return tiles


def _label_side(
    ax: Axes,
    lettering: Lettering,
    name: str,
    depth: int,
    tiles: dict[tuple[int, ...], Tile],
    shape: Sequence[int],
) -> None:
    """Write a variable's name and levels: the first on top, then left, bottom and right."""
    levels, side, far = lettering.levels(name), depth % 2, depth % 4 >= 2
    outwards = (1 if far else -1) * (1 if side else -1)

    def write(text: str, along: float, points: float, size: float, weight: str) -> None:
        shift = outwards * (points + _ROW_POINTS * (depth // 4))
        ax.annotate(
            text, (far, along) if side else (along, far), (shift, 0) if side else (0, shift),
            textcoords="offset points", ha="center", va="center", rotation=90 * side,
            fontsize=size, fontweight=weight, annotation_clip=False, **lettering.style,
        )  # fmt: skip

    write(lettering.names[name], 0.5, 22, 9, lettering.heading_weight)
    inches = ax.get_position().size[side] * ax.figure.bbox.size[side] / ax.figure.dpi
    size, spots = 8 if depth < 2 else 7, []
    for cell in np.ndindex(*shape[: depth + 1]):
        # Only the tiles that touch this side of the square are labelled.
        if all(cell[k] == (shape[k] - 1 if far else 0) for k in range(1 - side, depth, 2)):
            start, length = tiles[cell][side], tiles[cell][2 + side]
            spots.append((length, start + length / 2, levels[cell[-1]]))
    taken: list[tuple[float, float]] = []
    for _, middle, text in sorted(
        spots, reverse=True
    ):  # where names collide, the larger tile's stays
        half = (0.29 * breadth(text) + 0.15) * size / 72 / inches
        if all(abs(middle - other) >= half + room for other, room in taken):
            taken.append((middle, half))
            write(text, middle, 8, size, "normal")
