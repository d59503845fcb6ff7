"""Read the columns that give a survey's weights, strata and clusters."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mosslike.data.counts.sparse import Codes, SparseCounts, group_rows
from mosslike.data.counts.survey import SurveyDesign
from mosslike.data.reading.column import Column, strata
from mosslike.data.reading.marks import missing_values
from mosslike.data.reading.roles import resolve
from mosslike.data.reading.rows import Rows
from mosslike.errors import DataError, TooLargeError, listing, option, plural
from mosslike.runtime.arrays import Floats, Ints


class Sampled(NamedTuple):
    """How the rows were sampled, before any was dropped."""

    places: Ints
    weights: Floats
    clusters: Ints
    strata: Ints  # of each cluster


def take_design(rows: Rows) -> Sampled | None:
    """Move the design's columns out of the variables, and check them."""
    if not rows.options.design:
        return None
    named = {column.name: column for column in rows.columns}
    parts = {
        part: named[resolve([name], rows.names)[0]] for part, name in rows.options.design.items()
    }
    for part, column in parts.items():
        _check_filled(part, column, rows)
        if part == "weights" or not rows.vouched_for(column):
            rows.leave_out(column)
    layers = [parts["strata"]] if "strata" in parts else []
    stratum, clusters = strata(layers, len(rows))[0], np.arange(len(rows))
    if "clusters" in parts:  # their names may start afresh in each stratum
        clusters = strata([*layers, parts["clusters"]], len(rows))[0]
    homes = np.zeros(clusters.max() + 1, np.int64)
    homes[clusters] = stratum
    if (lone := np.bincount(homes) < 2).any():
        unit = "cluster" if "clusters" in parts else "row"
        if not layers:
            raise DataError(f"the survey has one {unit}, so no variance can be estimated")
        names = [layers[0].at(int((stratum == k).argmax())) for k in np.flatnonzero(lone)]
        raise DataError(
            f"the stratum {listing(names)} of {layers[0].name!r} has one {unit}, so its variance "
            f"cannot be estimated; merge it with a similar one, or do without {option('strata')}"
        )
    weights = _weights(parts["weights"], rows) if "weights" in parts else np.ones(len(rows))
    return Sampled(rows.places.astype(np.int64), weights, clusters, homes)


def _check_filled(part: str, column: Column, rows: Rows) -> None:
    if column.name in rows.origin.overflowed:
        raise TooLargeError(
            f"{column.name!r} has too many distinct values to read from text; save it as Parquet"
        )
    if (missing := np.array(missing_values(column, rows))[column.codes]).any():
        raise DataError(
            f"{column.name!r} is missing in {rows.where(int(missing.argmax()))} "
            f"({plural(missing.sum(), 'row')} in all), but {option(part)} needs one in every row"
        )


def _weights(column: Column, rows: Rows) -> Floats:
    weights = np.array(column.numbers(rows.options.decimal), np.float64)[column.codes]
    for wrong, fault in ((np.isnan(weights), "not a number"), (weights < 0, "negative")):
        if wrong.any():
            row = int(wrong.argmax())
            raise DataError(f"the weight in {rows.where(row)} is {fault}: {column.at(row)}")
    return weights


def weighted(data: SparseCounts, cases: Codes, rows: Rows, sampled: Sampled) -> SparseCounts:
    """The table of the rows that remain, with their weights scaled to their number."""
    kept = np.searchsorted(sampled.places, rows.places)
    used = sampled.weights[kept] > 0
    if not used.any():
        raise DataError("the table is empty: every weight is zero")
    cases = cases[used]
    weights = sampled.weights[kept][used]
    clusters = sampled.clusters[kept][used]
    # Rounded, so that weights in another unit give the same table to the last bit.
    weights = (weights / weights.mean()).astype(np.float32).astype(np.float64)
    weights *= len(weights) / weights.sum()
    groups, _ = group_rows([clusters, *cases.T], len(cases))
    firsts = np.unique(groups, return_index=True)[1]
    totals = np.bincount(groups, weights).astype(float)
    design = SurveyDesign(cases[firsts], totals, clusters[firsts], sampled.strata)
    how = [f"{part} {name!r}" for part, name in rows.options.design.items()]
    note = (
        f"the survey has {listing(how)}, and {design.df:,} design degrees of freedom; the counts "
        f"were scaled to add up to its {plural(len(weights), 'row')}"
        + ("" if used.all() else f", leaving out {(~used).sum():,} of weight 0")
    )
    return replace(data.with_cases(cases, weights), design=design, notes=(*data.notes, note))
