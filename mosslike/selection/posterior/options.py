"""Read the options of a search that name variables, terms or models, against its table."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from mosslike.data.counts.sparse import SparseCounts
from mosslike.data.reading.options import resolve
from mosslike.data.scores import check_scorable
from mosslike.data.table import Table, counts_of
from mosslike.errors import OptionError, listing, option
from mosslike.faces.matrices.columns import level_scores
from mosslike.fits.inference.face import with_scores
from mosslike.fits.penalties import edge_log_odds, higher_log_odds
from mosslike.models.model import Model, ModelSpec, terms_of
from mosslike.models.notation import notation_of
from mosslike.models.structure import LINEAR, Coding, Structure, write_factor
from mosslike.models.terms import Term, members
from mosslike.selection.posterior.problem import Problem
from mosslike.selection.posterior.settings import Settings

Ordered = bool | str | Sequence[str] | None
# A link that differs is less to be expected than a link, and is claimed from a probability of ½.
_DIFFERENCE_COST = 2


def one_variable(data: SparseCounts, name: str | None, what: str) -> str | None:
    """The variable that an option names, if it is given."""
    if name is None:
        return None
    if len(found := resolve([name], data.names)) != 1:
        raise OptionError(f"{option(what)} takes one variable, not {listing(found)}")
    return found[0]


def with_ordered(table: Table, ordered: Ordered, by: str | None) -> tuple[Table, tuple[str, ...]]:
    """The table to score, and its ordered variables. Groups and two levels need no scores."""
    if not ordered:
        return table, ()
    data = counts_of(table)
    chosen = [v for v, size in enumerate(data.shape) if size > 2 and data.names[v] != by]
    if ordered is True or (ordered in ("all", ("all",), ["all"]) and "all" not in data.names):
        for v in chosen:
            check_scorable(data, v)
        chosen = [v for v in chosen if data.scores(v)] or chosen[:1]
    else:
        chosen = [v for v in chosen if data.names[v] in resolve(ordered, data.names)]
    table = with_scores(table, chosen)
    for v in chosen:
        level_scores(counts_of(table), v)
    return table, tuple(table.names[v] for v in chosen if table.shape[v] > 2)


def searched_terms(spec: ModelSpec, data: SparseCounts, coding: Coding, what: str) -> list[Term]:
    """The terms that an option names. Any function in them must be one that the search uses."""
    names = data.names
    if not isinstance(spec, str | Model):
        if isinstance(spec, list | tuple) and all(
            isinstance(x, str) and x not in names for x in spec
        ):
            return [term for part in spec for term in searched_terms(part, data, coding, what)]
        return list(terms_of(spec, names))
    found = notation_of(names).read_any(str(spec))
    if not isinstance(found, Structure):
        return [term for term in found if not isinstance(spec, Model) or term & (term - 1)]
    if found.outcome not in (None, coding.response):
        outcome = names[found.outcome or 0]
        raise OptionError(
            f"{option(what)} has a response, so it needs {option('response', outcome)}"
        )
    for factor in [found.factors[k] for term in found.terms for k in members(term)]:
        v, text = factor.variables[0], write_factor(factor, names)
        if factor.kind == LINEAR and not factor.scores:
            if not (coding.ordered >> v) & 1 and data.shape[v] > 2:
                advice = option("ordered", [names[v]])
                raise OptionError(f"{option(what)} holds {text}, so it needs {advice} too")
        elif factor.kind:
            raise OptionError(
                f"{option(what)} holds {text}, which no search has among its terms; "
                "fit or score such a model by itself"
            )
    return [term for term in found.generators() if term & (term - 1)]


def with_default_prior(problem: Problem) -> Settings:
    """The settings with a prior that allows for the number of pairs, unless one was named.

    AIC and a user's own score are no approximations to a posterior, and keep the uniform prior.
    """
    settings, pairs = problem.settings, problem.space.open_edges()
    named = (settings.edge_prior, settings.term_prior, settings.size_prior) != (None,) * 3
    if named or set(settings.criteria) <= {"aic", "caic", "custom"}:
        return settings

    def chance(log_odds: float) -> float | None:
        return 1 / (1 + math.exp(-log_odds)) if log_odds else None

    space, differences = problem.space, 0 if settings.by is None else _DIFFERENCE_COST * pairs
    given = (space.common | space.group).bit_count()
    triples = math.comb(space.variables - given, 3 - given) if space.max_order > 2 else 0
    return replace(
        settings,
        edge_prior=chance(edge_log_odds(problem.n, pairs)),
        higher_prior=chance(higher_log_odds(problem.n, triples)) if triples else None,
        difference_prior=chance(edge_log_odds(problem.n, differences)),
        default_prior=True,
    )
