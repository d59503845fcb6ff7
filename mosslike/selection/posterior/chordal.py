"""A target as the compiled walk among decomposable models takes it."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from mosslike.faces.matrices import triangulation
from mosslike.fits.chordal import ChordalWalk
from mosslike.kernels import chordal_walk
from mosslike.kernels.chordal_walk import BARRED
from mosslike.models.terms import Generators, edges_of, members
from mosslike.selection.posterior import limits
from mosslike.selection.posterior.problem import Problem
from mosslike.selection.posterior.target import Exclusions, Target


def smallest_chordal(problem: Problem) -> Generators | None:
    """The smallest model made decomposable, unless that breaks a constraint."""
    if problem.scorer.margins is None:
        return None
    model = triangulation.triangulate(problem.space.smallest, problem.data.shape)
    return None if problem.space.violation(model) else model


def chordal_walk_on(target: Target, model: Generators, seed: int) -> ChordalWalk:
    """A walk from a decomposable model."""
    rules = target.problem.kept_value(("chordal", target.criterion), lambda: _rules(target))
    value = target.closed_form(model) + target.problem.prior(model)
    return ChordalWalk(target.margins, rules, model, value, seed)


def report_limit(target: Target, walk: ChordalWalk, proposals: int) -> None:
    """Tell the target how the limit on order affected a walk's proposals."""
    stopped, wanted = walk.stopped
    causes = Counter({limits.on_order(target.problem): stopped})
    target.exclusions.add(Exclusions(+causes, math.inf if wanted else -math.inf, proposals))


def _rules(target: Target) -> chordal_walk.Rules:
    problem, space, pack = target.problem, target.problem.space, target.margins.pack
    edges, terms = problem.prior.odds()
    edge_odds = np.full((space.variables,) * 2, edges[0] + terms[0])
    pairs = edges_of([(1 << space.variables) - 1]) if problem.prior.charge else ()
    named = {term: problem.prior.log_odds(term) for term in [*edges, *terms, *pairs] if term}
    named |= dict.fromkeys(space.forbidden, -BARRED)
    named |= dict.fromkeys(edges_of(space.smallest), BARRED)
    extra = {}
    for term, odds in named.items():
        if term.bit_count() == 2:
            u, v = members(term)
            edge_odds[u, v] = edge_odds[v, u] = odds
        else:
            extra[term] = odds if odds == -BARRED else odds - terms[0]
    edge_odds += problem.prior.difference  # with groups, every link of such a model differs
    counts = range(math.comb(space.variables, 2) + 1) if problem.settings.size_prior else ()
    cell_cost, observed_cost = target.costs
    return chordal_walk.Rules(
        cell_cost=cell_cost,
        observed_cost=observed_cost,
        edge_odds=edge_odds,
        term_odds=terms[0] + problem.prior.higher,
        terms=pack(extra),
        extra_odds=np.array(list(extra.values()), float),
        size_prior=np.array([problem.prior.of_size(count) for count in counts], float),
        most_order=space.max_order,
        limit=problem.order_limit,
        chances=problem.partners.cumulative,
    )
