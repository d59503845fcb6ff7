"""Tables whose edge probabilities are known, wholly or in part, though they cannot be enumerated.

Each kind comes with the largest error that a run's edges can be proved to have.
"""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import mosslike

Chances = dict[frozenset[str], float]


class Case(NamedTuple):
    """A table, the options that its search needs, and the error of some edge probabilities."""

    table: mosslike.Table
    options: dict[str, Any]
    error: Callable[[Chances, str, str], float]  # given also the criterion and the space


def chances(result: mosslike.Result) -> Chances:
    """Each edge's probability."""
    rows = result.edges[["u", "v", "probability"]].itertuples(index=False)
    return {frozenset((u, v)): probability for u, v, probability in rows}


def mirrored(frame: pd.DataFrame, pairs: Sequence[tuple[int, int]]) -> Case:
    """The cases, stacked on a copy in which some pairs of columns are exchanged.

    An edge and its image then have the same probability, so one is off by half their difference.
    """
    image = {name: name for name in frame}
    for u, v in pairs:
        image |= {frame.columns[u]: frame.columns[v], frame.columns[v]: frame.columns[u]}

    def error(found: Chances, *_: str) -> float:
        return max(
            abs(p - found[frozenset(image[v] for v in edge)]) / 2 for edge, p in found.items()
        )

    return Case(_table(pd.concat([frame, frame.rename(columns=image)])), {}, error)


def blocks(frames: Sequence[pd.DataFrame], random: np.random.Generator) -> Case:
    """Small tables side by side, with no edge allowed between two of them.

    The posterior is then a product, and each factor can be enumerated.
    """
    cases = min(map(len, frames))
    parts = [frame.sample(cases, random_state=random).reset_index(drop=True) for frame in frames]
    between = [
        pair
        for one, other in itertools.combinations(parts, 2)
        for pair in itertools.product(one, other)
    ]

    def error(found: Chances, criterion: str, space: str) -> float:
        exact: Chances = {}
        for part in parts:
            with warnings.catch_warnings(action="ignore", category=mosslike.MosslikeWarning):
                listed = mosslike.search(
                    _table(part), criterion, space, 1, "exact", workers=1, edge_prior=0.5
                )
            exact |= chances(listed)
        return max(abs(found[edge] - probability) for edge, probability in exact.items())

    return Case(_table(_shuffled(pd.concat(parts, axis=1), random)), {"forbid": between}, error)


def planted(
    kind: str, variables: int, order: int, levels: int, random: np.random.Generator
) -> Case:
    """A term of some ``order``, whose variables add up to nothing, among variables of pure noise.

    No sub-term shows it. A ``"masked"`` one has a strong pair inside it, and a ``"twin"`` has a
    variable with a near copy, which the mirror makes an equally good member. The term's edges have
    probability 1, or for a twin's two variables, 1 between them.
    """
    cases = max(3_000, 25 * levels**order)
    shape = [levels] * (order + 1) + random.integers(2, 6, variables - order - 1).tolist()
    values = random.integers(0, [2] * variables if levels == 2 else shape, (cases, variables))

    def mostly(column: int, others: Any, share: float) -> None:
        values[:, column] = np.where(random.random(cases) < share, others, values[:, column])

    if kind == "masked":
        mostly(1, values[:, 0], 0.6)
    if kind == "twin":
        mostly(order, values[:, 0], 0.9)
    mostly(order - 1, -values[:, : order - 1].sum(axis=1) % levels, 0.7)
    frame = _shuffled(pd.DataFrame(values).add_prefix("v"), random)
    names = [f"v{k}" for k in range(order)]
    truth = dict.fromkeys(map(frozenset, itertools.combinations(names, 2)), 1.0)
    if kind != "twin":
        return Case(_table(frame), {}, lambda found, *_: max(1 - found[edge] for edge in truth))
    mirror = mirrored(frame, [(frame.columns.get_loc("v0"), frame.columns.get_loc(f"v{order}"))])

    def error(found: Chances, *given: str) -> float:
        shared = [found[frozenset((u, v))] for u, v in itertools.combinations(names[1:], 2)]
        either = [
            found[frozenset(("v0", v))] + found[frozenset((f"v{order}", v))] for v in names[1:]
        ]
        return max(mirror.error(found, *given), 1 - min(shared), (1 - min(either)) / 2)

    return mirror._replace(error=error)


def _shuffled(frame: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    return frame[random.permutation(frame.columns)]


def _table(frame: pd.DataFrame) -> mosslike.Table:
    return mosslike.Table.from_frame(frame.reset_index(drop=True), count=False)
