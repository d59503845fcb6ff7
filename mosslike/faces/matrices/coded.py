"""The design matrix of a model with scores, symmetry, a response or an exposure."""

from __future__ import annotations

import itertools
import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from mosslike.data.counts.sparse import Codes, SparseCounts, among, sum_repeats
from mosslike.errors import ModelError, TooLargeError, listing, option
from mosslike.faces.matrices import exact
from mosslike.faces.matrices.junction_tree import whole
from mosslike.faces.matrices.matrix import list_columns
from mosslike.faces.matrices.newton import Evaluation, NewtonResult, maximise
from mosslike.kernels.newton import Stopping
from mosslike.models.coded import LINEAR, SYMMETRY, Factor, Structure, write_factor
from mosslike.models.terms import Term, members
from mosslike.runtime import sizes
from mosslike.runtime.arrays import Floats, Ints, Mask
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
    return [given[rank - 1] if given else rank for rank in ranks]


class Columns:
    """A structure's columns, without those that the earlier ones span on any table."""

    def __init__(self, data: SparseCounts, structure: Structure) -> None:
        self.structure, self._terms = structure, structure.products()
        used = {k for term in self._terms for k in members(term)}
        self._values = {k: _values(data, structure.factors[k]) for k in used}
        self._kept: Any = slice(None)
        spread = [self._values[k] for k in used if structure.factors[k].kind]
        widths = [math.prod(len(self._values[k].names) for k in members(t)) for t in self._terms]
        self._width = sum(widths)
        codings = [
            structure.factors[k].variables
            for k in {k for t in self._terms if t & (t - 1) for k in members(t)}
        ]
        if any(values.table.ndim > 2 for values in spread) or len(set(codings)) < len(codings):
            # A function of the model that vanishes at these cells vanishes everywhere.
            test = self.at(list_columns(data.shape, structure.generators()))
            self._kept = exact.compact_echelon(test.T @ test)[0]
        scales = [math.prod(self._values[k].scale for k in members(t)) for t in self._terms]
        self.scales: Floats = np.repeat(scales, widths)[self._kept]  # from θ to the coefficients
        self._data = data

    def __len__(self) -> int:
        return len(self.scales)

    def at(self, cells: Codes) -> Floats:
        """X at some cells. With a response, it is zero at that variable's baseline."""
        if len(cells) * self._width > sizes.EXPLICIT_ENTRIES:
            raise TooLargeError(
                f"this model's design matrix would have {spell_count(len(cells))} rows and "
                f"{self._width:,} columns, which is too large; use fewer variables"
            )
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


class Listing:
    """The cells that a model is fitted on, with their counts and offsets.

    With a response they are the observed patterns of the predictors, at each of its levels. Each
    ``pattern`` then has a parameter of its own, which drops out if X is measured from its
    ``anchor``, a cell with a count.
    """

    def __init__(self, data: SparseCounts, outcome: int | None) -> None:
        self.patterns: Ints | None = None
        if outcome is None:
            if data.size > sizes.LISTED_CELLS:
                raise TooLargeError(
                    f"such a model lists every cell; this table has {spell_count(data.size)} "
                    f"cells and the limit is {sizes.LISTED_CELLS:,}"
                )
            self.cells = data.all_cells()
        else:
            data.require_no_exposure("a model with a response")
            others, levels = np.arange(len(data.shape)) != outcome, data.shape[outcome]
            cells = np.repeat(sum_repeats(list((data.cells * others).T), None)[0], levels, axis=0)
            cells[:, outcome] = np.arange(len(cells)) % levels
            kept = ~among(cells, data.excluded) if len(data.excluded) else slice(None)
            self.cells, self.patterns = cells[kept], (np.arange(len(cells)) // levels)[kept]
        self.counts, self.offset = np.zeros((2, len(self.cells)))
        self.counts[self.number(data.cells)] = data.counts
        if data.exposure:
            places = self.number(data.exposure.cells)
            self.offset[places[places >= 0]] = np.log(data.exposure.amounts[places >= 0])
        self.seen = np.flatnonzero(self.counts)
        self.nuisance, self.constant = 0, float(self.counts @ self.offset)  # in the log-likelihood
        if self.patterns is not None:
            self._sizes = np.bincount(self.patterns, self.counts)
            self.nuisance = len(self._sizes)
            self.constant = float(self._sizes @ (np.log(self._sizes) - 1))

    def number(self, cells: Codes) -> Ints:
        """The places of some cells, or −1."""
        return whole(self.cells).find(whole(cells))

    def matrix(self, columns: Columns) -> Floats:
        """X on the list."""
        matrix = columns.at(self.cells)
        if self.patterns is None:
            return matrix
        anchors = np.empty(self.nuisance, np.int64)
        anchors[self.patterns[self.seen]] = self.seen
        return matrix - matrix[anchors[self.patterns]]

    def means(self, logs: Floats) -> tuple[Floats, float]:
        """The means for some Xθ, and the sum that the log-likelihood loses to them."""
        means = np.exp(np.minimum(logs + self.offset, 600))
        if self.patterns is None:
            return means, float(means.sum())
        totals = np.bincount(self.patterns, means)  # at least 1, so that nothing cancels
        return means * (self._sizes / totals)[self.patterns], float(self._sizes @ np.log(totals))

    def centred(self, matrix: Floats, means: Floats) -> Floats:
        """Rows less their pattern's mean, if there are patterns."""
        if self.patterns is None:
            return matrix
        starts = np.searchsorted(self.patterns, np.arange(self.nuisance))
        centres = np.add.reduceat(matrix * means[:, None], starts)
        return matrix - (centres / np.add.reduceat(means, starts)[:, None])[self.patterns]

    def fit(
        self, matrix: Floats, mask: Mask, tolerance: float, most_steps: int = 500
    ) -> NewtonResult:
        """Maximise the likelihood on some of the cells, over independent columns."""
        lengths = np.maximum(np.abs(matrix).max(axis=0), 1)
        scaled, totals = matrix / lengths, self.counts @ matrix / lengths
        smooth = (self.counts + self.counts[self.seen].min() / 2) * mask
        rows, logs = self.centred(scaled, smooth), np.log(np.where(mask, smooth, 1)) - self.offset
        gram = (rows.T * smooth) @ rows
        start = np.linalg.lstsq(gram, (smooth * logs) @ rows)[0]

        def evaluate(theta: Floats) -> Evaluation:
            means, total = self.means(np.where(mask, scaled @ theta, -np.inf))

            def hessian() -> Floats:
                rows = self.centred(scaled, means)
                return (rows.T * means) @ rows

            return Evaluation(total, lambda: means @ scaled, hessian)

        found = maximise(evaluate, totals, start, Stopping(tolerance, 0.0, most_steps))
        return found._replace(
            loglik=found.loglik + self.constant, theta=found.theta / lengths,
            step=found.step / lengths, factor=found.factor * lengths,
        )  # fmt: skip
