"""Read delimited text, whatever its encoding and separator, in bounded memory."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import IO, Any

import chardet
import numpy as np
import pandas as pd

from mosslike.data.formats.aligned import aligned_rows
from mosslike.data.formats.body import SAMPLE_ROWS, without_footer
from mosslike.data.formats.header import find_header
from mosslike.data.formats.sheet import Layout, Sheet
from mosslike.data.reading.column import tidy
from mosslike.data.reading.options import matching
from mosslike.errors import DataError, TooLargeError, option

_SAMPLE_BYTES = 1 << 20
_CHUNK_CELLS = 4_000_000
_MOST_COLUMNS = 20_000
# A column with more distinct values than this is an ID or a measurement. Unless an option
# names it, its later values are folded onto the earlier ones, to bound memory.
_MOST_DISTINCT = 200_000
_MOST_ALIGNED_LINES = 5_000
_SPARE_FIELDS = 10
_WHITESPACE = " "
_SEPARATORS = (",", "\t", ";", "|", _WHITESPACE)
_ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")


def encoding_of(content: bytes) -> str:
    """Which of UTF-8, UTF-16, UTF-32 and Windows-1252 some text is in. It may not be valid."""
    found = chardet.detect(content, include_encodings=_ENCODINGS, max_bytes=len(content) + 1)
    return found["encoding"] or "utf-8"


def file_encoding(stream: IO[bytes], notes: list[str]) -> str:
    """The encoding of a file's first block that is not plain ASCII. A code page gets a note."""
    blocks = iter(lambda: stream.read(_SAMPLE_BYTES) + stream.readline(_SAMPLE_BYTES), b"")
    sample = next((block for block in blocks if not block.isascii() or b"\0" in block), b"")
    stream.seek(0)
    if (encoding := encoding_of(sample)) == "Windows-1252":
        # A code page would garble the accents, and split the levels, of text that is mostly UTF-8.
        text = sample.decode("utf-8", "replace")
        if 0 < 4 * text.count("\ufffd") < len(text) - len(text.encode("ascii", "ignore")):
            row = text.count("\n", 0, text.index("\ufffd")) + 1
            raise DataError(
                f"the file is UTF-8 but for a stray byte in row {row:,}; "
                f"correct it, or name the encoding with {option('encoding')}"
            )
        notes.append(
            "the file is not UTF-8, and was read as cp1252; "
            f"if letters look wrong, name its code page, as in {option('encoding', 'cp1250')}"
        )
    return encoding


def read_text(stream: IO[bytes], layout: Layout) -> Sheet:
    """Read a seekable stream of delimited text into columns of uninterpreted strings."""
    notes: list[str] = []
    encoding = layout.encoding or file_encoding(stream, notes)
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
        page = pd.DataFrame(itertools.zip_longest(*cells)).T
        sample = page.to_csv(sep="\t", header=False, index=False, lineterminator="\n")
        stream, encoding, sep = io.BytesIO(sample.encode()), "utf-8", "\t"
        lines = io.StringIO(sample, newline=None).readlines()
    sep = _separator(sep, lines[skip or 0 :])
    rows, ends = _sample_rows(lines, sep, SAMPLE_ROWS + (skip or 0))
    if (widest := max(map(len, rows), default=0)) > _MOST_COLUMNS:
        raise TooLargeError(
            f"the file has {widest:,} columns and the limit is {_MOST_COLUMNS:,}; "
            "keep only the variables you need"
        )
    names, origin = find_header(rows, layout, notes)
    before, tidied = origin.first_row - 1, list(map(tidy, names))
    skipped = ends[before - 1] if before else 0
    width = max([len(names), *map(len, rows[before:])]) + 1  # one spare column shows overlong rows
    whole = {tidied.index(name) for name in matching(layout.whole, tidied)}
    columns, overflowed = _columns(stream, encoding, sep, width, skipped, whole)
    frame = pd.DataFrame(dict(enumerate(columns)), copy=False)
    frame = without_footer(frame, before + 1, notes)
    for column in columns[len(names) :]:
        filled = np.array([bool(value.strip()) for value in column.categories], bool)
        if filled.any() and (used := filled[column.codes[: len(frame)]]).any():
            raise DataError(
                f"row {used.argmax() + before + 1:,} has more fields than the header's "
                f"{len(names)}; put quotes round any value that holds the separator"
            )
    quoted = skipped > 0 and lines[skipped - 1].startswith('"')
    origin = replace(
        origin,
        raw=True,
        usual_decimal="." if sep == "," else None,
        na_is_missing=quoted and '"NA"' not in sample,
        overflowed=frozenset(names[v] for v in overflowed if v < len(names)),
    )
    return Sheet(frame.iloc[:, : len(names)].set_axis(names, axis=1), origin, notes)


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
            framed = {widths[0], widths[-1]} & {width, width - 1}  # R's header is one short
            return 0.3 if share > 0.5 and framed else 0.0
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


def _columns(
    stream: IO[bytes], encoding: str, sep: str, width: int, skipped: int, whole: set[int]
) -> tuple[list[Any], set[int]]:
    """The columns under the ``skipped`` lines, and which of them overflowed."""
    stream.seek(0)
    text = io.TextIOWrapper(stream, encoding, newline=None)
    try:
        for _ in range(skipped):
            text.readline()
        chunks = pd.read_csv(
            text,
            sep=r"\s+" if sep == _WHITESPACE else sep,
            names=range(width),
            dtype=object,  # as categories, pandas would turn 1.230 into a number unasked
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
            chunksize=max(_CHUNK_CELLS // width, 1),
        )
        return _coded_columns(chunks, width, whole)
    except pd.errors.ParserError as error:
        if quote := re.search(r"EOF inside string starting at row (\d+)", str(error)):
            row = int(quote[1]) + skipped + 1
            raise DataError(f"a quote opened in row {row:,} is not closed") from None
        if not (overlong := re.search(r"Expected \d+ fields .*, saw (\d+)", str(error))):
            raise
    finally:
        text.detach()
    # The row may be a footnote full of commas, so start again with room for it.
    return _columns(stream, encoding, sep, int(overlong[1]) + _SPARE_FIELDS, skipped, whole)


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
    # Each column's parts are let go as soon as they are joined.
    joined = ((np.concatenate(parts.pop(0)), pd.Index(seen, dtype=object)) for seen in known)
    return list(itertools.starmap(pd.Categorical.from_codes, joined)), overflowed
