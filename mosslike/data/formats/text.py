"""Read delimited text, whatever its encoding and separator, in bounded memory."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import IO, Any

import numpy as np
import pandas as pd

from mosslike.data.formats.aligned import aligned_rows
from mosslike.data.formats.footer import without_footer
from mosslike.data.formats.header import SAMPLE_ROWS, find_header
from mosslike.data.formats.sheet import Layout, Sheet, text_encoding
from mosslike.data.reading.column import tidy
from mosslike.data.reading.options import Origin, split_names
from mosslike.errors import DataError, TooLargeError

_SAMPLE_BYTES = 1 << 20
_CHUNK_CELLS = 4_000_000
_MOST_COLUMNS = 20_000
# A column with more distinct values than this is an ID or a measurement. Unless an option
# names it, its later values are folded onto the earlier ones, to bound memory.
_MOST_DISTINCT = 200_000
_MOST_ALIGNED_LINES = 5_000
_WIDENINGS, _SPARE_FIELDS = 3, 10
_WHITESPACE = " "
_SEPARATORS = (",", "\t", ";", "|", _WHITESPACE)


def read_text(stream: IO[bytes], layout: Layout) -> Sheet:
    """Read a seekable stream of delimited text into columns of uninterpreted strings."""
    notes: list[str] = []
    encoding = text_encoding(stream, layout, notes)
    sep, skip, start = layout.sep, layout.skip_rows, stream.read(_SAMPLE_BYTES)
    sample = codecs.getincrementaldecoder(encoding)().decode(start)
    controls = re.findall("[\x00-\x08]", opening := sample[:4096])
    if "\0" in controls or len(controls) > 1 + len(opening) / 100:  # text may have a stray one
        raise DataError("the file is not text, nor any other format that mosslike reads")
    if re.match(r"\s*(<(!doctype|html|\?xml|table)|\{\s*\"|\[\s*[\[{])", sample, re.IGNORECASE):
        raise DataError("the file is HTML, XML or JSON; save the table as CSV")
    lines = io.StringIO(sample, newline=None).readlines()
    if len(start) == _SAMPLE_BYTES:
        lines = lines[:-1] or lines  # the last may be cut short
    if lines and (hint := re.fullmatch(r'"?sep=(.)"?\W*', lines[0])):  # Excel's own convention
        sep, lines[0] = sep or hint[1], "\n"
    printed = sep in (None, "space") and len(start) < _SAMPLE_BYTES
    if printed and len(lines) < _MOST_ALIGNED_LINES and (cells := aligned_rows(lines)):
        return _printed_sheet(cells, layout, notes)
    sep = _separator(sep, lines[skip or 0 :])
    rows, ends = _sample_rows(lines, sep, SAMPLE_ROWS + (skip or 0))
    if (widest := max(map(len, rows), default=0)) > _MOST_COLUMNS:
        raise TooLargeError(
            f"the file has {widest:,} columns and the limit is {_MOST_COLUMNS:,}; "
            "keep only the variables you need"
        )
    header = find_header(rows, layout, notes)
    before, size = header.before, len(header.names)
    body = [row for row in rows[before:] if any(row)]
    one_more = body and all(len(row) == size + 1 and row[-1] for row in body)
    if one_more and len({row[0] for row in body}) == len(body):
        header = header.widened(1, 0)  # R's write.table gives its row names no header
    names = header.names
    width = max([len(names), *map(len, body)]) + 1  # one spare column shows overlong rows
    needed = {name.casefold() for name in split_names(layout.whole, list(map(tidy, names)))}
    whole = {v for v, name in enumerate(names) if tidy(name).casefold() in needed}
    columns, overflowed = _body(
        stream, encoding, sep, width, before, ends[before - 1] if before else 0, whole
    )
    frame = pd.DataFrame(dict(enumerate(columns)), copy=False)
    frame = without_footer(frame, before + 1, notes)
    for column in columns[len(names) :]:
        filled = np.array([bool(value.strip()) for value in column.categories], bool)
        if filled.any() and (used := filled[column.codes[: len(frame)]]).any():
            raise _too_many_fields(int(used.argmax()) + before + 1, len(names))
    quoted = bool(before) and lines[ends[before - 1] - 1].startswith('"')
    origin = Origin(
        first_row=before + 1,
        raw=frozenset(names),
        usual_decimal="." if sep == "," else None,
        na_is_missing=quoted and '"NA"' not in sample,
        overflowed=frozenset(names[v] for v in overflowed if v < len(names)),
        heads=header.rows,
        labels=header.labels,
    )
    return Sheet(frame.iloc[:, : len(names)].set_axis(names, axis=1), origin, notes)


def _printed_sheet(cells: list[list[str]], layout: Layout, notes: list[str]) -> Sheet:
    width = max(map(len, cells))
    cells = [row + [""] * (width - len(row)) for row in cells]
    header = find_header(cells[: SAMPLE_ROWS + (layout.skip_rows or 0)], layout, notes)
    frame = pd.DataFrame(cells[header.before :], columns=header.names, dtype=object)
    origin = Origin(
        first_row=header.before + 1, usual_decimal=None, heads=header.rows, labels=header.labels
    )
    return Sheet(without_footer(frame, header.before + 1, notes), origin, notes)


class _Overlong(Exception):
    """A row has more fields than were allowed for."""

    def __init__(self, row: int, fields: int) -> None:
        self.row, self.fields = row, fields


def _body(
    stream: IO[bytes], encoding: str, sep: str, width: int, before: int, lines: int, whole: set[int]
) -> tuple[list[Any], set[int]]:
    """The columns under the header. A footnote full of commas makes it start again, wider."""
    for _ in range(_WIDENINGS):
        stream.seek(0)
        text = io.TextIOWrapper(stream, encoding, newline=None)
        try:
            for _ in range(lines):
                text.readline()
            return _coded_columns(_chunks(text, sep, width, before), width, whole)
        except _Overlong as overlong:
            row, width = overlong.row, overlong.fields + _SPARE_FIELDS
        finally:
            text.detach()
    raise _too_many_fields(row, None)


def _separator(given: str | None, lines: Sequence[str]) -> str:
    """The separator that splits the most lines into the same number of fields."""
    if given is not None:
        sep = {"\\t": "\t", "tab": "\t", "space": _WHITESPACE}.get(given, given)
        if len(sep) != 1:
            raise DataError(f"the separator must be one character, 'tab' or 'space', not {given!r}")
        return sep

    def merit(sep: str) -> float:
        rows = [row for row in _sample_rows(lines, sep, SAMPLE_ROWS)[0] if any(row)]
        widths = list(map(len, rows))
        run = max((len(list(same)) for w, same in itertools.groupby(widths) if w > 1), default=0)
        counts = Counter(width for width in widths if width > 1)
        if not counts:
            return 0.0
        width, agree = counts.most_common(1)[0]
        share = agree / len(widths)
        if sep == _WHITESPACE:  # levels hold spaces too, so this is the last resort
            if widths[0] == 1 and rows.count(rows[widths.index(width)]) > 1:
                return 0.0  # one column, since no header would be repeated like a level
            return 0.3 * (
                share > 0.5 and any(w in (width, width - 1) for w in widths[:1] + widths[-1:])
            )
        # Decimal commas also split evenly, but into fewer fields than the separator does.
        if share > 0.3:
            return share + 1e-3 * min(width, 50)
        return 0.301 if run > 3 else 0.0  # a small table may stand among many lines of notes

    best = max(_SEPARATORS, key=merit)
    return best if merit(best) else ","


def _sample_rows(lines: Sequence[str], sep: str, most: int) -> tuple[list[list[str]], list[int]]:
    """The first rows, and the number of lines read by the end of each."""
    if sep == _WHITESPACE:
        lines = [line.replace("\t", " ").strip() + "\n" for line in lines[: 2 * most]]
    reader = csv.reader(lines, delimiter=sep, skipinitialspace=True)
    rows, ends = [], []
    try:
        for row in itertools.islice(reader, most):
            rows.append(row)
            ends.append(reader.line_num)
    except csv.Error:
        raise DataError(f"row {len(rows) + 1:,} has an unclosed quote or a huge field") from None
    return rows, ends


class _Padded(io.TextIOBase):
    """Text with one more line in front, so that pandas sees the full width at once."""

    def __init__(self, first: str, rest: IO[str]) -> None:
        self.first, self.rest = first, rest

    def read(self, size: int | None = -1, /) -> str:
        first, self.first = self.first, ""
        return first + self.rest.read(-1 if size is None else size)


def _chunks(text: IO[str], sep: str, width: int, before: int) -> Iterator[pd.DataFrame]:
    padded = _Padded(sep.join(['""'] * width) + "\n", text)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)
            yield from pd.read_csv(
                padded,
                sep=r"\s+" if sep == _WHITESPACE else sep,
                header=0,
                index_col=False,
                dtype=object,  # as categories, pandas would turn 1.230 into a number unasked
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                low_memory=False,
                chunksize=max(_CHUNK_CELLS // width, 1),
            )
    except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
        if found := re.search(r"Expected \d+ fields in line (\d+), saw (\d+)", str(error)):
            raise _Overlong(int(found[1]) + before - 1, int(found[2])) from None
        if found := re.search(r"EOF inside string starting at row (\d+)", str(error)):
            raise DataError(
                f"a quote opened in row {int(found[1]) + before:,} is not closed"
            ) from None
        raise DataError(f"the file is malformed: {str(error).strip()}") from None


def _too_many_fields(row: int, names: int | None) -> DataError:
    return DataError(
        f"row {row:,} has more fields than the header's {names or 'names'}; "
        "put quotes round any value that holds the separator"
    )


def _coded_columns(
    chunks: Iterator[pd.DataFrame], width: int, whole: set[int]
) -> tuple[list[Any], set[int]]:
    """Join the chunks into categoricals, which take a byte or two per cell."""
    known: list[dict[str, int]] = [{} for _ in range(width)]
    parts: list[list[Any]] = [[np.empty(0, np.int8)] for _ in range(width)]
    overflowed = set()
    for chunk in chunks:
        for v, (seen, (_, series)) in enumerate(zip(known, chunk.items(), strict=True)):
            codes, values = pd.factorize(series.to_numpy())
            if len(seen) > _MOST_DISTINCT and v not in whole:
                overflowed.add(v)
                numbering = np.arange(len(values)) % _MOST_DISTINCT
            else:
                numbering = np.array([seen.setdefault(x, len(seen)) for x in values.tolist()], int)
            parts[v].append(numbering.astype(np.min_scalar_type(-len(seen) - 1))[codes])
    columns = []
    for seen, part in zip(known, parts, strict=True):
        columns.append(
            pd.Categorical.from_codes(np.concatenate(part), pd.Index(seen, dtype=object))
        )
        part.clear()
    return columns, overflowed
