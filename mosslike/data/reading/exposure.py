"""Read the column that gives each row's time at risk."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mosslike.data.counts.sparse import Codes, Exposure, SparseCounts, among, distinct, sum_repeats
from mosslike.data.reading.roles import resolve
from mosslike.data.reading.rows import Rows
from mosslike.errors import DataError, option, plural
from mosslike.runtime.arrays import Floats


def take_exposure(rows: Rows) -> Floats | None:
    """Move the column out of the variables, and give its numbers by the rows' first places."""
    if rows.options.exposure is None:
        return None
    (name,) = resolve([rows.options.exposure], rows.names)
    rows.leave_out(column := next(column for column in rows.columns if column.name == name))
    amounts = np.zeros(int(rows.places.max()) + 1)
    amounts[rows.places] = np.array(column.numbers(rows.options.decimal), float)[column.codes]
    if name in rows.origin.overflowed:
        raise DataError(f"{name!r} has too many distinct values to read from text; round them")
    return amounts


def with_exposure(data: SparseCounts, cases: Codes, rows: Rows, amounts: Floats) -> SparseCounts:
    """The table with its exposures, and without the cells that have none."""
    if rows.counts is None:
        raise DataError(f"{option('exposure')} needs the number of events, in {option('count')}")
    amounts = amounts[rows.places]
    for wrong, fault in (
        (~(amounts >= 0), "is blank, negative or not a number"),
        ((amounts == 0) & (rows.counts > 0), "is 0, but the row has events"),
    ):
        if wrong.any():
            raise DataError(f"the exposure in {rows.where(int(wrong.argmax()))} {fault}")
    exposure, every = Exposure(*sum_repeats(list(cases.T), amounts)), data.all_cells()
    unexposed = every[~among(every, exposure.cells)]
    if len(unexposed):
        note = f"read {plural(len(unexposed), 'cell')} with no exposure as structural zeros"
        data = replace(data, notes=(*data.notes, note))
    return replace(
        data, exposure=exposure, structural=distinct(np.concatenate([data.structural, unexposed]))
    )
