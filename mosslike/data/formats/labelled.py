"""Read the files of Stata, SPSS and SAS, whose values are codes with labels, and Parquet."""

from __future__ import annotations

import codecs
import io
import re
import struct
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import IO, Any

import pandas as pd

from mosslike.data.formats.sheet import Layout, Sheet, chosen_part, optional
from mosslike.data.formats.text import encoding_of
from mosslike.data.reading.column import as_text, tidy
from mosslike.data.reading.options import Origin
from mosslike.data.reading.words import says_no_answer
from mosslike.errors import DataError, option, plural

_MOST_UNLABELLED = 10
_DICTIONARY_BYTES = 8 << 20
_STATA_SAMPLE = 20_000  # rows that are searched for .a to .z, which pandas is slow to tell apart
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER RECORD!{7}")
_STATA_DOT = 2147483621  # the code of "." among value labels; .a to .z follow it


def read_arrow(stream: IO[bytes], _: Layout) -> Sheet:
    """Read a Parquet or Feather file, with the categoricals and the index that it declares."""
    kind = "parquet" if stream.read(4) == b"PAR1" else "feather"
    stream.seek(0)
    table = optional(f"pyarrow.{kind}", "parquet", f"{kind.title()} files").read_table(stream)
    for k, column in enumerate(table.columns):
        if any(getattr(part, "dictionary", part[:0]).null_count for part in column.chunks):
            plain = column.cast(column.type.value_type)  # pandas takes no null for a category
            table = table.set_column(k, table.column_names[k], plain.dictionary_encode())
    frame = table.to_pandas()
    # Parquet keeps the categories only of text. Of numbers, it says just that they are categories.
    for about in (table.schema.pandas_metadata or {}).get("columns", ()):
        if about["pandas_type"] == "categorical" and (name := about["name"]) in frame:
            frame[name] = frame[name].astype("category")
    return Sheet(frame, Origin())


def read_stata(stream: IO[bytes], layout: Layout) -> Sheet:
    """Read a Stata file, with its value and variable labels."""
    unicode = re.search(rb"<release>1(1[89]|2)", stream.read(64))
    stream.seek(0)

    def recoded(text: Any) -> Any:
        """Before Stata 14 a file does not name its code page, and pandas takes it for Latin-1."""
        if unicode or not layout.encoding or not isinstance(text, str):
            return text
        return text.encode("latin-1").decode(layout.encoding)

    with pd.read_stata(stream, iterator=True, convert_categoricals=False) as reader:
        frame = reader.read().rename(columns=recoded)
        sets, labels = reader.value_labels(), reader.variable_labels()
        # pandas has no public way to ask which set of labels a variable uses.
        used = dict(zip(frame.columns, reader._lbllist, strict=True))
    values, blanked = {}, {}
    if frame.isna().any(axis=None):
        stream.seek(0)
        options = {"convert_categoricals": False, "convert_missing": True, "convert_dates": False}
        with pd.read_stata(stream, iterator=True, **options) as reader:
            sample = reader.read(_STATA_SAMPLE).rename(columns=recoded)
    for name, key in used.items():
        named = {code: recoded(text) for code, text in sets.get(key, {}).items()}
        values[name] = {code: text for code, text in named.items() if code < _STATA_DOT}
        if (gaps := frame[name].iloc[:_STATA_SAMPLE].isna()).any():
            blanked[name] = [
                _shown(mark, named.get(_STATA_DOT + ord(mark[-1]) - ord("a") + 1))
                for mark in sorted(set(map(str, sample[name][gaps])) - {"."})
            ]
    labels = {recoded(name): recoded(label) for name, label in labels.items()}
    frame = frame.map(recoded) if layout.encoding else frame
    return labelled_sheet(frame, values, Origin(labels=labels, blanked=blanked), {})


def read_spss(stream: IO[bytes], layout: Layout) -> Sheet:
    """Read an SPSS file, with its labels, its user-missing codes and its WEIGHT BY."""
    dictionary = stream.read(_DICTIONARY_BYTES)
    stream.seek(0)
    pyreadstat, encoding = optional("pyreadstat", "spss", "SPSS files"), _iconv(layout.encoding)
    if dictionary.startswith(b"$FL"):
        frame, about = pyreadstat.read_sav(stream, encoding=encoding, user_missing=True)
        short = _system_weight(dictionary)
    else:
        frame, about = pyreadstat.read_por(stream)
        short = _portable_weight(dictionary)
    weight = _long_name(short, dictionary, about) if short else None
    missing = {name: [(r["lo"], r["hi"]) for r in x] for name, x in about.missing_ranges.items()}
    origin = Origin(labels=about.column_names_to_labels, weight=weight)
    sheet = labelled_sheet(frame, about.variable_value_labels, origin, missing)
    if weight and (void := ~(frame[weight] >= 0)).any():
        frame[weight] = frame[weight].mask(void, 0)
        cases = plural(int(void.sum()), "case")
        sheet.notes.append(f"{weight!r} is missing or negative in {cases}; as in SPSS, that is 0")
    return sheet


def _system_weight(dictionary: bytes) -> bytes:
    """The short name of the weight variable, which pyreadstat does not report, or nothing.

    The header gives its place among the variable records, one for each 8 bytes of a case.
    """
    order = "<" if dictionary[64] else ">"
    (place,), offset = struct.unpack_from(f"{order}i", dictionary, 76), 176
    for _ in range(place - 1):
        labelled, missing = struct.unpack_from(f"{order}ii", dictionary, offset + 8)
        offset += 32
        if labelled:
            offset += 4 + -(-struct.unpack_from(f"{order}i", dictionary, offset)[0] // 4) * 4
        offset += 8 * abs(missing)
    return dictionary[offset + 24 : offset + 32].rstrip() if place > 0 else b""


def _portable_weight(dictionary: bytes) -> bytes:
    """The name of a portable file's weight, which follows its count of variables and precision."""
    text = re.sub(rb"[\r\n]", b"", dictionary[:4000])
    found = re.search(rb"SPSSPORT.*?4[0-9A-T]+/(?:5[0-9A-T]+/)?6([1-8])/(.{8})", text[:1200])
    if not found or found.start(1) > text.find(b"/7", text.find(b"SPSSPORT") + 30) > 0:
        return b""
    return found[2][: int(found[1])]


def _long_name(short: bytes, dictionary: bytes, about: Any) -> str:
    """The record of long names, of type 7 and subtype 13, holds SHORT=long pairs between tabs."""
    names, encoding, long = about.column_names, about.file_encoding or "utf-8", short
    order = "<" if dictionary[64] else ">"
    if (start := dictionary.find(struct.pack(f"{order}3i", 7, 13, 1))) >= 0:
        (length,) = struct.unpack_from(f"{order}i", dictionary, start + 12)
        pairs = dictionary[start + 16 : start + 16 + length].split(b"\t")
        long = dict(pair.partition(b"=")[::2] for pair in pairs).get(short, short)
    wanted = long.decode(encoding, "replace").upper()
    if found := [name for name in names if name.upper() == wanted]:
        return found[0]
    raise DataError(f"the SPSS file is weighted by {wanted!r}, which is none of its variables")


def read_sas(stream: IO[bytes], layout: Layout) -> Sheet:
    """Read a SAS data set or transport file. Their value labels are kept elsewhere."""
    pyreadstat, transport = optional("pyreadstat", "sas", "SAS files"), stream.read(6) == b"HEADER"
    stream.seek(0)
    if transport:  # it does not name its code page, and Latin-1 keeps every byte until it is known
        content = _member(stream.read(), layout)
        frame, about = pyreadstat.read_xport(io.BytesIO(content), encoding="ISO-8859-1")
        cells = pd.unique(frame.select_dtypes(exclude="number").to_numpy(object).ravel())
        written = "\n".join(map(str, [*about.column_labels, *cells])).encode("latin-1")
        if layout.encoding or not written.isascii():
            encoding = _iconv(layout.encoding or encoding_of(written))
            frame, about = pyreadstat.read_xport(io.BytesIO(content), encoding=encoding)
    elif layout.sheet is None:
        frame, about = pyreadstat.read_sas7bdat(stream, encoding=_iconv(layout.encoding))
    else:
        raise DataError(f"{option('sheet')} does not apply to a SAS data set, which is one table")
    return labelled_sheet(frame, {}, Origin(labels=about.column_names_to_labels), {})


def _member(content: bytes, layout: Layout) -> bytes:
    """A transport file with just one of its data sets. Each has its name in its third record."""
    starts = [found.start() for found in _MEMBER.finditer(content) if found.start() % 80 == 0]
    width = 32 if content[20:25] == b"LIBV8" else 8
    names = [content[k + 168 : k + 168 + width].decode("latin-1").strip() for k in starts]
    k = names.index(chosen_part(names, layout.sheet, "transport file", "data set"))
    return content[: starts[0]] + content[starts[k] : [*starts, None][k + 1]]


def _iconv(encoding: str | None) -> str | None:
    """An encoding as iconv spells it, with hyphens where Python has underscores."""
    return encoding and codecs.lookup(encoding).name.replace("_", "-")


def labelled_sheet(
    frame: pd.DataFrame,
    values: Mapping[str, Mapping[Any, str]],
    origin: Origin,
    missing: Mapping[str, Sequence[tuple[Any, Any]]],
) -> Sheet:
    """Blank the ``missing`` ranges of codes, and put labels for the rest, in the codes' order."""
    behind, blanked, values = {}, dict(origin.blanked), dict(values)
    for name, ranges in missing.items():
        names, found = values.get(name, {}), sorted(frame[name].dropna().unique().tolist())
        absent = [code for code in [*found, *names] if any(a <= code <= b for a, b in ranges)]
        frame[name] = frame[name].mask(frame[name].isin(absent))
        blanked[name] = [_shown(code, names.get(code)) for code in found if code in absent]
        values[name] = {code: text for code, text in names.items() if code not in absent}
    for name, names in values.items():
        if name == origin.weight or not names:
            continue
        seen = set(frame[name].dropna().unique().tolist())
        if len(seen - set(names)) > _MOST_UNLABELLED:  # a measurement, with labels for no answer
            worded = {code: text for code, text in names.items() if says_no_answer(tidy(text))}
            frame[name] = frame[name].astype(object).replace(worded)
            continue
        codes = sorted(seen | set(names))
        shown = [names.get(code) or as_text(code) for code in codes]
        uses = Counter(text for text, code in zip(shown, codes, strict=True) if code in seen)
        unique = {
            code: f"{text} ({as_text(code)})" if uses[text] > 1 else text
            for text, code in zip(shown, codes, strict=True)
            if code in seen or not uses[text]
        }
        frame[name] = pd.Categorical(frame[name].map(unique), list(dict.fromkeys(unique.values())))
        behind[name] = {tidy(text): as_text(code) for code, text in unique.items()}
    return Sheet(frame, replace(origin, codes=behind, blanked=blanked, keeps_empty=False))


def _shown(code: Any, label: str | None) -> str:
    return f"{as_text(code)} ({label})" if label else as_text(code)
