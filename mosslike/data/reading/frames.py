"""Count the cells of a data frame: a list of cases, a list of cells, or a grid."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mosslike.data.counts.sparse import SparseCounts, check_names, no_cells, sum_repeats
from mosslike.data.reading import bins, count_column, indicators, marks, outline, roles, survey
from mosslike.data.reading.column import ENOUGH_ROWS, Column, tidy
from mosslike.data.reading.grids import find_grid, refuse_sideways
from mosslike.data.reading.levels import read_variable
from mosslike.data.reading.melting import melt
from mosslike.data.reading.missing import keep_subpopulation, settle_blanks
from mosslike.data.reading.options import Options, Origin, matching, resolve, settings, split_names
from mosslike.data.reading.rows import Rows
from mosslike.data.reading.totals import drop_totals
from mosslike.data.reading.words import is_count
from mosslike.errors import DataError, listing, option, plural
from mosslike.runtime import sizes

# In a frame with more values than this, the columns that were not chosen are read only if needed.
_SMALL_FRAME = 500_000
_BLANK_COUNTS = {"zero": "zero", "structural": "structural zeros"}


def tally_frame(frame: Any, options: Options, origin: Origin) -> SparseCounts:
    """Count a DataFrame, a Series of counts with a MultiIndex, or the output of ``pd.crosstab``."""
    if options.transpose and isinstance(frame, pd.DataFrame):
        frame, options = _transposed(frame, options)
        origin = Origin(0, usual_decimal=origin.usual_decimal, na_is_missing=origin.na_is_missing)
    frame, options, index = _flattened(frame, options)
    origin = replace(origin, index=index)
    if frame.empty:
        raise DataError("the table is empty: it has no rows")
    if options.wide and isinstance(frame.columns, pd.MultiIndex):
        origin = replace(origin, heads=[list(map(str, row)) for row in zip(*frame, strict=True)])
        frame = frame.set_axis([" ".join(map(str, head)) for head in frame], axis=1)
    names = [tidy(str(name)) or f"column {k + 1}" for k, name in enumerate(frame.columns)]
    if options.design and options.weights is None and options.count is None:
        options = replace(options, weights=origin.weight)  # as by SPSS's WEIGHT BY
    rows = _load(frame, names, options, origin)
    _drop_empty_rows(rows, frame)
    roles.take_roles(rows)
    count_column.refuse_rates(rows)
    if len(rows.columns) == len(names) and not rows.roles and (grid := find_grid(rows)):
        melt(grid, rows)
        names = [column.name for column in rows.columns]
        check_names(names)
        names += [name for name in rows.dropped if name not in names]
        rows.names = list(dict.fromkeys(rows.names + names))
    elif rows.columns:
        refuse_sideways(rows)
    rows.included, wanted = resolve(options.included, names), _choose(names, options)
    rows.chosen = list(dict.fromkeys(wanted + rows.included))
    # A column may serve only to pick the cases. The design's columns are variables only by name.
    named = resolve(options.columns, names) + resolve(options.include, names)
    design = {column.name for columns in rows.roles.values() for column in columns}
    unwanted = set(rows.included) - set(named) - (set(wanted) - design)
    _find_cells(rows)
    sample = survey.read_sample(rows) if options.design else None
    _find_variables(rows, unwanted)
    return _count_cells(rows, sample)


def _transposed(frame: pd.DataFrame, options: Options) -> tuple[pd.DataFrame, Options]:
    """Turn a frame that has a variable to each row, named in its index or its first column."""
    heads = [tidy(str(name)) for name in frame.columns]
    drop = split_names(options.drop, heads)  # these may be cases, or notes on the variables
    cells = frame.astype(object).loc[:, [head not in drop for head in heads]]
    cells = cells.loc[:, ~(cells.isna() | (cells == "")).all().to_numpy()]
    if cells.index.dtype.kind in "iu" and cells.shape[1] > 1:
        corner, cells = cells.columns[0], cells.iloc[:, 1:].set_axis(cells.iloc[:, 0].fillna(""))
    else:
        corner = cells.columns.name
    turned = cells.T.rename_axis(index=None, columns=None)
    if turned.index.has_duplicates:  # the header names no cases, so it is a variable too
        turned.insert(0, corner or "group", turned.index, allow_duplicates=True)
    return turned, replace(options, drop=[name for name in drop if name not in heads])


def _flattened(frame: Any, options: Options) -> tuple[pd.DataFrame, Options, str | None]:
    """The frame with its named index among the columns, and the name if that is a single one."""
    if not isinstance(frame, pd.DataFrame | pd.Series):
        raise DataError(f"expected a pandas DataFrame or Series, not {type(frame).__name__}")
    named = frame.ndim == 2 and None not in [*frame.index.names, *frame.columns.names]
    if named and options.count is None and all(map(pd.api.types.is_numeric_dtype, frame.dtypes)):
        down, across = np.indices(frame.shape).reshape(2, -1)
        labels = [frame.index[down].to_frame(False), frame.columns[across].to_frame(False)]
        cells = pd.MultiIndex.from_frame(pd.concat(labels, axis=1))
        frame = pd.Series(frame.to_numpy().ravel(), cells)
    if isinstance(frame, pd.Series):
        names = [f"level_{k}" if n is None else n for k, n in enumerate(frame.index.names)]
        count = "count" + "_" * max(len(str(name)) for name in names)
        frame = frame.rename_axis(names).rename(count).reset_index(allow_duplicates=True)
        return frame, replace(options, count=count, wide=None), None
    index = frame.index
    if isinstance(index, pd.MultiIndex) and all(index.names):
        return frame.reset_index(allow_duplicates=True), options, None
    if index.name is not None and index.name not in frame.columns:
        return frame.reset_index().set_axis(index.rename(None)), options, tidy(str(index.name))
    if options.wide and not isinstance(index, pd.RangeIndex) and index.dtype.kind not in "iu":
        return frame.reset_index(names=[" " * (k + 1) for k in range(index.nlevels)]), options, None
    return frame, options, None


def _choose(names: list[str], options: Options) -> list[str]:
    """The columns that the user chose, or did not drop."""
    chosen = names if options.columns is None else resolve(options.columns, names)
    dropped = set(resolve(options.drop, names))
    named = [] if isinstance(options.count, bool | None) else resolve([options.count], names)
    if dropped.intersection(named):
        raise DataError(f"{named[0]!r} is the count, so it cannot be dropped")
    chosen = [name for name in chosen if name not in dropped]
    wanted = {*chosen, *named}
    if len(found := [name for name in names if name in wanted]) > len(wanted):
        check_names(found)
    return chosen


def _load(frame: pd.DataFrame, names: list[str], options: Options, origin: Origin) -> Rows:
    """Code the columns that are chosen, and any others that may help to explain the rows."""
    counters = {name for name in names if is_count(name) or name == origin.weight}
    counted = counters or not isinstance(options.count, bool | None)
    everything = bool(options.wide) or frame.size <= _SMALL_FRAME
    needed = {*(names if everything else _choose(names, options)), *counters}
    needed.update(matching(options.needed, names))
    columns, most = [], sizes.VARIABLE_LEVELS
    for k, name in enumerate(names):
        series = frame.iloc[:, k]
        head = (str(frame.columns[k]),) if origin.heads is None else [h[k] for h in origin.heads]
        try:
            if name in needed or (counted and series.iloc[: 2 * most].nunique() <= most):
                column = Column.from_series(name, series, origin.raw)
                columns.append(replace(column, head=tuple(map(tidy, head))))
        except (DataError, TypeError):  # it holds containers, which matters only if it is chosen
            if name in _choose(names, options):
                raise

    def spell_place(position: int) -> str:
        if not origin.first_row:
            return f"the row with index {frame.index[position]!s}"
        line = position if origin.lines is None else origin.lines[position]
        return f"row {line + origin.first_row:,}"

    rows = Rows(options, origin, columns, np.arange(len(frame), dtype=np.int32), spell_place, names)
    rows.dropped, rows.included = matching(options.drop, names), matching(options.included, names)
    return rows


def _drop_empty_rows(rows: Rows, frame: pd.DataFrame) -> None:
    """Drop a file's empty rows, and repeats of its header. A case with no answers stays."""
    if not any(column.filled for column in rows.columns):
        raise DataError("the table is empty: it has no values")
    if not rows.origin.first_row and not rows.options.design:
        return
    ticks = len(rows.columns) > 1 and all(map(indicators.is_tick_box, rows.columns))
    if not ticks and all(column.filled < len(rows) for column in rows.columns):
        filled = np.logical_or.reduce([~column.blank() for column in rows.columns])
        if len(rows.columns) < frame.shape[1]:
            cells = frame[~filled].astype(object).fillna("").map(lambda x: bool(str(x).strip()))
            filled[~filled] = cells.any(axis=1).to_numpy()
        if gaps := int((~filled[filled.argmax() : len(filled) - filled[::-1].argmax()]).sum()):
            rows.notes.append(f"skipped {plural(gaps, 'empty row')}")
        rows.keep(filled)
    named = [column for column in rows.columns if column.head and column.head[-1]]
    if len(named) > 1 and all(column.head[-1] in column.values for column in named):
        heads = [c.where(lambda value, c=c: value == c.head[-1]) for c in named]  # type: ignore[misc]
        if (again := np.logical_and.reduce(heads)).any() and all((h == again).all() for h in heads):
            rows.notes.append(f"the header is repeated in {rows.where(again)}, and was skipped")
            rows.keep(~again)


def _find_cells(rows: Rows) -> None:
    """Narrow the rows and columns to those that say how many cases each cell has."""
    roles.leave_out_empty(rows)
    roles.leave_out(rows, roles.margin_notes)
    count_column.take_count(rows)
    roles.leave_out(rows, roles.row_names)
    check_names([column.name for column in rows.variables])
    roles.leave_out_design(rows)
    indicators.split_histories(rows)
    listed = rows.counts is not None and not rows.from_grid  # a row for each cell
    if listed:
        roles.leave_out(rows, roles.share)
        outline.lift_headings_of_list(rows)
    outline.fill_down(rows)
    if listed:
        roles.leave_out(rows, roles.identifier)
    drop_totals(rows)
    roles.leave_out_empty(rows)
    if rows.counts is None:
        roles.leave_out(rows, roles.identifier)
    count_column.check_counts(rows)
    indicators.split_events(rows)


def _find_variables(rows: Rows, unwanted: set[str]) -> None:
    """Narrow the columns to variables, their values to answers, and the rows to those wanted."""
    indicators.split_ticks(rows)
    indicators.read_ticks(rows)
    marks.blank_no_answers(rows)
    # Roles are judged on every case, and groups are cut from those that ``where`` keeps.
    rules = bins.wanted_bins(rows.options.bins, [column.name for column in rows.variables])
    rules = dict.fromkeys(roles.sort_out_uncategorical(rows, rules)) | rules
    bins.cut(rows, {name: rules.pop(name) for name in rows.included if name in rules})
    keep_subpopulation(rows, unwanted)
    roles.leave_out_empty(rows)
    bins.cut(rows, rules)
    rows.columns = rows.variables
    check_names([column.name for column in rows.columns])
    settle_blanks(rows)


def _count_cells(rows: Rows, sample: survey.Sampling | None) -> SparseCounts:
    """The table of the variables that remain, with all that was noted on the way."""
    options, names = rows.options, tuple(column.name for column in rows.columns)
    resolve([name for name, _ in settings(options.levels, "Sat=Low,High")], names)  # or refuse
    codes, levels, ranks = zip(*(read_variable(c, rows) for c in rows.columns), strict=True)
    excluded = empty = no_cells(len(codes))
    if rows.counts is not None and (blank := np.isnan(rows.counts)).any():
        blank &= np.logical_and.reduce([numbers >= 0 for numbers in codes])
        excluded = sum_repeats([numbers[blank] for numbers in codes], None)[0]
        meaning = _BLANK_COUNTS.get(options.blank_count, "cells that cannot be observed")
        rows.notes.append(f"read {plural(blank.sum(), 'blank count')} as {meaning}")
    data = SparseCounts(
        names,
        levels,
        empty,
        np.zeros(0),
        structural=excluded if options.blank_count == "structural" else empty,
        unobservable=excluded if options.blank_count == "unobservable" else empty,
        labels={name: rows.origin.labels[name] for name in names if rows.origin.labels.get(name)},
        blanks_asked=options.missing == "keep",
        ranks={name: found for name, found in zip(names, ranks, strict=True) if found is not None},
    )
    cases = np.array(codes, np.result_type(np.int8, *codes)).T
    if sample:
        data = survey.weighted(data, cases.astype(np.int16), rows, sample)
    else:
        data = data.with_cases(cases, None if rows.counts is None else np.nan_to_num(rows.counts))
        if rows.counts is not None:
            count_column.note_weights(rows, len(data.cases()[1]))
        if options.exposure is not None:
            data = survey.with_exposure(data, cases, 1, rows)
    if len(data.unobservable):
        data.require_simple("a table with unobservable cells")
    _note_redundant(data, rows)
    return replace(data, notes=tuple(rows.notes))


def _note_redundant(data: SparseCounts, rows: Rows) -> None:
    """Note the variables that are constant, or are another under other labels."""
    cases, alike = data.cases()[0], dict[bytes, list[str]]()
    for v, name in enumerate(data.names):
        if np.count_nonzero(data.level_totals(v)[:-1]) < 2:
            rows.note("$columns is the same in every case, so a search gives it no edge", name)
        elif data.n >= ENOUGH_ROWS and len(data.names) > 2:
            pattern = pd.factorize(cases[:, v])[0].astype(np.int16)
            alike.setdefault(pattern.tobytes(), []).append(repr(name))
    if copies := [listing(names) for names in alike.values() if len(names) > 1]:
        rows.notes.append(
            f"{'; '.join(copies[:20])} are copies of each other, so they will share out their "
            f"edges; {option('drop')} can leave out all but one"
        )
