"""Choose the separators of an inner bound, and the subsets of an outer one."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from random import Random

import numpy as np
from numpy.typing import NDArray

from mosslike.errors import OptionError, TooLargeError
from mosslike.faces.matrices import triangulation
from mosslike.models import graphs
from mosslike.models.terms import Generators, Term, canonical, members
from mosslike.runtime import deadline

Adjacent = dict[int, Term]
Family = list[Term]  # separators that are completed together

MOST_SEPARATORS, MOST_SUBSETS = 5_000, 200_000
_BALANCED_SIDE, _BALL_CELLS, _TRIANGULATIONS = 3, 1 << 12, 4


def minimal_separators(adjacent: Adjacent) -> list[Term]:
    """Every minimal separator, smallest first, by the closure of Berry, Bordat and Cogis (2000)."""
    everything = graphs.union(1 << v for v in adjacent)

    def borders(removed: Term) -> Iterator[Term]:
        for part in graphs.connected_parts(adjacent, everything & ~removed):
            yield graphs.union([adjacent[v] for v in members(part)]) & ~part

    found = list({border for v in adjacent for border in borders(adjacent[v] | 1 << v)})
    seen = set(found)
    for separator in found:
        deadline.check()
        for v in members(separator):
            fresh = set(borders(separator | adjacent[v])) - seen
            seen |= fresh
            found += fresh
        if len(found) > MOST_SEPARATORS:
            raise TooLargeError(f"the graph has over {MOST_SEPARATORS:,} separators; name some")
    return sorted(seen - {0}, key=lambda term: (term.bit_count(), term))


def is_balanced(adjacent: Adjacent, separator: Term) -> bool:
    """Whether at least three variables lie on each side of a separator."""
    rest = graphs.union(1 << v for v in adjacent) & ~separator
    largest = max(part.bit_count() for part in graphs.connected_parts(adjacent, rest))
    return rest.bit_count() >= 2 * _BALANCED_SIDE and rest.bit_count() - largest >= _BALANCED_SIDE


def grid_layout(adjacent: Adjacent) -> NDArray[np.int64] | None:
    """The variables laid out with no more rows than columns, if the graph is a grid."""
    corners = [v for v in adjacent if adjacent[v].bit_count() == 2]
    if len(corners) != 4:
        return None
    first = _distances(adjacent, corners[0])
    if len(first) < len(adjacent):
        return None
    second = _distances(adjacent, min(corners[1:], key=first.__getitem__))
    rows = second[corners[0]] + 1
    places = {
        ((first[v] - second[v] + rows - 1) // 2, (first[v] + second[v] - rows + 1) // 2): v
        for v in adjacent
    }
    cells = list(itertools.product(range(rows), range(len(adjacent) // rows)))
    if len(cells) != len(adjacent) or set(cells) != places.keys():
        return None
    for (i, j), v in places.items():
        around = [(i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)]
        if adjacent[v] != graphs.union(1 << places[cell] for cell in around if cell in places):
            return None
    return np.array([places[cell] for cell in cells]).reshape(rows, -1)


def inner_families(
    strategy: str, generators: Generators, shape: tuple[int, ...], listed: bool
) -> list[Family]:
    """The families that a named strategy takes in turn.

    On a listed table each separator stands alone. A wide table needs small components, so there
    separators that do not cross are completed together.
    """
    adjacent = graphs.neighbours(generators)
    layout = grid_layout(adjacent)
    if strategy == "grid" or (strategy == "auto" and layout is not None):
        layout = _require_grid(layout)
        columns = [_term(line) for line in layout.T[1:-1]]
        if not listed:
            return [columns[1::2], columns[::2]]
        rows, count = layout.shape
        slopes = [
            view.diagonal(k) for view in (layout, layout[::-1]) for k in range(2 - rows, count - 1)
        ]
        return [[term] for term in columns + [_term(line) for line in [*layout[1:-1], *slopes]]]
    if strategy == "auto" and not listed:
        return [_triangulation_cuts(generators, shape, seed) for seed in range(_TRIANGULATIONS)]
    found = minimal_separators(adjacent)
    if strategy == "balanced":
        found = [separator for separator in found if is_balanced(adjacent, separator)]
    return [[separator] for separator in found] if listed else _parallel(adjacent, found)


def outer_subsets(
    strategy: str, size: int | None, generators: Generators, shape: tuple[int, ...]
) -> list[Term]:
    """The subsets of a named strategy, with every generator that none of them holds."""
    adjacent = graphs.neighbours(generators)
    layout = grid_layout(adjacent)
    if strategy == "subsets":
        size = min(size or 5, len(shape))
        if math.comb(len(shape), size) > MOST_SUBSETS:
            raise TooLargeError(f"there are over {MOST_SUBSETS:,} subsets of {size} variables")
        subsets = [_term(chosen) for chosen in itertools.combinations(range(len(shape)), size)]
    elif strategy in ("grid", "cover") or (strategy == "auto" and layout is not None):
        layout, side = _require_grid(layout), size or 3
        stride = max(side - 1, 1) if strategy == "cover" else 1
        tops, lefts = ({*range(0, n - side, stride), max(n - side, 0)} for n in layout.shape)
        subsets = [_term(layout[i : i + side, j : j + side].ravel()) for i in tops for j in lefts]
    else:
        subsets = []
        for v in adjacent:  # the automatic choice is the largest ball that is quick to solve
            radius = size or (1 if strategy == "balls" else len(shape))
            near = [u for u, steps in _distances(adjacent, v).items() if steps <= radius]
            while (
                strategy == "auto"
                and len(near) > 1
                and math.prod(shape[u] for u in near) > _BALL_CELLS
            ):
                near.pop()
            subsets.append(_term(near))
    return list(canonical([*subsets, *generators], 0))


def parts_of(generators: Generators, family: Family) -> Generators:
    """The components into which a family cuts the model, once its separators are complete."""
    adjacent = graphs.neighbours([*generators, *family])
    parts = [graphs.union(generators)]
    for separator in [0, *family]:
        whole = [part for part in parts if separator & ~part or separator == part]
        for part in set(parts) - set(whole):
            whole += [
                side | separator for side in graphs.connected_parts(adjacent, part & ~separator)
            ]
        parts = whole
    return canonical(parts, 0)


def _parallel(adjacent: Adjacent, separators: list[Term]) -> list[Family]:
    everything = graphs.union(1 << v for v in adjacent)
    families: list[Family] = []
    for separator in separators:
        deadline.check()
        sides = graphs.connected_parts(adjacent, everything & ~separator)
        for family in families:
            if all(sum(bool(side & other) for side in sides) <= 1 for other in family):
                family.append(separator)
                break
        else:
            families.append([separator])
    return families


def _triangulation_cuts(generators: Generators, shape: tuple[int, ...], seed: int) -> Family:
    """The separators of a triangulation, whose ties are broken by a shuffle of the variables."""
    random = Random(seed)
    order = sorted(range(len(shape)), key=lambda _: random.random())
    shuffled = tuple(_term([order[v] for v in members(term)]) for term in generators)
    back = np.argsort(order).tolist()
    cliques = [
        _term([back[v] for v in members(clique)])
        for clique in triangulation.triangulate(shuffled, tuple(shape[v] for v in back))
    ]
    return [cliques[k] & cliques[parent] for k, parent in graphs.join_tree(cliques)[1:]]


def _distances(adjacent: Adjacent, start: int) -> dict[int, int]:
    """Steps from a variable to those that it can reach, nearest first."""
    steps, queue = {start: 0}, [start]
    for v in queue:
        fresh = [u for u in members(adjacent[v]) if u not in steps]
        steps |= dict.fromkeys(fresh, steps[v] + 1)
        queue += fresh
    return steps


def _require_grid(layout: NDArray[np.int64] | None) -> NDArray[np.int64]:
    if layout is None:
        raise OptionError("the grid strategies need a model whose graph is a grid")
    return layout


def _term(variables: Sequence[int] | NDArray[np.int64]) -> Term:
    return sum(1 << int(v) for v in variables)
