"""Draw tables from a fitted or a specified model."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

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
from mosslike.fits.inference.fit import Fit, fitted_model_of
from mosslike.kernels.message_passing import design_flags
from mosslike.models.model import Model, ModelSpec, is_structured, masks_of
from mosslike.runtime.arrays import Floats


def simulate(
    source: Fit | ModelSpec,
    n: int | None = None,
    *,
    levels: Mapping[str, int | list[Level]] | None = None,
    coefficients: Mapping[str, float] | Any = None,
    seed: int | np.random.Generator | None = None,
) -> Table:
    """Draw ``n`` cases from a model, whose table need not be small enough to list.

    Parameters
    ----------
    source
        A :class:`Fit`, which never draws a cell off its face, or any spelling of a model.
    n
        The number of cases; for a fit, by default as many as its table has.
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
    if isinstance(source, Fit):
        if levels is not None or coefficients is not None:
            raise OptionError("a fit brings its own levels and coefficients")
        frame, tree = counts_of(source.table), fitted_model_of(source).tree
        n = round(source.table.n) if n is None else n
        weights = np.concatenate([block.means for block in tree.blocks])
    else:
        frame = _frame(source, levels)
        tree, weights = _distribution(Table(frame), source, coefficients)
    check_whole("n", n, 1)
    assert n is not None
    return draw_table(frame, tree, weights, n, random_stream(seed))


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
