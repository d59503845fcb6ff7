"""Summaries for a terminal or a notebook, and a face in words."""

from __future__ import annotations

import html
import textwrap
from collections.abc import Sequence
from typing import Protocol, TypeAlias

import pandas as pd

from mosslike.data.table import Table, counts_of
from mosslike.errors import plural
from mosslike.faces.reasons import Reason
from mosslike.models.model import Model
from mosslike.runtime.memory import spell_count

# A paragraph, named values, a list, or a table.
Section: TypeAlias = "str | dict[str, str] | list[str] | pd.DataFrame"
_WIDTH, _MOST_REASONS = 96, 30
_LONGEST_MODEL = 2_000
CELL = "cell"  # the term of a reason that only names a cell
NUMERICAL = "numerical"  # the status of a face that is not proved


class FaceFacts(Protocol):
    """What is said of a :class:`mosslike.Face`."""

    table: Table
    model: Model
    dimension: int
    model_dimension: int
    method: str
    status: str
    iterations: int | None

    @property
    def size(self) -> int: ...
    @property
    def loglik(self) -> float: ...
    @property
    def mle_exists(self) -> bool: ...
    @property
    def reasons(self) -> tuple[Reason, ...]: ...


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


def describe_face(face: FaceFacts, patterns: int) -> list[Section]:
    """The sections of a face's summary."""
    how = "numerical, and not proved" if face.status == NUMERICAL else f"proved by {face.status}"
    if face.iterations is not None:
        how = f"{face.method}; {face.status}; {plural(face.iterations, 'iteration')}"
    values = face_sizes(face, patterns) | {"Log-likelihood": f"{face.loglik:.6f}", "Method": how}
    return [values, *face_verdict(face)]


def spell_model(model: Model) -> str:
    """A model as text, unless it would fill the screen."""
    text = str(model)
    return text if len(text) <= _LONGEST_MODEL else f"{len(model.generators):,} generators"


def list_reasons(reasons: Sequence[Reason]) -> list[str]:
    """One line for each of the first reasons."""
    lines = [f"{reason.term}: {reason.text}" for reason in reasons[:_MOST_REASONS]]
    more = len(reasons) - _MOST_REASONS
    return [*lines, f"and {more:,} more"] if more > 0 else lines


def face_sizes(face: FaceFacts, patterns: int) -> dict[str, str]:
    """The model, the table and the dimensions, without so many patterns of predictors."""
    return {
        "Model": spell_model(face.model),
        "Table": counts_of(face.table).headline(),
        "Dimension d": spell_count(face.model_dimension - patterns),
        "Face dimension d_F": spell_count(face.dimension - patterns)
        + (" (numerical)" if face.status == NUMERICAL else ""),
        "Cells on the face": f"{spell_count(face.size)} of {spell_count(face.table.size)}",
    }


def face_verdict(face: FaceFacts) -> list[Section]:
    """Whether the MLE exists, and if not, why."""
    off = face.table.size - face.size
    if face.mle_exists and off:
        return ["The MLE exists. The model covers the patterns of the predictors that occur."]
    if face.reasons and face.reasons[0].term == CELL:
        lead = (
            f"The MLE does not exist: {plural(len(face.reasons), 'cell')} fitted as exactly zero."
        )
        return [lead, list_reasons(face.reasons)]
    if face.status == NUMERICAL:
        found = f"{spell_count(off)} of the fitted counts tend" if off else "no fitted count tends"
        lines = list_reasons(face.reasons)
        lead = f"With blanks the face is judged from the fit, and is not proved: {found} to zero."
        return [f"{lead} These hold for the expected counts:", lines] if lines else [lead]
    if face.mle_exists:
        return ["The MLE exists: every fitted count is positive."]
    lead = (
        f"The MLE does not exist: {spell_count(off)} fitted count{' is' if off == 1 else 's are'}"
    )
    sections: list[Section] = [f"{lead} exactly zero."]
    for margin, title in ((True, "Empty margins:"), (False, "Equations that no margin shows:")):
        if reasons := [reason for reason in face.reasons if reason.empty_margin == margin]:
            sections += [title, list_reasons(reasons)]
    return sections
