"""Tests of single terms: the models one step below a fitted one, and one step above."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

import pandas as pd

from mosslike.errors import ModelError, TooLargeError
from mosslike.fits.inference import collapsing
from mosslike.fits.inference.comparison import Comparison, compare, nested
from mosslike.fits.inference.face import face_of
from mosslike.fits.inference.fitted import FittedModel, fit_generators
from mosslike.fits.inference.loops import tracked
from mosslike.fits.penalties import Score
from mosslike.models import graphs
from mosslike.models.model import ModelSpec, generators_of, structure_of, structured_model
from mosslike.models.notation import notation_of, quote
from mosslike.models.structure import Structure
from mosslike.models.terms import (
    Generators,
    Term,
    canonical,
    holds,
    in_order,
    interactions,
    members,
)

_COLUMNS = ["term", "statistic", "df", "p_value", "bic", "cbic", "warning"]
_CORRECTED = ["F", "numerator_df", "denominator_df"]  # where tests allow for a survey's design
_MARGINS_KEPT = 32


def drop1(fitted: FittedModel) -> pd.DataFrame:
    """Test each generator of two or more variables, or each highest term of a formula."""
    if fitted.explicit:
        structure = _structure(fitted)
        return _structure_tests(fitted, [t for t in structure.terms if t != _response(structure)])
    return _tests(fitted, [term for term in fitted.generators if term.bit_count() > 1])


def add1(fitted: FittedModel, scope: ModelSpec | None) -> pd.DataFrame:
    """Test each term that can join the model alone, and that the model ``scope`` holds."""
    names = fitted.table.names
    largest = ((1 << len(names)) - 1,) if scope is None else generators_of(scope, names)
    if not fitted.explicit:
        return _tests(fitted, _additions(fitted.generators, largest))
    structure = _structure(fitted)
    y = _response(structure)
    inside = {term for term in {y, *structure.products()} if not (term & ~y) >> len(names)}
    larger = {
        term | (1 << v) for term in inside for v in range(len(names)) if v != structure.outcome
    }
    ready = [t for t in larger - inside if inside.issuperset(p for p in _parts(t) if p & y == y)]
    return _structure_tests(fitted, [t for t in ready if holds(largest, structure.involved(t))])


def _structure(fitted: FittedModel) -> Structure:
    structure = structure_of(fitted.model)
    return structure.spelt_out() if fitted.data.exposure else structure


def _response(structure: Structure) -> Term:
    return 0 if structure.response is None else 1 << structure.response


def _structure_tests(fitted: FittedModel, terms: Sequence[Term]) -> pd.DataFrame:
    structure, names, rows = _structure(fitted), fitted.table.names, []
    for term in tracked(in_order(terms), "testing terms"):
        parts = [
            part for part in _parts(term) if part & _response(structure) == _response(structure)
        ]
        changed = structure.with_terms(set(structure.terms) ^ {term} | set(parts))
        other = FittedModel(face_of(fitted.table, structured_model(changed, names)))
        scores = {name: other.score(name) for name in ("bic", "cbic")}
        try:
            test = compare(*nested(fitted, other))
        except ModelError as error:  # as when symmetry goes, which frees the main effects
            test = Comparison(math.nan, 0, None, f"not tested: {error}")
        label = structure.write_term(term, list(map(quote, names)))
        rows.append({"term": label} | _row(test) | scores)
    return _frame(rows)


def _additions(generators: Generators, largest: Generators) -> list[Term]:
    """The terms of the largest model that are outside a model, but whose every part is inside."""
    inside = interactions(generators) | {1 << v for v in members(graphs.union(generators))}
    found = []
    for term in tracked(inside, "listing terms"):
        reach = graphs.union(other for other in largest if not term & ~other)
        later = reach >> term.bit_length() << term.bit_length()  # so that each is listed once
        larger = (term | 1 << v for v in members(later))
        found += [t for t in larger if t not in inside and inside.issuperset(_parts(t))]
    return found


def _parts(term: Term) -> Iterable[Term]:
    return (term ^ 1 << v for v in members(term))


def _tests(fitted: FittedModel, terms: Sequence[Term]) -> pd.DataFrame:
    components, _ = fitted.split()
    on_margin, write = lru_cache(_MARGINS_KEPT)(fitted.on_margin), notation_of(fitted.table.names)
    rows = []
    for term in tracked(in_order(terms), "testing terms"):
        variables = collapsing.margin_for(term, components, fitted.generators)
        try:
            row = _test(fitted, on_margin(variables), graphs.renumber([term], variables)[0])
        except TooLargeError as error:
            row = {"warning": f"not tested: {error}"}
        rows.append({"term": write.write_term(term)} | row)
    return _frame(rows)


def _row(test: Comparison) -> dict[str, Any]:
    return test._asdict() | getattr(test, "__dict__", {}) | {"warning": test.warning or ""}


def _frame(rows: list[dict[str, Any]]) -> pd.DataFrame:
    more = _CORRECTED if any("F" in row for row in rows) else []
    frame = pd.DataFrame(rows, columns=[*_COLUMNS[:4], *more, *_COLUMNS[4:]])
    return frame.astype(dict.fromkeys(["statistic", "p_value", "bic", "cbic"], float))


def _test(whole: FittedModel, part: FittedModel, term: Term) -> dict[str, Any]:
    """Add or drop a term on a margin, and carry the change over to the whole model's scores."""
    dropping = term in part.generators
    changed = set(part.generators) ^ {term} | set(_parts(term))
    other = fit_generators(part.table, canonical(changed, len(part.table.names)))
    test = compare(other, part) if dropping else compare(part, other)
    score = Score(
        whole.face.loglik + (-test.statistic if dropping else test.statistic) / 2,
        whole.face.model_dimension + other.face.model_dimension - part.face.model_dimension,
        whole.face.dimension + other.face.dimension - part.face.dimension,
        None,
    )
    scores = {
        name: whole.score(name, score) if whole.table.n >= 1 else math.nan
        for name in ("bic", "cbic")
    }
    return _row(test) | scores
