"""Say why a face is proper: its empty margins, and its other equations in margin counts."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mosslike.data.counts.sparse import SparseCounts
from mosslike.faces.components import (
    Component,
    ComponentFace,
    SaturatedComponent,
    observed_margin,
    outer_design,
)
from mosslike.faces.matrices import exact
from mosslike.faces.matrices.matrix import list_columns
from mosslike.faces.oracle import MARGINS, NEWTON, RANK
from mosslike.models import graphs
from mosslike.models.notation import notation_of
from mosslike.models.terms import Generators, Term, in_order, members, subterms
from mosslike.runtime import deadline
from mosslike.runtime.memory import spell_count

# A generator whose sub-margins have more cells than this in all gets one line, not one per cell.
_MOST_MARGIN_CELLS = 3**10
_MOST_WRITTEN = 24

# A marginal cell, as (variable, level number) pairs, and a linear form in marginal counts.
Setting = tuple[tuple[int, int], ...]
Form = dict[Setting, int]


class Reason(NamedTuple):
    """One reason why cells are off the face.

    ``term`` is the margin that is empty, or for a hidden equation all the variables in it.
    ``equation`` is a linear equation in margin counts that the data satisfy; it is ``None`` where
    one line stands for all the empty cells of a very large margin.
    """

    term: str
    empty_margin: bool
    text: str
    equation: str | None


def find_reasons(
    table: SparseCounts, generators: Generators, parts: Sequence[tuple[Component, ComponentFace]]
) -> list[Reason]:
    """The smallest empty margins, then the equations that they do not imply."""
    small = [g for g in generators if is_small(table, g)]
    reasons = [margin_reason(table, setting) for setting in empty_margins(table, small)]
    for term in generators:
        if not is_small(table, term):
            empty = graphs.cell_count(term, table.shape) - len(observed_margin(table, term).rows)
            text = f"{spell_count(empty)} cells of this margin are empty"
            reasons += [Reason(_name(table, term), True, text, None)] if empty else []
    for component, face in parts:
        reasons += [hidden_reason(table, form) for form in hidden_forms(table, component, face)]
    return reasons


def is_small(table: SparseCounts, term: Term) -> bool:
    """Whether the cells of a term's margin, and of all its sub-margins, can be listed."""
    return math.prod([table.shape[v] + 1 for v in members(term)]) <= _MOST_MARGIN_CELLS


def empty_margins(table: SparseCounts, generators: Sequence[Term]) -> Iterator[Setting]:
    """The empty marginal cells that lie in no smaller empty one, and are not wholly excluded."""
    terms = {term for generator in generators for term in subterms(generator)} - {0}
    seen = {0: np.ones((), bool)}
    for term in in_order(terms):
        deadline.check()
        axes = list(members(term))
        seen[term] = np.zeros([table.shape[v] for v in axes], bool)
        seen[term][tuple(table.cells[:, axes].T)] = True
        fresh = ~seen[term]
        for k, v in enumerate(axes):
            fresh &= np.expand_dims(seen[term ^ 1 << v], k)
        if len(table.excluded):
            excluded = np.zeros(fresh.shape, np.int64)
            np.add.at(excluded, tuple(table.excluded[:, axes].T), 1)
            fresh &= excluded < math.prod(table.shape) // fresh.size
        for levels in np.argwhere(fresh).tolist():
            yield tuple(zip(axes, levels, strict=True))


def indicator(table: SparseCounts, setting: Setting) -> Form:
    """A marginal cell in the model's own columns: a baseline level is 1 less the other levels."""
    factors = [
        [(((v, level),), 1)]
        if level
        else [((), 1), *((((v, other),), -1) for other in range(1, table.shape[v]))]
        for v, level in setting
    ]
    return {
        tuple(pair for part, _ in choice for pair in part): math.prod(sign for _, sign in choice)
        for choice in itertools.product(*factors)
    }


def hidden_forms(table: SparseCounts, component: Component, face: ComponentFace) -> list[Form]:
    """A basis of the equations that hold on a component's face but not on its outer set F₂."""
    if isinstance(face, SaturatedComponent) or face.proof in (RANK, MARGINS, NEWTON):
        return []
    variables = members(component.term)
    shape = [table.shape[v] for v in variables]
    local = graphs.renumber(component.generators, component.term)
    columns, data = list_columns(shape, local), observed_margin(table, component.term)
    basis, _ = outer_design(table, component, data, columns).echelon(data.rows)
    _, kernel = face.matrix.with_columns(columns[basis]).echelon(data.rows)
    settings = [
        tuple((variables[k], level) for k, level in enumerate(column) if level)
        for column in columns[basis].tolist()
    ]
    return [
        {setting: weight for setting, weight in zip(settings, row, strict=True) if weight}
        for row in exact.shorten(kernel).tolist()
    ]


def margin_reason(table: SparseCounts, setting: Setting) -> Reason:
    """An empty marginal cell in words."""
    labels, levels = list(table.descriptions.values()), table.levels
    words = ", ".join(f"{labels[v]} = {levels[v][level]}" for v, level in setting)
    length = math.prod([1 if level else table.shape[v] for v, level in setting])
    form = indicator(table, setting) if length <= _MOST_WRITTEN else {setting: 1}
    term = sum(1 << v for v, _ in setting)
    return Reason(_name(table, term), True, f"no case has {words}", _equation(table, form))


def hidden_reason(table: SparseCounts, form: Form) -> Reason:
    """An equation that no empty margin shows."""
    equation, term = _equation(table, form), sum({1 << v for s in form for v, _ in s})
    text = equation if len(form) <= _MOST_WRITTEN else f"an equation in {len(form):,} margin counts"
    return Reason(_name(table, term), False, text, equation)


def _name(table: SparseCounts, term: Term) -> str:
    return notation_of(table.names).write_term(term)


def _equation(table: SparseCounts, form: Form) -> str:
    ordered = sorted(form, key=lambda setting: (len(setting), setting))
    text, sign = "", 1 if form[ordered[0]] > 0 else -1
    for setting in ordered:
        weight = sign * form[setting]
        cell = ", ".join(f"{table.names[v]}={table.levels[v][k]}" for v, k in setting)
        text += " + " if weight > 0 else " − "
        text += (f"{abs(weight)} " if abs(weight) > 1 else "") + (f"n({cell})" if cell else "N")
    return text[3:] + " = 0"
