"""The columns of a model with scores, symmetry or a response, written out at any cells."""

from __future__ import annotations

import itertools
import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from mosslike.data.counts.sparse import Codes, SparseCounts, distinct
from mosslike.errors import ModelError, TooLargeError, listing, option
from mosslike.faces.matrices import exact
from mosslike.faces.matrices.dense import check_dimension
from mosslike.models.graphs import cell_count
from mosslike.models.structure import LINEAR, SYMMETRY, Factor, Structure, write_factor
from mosslike.models.terms import Generators, Term, members
from mosslike.runtime import sizes
from mosslike.runtime.arrays import Floats
from mosslike.runtime.memory import spell_count


class _Values(NamedTuple):
    """A factor's columns at each of its settings, times a ``scale`` to make them whole."""

    table: Floats
    names: list[str]
    scale: float = 1.0


def _values(data: SparseCounts, factor: Factor) -> _Values:
    v, name = factor.variables[0], write_factor(factor, data.names)
    levels = data.levels[v]
    if not factor.kind:
        return _Values(np.eye(len(levels))[:, 1:], [f"{name}[{level}]" for level in levels[1:]])
    if factor.kind == LINEAR:
        scores = np.array(level_scores(data, v, factor.scores))
        scale = next(
            10.0**k
            for k in range(7)
            if np.allclose(scores * 10**k, (scores * 10**k).round(), 0, 1e-7)
        )
        return _Values((scores[:, None] * scale).round(), [name], scale)
    others = list(map(str, data.levels[factor.variables[1]]))
    if sorted(map(str, levels)) != sorted(others):
        raise ModelError(
            f"{name} needs two variables with the same levels, but they have {listing(levels)} and "
            f"{listing(others)}; {option('levels')} can add a level that no case has"
        )
    width = {"agree": 1, "diag": len(levels)}.get(factor.kind, math.comb(len(levels) + 1, 2))
    _check_entries(len(levels) ** 2, width)
    rows, across = np.meshgrid(
        range(len(levels)), [[*map(str, levels)].index(x) for x in others], indexing="ij"
    )
    low, high, columns = np.minimum(rows, across), np.maximum(rows, across), dict[str, Any]()
    if factor.kind == "agree":
        columns[name] = low == high
    elif factor.kind == "diag":
        columns = {f"{name}[{x}]": (low == k) & (high == k) for k, x in enumerate(levels)}
    else:
        if factor.kind == SYMMETRY:
            columns = {
                f"{name}[{levels[k]}]": 1 * (low == k) + (high == k) for k in range(1, len(levels))
            }
        for j, k in itertools.combinations_with_replacement(range(1, len(levels)), 2):
            columns[f"{name}[{levels[j]},{levels[k]}]"] = (low == j) & (high == k)
    table = np.array(list(columns.values()), float).reshape(len(columns), *low.shape)
    return _Values(np.moveaxis(table, 0, -1), list(columns))


def level_scores(data: SparseCounts, v: int, given: tuple[float, ...] = ()) -> list[float]:
    """The score of each level: those ``given`` in the natural order, or else 1, 2 and so on."""
    name, ranks = data.names[v], data.scores(v)
    if not ranks:
        raise ModelError(
            f"the levels of {name!r} have no known order; list them in order, as in "
            f"{option('levels', name + '=' + ','.join(map(str, data.levels[v][:12])))}"
        )
    if given and len(given) != len(ranks):
        raise ModelError(f"{name!r} has {len(ranks)} levels, but {len(given)} scores are given")
    return [given[sorted(ranks).index(rank)] if given else rank for rank in ranks]


class Columns:
    """A structure's columns, without those that the earlier ones span on any table."""

    def __init__(self, data: SparseCounts, structure: Structure) -> None:
        self.structure, self._terms = structure, structure.products()
        used = {k for term in self._terms for k in members(term)}
        self._values = {k: _values(data, structure.factors[k]) for k in used}
        self._kept: Any = slice(None)
        widths = [math.prod(len(self._values[k].names) for k in members(t)) for t in self._terms]
        self._width = sum(widths)
        check_dimension(self._width)
        # Only terms of the same variables, or functions of two, can overlap.
        square = any(self._values[k].table.ndim > 2 for k in used)
        if square or len(set(map(structure.involved, self._terms))) < len(self._terms):
            test = self.at(spanning_cells(data.shape, structure.generators()))
            self._kept = exact.compact_echelon(test.T @ test)[0]
        scales = [math.prod(self._values[k].scale for k in members(t)) for t in self._terms]
        self.scales: Floats = np.repeat(scales, widths)[self._kept]  # from θ to the coefficients
        self._data = data

    def __len__(self) -> int:
        return len(self.scales)

    def at(self, cells: Codes) -> Floats:
        """X at some cells. With a response, it is zero at that variable's baseline."""
        _check_entries(len(cells), self._width)
        rows = lru_cache(None)(lambda k: self._rows(k, cells))
        blocks = []
        for term in self._terms:
            block = np.ones((len(cells), 1))
            for k in self._in_order(term):
                block = (rows(k)[:, :, None] * block[:, None, :]).reshape(
                    len(cells), rows(k).shape[1] * block.shape[1]
                )
            blocks.append(block)
        return np.hstack(blocks)[:, self._kept]

    def _rows(self, k: int, cells: Codes) -> Floats:
        table = self._values[k].table
        table = table - table[0] if k == self.structure.response else table
        return table[tuple(cells[:, v] for v in self.structure.factors[k].variables)]

    def _in_order(self, term: Term) -> list[int]:
        return sorted(members(term), key=lambda k: self.structure.factors[k].variables)

    def names(self) -> list[str]:
        """Such as ``a[x]:lin(b)``. A logit's leave out the response, unless they need it."""
        found, outcome = [], self.structure.outcome
        for term in self._terms:
            factors = self._in_order(term)[::-1]
            own = [self.structure.factors[k].variables == (outcome,) for k in factors]
            for parts in itertools.product(*(self._values[k].names for k in factors)):
                name = (
                    ":".join(p for p, y in zip(parts[::-1], own[::-1], strict=True) if not y)
                    or "Intercept"
                )
                if outcome is not None and self._data.shape[outcome] > 2:
                    name = f"{parts[own.index(True)]}:{name}"
                found.append(name)
        return np.array(found, object)[self._kept].tolist()


def spanning_cells(shape: tuple[int, ...], generators: Generators) -> Codes:
    """Cells such that a function of a hierarchical model which vanishes on them vanishes."""
    _check_entries(sum(cell_count(term, shape) for term in generators), len(shape))
    blocks = []
    for term in map(members, generators):
        levels = np.indices([shape[v] for v in term], np.int16).reshape(len(term), -1).T
        blocks.append(np.zeros((len(levels), len(shape)), np.int16))
        blocks[-1][:, term] = levels
    return distinct(np.concatenate(blocks))


def _check_entries(rows: int, columns: int) -> None:
    if rows * columns > sizes.EXPLICIT_ENTRIES:
        raise TooLargeError(
            f"this model's design matrix would have {spell_count(rows)} rows and "
            f"{columns:,} columns, which is too large; use fewer variables or merge levels"
        )
