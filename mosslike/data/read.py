"""Read a file as a table."""

from __future__ import annotations

import io
import os
import shutil
import sys
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import IO, Any

from mosslike.data.formats.recognition import read_sheet
from mosslike.data.formats.sheet import Layout
from mosslike.data.reading.frames import tally_frame
from mosslike.data.reading.options import Bins, LevelOrders, Marks, Options, Where
from mosslike.data.table import Table
from mosslike.errors import DataError, MosslikeError, option

_SPOOL_BYTES = 32 << 20


def read_table(
    source: str | os.PathLike[str] | IO[Any],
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
    header: bool | None = None,
    header_rows: int | None = None,
    skip_rows: int | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> Table:
    """Read a table from a file that holds a list of cases, a list of cells, or a grid of counts.

    The file may be text (also compressed), a workbook, Parquet, Feather, ARFF, or from Stata, SPSS,
    SAS or R. ``source`` is a path, an open file, or ``"-"`` for standard input. What was assumed is
    in ``table.notes``. :meth:`Table.from_frame` describes the options before ``header``; the
    rest are worked out from the file unless given.

    Parameters
    ----------
    header
        Whether the first row holds names. Without one, the variables are a, b, c…
    header_rows, skip_rows
        How many rows the header has, and how many stand above it.
    sep, decimal, encoding
        The field separator (``"space"`` for any white space), decimal mark and text encoding.
    sheet
        A workbook's sheet, or a table of an rda or xpt file, by name or by number from 1.

    Raises
    ------
    DataError
        If the file cannot be read, or can be read in more than one way.

    Examples
    --------
    >>> import io
    >>> read_table(io.StringIO("smoker;cough;Freq\\nyes;yes;7\\nno;no;5\\nno;yes;1\\n"))
    <Table: 13 cases, 2 variables, 4 cells (1 empty)>
    """
    options = Options(
        count, columns, drop, missing, na_values, blank_count, keep_case, decimal,
        wide=wide, levels=levels, fill_down=fill_down, totals=totals, bins=bins, lump=lump,
        events=events, weights=weights, strata=strata, clusters=clusters, exposure=exposure,
        replicate_weights=replicate_weights, replicate_method=replicate_method, where=where,
        include=include, split=split, transpose=transpose,
    )  # fmt: skip
    encoding = "utf-8-sig" if isinstance(source, io.TextIOBase) else encoding
    if transpose and header is None:  # the rows below the first are variables, however unlike
        header_rows = header_rows or 1
    layout = Layout(
        header, header_rows, skip_rows, sep, encoding, sheet, bool(wide), options.needed
    )
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else "the file"
    try:
        with ExitStack() as files:
            found = read_sheet(_opened(source, files), layout, files)
    except (MosslikeError, MemoryError):
        raise
    except UnicodeError as error:
        raise DataError(
            f"{name} is not valid {encoding or 'UTF-8, UTF-16 or Windows-1252'}; "
            f"name its encoding with {option('encoding')}"
        ) from error
    except Exception as error:  # each format's library has its own errors for a damaged file
        reason = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
        raise DataError(f"cannot read {name}: {' '.join(reason.split())}") from error
    tally = tally_frame(found.frame, options, found.origin)
    return Table(replace(tally, notes=(*found.notes, *tally.notes)))


def _opened(source: str | os.PathLike[str] | IO[Any], files: ExitStack) -> IO[bytes]:
    """The source as a stream of bytes that can be rewound."""
    stream: IO[Any]
    if source == "-":
        stream = sys.stdin.buffer
    elif isinstance(source, str | os.PathLike):
        stream = files.enter_context(open(os.path.expanduser(source), "rb"))  # noqa: SIM115
        if stream.seekable():
            return stream
    elif hasattr(source, "read"):
        stream = source
    else:
        raise DataError(f"expected a path or an open file, not {type(source).__name__}")
    copy = files.enter_context(tempfile.SpooledTemporaryFile(_SPOOL_BYTES))  # noqa: SIM115
    if isinstance(stream, io.TextIOBase):
        while text := stream.read(1 << 20):
            copy.write(text.encode())
    else:
        shutil.copyfileobj(stream, copy)
    copy.seek(0)
    return copy
