"""The limits that keep a search affordable. Unlike a constraint, each is reported if it binds."""

from __future__ import annotations

from functools import lru_cache

from mosslike.errors import OptionError, option
from mosslike.fits.penalties import CORRECTED
from mosslike.models import graphs
from mosslike.models.terms import Generators
from mosslike.runtime import sizes
from mosslike.selection.posterior.problem import Problem

FAILED, TOO_LARGE = "a fit that failed", "a fit too large for memory"
_FORMAT_1_PARAMETERS = 2_000
_cell_count = lru_cache(1 << 14)(graphs.cell_count)


def on_order(problem: Problem) -> str:
    """The limit on a term's order, in words."""
    return f"the limit of {problem.order_limit} variables in a term"


def exclusion(problem: Problem, model: Generators, corrected: bool) -> str | None:
    """The limit that keeps a model out of the search, if any does."""
    if problem.coded:
        return (
            _on_faces() if problem.space.dimension(model) > sizes.SEARCH_FACE_PARAMETERS else None
        )
    if problem.wide and max(map(int.bit_count, model)) > problem.order_limit:
        return on_order(problem)
    if problem.fitted_whole and not problem.costly:
        return None
    shape, most = problem.data.shape, sizes.SEARCH_FACE_PARAMETERS
    if problem.fitted_whole:
        if sum([_cell_count(term, shape) for term in model]) <= most:
            return None
        closed = len(model) <= len(shape) and not problem.likelihood.split(model).cells
        small = problem.space.dimension(model) <= most
        return None if small or (closed and not len(problem.data.excluded)) else _on_faces()
    cells = problem.likelihood.split(model).cells
    if cells > sizes.SEARCH_TREE_CELLS:
        return f"the limit of {sizes.SEARCH_TREE_CELLS:,} cells in a junction tree"
    too_many = corrected and cells > most and problem.likelihood.exceeds(model, most)
    return _on_faces() if too_many else None


def check_given_models(problem: Problem) -> None:
    """Refuse required terms, or a start, that a limit would keep out."""
    corrected = any(name in CORRECTED for name in problem.settings.criteria)
    given = {"model of the required terms": problem.space.smallest, "starting model": problem.start}
    for name, model in given.items():
        if model is not None and (cause := exclusion(problem, model, corrected)):
            advice = f"; raise it with {option('max_order')}" if cause == on_order(problem) else ""
            raise OptionError(f"the {name} is kept out by {cause}{advice}")


def _on_faces() -> str:
    return f"the limit of {sizes.SEARCH_FACE_PARAMETERS:,} parameters in a face with no closed form"


def had_old_limit(problem: Problem) -> bool:
    """Whether the limits of format 1 could exclude any model of the table."""
    return problem.data.size > _FORMAT_1_PARAMETERS
