"""A contingency table, held as its observed cells."""

from __future__ import annotations

import html
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mosslike.data.counts import lookup
from mosslike.data.counts.arrays import Levels, tally_array
from mosslike.data.counts.blanks import describe_blanks
from mosslike.data.counts.notes import Caution
from mosslike.data.counts.sparse import (
    BLANK,
    MAX_TOTAL,
    Exposure,
    Level,
    SparseCounts,
    among,
    check_names,
    distinct,
    no_cells,
    sum_repeats,
)
from mosslike.data.reading.frames import tally_frame
from mosslike.data.reading.indicators import unlisted_cells
from mosslike.data.reading.options import Bins, LevelOrders, Marks, Options, Origin, Where
from mosslike.data.reading.orders import ordered_advice
from mosslike.errors import DataError, listing, plural
from mosslike.runtime import memory


class Table:
    """Counts over the cells of categorical variables.

    A table is immutable, and stores only the cells with a positive count. Build one with
    :meth:`from_frame`, :meth:`from_array` or :func:`mosslike.read_table`.

    Examples
    --------
    >>> Table.from_array([[3, 0], [1, 4]], names=["smoker", "cough"])
    <Table: 8 cases, 2 variables, 4 cells (1 empty)>
    """

    def __init__(self, data: SparseCounts) -> None:
        if not isinstance(data, SparseCounts):
            raise DataError("build a Table with Table.from_frame, Table.from_array or read_table")
        self._counts = data
        if not (len(data.counts) or data.incomplete):
            raise DataError("the table is empty: every count is zero")
        if not data.cases()[1].sum() <= MAX_TOTAL:
            raise DataError(f"the counts add up to more than {MAX_TOTAL:g}, which is the limit")
        if len(self._counts.excluded) and (clash := among(data.cells, self._counts.excluded)).any():
            k = int(clash.argmax())
            raise DataError(
                f"the cell {data.spell_cell(data.cells[k])} cannot be excluded from the table: "
                f"its count is {data.counts[k]:g}"
            )

    @classmethod
    def from_array(
        cls, counts: Any, names: Sequence[str] | None = None, *, levels: Levels | None = None
    ) -> Table:
        """Build a table from an array of counts with one axis per variable.

        Names default to a, b, c… and levels to 0, 1, 2…; an ``xarray.DataArray`` brings its own.
        The masked cells of a NumPy masked array are structural zeros.
        """
        return cls(tally_array(counts, names, levels))

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame | pd.Series,
        count: str | bool | None = None,
        *,
        columns: str | Sequence[str] | None = None,
        drop: str | Sequence[str] = (),
        missing: str | None = None,
        na_values: Marks | None = None,
        blank_count: str = "error",
        keep_case: bool = False,
        wide: str | Sequence[str] | bool | None = None,
        levels: LevelOrders | None = None,
        fill_down: bool | None = None,
        totals: str | None = None,
        bins: Bins | None = None,
        lump: int | None = None,
        events: str | None = None,
        weights: str | None = None,
        strata: str | None = None,
        clusters: str | None = None,
        exposure: str | None = None,
        replicate_weights: str | Sequence[str] | None = None,
        replicate_method: str | None = None,
        where: Where | None = None,
        include: str | Sequence[str] = (),
        split: str | Sequence[str] = (),
        transpose: bool | None = None,
    ) -> Table:
        """Build a table from a frame that holds a list of cases, a list of cells, or a grid.

        A Series of counts indexed by the variables, and the output of ``pd.crosstab``, also work.
        Categorical columns keep their order and their unseen levels, and a grid keeps its order;
        other levels are sorted.
        Whatever was assumed is listed in :attr:`notes`.

        Parameters
        ----------
        count
            The count column. ``None`` takes the one numeric column called freq, count, n or the
            like, if there is one; ``False`` says that each row is one case.
        columns, drop
            The variables to keep, in order, or to leave out; ``"Q1_*"`` is a pattern. A column
            named in ``columns`` is categorical however many values it has.
        missing
            What to do with a case that has a missing value: ``"keep"`` it by its likelihood,
            ``"drop"`` it, give it a ``"level"`` of its own, or raise an ``"error"``. The default
            keeps it, except for what needs complete cases, such as an exposure.
        na_values
            The marks of a missing value, besides a blank. ``-99`` also matches ``-99.0``.
            ``{"sex": [9]}`` or ``"sex=9"`` marks one column.
        blank_count
            What a blank count means: an ``"error"``, a ``"zero"``, a ``"structural"`` zero, or an
            ``"unobservable"`` cell (see :meth:`exclude`).
        keep_case
            Keep ``Yes`` and ``yes`` apart, and codes such as ``2.1`` and ``2.10``.
        wide
            The counts are in a grid: ``True``, or the names of the variables across its top.
        levels
            Levels in order, as ``{"Sat": ["Low", "High"]}`` or ``"Sat=Low,High"``. The first is
            the baseline. Any that are not listed follow; a full list may add empty ones.
        fill_down
            Whether a blank label repeats the one above it, or is missing.
        totals
            Whether to ``"drop"`` or ``"keep"`` rows that look like the totals of others.
        bins
            Numeric columns to cut into groups: ``{"age": 4}`` for four of about equal size, or
            ``{"hours": [1, 3]}`` for up to 1, up to 3, and above. With ``"age"`` alone, or if a
            measurement is not named, BIC chooses from 4 to 24 groups.
        lump
            A variable's levels with fewer cases than this become one.
        events
            A column that says how many of each row's count had an event.
        weights, strata, clusters
            The columns of a survey's design. The weights are scaled to the number of rows.
        exposure
            The column of each row's time at risk. The counts are then events, and models are of
            their rates. A cell with no exposure is a structural zero.
        replicate_weights, replicate_method
            The columns of a survey's replicate weights or multipliers, such as ``"rep*"``, and
            how they were made: ``"fay=0.5"``, ``"brr"``, ``"jk1"``, ``"bootstrap"`` or ``"sdr"``.
        where
            The cases to keep, as ``{"race": 4, "Class": ["1st", "2nd"]}`` or ``"race=4"``. A
            variable that is left with one level goes. A survey keeps its whole design.
        include
            Columns that are variables, though they look like IDs or are the strata or clusters.
        split
            Columns with several ticks in a cell, such as ``Bus;Train``. Each option becomes a
            variable of no and yes.
        transpose
            Whether the variables run down the side, with a case in each column.

        Raises
        ------
        DataError
            If the frame has two readings. The message names the option that settles it.

        Examples
        --------
        >>> grid = pd.DataFrame({"arm": ["drug", "placebo"], "cured": [9, 3], "ill": [0, 7]})
        >>> Table.from_frame(grid, wide="outcome").levels
        {'arm': ('drug', 'placebo'), 'outcome': ('cured', 'ill')}
        """
        options = Options(
            count, columns, drop, missing, na_values, blank_count, keep_case,
            wide=wide, levels=levels, fill_down=fill_down, totals=totals, bins=bins, lump=lump,
            events=events, weights=weights, strata=strata, clusters=clusters, exposure=exposure,
            replicate_weights=replicate_weights, replicate_method=replicate_method, where=where,
            include=include, split=split, transpose=transpose,
        )  # fmt: skip
        return cls(tally_frame(frame, options, Origin(first_row=0)))

    def exclude(
        self,
        structural: lookup.Cell | Iterable[lookup.Cell] = (),
        *,
        unobservable: lookup.Cell | Iterable[lookup.Cell] = (),
        lists: str | Sequence[str] | None = None,
        discard: bool = False,
    ) -> Table:
        """The table without some cells, which must be empty.

        ``structural`` cells cannot occur. ``unobservable`` cells exist but are never recorded, as
        in capture–recapture, so a fit also predicts their counts. Each argument is a slice such as
        ``{"Class": "Crew", "Age": "Child"}`` or ``"Class=Crew,Age=Child"``, a list of slices or of
        cells, or a Boolean array.

        ``unobservable="all-zero"`` is the cell with every variable at level 0. If some variables
        are covariates, name the others in ``lists``: the cells with every list at 0 are then
        unobservable. ``"all-zero"`` alone is refused if the empty cells suggest a covariate.
        ``discard`` drops the cases in unobservable cells, as when a list has been left out.

        Examples
        --------
        >>> Table.from_array([[0, 30], [20, 10]]).exclude(unobservable="all-zero").size
        3
        """
        data = self._counts
        unobservable = unlisted_cells(data, unobservable, lists)
        impossible, hidden = (
            distinct(np.concatenate([known, lookup.matching_cells(data, slices)]))
            for known, slices in (
                (data.structural, structural),
                (data.unobservable, unobservable),
            )
        )
        hidden = hidden[~among(hidden, impossible)]
        if len(hidden):
            data = _complete(data, "a table with unobservable cells")
            data.require_simple("a table with unobservable cells")
            data.require_no_exposure("a table with unobservable cells")
        if discard and (lost := among(data.cells, hidden)).any():
            note = f"dropped {plural(data.counts[lost].sum(), 'case')} on none of the lists chosen"
            data = data.with_cases(data.cells[~lost], data.counts[~lost])
            data = replace(data, notes=(*data.notes, Caution(note)))
        return Table(replace(data, structural=impossible, unobservable=hidden))

    def margin(self, names: Sequence[str]) -> Table:
        """The marginal table of some variables, in the order given.

        A cell of the margin is excluded if every cell that it covers is.
        """
        data = self._counts
        names = [names] if isinstance(names, str) else list(names)
        axes = [lookup.variable_number(data.names, name) for name in names]
        check_names(names)
        cases, counts = data.cases()
        structural = unobservable = no_cells(len(axes))
        if len(self._counts.excluded):
            covered = math.prod(size for v, size in enumerate(self.shape) if v not in axes)
            structural, excluded = (
                found[hits == covered]
                for group in (data.structural, self._counts.excluded)
                for found, hits in [sum_repeats([group[:, v] for v in axes], None)]
            )
            unobservable = excluded[~among(excluded, structural)]
        levels = tuple(data.levels[v] for v in axes)
        labels = {name: label for name, label in data.labels.items() if name in names}
        design = data.design and data.design._replace(cells=data.design.cells[:, axes])
        design = design and design.keeping(np.asarray((design.cells > BLANK).any(axis=1)))
        exposure = data.exposure and Exposure(
            *sum_repeats(list(data.exposure.cells[:, axes].T), data.exposure.amounts)
        )
        margin = replace(
            data, names=tuple(names), levels=levels, structural=structural,
            unobservable=unobservable, labels=labels, notes=(), design=design,
            exposure=exposure,
        )  # fmt: skip
        return Table(margin.with_cases(cases[:, axes], counts))

    @property
    def names(self) -> tuple[str, ...]:
        """The variables' names."""
        return self._counts.names

    @property
    def levels(self) -> dict[str, tuple[Level, ...]]:
        """Each variable's levels. The first is the baseline."""
        return dict(zip(self.names, self._counts.levels, strict=True))

    @property
    def labels(self) -> dict[str, str]:
        """A readable description of each variable, or its name if it has none."""
        return dict(self._counts.descriptions)

    @property
    def notes(self) -> tuple[str, ...]:
        """What was assumed, merged or dropped when the data were read."""
        return self._counts.notes

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of levels of each variable."""
        return self._counts.shape

    @property
    def n(self) -> float:
        """N, the sum of the counts; an ``int`` if it is a whole number."""
        return self._counts.n

    @property
    def size(self) -> int:
        """|I|, the number of cells, not counting excluded ones."""
        return self._counts.size

    @property
    def observed_cells(self) -> int:
        """|I₊|, the number of cells with a positive count."""
        return self._counts.observed_cells

    def to_array(self) -> NDArray[np.float64]:
        """The counts as a dense array with one axis per variable; excluded cells hold zero.

        Cases with blanks are in no cell, and are left out with a warning.
        """
        return self._counts.to_array()

    def to_frame(self, *, zeros: bool = False) -> pd.DataFrame:
        """One row per observed cell, or with ``zeros`` per cell of I, and a ``count`` column.

        A result column that would take a variable's name gets a trailing underscore. Cases
        with blanks come last.
        """
        if not zeros:
            cases, counts = self._counts.cases()
            return self._counts.frame(cases, count=counts)
        cells = self._counts.all_cells()
        return self._counts.frame(cells, count=self.to_array()[tuple(cells.T)])

    def to_cases(self) -> pd.DataFrame:
        """A frame with a row for each case, in which a blank is NaN.

        Raises
        ------
        DataError
            If the counts are not whole numbers, as with most weights.

        Examples
        --------
        >>> Table.from_array([2, 1], names=["smoker"]).to_cases()["smoker"].tolist()
        [0, 0, 1]
        """
        cases, counts = self._counts.cases()
        if (counts % 1).any():
            raise DataError(
                "the counts are not whole numbers, so they are no list of cases; "
                "to_frame() gives a row for each cell, with its count"
            )
        memory.require(
            int(self.n) * (4 * len(self.names) + 8),
            f"listing {plural(self.n, 'case')}",
            "to_frame() gives a row for each cell",
        )
        return self._counts.frame(np.repeat(cases, counts.astype(np.int64), axis=0))

    def describe(self) -> str:
        """What was read and assumed, each variable's levels, and how sparse the table is."""
        data, width = self._counts, max(map(len, self.names))
        lines = [self._counts.headline(), *(f"Note: {note}" for note in self.notes), ""]
        for v, (name, levels) in enumerate(self.levels.items()):
            totals = data.level_totals(v)[:-1]
            shown = [
                f"{level} ({total:,.10g})" for level, total in zip(levels, totals, strict=True)
            ]
            label = f"{data.labels[name]}: " if name in data.labels else ""
            lines.append(f"{name:{width}}  {label}{listing(shown)}")
        lines += [f"\n{text}" for text in ordered_advice(data)]
        if data.incomplete:
            return "\n".join([*lines, "", *describe_blanks(data)])
        lines.append(
            f"\nObserved: {plural(self.observed_cells, 'cell')}, "
            f"{(data.counts == 1).sum():,} of them once. "
            f"Empty: {1 - self.observed_cells / self.size:.1%} of the table. "
            f"Largest count: {data.counts.max():,.10g}."
        )
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self.describe())}</pre>"

    def __repr__(self) -> str:
        return f"<Table: {self._counts.headline()}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and self._counts.fingerprint == other._counts.fingerprint

    def __hash__(self) -> int:
        return hash(self._counts.fingerprint)

    def __reduce__(self) -> tuple[type[Table], tuple[SparseCounts]]:
        return Table, (self._counts,)


def _complete(data: SparseCounts, what: str) -> SparseCounts:
    """The complete cases, with a note, unless the user asked to keep the others."""
    if not data.incomplete or data.blanks_asked:
        return data
    note = f"dropped {plural(data.incomplete.counts.sum(), 'case')} with missing values"
    if not len(data.cells):
        raise DataError(f"{what} needs complete cases, but every case has a missing value")
    design = data.design and data.design.keeping(
        np.asarray((data.design.cells > BLANK).all(axis=1))
    )
    notes = [text for text in data.notes if "kept by their likelihood" not in text]
    notes.append(Caution(f"{note}, since {what} needs complete cases"))
    return replace(data, incomplete=None, design=design, notes=tuple(notes))


def counts_of(table: Table) -> SparseCounts:
    """The value that a table wraps, which is what the inner layers take."""
    return table._counts


def check_table(table: object) -> None:
    """Raise :class:`DataError` unless given a :class:`Table`."""
    if not isinstance(table, Table):
        raise DataError(
            f"expected a Table, not {type(table).__name__}; "
            "build one with Table.from_frame, Table.from_array or read_table"
        )
