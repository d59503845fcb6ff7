"""The figures of a run's folder, each as PNG and as SVG. One that would say nothing is left out."""

from __future__ import annotations

import io
import logging
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from mosslike import plots
from mosslike.data.names import cut
from mosslike.data.table import Table, counts_of
from mosslike.fits.inference.fit import Fit
from mosslike.plots import arrangement, chains, comparison, forest, heatmaps, mosaics, networks
from mosslike.plots.canvas import Inches
from mosslike.plots.layout import network_of
from mosslike.plots.lettering import CodedNamesWarning, Lettering
from mosslike.report.analysis import ModelFindings
from mosslike.runtime.cache import prepare_matplotlib
from mosslike.selection.summary.links import gives_probabilities
from mosslike.selection.summary.misfit import margin_residuals
from mosslike.selection.summary.result import ResultView, findings_of
from mosslike.selection.summary.strength import edge_strengths

if TYPE_CHECKING:
    from matplotlib.figure import Figure

DOTS_PER_INCH, _MOST_GROUPS = 110, 6
_LEAST_DIFFERENCE = 0.02  # in an edge's probability, for the criteria to be shown apart
# Text stays text, which is quick to write and can be edited; a fixed salt makes files repeatable.
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "mosslike"}


def draw_figures(result: ResultView) -> dict[str, bytes]:
    """The figures of a search, by their file names."""
    lettering_of(result.table).warn(result.table.names, levels=True)
    return _render(_figures(result))


def lettering_of(table: Table) -> Lettering:
    """How these figures write a table's names."""
    with _own_style():
        return Lettering(table)


def draw_findings(models: list[ModelFindings]) -> dict[str, bytes]:
    """For each best model, its odds ratios, and the margin that it fits worst if that is shaded."""

    def figures() -> Iterator[tuple[str, Figure]]:
        for model in models:
            if any(map(forest.is_drawn, model.effects)):
                figure = _new(forest.forest_inches(len(model.effects)))
                kind = "rate ratio" if counts_of(model.table).exposure else "odds ratio"
                forest.draw_forest(figure.subplots(), model.effects, Lettering(model.table), kind)
                yield f"{model.criteria[0]}/odds_ratios", figure
            if model.worst_margin and _is_shaded(model.fit, model.worst_margin):
                yield f"{model.criteria[0]}/residuals", _mosaic(model.fit, model.worst_margin)

    return _render(figures())


def _figures(result: ResultView) -> Iterator[tuple[str, Figure]]:
    names = [name for name in result.criteria if not findings_of(result[name]).withheld]
    order = arrangement.arrange(result)
    pair = ("cbic", "bic") if {"cbic", "bic"} <= set(names) else tuple(names[:2])
    chances = {name: heatmaps.probabilities(result[name], order) for name in names}

    def differ(first: str, second: str) -> bool:
        return bool((abs(chances[first] - chances[second]) > _LEAST_DIFFERENCE).any())

    believed = [name for name in names if gives_probabilities(findings_of(result[name]))]
    compared = len(pair) == 2 and set(pair) <= set(believed)
    # With no probabilities at all, the heat map stays in the folder as a record of the chains.
    first, *others = believed or names[:1]
    shown = [first, *(name for name in others if differ(name, first))]
    yield (
        "heatmaps",
        _heatmaps(result, shown, pair if compared and differ(*pair) else (), len(order)),
    )
    for name in names:
        plots.graph(result[name], (figure := _new(networks.graph_inches(len(order)))).subplots())
        yield f"{name}/graph", figure
        repeated = name != names[0] and result[name].best == result.best
        if len(networks.higher_terms(network_of(result[name]))) > 1 and not repeated:
            figure = _new(networks.terms_inches(result[name]))
            plots.terms(result[name], figure.subplots())
            yield f"{name}/terms", figure
        if findings_of(result[name]).posterior.score is not None:
            left, right = (figure := _new((10, 2.6))).subplots(1, 2, width_ratios=[2, 1])
            plots.trace(result[name], left)
            plots.chain_ranks(result[name], right)
            yield f"{name}/trace", figure
    if findings_of(result).problem.settings.by:
        yield "groups", _groups(result)
    if compared and (rows := comparison.edges_compared(result, (pair[0], pair[1]))):
        plots.criteria(result, (figure := _new(comparison.criteria_inches(rows))).subplots(), *pair)
        yield "criteria", figure
    if len(pair) == 2:
        plots.ranks(result, (figure := _new(chains.RANKS_INCHES)).subplots(), *pair)
        yield "ranks", figure


def _heatmaps(result: ResultView, names: list[str], pair: tuple[str, ...], count: int) -> Figure:
    panels = len(names) + (len(pair) == 2)
    across = min(panels, 3 if count <= 10 else 2 if count <= 30 else 1)
    down, (width, height) = math.ceil(panels / across), heatmaps.heatmap_inches(count)
    figure = _new((across * width, down * height))
    axes = [figure.add_subplot(down, across, k + 1) for k in range(panels)]
    figure.subplots_adjust(0.1, 0.1, 0.9, 0.9, wspace=0.7, hspace=0.6 if across > 1 else 0.15)
    for name, ax in zip(names, axes, strict=False):
        plots.heatmap(result[name], ax)
    if pair:
        plots.difference(result, axes[-1], *pair)
    return figure


def _groups(result: ResultView) -> Figure:
    """The graph once for each of the largest groups, with its own strengths on one scale."""
    network, problem = network_of(result), findings_of(result).problem
    data, layout = problem.data, networks.places(result, network, None)
    group = data.names.index(str(problem.settings.by))
    sizes = data.level_totals(group)[:-1]
    levels = sorted(k for k in np.argsort(-sizes, stable=True)[:_MOST_GROUPS].tolist() if sizes[k])
    down, (width, height) = math.ceil(len(levels) / 2), networks.graph_inches(len(network.names))
    figure = _new((1.5 * width, 0.9 * height * down))
    edges = network.edges.query("probability > 0.5")
    within = dict.fromkeys(levels, edges)
    for k in () if data.exposure else levels:
        inside = data.cells[:, group] == k
        own = Table(data.with_cases(data.cells[inside], data.counts[inside]))
        within[k] = edges.assign(**edge_strengths(own, network.generators, edges))
    strongest = max(network.strongest, *(one["strength"].max() for one in within.values()))
    for place, k in enumerate(levels, 1):
        heading = f"{cut(data.names[group])} = {cut(str(data.levels[group][k]))}"
        heading = heading.replace("$", r"\$")
        drawn = network._replace(edges=within[k], title=heading, strongest=strongest)
        networks.draw_graph(
            figure.add_subplot(down, 2, place), drawn, layout, Lettering(result.table)
        )
    return figure


def _is_shaded(fitted: Fit, variables: tuple[int, ...]) -> bool:
    return bool((np.abs(margin_residuals(fitted, variables)[1]) > mosaics.SHADED_FROM).any())


def _mosaic(fitted: Fit, variables: tuple[int, ...]) -> Figure:
    figure = _new(mosaics.mosaic_inches(math.prod(fitted.table.shape[v] for v in variables)))
    mosaics.draw_mosaic(fitted, variables, figure.subplots(), Lettering(fitted.table))
    return figure


def _new(size: Inches) -> Figure:
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    return FigureCanvasAgg(Figure(size, DOTS_PER_INCH)).figure


@contextmanager
def _own_style() -> Iterator[None]:
    """matplotlib's defaults, whatever the user's settings, and no word on the weights of fonts."""
    prepare_matplotlib()
    import matplotlib

    style: Any = {k: v for k, v in dict.items(matplotlib.rcParamsDefault) if k != "backend"}
    fonts = logging.getLogger("matplotlib.font_manager")
    level = fonts.level
    fonts.setLevel(logging.ERROR)
    try:
        with matplotlib.rc_context(style | _STYLE):
            yield
    finally:
        fonts.setLevel(level)


def _render(figures: Iterator[tuple[str, Figure]]) -> dict[str, bytes]:
    files: dict[str, bytes] = {}
    with _own_style(), warnings.catch_warnings(action="ignore", category=CodedNamesWarning):
        for name, figure in figures:
            # Measuring once, without drawing, costs a third of what a layout engine does.
            box = figure.get_tightbbox().padded(0.1)
            png, svg = io.BytesIO(), io.BytesIO()
            figure.savefig(png, format="png", bbox_inches=box, pil_kwargs={"compress_level": 3})
            figure.savefig(svg, format="svg", bbox_inches=box, metadata={"Date": None})
            files |= {f"{name}.png": png.getvalue(), f"{name}.svg": svg.getvalue()}
    return files
