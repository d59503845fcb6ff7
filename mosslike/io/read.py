"""Recognise a file's format by its contents, and read it as a table."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import os
import re
import shutil
import sys
import tempfile
import zipfile
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import IO, Any

from mosslike.cells.frames import tally_frame
from mosslike.cells.options import Options
from mosslike.errors import DataError, MosslikeError, OptionError, option
from mosslike.io import binary
from mosslike.io.grid import Sheet
from mosslike.io.text import read_text
from mosslike.table import Table

_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh[1-9]1AY": bz2, b"\xfd7zXZ": lzma}
_BINARY = {
    rb"PAR1[\x00-\x1f]": binary.read_parquet,
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01": binary.read_stata,
    rb"\$FL[23]": binary.read_spss,
}
_SPOOL_BYTES = 32 << 20


def read_table(
    source: str | os.PathLike[str] | IO[Any],
    count: str | bool | None = None,
    *,
    columns: str | Sequence[str] | None = None,
    drop: str | Sequence[str] = (),
    missing: str | None = None,
    na_values: str | Sequence[str] | None = None,
    blank_count: str = "error",
    keep_case: bool = False,
    header: bool | None = None,
    skip_rows: int | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> Table:
    """Read a table from a file with one row per case, or one row per cell and a count column.

    The file may be delimited text (also compressed), xlsx, Parquet, Stata or SPSS. ``source`` is
    a path, an open file, or ``"-"`` for standard input. What was assumed is in ``table.notes``.
    :meth:`Table.from_frame` describes the options up to ``keep_case``; the rest are worked out
    from the file unless given.

    Parameters
    ----------
    header
        Whether the first row holds names. Without one, the variables are a, b, c…
    skip_rows
        How many rows stand above the header.
    sep, decimal, encoding
        The field separator (``"space"`` for any white space), decimal mark and text encoding.
    sheet
        A workbook's sheet, by name or by number from 1.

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
    options = Options(count, columns, drop, missing, na_values, blank_count, keep_case, decimal)
    if skip_rows is not None and skip_rows < 0:
        raise OptionError(f"skip_rows cannot be negative, but is {skip_rows}")
    name = os.fspath(source) if isinstance(source, str | os.PathLike) else "the file"
    try:
        with ExitStack() as files:
            stream = _unpacked(_opened(source, files), files)
            encoding = "utf-8-sig" if isinstance(source, io.TextIOBase) else encoding
            found = _read_sheet(stream, header, skip_rows, sep, encoding, sheet)
    except (MosslikeError, MemoryError):
        raise
    except Exception as error:  # each format's library has its own errors for a damaged file
        reason = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
        raise DataError(f"cannot read {name}: {' '.join(reason.split())}") from error
    tally = tally_frame(found.frame, options, found.origin)
    labels = {name: found.labels[name] for name in tally.names if name in found.labels}
    return Table(replace(tally, labels=labels, notes=(*found.notes, *tally.notes)))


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


def _start(stream: IO[bytes]) -> bytes:
    start = stream.read(16)
    stream.seek(0)
    return start


def _unpacked(stream: IO[bytes], files: ExitStack) -> IO[bytes]:
    start = _start(stream)
    for mark, module in _COMPRESSED.items():
        if re.match(mark, start):
            return files.enter_context(module.open(stream, "rb"))
    if start.startswith(b"PK\x03\x04"):
        archive = files.enter_context(zipfile.ZipFile(stream))
        members = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if len(members) == 1:
            return files.enter_context(archive.open(members[0]))
        if not any(re.fullmatch(r"xl/workbook\d*\.xml", member) for member in members):
            raise DataError("the file is an archive, but not one table or an xlsx workbook")
        stream.seek(0)
    return stream


def _read_sheet(
    stream: IO[bytes],
    header: bool | None,
    skip_rows: int | None,
    sep: str | None,
    encoding: str | None,
    sheet: str | int | None,
) -> Sheet:
    start = _start(stream)
    if start.startswith(b"PK\x03\x04"):
        return binary.read_workbook(stream, sheet=sheet, header=header, skip_rows=skip_rows)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError("the file is an old or password-protected workbook; save it as xlsx or CSV")
    if sheet is not None:
        raise DataError(f"{option('sheet')} applies only to xlsx workbooks")
    for mark, reader in _BINARY.items():
        if re.match(mark, start):
            return reader(stream)
    return read_text(stream, encoding=encoding, sep=sep, header=header, skip_rows=skip_rows)
