"""Faces and fits in words, for a terminal or a notebook."""

from __future__ import annotations

import html
import math
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

import pandas as pd

from mosslike.errors import TooLargeError, listing, plural
from mosslike.runtime.memory import spell_count
from mosslike.table import counts_of

if TYPE_CHECKING:
    from mosslike.faces.reasons import Reason
    from mosslike.inference.face import Face
    from mosslike.inference.fit import Fit
    from mosslike.model import Model

# A paragraph, named values, a list, or a table.
Section: TypeAlias = "str | dict[str, str] | list[str] | pd.DataFrame"
_WIDTH, _MOST_REASONS, _MOST_COEFFICIENTS = 96, 30, 400
_LONGEST_MODEL = 2_000
_SHOWN = {"+inf": "+∞", "-inf": "−∞"}


class Summary(str):
    """Text that a notebook shows as HTML."""

    _title: str
    _sections: Sequence[Section]

    def __new__(cls, title: str, sections: Sequence[Section]) -> Summary:
        parts = [f"{title}\n{'=' * len(title)}", *map(_as_text, sections)]
        summary = super().__new__(cls, "\n\n".join(parts))
        summary._title, summary._sections = title, sections
        return summary

    def __reduce__(self) -> tuple[type[Summary], tuple[str, Sequence[Section]]]:
        return Summary, (self._title, self._sections)

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f"<h4>{html.escape(self._title)}</h4>" + "".join(map(_as_html, self._sections))


def _as_text(section: Section) -> str:
    if isinstance(section, str):
        return textwrap.fill(section, _WIDTH, break_long_words=False, break_on_hyphens=False)
    if isinstance(section, dict):
        width = max(map(len, section)) + 1
        return "\n".join(f"{name + ':':{width}} {value}" for name, value in section.items())
    if isinstance(section, list):
        return "\n".join(f"  {item}" for item in section)
    return "\n".join(line.rstrip() for line in section.to_string().splitlines())


def _as_html(section: Section) -> str:
    if isinstance(section, str):
        return f"<p>{html.escape(section)}</p>"
    if isinstance(section, list):
        return "<ul>" + "".join(f"<li>{html.escape(item)}</li>" for item in section) + "</ul>"
    if isinstance(section, dict):
        cells = (
            f'<tr><th style="text-align:left">{html.escape(name)}</th>'
            f'<td style="text-align:left">{html.escape(value)}</td></tr>'
            for name, value in section.items()
        )
        return f"<table>{''.join(cells)}</table>"
    return section.to_html(border=0)


def describe_face(face: Face) -> list[Section]:
    """The sections of a face's summary."""
    how = f"proved by {face.status}"
    if face.iterations is not None:
        how = f"{face.method}; {face.status}; {plural(face.iterations, 'iteration')}"
    values = _sizes(face) | {"Log-likelihood": f"{face.loglik:.6f}", "Method": how}
    return [values, *_verdict(face)]


def describe_fit(fit: Fit, level: float) -> list[Section]:
    """The sections of a fit's summary."""
    test, values = fit.goodness_of_fit, _sizes(fit.face)
    values["Log-likelihood"] = f"{fit.loglik:.6f}"
    if fit.table.n >= 1:
        values |= {"cBIC": f"{fit.cbic:.3f} (higher is better)", "BIC": f"{fit.bic:.3f}"}
    for name, statistic, p in (
        ("Deviance G²", test.deviance, test.deviance_p_value),
        ("Pearson X²", test.pearson, test.pearson_p_value),
    ):
        shown = f"{statistic:.3f}" if statistic < 1e9 else f"{statistic:.3e}"
        values[name] = f"{shown}, df {spell_count(fit.df)}" + ("" if p is None else f", p {p:.3g}")
    sections: list[Section] = [values]
    if test.warning:
        sections.append(f"No p-value: {test.warning}.")
    sections += _verdict(fit.face)
    if len(counts_of(fit.table).unobservable):
        sections += _population(fit, level)
    return sections + _coefficients(fit, level)


def spell_model(model: Model) -> str:
    """A model as text, unless it would fill the screen."""
    text = str(model)
    return text if len(text) <= _LONGEST_MODEL else f"{len(model.generators):,} generators"


def list_reasons(reasons: Sequence[Reason]) -> list[str]:
    """One line for each of the first reasons."""
    lines = [f"{reason.term}: {reason.text}" for reason in reasons[:_MOST_REASONS]]
    more = len(reasons) - _MOST_REASONS
    return lines + [f"and {more:,} more"] * (more > 0)


def _sizes(face: Face) -> dict[str, str]:
    return {
        "Model": spell_model(face.model),
        "Table": counts_of(face.table).headline(),
        "Dimension d": spell_count(face.model_dimension),
        "Face dimension d_F": spell_count(face.dimension),
        "Cells on the face": f"{spell_count(face.size)} of {spell_count(face.table.size)}",
    }


def _verdict(face: Face) -> list[Section]:
    if face.mle_exists:
        return ["The MLE exists: every fitted count is positive."]
    off = face.table.size - face.size
    lead = (
        f"The MLE does not exist: {spell_count(off)} fitted count{' is' if off == 1 else 's are'}"
    )
    sections: list[Section] = [f"{lead} exactly zero."]
    for margin, title in ((True, "Empty margins:"), (False, "Equations that no margin shows:")):
        if reasons := [reason for reason in face.reasons if reason.empty_margin == margin]:
            sections += [title, list_reasons(reasons)]
    return sections


def _population(fit: Fit, level: float) -> list[Section]:
    total, cells = fit.population(level), fit.unobserved()
    if total.estimate is None:
        text = "The model does not identify the unobservable cells, so it gives no total."
    elif math.isinf(total.estimate):
        text = "The model gives no finite total: its prediction for an unobservable cell is +∞."
    elif total.upper is None:
        text = f"The model predicts zero for the unobservable cells, so its total is {fit.table.n}."
    else:
        text = (
            f"Population total: {total.estimate:.2f} ({level:.0%} interval {total.lower:.0f} to "
            f"{total.upper:.0f}, if the model is right)."
        )
    shown = cells.head(_MOST_REASONS).copy()
    shown.isetitem(-1, [_number(x, ".2f") for x in shown.iloc[:, -1]])
    shown.index = [""] * len(shown)
    return [text, shown]


def _coefficients(fit: Fit, level: float) -> list[Section]:
    if fit.dimension > _MOST_COEFFICIENTS:
        return [f"The {spell_count(fit.dimension)} coefficients are too many to show here."]
    try:
        frame, reduced = fit.coefficients(level), fit.reduced(level)
    except TooLargeError as error:
        return [f"The coefficients are not shown: {error}."]
    tail = (1 - level) / 2
    shown = pd.DataFrame(
        {
            "coef": [
                _SHOWN.get(status, status) if status != "finite" else _number(value, ".4f")
                for status, value in zip(frame["status"], frame["estimate"], strict=True)
            ],
            "std err": [_number(x, ".4f") for x in frame["std_error"]],
            "z": [_number(x, ".2f") for x in frame["z"]],
            "P>|z|": [_number(x, ".3f") for x in frame["p_value"]],
            f"[{tail:g}": [_number(x, ".3f") for x in frame["lower"]],
            f"{1 - tail:g}]": [_number(x, ".3f") for x in frame["upper"]],
        },
        index=list(frame.index),
    )
    baselines = [f"{name}={levels[0]}" for name, levels in fit.table.levels.items()]
    sections: list[Section] = [shown, f"Baseline: {listing(baselines, 20)}."]
    if dropped := list(reduced.index[reduced["status"] == "dropped"]):
        sections.append(f"A full-rank fit on the face drops {listing(dropped)}.")
    return sections


def _number(value: float, spec: str) -> str:
    return "" if math.isnan(value) else format(value, spec).replace("inf", "∞")
