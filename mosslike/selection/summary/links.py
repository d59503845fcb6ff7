"""The edges that sentences and figures may rest on."""

from __future__ import annotations

import pandas as pd

from mosslike.models.terms import edges_of
from mosslike.selection.summary.findings import CriterionResult
from mosslike.selection.summary.posterior import LIST_ONLY
from mosslike.selection.summary.verdict import UNMIXED


def gives_probabilities(found: CriterionResult) -> bool:
    """Whether the verdict lets the frequencies be read as probabilities."""
    return not found.withheld and found.verdict.grade not in (UNMIXED, LIST_ONLY)


def by_strength(found: CriterionResult) -> pd.DataFrame:
    """The rows of ``Result.edges``, the strongest first."""
    return found.pairs.sort_values("strength", ascending=False, kind="stable")


def by_stability(found: CriterionResult) -> pd.DataFrame:
    """The same, with each edge's stability in the place of its probability."""
    edges = by_strength(found)
    return edges.assign(
        probability=edges["stability"], mcse=edges["stability_mcse"], status="", free=False
    )


def best_edges(found: CriterionResult) -> pd.DataFrame:
    """The rows of the best model's edges, the strongest first."""
    rows = found.posterior.rows_of(edges_of(found.ranked[0].model))
    edges = found.of_interest(found.edges.assign(held=found.edges.index.isin(rows)))
    return edges[edges.pop("held")].sort_values("strength", ascending=False, kind="stable")
