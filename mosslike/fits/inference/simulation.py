"""Draw tables from a fit, a search or a specified model."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, Protocol, runtime_checkable

import numpy as np

from mosslike.data.counts.sparse import (
    Level,
    SparseCounts,
    check_level_count,
    check_names,
    no_cells,
)
from mosslike.data.table import Table, counts_of
from mosslike.errors import ModelError, OptionError, check_whole, listing, suggestion
from mosslike.faces.matrices import triangulation
from mosslike.faces.matrices.junction_tree import JunctionTree, full_blocks
from mosslike.faces.matrices.matrix import TreeMatrix, list_columns
from mosslike.fits.inference.bootstrap import draw_table, random_stream
from mosslike.fits.inference.estimates import column_names
from mosslike.fits.inference.fit import Fit, estimated_model_of
from mosslike.fits.inference.fitted import FittedModel, PseudoFittedModel
from mosslike.kernels.message_passing import design_flags
from mosslike.models.model import Model, ModelSpec, is_structured, masks_of
from mosslike.runtime import memory
from mosslike.runtime.arrays import Floats

_SWEEPS = 50  # of Gibbs sampling, from observed cases


@runtime_checkable
class Averaged(Protocol):
    """A :class:`~mosslike.Result`, as far as a simulation needs one."""

    table: Table

    def _weighted_fits(self) -> Iterator[tuple[FittedModel, float]]: ...


def simulate(
    source: Fit | Averaged | ModelSpec,
    n: int | None = None,
    *,
    levels: Mapping[str, int | list[Level]] | None = None,
    coefficients: Mapping[str, float] | Any = None,
    seed: int | np.random.Generator | None = None,
) -> Table:
    """Draw ``n`` cases from a model, whose table need not be small enough to list.

    :meth:`Table.to_cases` then gives a row for each case.

    Parameters
    ----------
    source
        A :class:`Fit`, which never draws a cell off its face; a :class:`Result`, whose models
        are averaged; or any spelling of a model.
    n
        The number of cases; for a fit or a result, by default as many as its table has.
    levels
        For a specified model, each variable's levels or their number. The variables of a
        :class:`Model` are binary by default.
    coefficients
        For a specified model, a mapping from names such as ``"a[1]:b[1]"`` to values, where those
        left out are zero; or all the values but the intercept's, in the order of
        :meth:`Fit.coefficients`. A value of −∞ empties its cells, so the truth lies on a face.

    Examples
    --------
    >>> table = simulate("ab", 50, levels={"a": 2, "b": 3}, coefficients={"a[1]:b[2]": -np.inf})
    >>> table.n, table.to_array()[1, 2].item()
    (50, 0.0)
    """
    random = random_stream(seed)
    if not isinstance(source, Fit | Averaged):
        check_whole("n", n, 1)
        frame = _frame(source, levels)
        return draw_table(frame, *_distribution(Table(frame), source, coefficients), n or 0, random)
    if levels is not None or coefficients is not None:
        raise OptionError("a fit or a result brings its own levels and coefficients")
    check_whole("n", left := round(source.table.n) if n is None else n, 1)
    fits = (
        [(estimated_model_of(source), 1.0)] if isinstance(source, Fit) else source._weighted_fits()
    )
    frame, weight_left, parts = counts_of(source.table), 1.0, []
    for fitted, weight in fits:
        count = left if weight > weight_left - 1e-9 else random.binomial(left, weight / weight_left)
        left, weight_left = left - count, weight_left - weight
        if count:
            parts.append(counts_of(_drawn(frame, fitted, count, random)))
        if not left:
            break
    cells, counts = zip(*(part.cases() for part in parts), strict=True)
    return Table(parts[0].with_cases(np.concatenate(cells), np.concatenate(counts)))


def _drawn(frame: SparseCounts, fitted: FittedModel, n: int, random: np.random.Generator) -> Table:
    """So many cases from a fit. A pseudo-likelihood's has only conditionals to draw from."""
    if not isinstance(fitted, PseudoFittedModel):
        weights = np.concatenate([block.means for block in fitted.tree.blocks])
        return draw_table(frame, fitted.tree, weights, n, random)
    data, group = fitted.data, fitted.found.likelihood.coding.group
    memory.require(n * 8 * 4 * sum(data.shape), f"drawing {n:,} cases", "draw fewer")
    cases = random.choice(data.cells, n, p=data.counts / data.counts.sum())
    for _ in range(_SWEEPS):
        for v in set(range(len(data.shape))) - {group}:
            logits = fitted.log_joint_means(cases, v)
            cases[:, v] = (logits + random.gumbel(size=logits.shape)).argmax(axis=1)
    return Table(replace(frame, notes=(), design=None).with_cases(cases, None))


def _frame(model: ModelSpec, levels: Mapping[str, int | list[Level]] | None) -> SparseCounts:
    """Counts with the right variables, and one case to stand in for the data."""
    if levels is None:
        if not isinstance(model, Model):
            raise OptionError("a specified model needs levels, such as {'a': 2, 'b': 3}")
        levels = dict.fromkeys(model.variables, 2)
    check_names(list(levels))
    axes = []
    for name, given in levels.items():
        axis = tuple(range(given) if isinstance(given, int | np.integer) else given)
        if not 0 < len(axis) == len(set(axis)):
            raise OptionError(f"{name!r} needs distinct levels, not {given!r}")
        check_level_count(name, len(axis))
        axes.append(axis)
    none, cell = no_cells(len(axes)), np.zeros((1, len(axes)), np.int16)
    return SparseCounts(tuple(levels), tuple(axes), cell, np.ones(1), none, none)


def _distribution(table: Table, model: ModelSpec, coefficients: Any) -> tuple[JunctionTree, Floats]:
    """The support of a specified model, and the probability of each row of each of its blocks."""
    generators = masks_of(model := Model(model, table.names))
    if is_structured(model):
        raise OptionError("a model with functions or a response can be simulated only from its fit")
    columns = list_columns(table.shape, generators)
    names = column_names(table, columns)
    theta = np.zeros(len(names))
    if hasattr(coefficients, "items"):
        for name, value in coefficients.items():
            if name not in names:
                raise ModelError(
                    f"the model has no coefficient {name!r}{suggestion(str(name), names)}; "
                    f"it has: {listing(names)}"
                )
            theta[names.index(name)] = value
    elif coefficients is not None:
        if np.shape(coefficients) != (len(names) - 1,):
            raise OptionError(f"the model has {len(names) - 1} coefficients besides the intercept")
        theta[1:] = coefficients
    theta[0] = 0
    if not (theta < np.inf).all():
        raise OptionError("each coefficient must be a number or −∞")
    banned, blocks = columns[np.isinf(theta)], []
    for block in full_blocks(triangulation.triangulate(generators, table.shape), table.shape):
        inside = np.array([block.term >> v & 1 for v in range(len(table.names))], bool)
        own = np.ascontiguousarray(banned[~banned[:, ~inside].any(axis=1)][:, inside])
        blocks.append(block.keep(design_flags(own, block.rows).sum(axis=1) == 0))
    region, theta = TreeMatrix(JunctionTree(blocks), columns), np.where(np.isinf(theta), 0, theta)
    theta[0] = region.lowest(-theta)  # the likeliest cell gets a mean of 1, so none overflows
    return region.tree, np.concatenate(region.means(theta))
