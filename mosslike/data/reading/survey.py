"""Read what a row stands for: its weights, stratum and cluster, and its time at risk."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mosslike.data.counts import sparse
from mosslike.data.counts.sparse import BLANK, Codes, SparseCounts, group_rows
from mosslike.data.counts.survey import SurveyDesign
from mosslike.data.reading.column import Column, as_number
from mosslike.data.reading.marks import standings
from mosslike.data.reading.rows import Rows
from mosslike.errors import DataError, OptionError, listing, option, plural
from mosslike.runtime.arrays import Floats, Ints, Mask

_MOST_DRIFT = 0.25  # of the replicates' mean total from the total of the weights


class Sampling(NamedTuple):
    """How the rows were sampled, before any case was left out."""

    places: Ints
    weights: Floats
    clusters: Ints
    strata: Ints  # of each cluster
    replicates: Floats | None  # as in :class:`SurveyDesign`, for a unit of weight


def read_sample(rows: Rows) -> Sampling:
    """Read the design from rows that are all cases."""
    layers = [_groups(role, rows) for role in ("strata", "clusters")]
    stratum = layers[0] if "strata" in rows.roles else np.zeros(len(rows), np.int64)
    # The names of clusters may start afresh in each stratum.
    clusters, count = group_rows([stratum, layers[1]], len(rows))
    homes = np.zeros(count, np.int64)
    homes[clusters] = stratum
    weights = np.ones(len(rows))
    for column in rows.roles.get("weights", ()):
        weights = _amounts("weights", column, rows)
    if not weights.any():
        raise DataError("the table is empty: every weight is zero")
    if "replicate_weights" in rows.roles:
        one = np.zeros(len(rows), np.int64)
        return Sampling(rows.places, weights, one, one[:1], _replicates(rows, weights))
    unit, lone = "cluster" if "clusters" in rows.roles else "row", np.bincount(homes) < 2
    if count < 2:
        raise DataError(f"the survey has one {unit}, so no variance can be estimated")
    if lone.all():
        raise DataError(
            f"every stratum has one {unit}; merge some, or do without {option('strata')}"
        )
    if lone.any():
        (column,), firsts = rows.roles["strata"], np.unique(stratum, return_index=True)[1]
        rows.notes.append(
            f"the stratum {listing([column.at(row) for row in firsts[lone]])} of {column.name!r} "
            f"has one {unit}, which is measured from the overall mean; that errs on the safe side"
        )
    return Sampling(rows.places, weights, clusters, homes, None)


def _groups(role: str, rows: Rows) -> Ints:
    """Number the strata or clusters, whose names keep their case. If none, each row is its own."""
    if role not in rows.roles:
        return np.arange(len(rows))
    (column,) = rows.roles[role]
    found = standings(column, rows)
    _refuse_blanks(role, column, column.where(lambda v: v is None or found.get(v) == "blank"), rows)
    return group_rows([Column.from_values("", column.values).codes[column.codes]], len(rows))[0]


def _refuse_blanks(role: str, column: Column, blank: Mask, rows: Rows) -> None:
    why = f"({plural(blank.sum(), 'row')} in all), but {option(role)} needs one in every row"
    rows.refuse(blank, f"{column.name!r} is missing", why)


def _amounts(role: str, column: Column, rows: Rows) -> Floats:
    """A number for every row. Only replicate weights may be negative."""
    amounts, noun = rows.amounts(column), role.replace("_", " ").removesuffix("s")
    _refuse_blanks(role, column, column.blank(), rows)
    negative = (amounts < 0) & (role != "replicate_weights")
    for fault, wrong in {"not a number": np.isnan(amounts), "negative": negative}.items():
        value = column.at(int(wrong.argmax()))
        rows.refuse(wrong, f"the {noun}", f"is {fault}: {column.name!r} holds {value}")
    return amounts


def _replicates(rows: Rows, weights: Floats) -> Floats:
    """How far each replicate is from a unit of each row's weight, scaled by the method."""
    columns = rows.roles["replicate_weights"]
    if len(columns) < 2 or "weights" not in rows.roles:
        raise OptionError(
            f"{option('replicate_weights')} needs two or more columns, as in 'rep*', and the "
            f"full sample's weights in {option('weights')}"
        )
    factor = _variance_factor(rows.options.replicate_method, len(columns))
    found = np.column_stack([_amounts("replicate_weights", column, rows) for column in columns])
    # A row's mean over the replicates is near its weight, or near 1 if they are multipliers.
    means = found.mean(axis=1)
    if np.abs(means - 1).mean() < np.abs(means - weights).mean() / weights.mean():
        rows.notes.append("the replicate weights are near 1, and were read as multipliers")
    else:
        found /= np.where(weights > 0, weights, 1)[:, None]
    if abs((ratio := np.average(found.mean(axis=1), weights=weights)) - 1) > _MOST_DRIFT:
        raise DataError(
            f"the replicate weights add up to {ratio:.3g} times the weights, so they are neither "
            f"in their unit nor multipliers; check {option('replicate_weights')} and "
            f"{option('weights')}"
        )
    return math.sqrt(factor) * (found - 1)


def _variance_factor(method: str | None, count: int) -> float:
    """What a method multiplies the replicates' sum of squares by, as in R's survey package."""
    name, _, value = str(method).casefold().replace(" ", "").partition("=")
    divisors = {"brr": count, "jk1": count / (count - 1), "bootstrap": count - 1, "sdr": count / 4}
    if name == "fay" and (rho := as_number(value)) is not None and 0 <= rho < 1:
        return 1 / (count * (1 - rho) ** 2)
    if name in divisors and not value:
        return 1 / divisors[name]
    raise OptionError(
        f"{option('replicate_method')} must say how the replicate weights were made, as the "
        f"survey's guide does: fay=0.5 (or another coefficient under 1), {listing(list(divisors))}"
    )


def weighted(data: SparseCounts, cases: Codes, rows: Rows, sample: Sampling) -> SparseCounts:
    """The table of the rows that remain, with their weights scaled to their number."""
    kept = np.searchsorted(sample.places, rows.places)
    weightless = sample.weights[kept] == 0
    used = ~weightless & (cases > BLANK).any(axis=1)
    if not used.any():
        raise DataError("the table is empty: every weight is zero")
    rows.keep(used)
    cases, kept = cases[used], kept[used]
    # Rounded, so that weights in another unit give the same table to the last bit.
    weights = (sample.weights[kept] / sample.weights[kept].mean()).astype(np.float32).astype(float)
    weights *= len(weights) / weights.sum()
    clusters, apart = sample.clusters[kept], np.zeros(len(kept), np.int64)
    if sample.replicates is not None:
        from scipy.linalg import qr

        # Rows that span the others stay entries of their own: their rank gives the design's df.
        spanning = qr(sample.replicates[kept].T + 1, mode="r", pivoting=True)[1]
        spanning = spanning[: sample.replicates.shape[1]]
        apart[spanning] = 1 + np.arange(len(spanning))
    entries = group_rows([clusters, apart, *(cases.T - BLANK)], len(cases))[0]
    firsts = np.unique(entries, return_index=True)[1]

    def total(values: Floats | float) -> Floats:
        return np.bincount(entries, weights * values).astype(float)

    design = SurveyDesign(cases[firsts], total(1), clusters[firsts], sample.strata)
    if sample.replicates is not None:
        moves = np.column_stack(list(map(total, sample.replicates[kept].T)))
        design = design._replace(replicates=moves)
    if rows.counts is None:
        data = data.with_cases(cases, weights)
    else:
        events, exposures = np.nan_to_num(rows.counts), _exposures(rows)
        data = with_exposure(data.with_cases(cases, weights * events), cases, weights, rows)
        design = design._replace(
            events=total(events) / design.weights, exposures=total(exposures) / design.weights
        ).keeping(total(exposures) > 0)
    how = [
        f"{role.replace('_', ' ')} {listing([repr(c.name) for c in rows.roles[role]], 1)}"
        for role in rows.options.design
    ]
    rows.notes.append(
        f"the survey has {listing(how)}, and {design.df:,} design degrees of freedom; the weights "
        f"were scaled to add up to its {plural(len(weights), 'row')}"
        + (f", leaving out {weightless.sum():,} of weight 0" if weightless.any() else "")
    )
    return replace(data, design=design)


def _exposures(rows: Rows) -> Floats:
    """Each row's time at risk."""
    if rows.counts is None:
        raise DataError(f"{option('exposure')} needs the number of events, in {option('count')}")
    amounts = _amounts("exposure", rows.roles["exposure"][0], rows)
    rows.refuse((amounts == 0) & (rows.counts > 0), "the exposure", "is 0, but the row has events")
    return amounts


def with_exposure(data: SparseCounts, cases: Codes, weights: Any, rows: Rows) -> SparseCounts:
    """The table with its rows' exposures times their weights, less the cells that have none."""
    exposure = sparse.Exposure(*sparse.sum_repeats(list(cases.T), weights * _exposures(rows)))
    every = data.all_cells()
    if len(unexposed := every[~sparse.among(every, exposure.cells)]):
        cells = plural(len(unexposed), "cell")
        rows.notes.append(f"read {cells} with no exposure as structural zeros")
    structural = sparse.distinct(np.concatenate([data.structural, unexposed]))
    return replace(data, exposure=exposure, structural=structural)
