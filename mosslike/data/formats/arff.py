"""Read Weka's ARFF files, dense or sparse. SciPy's reader takes neither strings nor sparse rows."""

from __future__ import annotations

import re
from typing import IO, NamedTuple

import pandas as pd

from mosslike.data.formats.sheet import Layout, Sheet
from mosslike.data.formats.text import file_encoding
from mosslike.data.reading.options import Origin
from mosslike.errors import DataError, listing

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_ATTRIBUTE = re.compile(rf"(?i)@attribute\s+({_QUOTED}|[^\s{{]+)\s*(.+)")
_FIELD = re.compile(rf"""(?:{_QUOTED}|[^,\t'"])(?:{_QUOTED}|[^,\t])*""")
_TOKEN = re.compile(rf"{_QUOTED}|[^\s,]+")
_COMMENT = re.compile(rf"""((?:{_QUOTED}|[^%'"])*)%.*""")
_WEIGHT = re.compile(r"(.*?[^,\s])[,\s]*\{\s*([\d.eE+-]+)\s*\}")
_WEIGHT_COLUMN = "instance weight"


class _Attribute(NamedTuple):
    name: str
    levels: list[str] | None  # None unless it is nominal
    numeric: bool = False

    def takes(self, field: str) -> bool:
        if self.numeric:
            return "%" not in field
        return self.levels is None or _unquoted(field) in (*self.levels, "?")


def read_arff(stream: IO[bytes], layout: Layout) -> Sheet:
    """Read an ARFF file. Nominal attributes keep their declared order, and ``?`` is missing."""
    notes: list[str] = []
    encoding = layout.encoding or file_encoding(stream, notes)
    text = stream.read().decode(encoding)
    lines = [_uncommented(line).strip() for line in re.split(r"\r\n?|\n", text)]
    starts = (k + 1 for k, line in enumerate(lines) if re.fullmatch(r"(?i)@data(%.*)?", line))
    if (start := next(starts, None)) is None:
        raise DataError("the ARFF file has no @data line")
    attributes = [_attribute(found) for line in lines[:start] if (found := _ATTRIBUTE.match(line))]
    places = [k for k in range(start, len(lines)) if lines[k]]
    codes, distinct = pd.factorize(pd.Series([lines[k] for k in places], dtype=object))
    parsed, weights = [], []
    for number, line in enumerate(distinct):
        weighted = _WEIGHT.fullmatch(line) if line.endswith("}") else None
        weights.append(float(weighted[2]) if weighted else 1.0)
        parsed.append(_values(weighted[1] if weighted else line, attributes))
        if len(parsed[-1]) != len(attributes):
            raise DataError(
                f"row {places[(codes == number).argmax()] + 1:,} has {len(parsed[-1])} values, "
                f"but the ARFF file declares {len(attributes)} attributes"
            )
    columns = [_column(a, [row[v] for row in parsed])[codes] for v, a in enumerate(attributes)]
    names = [attribute.name for attribute in attributes]
    frame = pd.DataFrame(dict(enumerate(columns))).set_axis(names, axis=1)
    weight = _WEIGHT_COLUMN if set(weights) - {1.0} else None
    if weight:
        frame[weight] = pd.array(weights)[codes]
    origin = Origin(weight=weight, missing_level="?", lines=places, keeps_empty=False)
    return Sheet(frame, origin, notes)


def _uncommented(line: str) -> str:
    found = _COMMENT.fullmatch(line) if "%" in line else None
    return found[1] if found and not found[1][-1:].isalnum() else line


def _unquoted(field: str) -> str:
    field = field.strip()
    if len(field) > 1 and field[0] == field[-1] and field[0] in "'\"":
        return re.sub(r"\\(.)", lambda found: " " if found[1] in "nrt" else found[1], field[1:-1])
    return field


def _fields(text: str) -> list[str]:
    return [field for field in _FIELD.findall(text) if field.strip()]


def _attribute(found: re.Match[str]) -> _Attribute:
    name, kind = _unquoted(found[1]), found[2]
    if kind.casefold().startswith("relational"):
        raise DataError(f"the ARFF attribute {name!r} is relational, so it is no column of a table")
    if not kind.startswith("{"):
        return _Attribute(name, None, kind.casefold().startswith(("numeric", "real", "integer")))
    fields = _fields(kind.strip("{}"))
    fields = fields if len(fields) > 1 else _TOKEN.findall(kind.strip("{}"))
    return _Attribute(name, list(dict.fromkeys(map(_unquoted, fields))))


def _values(line: str, attributes: list[_Attribute]) -> list[str]:
    if not line.startswith("{"):
        if len(usual := _fields(line)) == len(attributes) and "%" not in line:
            return usual
        # Weka splits at spaces too, and % always begins a comment, but many files ignore that.
        bare = found[1] if (found := _COMMENT.fullmatch(line)) else line
        readings = [usual, _TOKEN.findall(line), _fields(bare), _TOKEN.findall(bare)]
        whole = [fields for fields in readings if len(fields) == len(attributes)] or readings
        return next((f for f in whole if all(map(_Attribute.takes, attributes, f))), whole[0])
    # A sparse row leaves out each zero, and each first level.
    values = [repr(a.levels[0]) if a.levels else "0" for a in attributes]
    for field in _fields(line.strip("{}")):
        place, value = field.split(None, 1)
        values[int(place)] = value
    return values


def _column(attribute: _Attribute, fields: list[str]) -> pd.api.extensions.ExtensionArray:
    meaning = {f: None if f.strip() == "?" else _unquoted(f) for f in dict.fromkeys(fields)}
    values = [meaning[field] for field in fields]
    if attribute.levels is None:
        return pd.array(values, dtype=object)
    if strange := [v for v in meaning.values() if v is not None and v not in attribute.levels]:
        raise DataError(
            f"the ARFF attribute {attribute.name!r} holds {strange[0]!r}, "
            f"but declares only {listing(attribute.levels)}"
        )
    return pd.Categorical(values, attribute.levels)
