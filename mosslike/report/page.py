"""The self-contained page that gives a run's findings."""

from __future__ import annotations

import base64
import math
from pathlib import Path
from typing import Any

import pandas as pd

import mosslike
from mosslike.data.counts.blanks import describe_blanks
from mosslike.data.counts.notes import Caution
from mosslike.data.names import cut, legible, short_names, spoken_names
from mosslike.data.table import counts_of
from mosslike.errors import listing
from mosslike.report.analysis import Analysis, ModelFindings
from mosslike.report.figures import lettering_of
from mosslike.report.text import edges, effects, prose, sentences, trust
from mosslike.runtime.memory import spell_count
from mosslike.selection.score.criteria import LABELS
from mosslike.selection.summary.links import gives_probabilities
from mosslike.selection.summary.result import ResultView, findings_of, outcome_of

_MOST_ROWS, _LONGEST_TEXT = 300, 1_500  # the CSV files hold the rest
_HEADINGS = {
    "dimension": "d", "face_dimension": "d_F", "face_cells": "cells on face", "mcse": "MCSE",
    "ess": "ESS", "r_hat": "R-hat", "statistic": "G²", "p_value": "p", **LABELS,
    "stability_mcse": "MCSE of stability",
    **{f"{name}_rank": f"{label} rank" for name, label in LABELS.items()},
}  # fmt: skip
_DIGITS = {"probability": 3, "mcse": 3, "stability_mcse": 3, "r_hat": 3, "weight": 3, "ess": 0}
_DIGITS |= dict.fromkeys(["coefficient", "first_coefficient", "difference"], 3)
_TOLD = 3  # odds ratios that get a sentence


def render_report(result: ResultView, analysis: Analysis, figures: dict[str, bytes]) -> str:
    """The page, with its style, script and images inside it."""
    import jinja2

    outcome, table = outcome_of(result), result.table
    findings, source = outcome.findings, outcome.run.source
    shown = [name for name, found in findings.items() if not found.withheld]
    intervals = [analysis.intervals[name] for name in findings if name in analysis.intervals]
    rankings = {tuple(outcome.comparison[f"{name}_rank"].fillna(0)) for name in shown}
    page = Path(__file__).with_name("page.html").read_text("utf-8")
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    variables = _variables(result)
    text = environment.from_string(page).render(
        title=Path(source["data"]).name if source and source["data"] != "-" else None,
        headline=f"The table has {counts_of(table).headline()}.",
        read=[*map(sentences.sentence, table.notes), *describe_blanks(counts_of(table))[:2]],
        warned=[sentences.sentence(note) for note in table.notes if isinstance(note, Caution)],
        prior=prose.prior(outcome.problem),
        verdicts=trust.warnings_in_brief(list(findings.values())),
        links=edges.in_words(list(findings.values())),
        believed=gives_probabilities(findings_of(result)),
        measure="stable" if findings_of(result).leads_with_stability else "probable",
        by=outcome.problem.settings.by,
        variable_names=listing(list(short_names(table.names).values())),
        intervals=[(one, _table(one.by_covariates())) for one in intervals],
        answer=[
            *prose.best_models(findings),
            " ".join(prose.difference(findings)) if analysis.models[1:] else "",
            prose.better_nominal(findings_of(result)),
        ],
        runs=[
            *prose.scope(outcome.problem),
            *prose.harmless_limits(findings),
            *(trust.convergence(found) for found in findings.values() if found.converged),
        ],
        cautions=[
            text for text in outcome.warnings if text not in outcome.problem.scorer.remarks()
        ],
        resampling=""
        if any(f.track.resamples for f in findings.values())
        else trust.how_to_resample(),
        omissions=analysis.omissions(),
        advice=prose.ADVICE if {"bic", "cbic"} <= findings.keys() and analysis.models[1:] else "",
        models=list(map(_model_section, analysis.models)),
        images={
            name.removesuffix(".png"): base64.b64encode(image).decode()
            for name, image in figures.items()
            if name.endswith(".png")
        },
        comparison=_table(_own_sizes(outcome.comparison)) if len(rankings) > 1 else None,
        sections=[_criterion_section(result[name], analysis) for name in findings],
        several=len(shown) > 1,
        variables=_table(variables, len(table.names)),
        coded="in_figures" in variables or "levels_in_figures" in variables,
        version=mosslike.__version__,
    )
    return legible(text)


def _model_section(model: ModelFindings) -> dict[str, Any]:
    tests, table, found, gaps = model.term_tests, model.table, model.effects, model.differences
    told = [effects.in_a_sentence(table, effect) for effect in found[:_TOLD]]
    if gaps is not None:
        spoken, gaps = spoken_names(table), gaps.sort_values("p_value", kind="stable")
        gaps = gaps.assign(
            u=gaps["u"].map(spoken), v=gaps["v"].map(spoken), group=gaps["group"].map(str)
        )
        gaps = _without_blanks(gaps.replace({"status": {"finite": ""}}))
    return {
        "name": model.criteria[0],
        "label": " and ".join(LABELS[name] for name in model.criteria),
        "odds": [*model.rates, *told],
        "headlines": _table(effects.headlines(table, found)),
        "ratios": _table(_without_blanks(effects.all_ratios(table, found))) if found else None,
        "as_given": not all(effect.widened for effect in found),
        "differences": _table(gaps),
        "filled": model.is_filled,
        "fit": [text for text in (model.goodness, model.misfit) if text],
        "reasons": model.reasons,
        "proved": not counts_of(model.table).incomplete,
        "terms": None if tests is None else sentences.term_tests(tests),
        "tests": None if tests is None else _table(_without_blanks(tests)),
    }


def _criterion_section(result: ResultView, analysis: Analysis) -> dict[str, Any]:
    found, name = findings_of(result), result.criterion
    believed, pairs, terms = gives_probabilities(found), result.edges, found.posterior.term_frame
    lead = "stability" if found.leads_with_stability else "probability"
    pairs = pairs[pairs[lead] > 0] if len(pairs) > _MOST_ROWS else pairs
    pairs = pairs.sort_values([lead, "strength"], ascending=False)
    tables = {"Best models": _own_sizes(found.models.iloc[: 1 if found.withheld else None])}
    if found.leads_with_stability:
        columns = ["u", "v", "stability", "stability_mcse", "strength", "direction"]
        tables = {"Stability of the edges": pairs[columns]} | tables
    if believed:
        tables |= {"Edges": pairs, "Terms": terms}
    if name in analysis.totals:
        tables["Each model's total, taking that model as known"] = analysis.totals[name]
    return {
        "name": name,
        "label": LABELS[name],
        "median": prose.spell(found.problem, found.posterior.median) if believed else None,
        "tables": {title: _table(_without_blanks(frame)) for title, frame in tables.items()},
    }


def _own_sizes(models: pd.DataFrame) -> pd.DataFrame:
    """A table of models whose d and d_F leave out the patterns of any predictors."""
    if "parameters" not in models:
        return models
    patterns = models["dimension"] - models["parameters"]
    sizes = {name: models[name] - patterns for name in ("dimension", "face_dimension")}
    return models.assign(**sizes).drop(columns="parameters")


def _variables(result: ResultView) -> pd.DataFrame:
    table, labels = result.table, result.table.labels
    variables = pd.DataFrame(
        [(name, labels[name], listing(levels)) for name, levels in table.levels.items()],
        columns=["variable", "description", "levels"],
    )
    if (variables["variable"] == variables["description"]).all():
        del variables["description"]
    if (short := tuple(short_names(table.names).values())) != table.names:
        variables.insert(0, "short_name", short)
    lettering = lettering_of(table)
    if lettering.key:
        variables.insert(0, "in_figures", list(lettering.names.values()))
    if any(keys := list(map(lettering.level_key, table.names))):
        variables["levels_in_figures"] = [
            ", ".join(f"{code} = {level}" for level, code in key.items()) for key in keys
        ]
    return variables


def _without_blanks(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame without the columns that are blank in every row that the page shows."""
    shown = frame.head(_MOST_ROWS)
    blank = (shown.isna() | (shown == "")).all() | ((shown.dtypes == "bool") & (shown == 0).all())
    return frame.loc[:, ~blank] if len(frame) else frame


def _table(frame: pd.DataFrame | None, most: int = _MOST_ROWS) -> dict[str, Any] | None:
    if frame is None or frame.empty:
        return None
    shown = frame.head(most).astype(object)
    kinds = list(frame.columns)
    if "coefficient" in kinds:  # whose limits are on the log scale too
        kinds = ["coefficient" if name in ("lower", "upper") else name for name in kinds]
    return {
        "headings": [_HEADINGS.get(name, name.replace("_", " ")) for name in frame.columns],
        "rows": [
            [_cell(name, value) for name, value in zip(kinds, row, strict=True)]
            for row in shown.itertuples(index=False)
        ],
        "hidden": len(frame) - len(shown),
    }


def _cell(column: str, value: Any) -> tuple[str, str | None]:
    """A value as text, and as the number to sort by if it is one."""
    if isinstance(value, str):
        return cut(value, _LONGEST_TEXT) if len(value) > _LONGEST_TEXT else value, None
    if isinstance(value, bool):
        return "yes" if value else "", None
    if pd.isna(value):
        return "", "Infinity"
    if isinstance(value, int):
        return spell_count(value), str(value)
    if not math.isfinite(value):
        text = "∞" if value > 0 else "−∞"
    elif column == "p_value":
        text = "< 0.001" if value < 0.001 else f"{value:.3f}"
    elif (
        column in ("odds_ratio", "population", "observed", "estimate", "lower", "upper")
        or "firth" in column
    ):
        text = sentences.figure(value)
    else:
        text = f"{value:,.{_DIGITS.get(column, 2)}f}".replace("-", "−")
    return text, repr(value).replace("inf", "Infinity")
