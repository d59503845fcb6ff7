"""Count the cells of a NumPy or xarray array."""

from __future__ import annotations

import string
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mosslike.data.counts.sparse import (
    Level,
    SparseCounts,
    check_level_count,
    check_names,
    no_cells,
)
from mosslike.errors import DataError

Levels = Mapping[str, Sequence[Level]] | Sequence[Sequence[Level]]


def default_names(variables: int) -> list[str]:
    """a, b, c and so on, or v1, v2, v3 when the alphabet is too short."""
    if variables <= len(string.ascii_lowercase):
        return list(string.ascii_lowercase[:variables])
    return [f"v{v + 1}" for v in range(variables)]


def tally_array(counts: Any, names: Sequence[str] | None, levels: Levels | None) -> SparseCounts:
    """SparseCounts an array with one axis per variable. Masked cells are structural zeros."""
    if hasattr(counts, "dims") and hasattr(counts, "coords"):  # an xarray.DataArray
        names = [str(dim) for dim in counts.dims] if names is None else names
        levels = [counts[dim].values.tolist() for dim in counts.dims] if levels is None else levels
        counts = counts.values
    try:
        values = np.asarray(np.ma.filled(counts, 0))
        values = values.astype(float) if values.dtype.kind == "O" else values
    except (TypeError, ValueError):
        values = np.array("not numbers")
    if values.dtype.kind not in "biuf":
        raise DataError("the counts must form a rectangular array of real numbers")
    names = default_names(values.ndim) if names is None else [str(name) for name in names]
    if len(names) != values.ndim:
        raise DataError(f"there are {len(names)} names for an array with {values.ndim} axes")
    check_names(names)
    axes = _axis_levels(names, values.shape, levels)

    cells = np.argwhere(values != 0).astype(np.int16)
    observed = values[tuple(cells.T)].astype(np.float64)
    for wrong, fault in ((~np.isfinite(observed), "not finite"), (observed < 0, "negative")):
        if wrong.any():
            first = int(wrong.argmax())
            where = ", ".join(
                f"{n}={a[k]}" for n, a, k in zip(names, axes, cells[first], strict=True)
            )
            raise DataError(f"the count at {where} is {fault}: {observed[first]:g}")
    empty = no_cells(len(names))
    masked = np.argwhere(counts.mask).astype(np.int16) if np.ma.is_masked(counts) else empty
    return SparseCounts(tuple(names), axes, cells, observed, masked, empty)


def _axis_levels(
    names: Sequence[str], shape: tuple[int, ...], levels: Levels | None
) -> tuple[tuple[Level, ...], ...]:
    if levels is not None and not isinstance(levels, Mapping):
        if len(levels) != len(names):
            raise DataError(f"there are {len(levels)} lists of levels for {len(names)} variables")
        levels = dict(zip(names, levels, strict=True))
    levels = levels or {}
    if unknown := [name for name in levels if name not in names]:
        raise DataError(f"levels are given for {unknown[0]!r}, which is not a variable")
    axes = []
    for name, size in zip(names, shape, strict=True):
        check_level_count(name, size)
        axis = tuple(levels.get(name, range(size)))
        if len(axis) != size or len(set(axis)) != size:
            raise DataError(f"{name!r} needs {size} distinct levels, not {list(axis)}")
        axes.append(axis)
    return tuple(axes)
