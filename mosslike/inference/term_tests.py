"""Tests of single terms: the models one step below a fitted one, and one step above."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

import pandas as pd

from mosslike.errors import TooLargeError
from mosslike.fitting.penalties import Score
from mosslike.fitting.survey import criterion_value
from mosslike.inference import collapsing
from mosslike.inference.comparison import compare
from mosslike.inference.fitted import FittedModel, fit_generators
from mosslike.inference.loops import tracked
from mosslike.model import ModelSpec, generators_of
from mosslike.structure import graphs
from mosslike.structure.notation import notation_of
from mosslike.structure.terms import Generators, Term, canonical, in_order, interactions, members

_COLUMNS = ["term", "statistic", "df", "p_value", "bic", "cbic", "warning"]
_MARGINS_KEPT = 32


def drop1(fitted: FittedModel) -> pd.DataFrame:
    """Test each generator of two or more variables."""
    return _tests(fitted, [term for term in fitted.generators if term.bit_count() > 1])


def add1(fitted: FittedModel, scope: ModelSpec | None) -> pd.DataFrame:
    """Test each term that can join the model alone, and that the model ``scope`` holds."""
    names = fitted.table.names
    largest = ((1 << len(names)) - 1,) if scope is None else generators_of(scope, names)
    return _tests(fitted, _additions(fitted.generators, largest))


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
    components, _ = collapsing.split(fitted.data, fitted.generators)
    on_margin, write = lru_cache(_MARGINS_KEPT)(fitted.on_margin), notation_of(fitted.table.names)
    rows = []
    for term in tracked(in_order(terms), "testing terms"):
        variables = collapsing.margin_for(term, components, fitted.generators)
        try:
            row = _test(fitted, on_margin(variables), graphs.renumber([term], variables)[0])
        except TooLargeError as error:
            row = {"warning": f"not tested: {error}"}
        rows.append({"term": write.write_term(term)} | row)
    frame = pd.DataFrame(rows, columns=_COLUMNS)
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
        name: criterion_value(whole.data, name, score) if whole.table.n >= 1 else math.nan
        for name in ("bic", "cbic")
    }
    return test._asdict() | scores | {"warning": test.warning or ""}
