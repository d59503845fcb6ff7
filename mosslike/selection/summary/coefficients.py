"""The one coefficient of each edge between ordered variables, and the edges that need more."""

from __future__ import annotations

import numpy as np
import pandas as pd

from mosslike.fits.inference.estimates import normal_quantile
from mosslike.fits.inference.fit import fit, fitted_model_of
from mosslike.fits.penalties import penalty
from mosslike.models.model import structured_model
from mosslike.models.terms import Generators, Term, members
from mosslike.runtime import deadline
from mosslike.selection.posterior.problem import Problem
from mosslike.selection.score.pseudo import PseudoScorer


def edge_coefficients(problem: Problem, model: Generators) -> dict[Term, tuple[float, float]]:
    """The estimate and standard error of each generator that is a pair with one column."""
    single = [t for t in model if t.bit_count() == 2 and problem.space.columns(t) == 1]
    if isinstance(scorer := problem.scorer, PseudoScorer):
        found = scorer.fit(model)
        edges = [(1 << u) | (1 << v) for u, v in scorer.owners[found.pairs].T.tolist()]
        values = np.c_[found.theta, np.sqrt(found.covariance().diagonal())][scorer.mains :]
        return {edge: tuple(row) for edge, row in zip(edges, values, strict=True) if edge in single}
    fitted = fit(problem.table, problem.model(model))
    names = problem.data.names
    levels = problem.data.levels
    frame, coefficients = fitted.coefficients(), {}
    for edge in single:
        name = ":".join(
            f"lin({names[v]})"
            if names[v] in problem.settings.ordered
            else f"{names[v]}[{levels[v][1]}]"
            for v in members(edge)
            if v != problem.coding.response
        )
        if problem.settings.response in problem.settings.ordered:
            name = f"lin({problem.settings.response}):{name}"
        coefficients[edge] = tuple(frame.loc[name, ["estimate", "std_error"]])
    return coefficients


def with_coefficients(
    problem: Problem, edges: pd.DataFrame, rows: list[int], values: list[tuple[float, float]]
) -> pd.DataFrame:
    """The edges with those, which also give their direction and, as z/√(z² + N), their strength."""
    estimates, errors = np.full((2, len(edges)), np.nan)
    estimates[rows], errors[rows] = np.reshape(values, (-1, 2)).T
    z, reach = estimates / errors, normal_quantile(0.95) * errors
    return edges.assign(
        strength=np.where(np.isnan(z), edges["strength"], abs(z) / np.sqrt(z**2 + problem.data.n)),
        direction=np.select(
            [estimates > 0, estimates < 0], ["positive", "negative"], edges["direction"]
        ),
        coefficient=estimates,
        lower=estimates - reach,
        upper=estimates + reach,
    )


def better_as_nominal(problem: Problem, model: Generators, criterion: str) -> list[Term]:
    """The model's pairs that would score better with a parameter for each two levels."""
    pairs = [t for t in model if t.bit_count() == 2 and t & problem.coding.ordered]
    data, structure, better = problem.data, problem.coding.structure(model), []
    if isinstance(scorer := problem.scorer, PseudoScorer):
        found, unit = scorer.fit(model), penalty(criterion, data.n)
        for edge in pairs:
            u, v = members(edge)
            more = (data.shape[u] - 1) * (data.shape[v] - 1) - problem.space.columns(edge)
            better += [edge] if found.misfit(u, v) > unit * more else []
        return better
    if problem.settings.response in problem.settings.ordered:  # a formula has one coding of it
        return []
    base = fitted_model_of(fit(problem.table, problem.model(model))).score(criterion)
    for edge in pairs:
        deadline.check()
        other = structured_model(structure.with_terms([*structure.terms, edge]), data.names)
        better += (
            [edge]
            if fitted_model_of(fit(problem.table, other)).score(criterion) > base + 1e-6
            else []
        )
    return better
