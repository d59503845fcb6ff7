"""The figures of a run folder, and the self-contained page that holds them."""

from __future__ import annotations

import base64
import io
import math
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

import mosslike
from mosslike import plots
from mosslike.errors import listing
from mosslike.inference.face import Face
from mosslike.inference.text import list_reasons
from mosslike.runtime.cache import prepare_matplotlib
from mosslike.runtime.memory import spell_count
from mosslike.scoring.criteria import LABELS
from mosslike.summary import prose
from mosslike.summary.names import short_names
from mosslike.summary.result import ResultView, findings_of, outcome_of
from mosslike.table import counts_of

_MOST_ROWS, _DOTS_PER_INCH = 600, 110
_HEADINGS = {
    "dimension": "d", "face_dimension": "d_F", "face_cells": "cells on face", "mcse": "MCSE",
    "ess": "ESS", "r_hat": "R-hat", **LABELS,
    **{f"{name}_rank": f"{label} rank" for name, label in LABELS.items()},
}  # fmt: skip
_DIGITS = {"probability": 3, "mcse": 3, "r_hat": 3, "weight": 3, "ess": 0}


def draw_figures(result: ResultView) -> dict[str, bytes]:
    """Every figure as a PNG image, by its name in the run's folder."""
    prepare_matplotlib()
    from matplotlib.figure import Figure

    names, count, figures = result.criteria, len(result.table.names), {}
    pair = ("cbic", "bic") if {"cbic", "bic"} <= set(names) else names[:2]
    panels = len(names) + (len(pair) == 2)
    across = min(panels, 3 if count <= 10 else 2 if count <= 16 else 1)
    down, (width, height) = math.ceil(panels / across), plots._matrix_inches(count)
    figures["heatmaps"] = Figure((across * width, down * height), layout="constrained")
    axes = [figures["heatmaps"].add_subplot(down, across, k + 1) for k in range(panels)]
    for name, ax in zip(names, axes, strict=False):
        plots.heatmap(result[name], ax)
        figures[f"{name}/graph"] = Figure(plots._graph_inches(count))
        plots.graph(result[name], figures[f"{name}/graph"].subplots())
        if findings_of(result[name]).posterior.score is not None:
            figures[f"{name}/trace"] = figure = Figure((10, 3))
            left, right = figure.subplots(1, 2, width_ratios=[2, 1])
            figure.subplots_adjust(0.09, 0.17, 0.98, 0.88)
            plots.trace(result[name], left)
            plots.chain_ranks(result[name], right)
    if len(pair) == 2:
        plots.difference(result, axes[-1], *pair)
        figures["ranks"] = Figure((5.5, 5))
        plots.ranks(result, figures["ranks"].subplots(), *pair)
    images = {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the tables still show such names
        for name, figure in figures.items():
            crop = "tight" if name.endswith("graph") else None
            figure.savefig(
                image := io.BytesIO(), format="png", dpi=_DOTS_PER_INCH, bbox_inches=crop
            )
            images[name] = image.getvalue()
    return images


def render_report(result: ResultView, comparison: pd.DataFrame, figures: dict[str, bytes]) -> str:
    """The page, with its style, script and images inside it."""
    import jinja2

    findings, table, source = (
        outcome_of(result).findings,
        result.table,
        outcome_of(result).run.source,
    )
    sections = []
    for name, found in findings.items():
        face = Face(table, result[name].best, "auto")
        edges = found.edges.sort_values("probability", ascending=False, kind="stable")
        tables = {"Best models": found.models, "Edges": edges, "Terms": found.posterior.term_frame}
        if found.population is not None:
            tables["Population totals"] = found.population.models
        sections.append(
            {
                "name": name,
                "label": LABELS[name],
                "median": prose.spell(outcome_of(result).problem, found.median),
                "reasons": list_reasons(face.reasons),
                "tables": {title: _table(frame) for title, frame in tables.items()},
            }
        )
    variables = pd.DataFrame(
        [(name, table.labels[name], listing(levels)) for name, levels in table.levels.items()],
        columns=["variable", "description", "levels"],
    )
    if (variables["variable"] == variables["description"]).all():
        del variables["description"]
    if (short := tuple(short_names(table.names).values())) != table.names:
        variables.insert(0, "short_name", short)
    page = Path(__file__).with_name("page.html").read_text("utf-8")
    return (
        jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
        .from_string(page)
        .render(
            title=Path(source["data"]).name if source and source["data"] != "-" else None,
            read=[f"The table has {counts_of(table).headline()}.", *map(_sentence, table.notes)],
            answer=[
                *map(prose.best_model, findings.values()),
                " ".join(prose.difference(findings)),
            ],
            edges=[*map(prose.certainty, findings.values()), *prose.populations(findings)],
            runs=[
                *prose.scope(outcome_of(result).problem),
                *(prose.convergence(f) for f in findings.values() if f.converged),
            ],
            cautions=[text for found in findings.values() for text in prose.cautions(found)],
            advice=prose.ADVICE,
            images={name: base64.b64encode(image).decode() for name, image in figures.items()},
            comparison=_table(comparison) if len(findings) > 1 else None,
            sections=sections,
            variables=_table(variables),
            version=mosslike.__version__,
        )
    )


def _sentence(note: str) -> str:
    return note[0].upper() + note[1:].rstrip(".") + "."


def _table(frame: pd.DataFrame) -> dict[str, Any]:
    shown = frame.head(_MOST_ROWS).astype(object)
    return {
        "headings": [_HEADINGS.get(name, name.replace("_", " ")) for name in frame.columns],
        "rows": [
            [_cell(name, value) for name, value in zip(frame.columns, row, strict=True)]
            for row in shown.itertuples(index=False)
        ],
        "hidden": len(frame) - len(shown),
    }


def _cell(column: str, value: Any) -> tuple[str, str | None]:
    """A value as text, and as the number to sort by if it is one."""
    if isinstance(value, str):
        return value, None
    if isinstance(value, bool):
        return "yes" if value else "", None
    if pd.isna(value):
        return "", "Infinity"
    if isinstance(value, int):
        return spell_count(value), str(value)
    return f"{value:,.{_DIGITS.get(column, 2)}f}", repr(value).replace("inf", "Infinity")
