"""Which variables a figure shows, and in what order."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mosslike.data.counts.lookup import variable_number
from mosslike.runtime.arrays import Floats
from mosslike.selection.summary.links import best_edges, by_stability, gives_probabilities
from mosslike.selection.summary.result import ResultView, findings_of

MOST_VARIABLES = 100  # more names than this cannot be read on one page
_FAINT = 0.02  # added to every strength, so that a certain edge counts for something however weak
_WEAKEST = (
    0.01  # of the strongest weight; a fainter edge would fling its variable far from the rest
)


def strongest_first(result: ResultView) -> pd.DataFrame:
    """The edges that some model holds, by their ``weight``: probability times strength.

    Where the chains are of no use, stability stands for probability. With no resamples either, they
    are the best model's edges, taken as certain.
    """
    if (found := findings_of(result)).leads_with_stability:
        return weighted(by_stability(found))
    if gives_probabilities(found):
        return weighted(result.edges)
    return weighted(best_edges(found).assign(probability=1.0, status="", free=False))


def weighted(edges: pd.DataFrame) -> pd.DataFrame:
    """Any table of edges, with their ``weight`` and in its order."""
    edges = edges[edges["probability"] > 0]
    weight = edges["probability"] * (edges["strength"].fillna(0) + _FAINT)
    return edges.assign(weight=weight).sort_values("weight", ascending=False, kind="stable")


def arrange(result: ResultView, order: Sequence[str] | None = None) -> list[str]:
    """The variables to show, in a given ``order`` or with linked ones side by side.

    Of a wide table, these are the ends of the strongest edges. The order is the same under all of
    a result's criteria, so that their figures can be compared.
    """
    names = [name for name in result.table.names if name != findings_of(result).problem.settings.by]
    return by_cluster(pooled_edges(result), result.table.names if order else names, order)


def pooled_edges(result: ResultView) -> pd.DataFrame:
    """Each edge with its weight summed over the criteria."""
    views = [result[name] for name in result.criteria]
    edges = pd.concat([strongest_first(view) for view in views if not findings_of(view).withheld])
    return edges.groupby(["u", "v"], as_index=False, sort=False)["weight"].sum()


def by_cluster(edges: pd.DataFrame, every: Sequence[str], order: Sequence[str] | None) -> list[str]:
    """The variables that some weighted edges give a figure, as in :func:`arrange`."""
    if order is not None:
        return list(dict.fromkeys(every[variable_number(every, name)] for name in order))
    names = list(every)
    if len(names) > MOST_VARIABLES:
        ends = edges.sort_values("weight", ascending=False, kind="stable")[["u", "v"]]
        names = list(dict.fromkeys([*ends.to_numpy().ravel(), *names]))[:MOST_VARIABLES]
    if len(names) < 3 or edges.empty:
        return names

    from scipy.cluster.hierarchy import leaves_list, linkage

    paths = path_lengths(edges, names)
    tree = linkage(paths[np.triu_indices(len(names), 1)], "average", optimal_ordering=True)
    return [names[v] for v in leaves_list(tree)]


def path_lengths(edges: pd.DataFrame, names: Sequence[str], unlinked: float = 2.0) -> Floats:
    """Between every two variables, where strong edges are short."""
    from scipy.sparse.csgraph import shortest_path

    weights = as_matrix(edges, "weight", names)
    weights /= max(weights.max(), 1e-9)
    paths = shortest_path(np.where(weights > 0, 1 / np.sqrt(np.maximum(weights, _WEAKEST)), 0))
    paths[np.isinf(paths)] = unlinked * max(paths[np.isfinite(paths)].max(), 1)
    return paths


def as_matrix(edges: pd.DataFrame, column: str, names: Sequence[str]) -> Floats:
    """A column of an edge table as a symmetric matrix over some variables; 0 where it has none."""
    edges, place = among(edges, names), pd.Index(names)
    u, v = (place.get_indexer(edges[end]) for end in "uv")
    matrix = np.zeros((len(names), len(names)))
    matrix[u, v] = matrix[v, u] = edges[column].to_numpy(float)
    return matrix


def among(edges: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """The edges whose ends are both among some variables."""
    return edges[edges["u"].isin(names) & edges["v"].isin(names)]


def part_shown(result: ResultView, names: Sequence[str]) -> str:
    """Words for a title, if some variables are left out."""
    count = len(result.table.names) - bool(findings_of(result).problem.settings.by)
    return f": the {len(names)} most strongly linked of {count:,}" if len(names) < count else ""
