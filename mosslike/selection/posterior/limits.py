"""The limits that keep a search affordable. Unlike a constraint, each is reported if it binds."""

from __future__ import annotations

from mosslike.errors import OptionError, option
from mosslike.fits.penalties import CORRECTED
from mosslike.models.terms import Generators
from mosslike.selection.posterior.problem import Problem

FAILED, TOO_LARGE = "a fit that failed", "a fit too large for memory"


def on_order(problem: Problem) -> str:
    """The limit on a term's order, in words."""
    return f"the limit of {problem.order_limit} variables in a term"


def exclusion(problem: Problem, model: Generators, corrected: bool) -> str | None:
    """The limit that keeps a model out of the search, if any does."""
    if problem.scorer.wide and max(map(int.bit_count, model)) > problem.order_limit:
        return on_order(problem)
    return problem.scorer.exclusion(model, corrected, problem.space.dimension)


def check_given_models(problem: Problem) -> None:
    """Refuse required terms, or a start, that a limit would keep out."""
    corrected = any(name in CORRECTED for name in problem.settings.criteria)
    given = {"model of the required terms": problem.space.smallest, "starting model": problem.start}
    for name, model in given.items():
        if model is not None and (cause := exclusion(problem, model, corrected)):
            advice = f"; raise it with {option('max_order')}" if cause == on_order(problem) else ""
            raise OptionError(f"the {name} is kept out by {cause}{advice}")
