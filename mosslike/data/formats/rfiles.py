"""Read a data frame or a table from R's rds and rda files."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from functools import partial
from typing import IO, Any

import numpy as np
import pandas as pd

from mosslike.data.counts.arrays import default_names
from mosslike.data.formats.labelled import labelled_sheet
from mosslike.data.formats.sheet import Layout, Sheet, chosen_part, optional
from mosslike.data.reading.options import Origin
from mosslike.errors import DataError, option

# The base namespace and the unbound value, which fitted models and functions hold. rdata does not
# know them, but they are written just as the global environment is.
_BARE_CODES = (250, 252)


def read_r(stream: IO[bytes], layout: Layout) -> Sheet:
    """Read the one data frame or table in a file, or the one that ``layout.sheet`` names."""
    rdata, content = optional("rdata", "r", "R's rds and rda files"), stream.read()
    if re.match(rb"(RD)?A\d?\r\n", content):  # saved as ASCII on Windows
        content = content.replace(b"\r\n", b"\n")
    several, kinds = content.startswith(b"RD"), rdata.parser.RObjectType
    for code in _BARE_CODES:
        kinds._value2member_map_.setdefault(code, kinds.GLOBALENV)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about classes that it leaves as plain vectors
        root = rdata.parser.parse_data(content, extension=".rda" if several else ".rds")
        reader = _Reader(rdata, root.extra.encoding or "utf-8")
        found = dict(reader.pairs(root.object)) if several else {"": root.object}
        tables = [name for name, thing in found.items() if reader.is_table(thing)]
        if not tables:
            raise DataError("the R file holds no data frame, table or matrix; save one by itself")
        name = chosen_part(tables, layout.sheet if several else None, "R file", "table")
        return reader.sheet(found[name], layout.wide)


class _Reader:
    """Converts parsed objects. Tables are taken apart here, as rdata needs their axes named."""

    def __init__(self, rdata: Any, encoding: str) -> None:
        classes = {
            **rdata.conversion.DEFAULT_CLASS_MAP,
            "Date": partial(_times, "D"),
            "POSIXct": partial(_times, "s"),
            "integer64": _long_integers,
            "factor": partial(_factor, False),
            "ordered": partial(_factor, True),
        }
        self.convert = rdata.conversion.SimpleConverter(classes, default_encoding=encoding).convert

    def pairs(self, link: Any) -> Iterator[tuple[str, Any]]:
        """The names and members of a pair list."""
        while link is not None and link.tag is not None:
            yield str(self.convert(link.tag.referenced_object or link.tag)), link.value[0]
            link = link.value[1]

    def is_table(self, thing: Any) -> bool:
        about = dict(self.pairs(thing.attributes))
        frame = "class" in about and "data.frame" in self.convert(about["class"])
        return frame or ("dim" in about and thing.info.type.name in ("INT", "REAL", "LGL", "STR"))

    def sheet(self, thing: Any, wide: bool) -> Sheet:
        about = dict(self.pairs(thing.attributes))
        if "dim" not in about:
            return self._frame(thing)
        values = self._array(thing)
        shape, text = values.shape, values.dtype == object
        axes = self._axes(about["dimnames"]) if "dimnames" in about else [("", None)] * len(shape)
        binary = not (text or wide) and np.isin(values[~np.isnan(values)], (0, 1)).all()
        if "row.vars" in about:  # an ftable, in which the last variable varies fastest
            axes = self._axes(about["row.vars"]) + self._axes(about["col.vars"])
        elif len(shape) == 2 and "class" not in about and (axes[0][1] is None or text or binary):
            # A matrix of text, of 0 and 1, or with no row names is read as a frame would be.
            frame = pd.DataFrame(values, columns=axes[1][1] or default_names(shape[1]))
            other = f"{option('wide', True)} reads it as counts"
            note = f"the matrix was read as a list of rows; {other}"
            return Sheet(frame, Origin(heads=None if axes[1][1] else []), [note])
        names = [name or default_names(len(axes))[v] for v, (name, _) in enumerate(axes)]
        labels = [found or range(1, shape[v] + 1) for v, (_, found) in enumerate(axes)]
        levels = [pd.Categorical(list(x), [k for k in x if k is not None]) for x in labels]
        cells = pd.MultiIndex.from_product(levels, names=names)
        return Sheet(pd.Series(values.ravel(), cells), Origin())

    def _frame(self, thing: Any) -> Sheet:
        """A data frame, column by column, since names may repeat and a column may be a matrix."""
        columns, values, labels, missing = [], {}, {}, {}
        names = self.convert(dict(self.pairs(thing.attributes))["names"]).tolist()
        for name, column in zip(names, thing.value, strict=True):
            about = dict(self.pairs(column.attributes))
            if "dim" in about:
                part = pd.DataFrame((array := self._array(column)).reshape(len(array), -1))
            else:
                masked = np.ma.isMaskedArray(array := self.convert(column))
                part = pd.DataFrame({0: pd.array(array.tolist()) if masked else array})
            # The haven package keeps a file's labels and missing codes as attributes.
            if "label" in about:
                labels[name] = str(self.convert(about["label"])[0])
            if "labels" in about and (texts := dict(self.pairs(about["labels"].attributes))):
                codes = self._vector(about["labels"]).tolist()
                pairs = zip(codes, self.convert(texts["names"]).tolist(), strict=True)
                values[name] = {code: text for code, text in pairs if not pd.isna(code)}
            if "na_values" in about:
                missing[name] = [(x, x) for x in self.convert(about["na_values"]).tolist()]
            if "na_range" in about:
                missing.setdefault(name, []).append(tuple(self.convert(about["na_range"])))
            several = part.shape[1] > 1
            columns += [part[k].rename(f"{name}.{k + 1}" if several else str(name)) for k in part]
        return labelled_sheet(pd.concat(columns, axis=1), values, Origin(labels=labels), missing)

    def _vector(self, thing: Any) -> Any:
        """An object's texts or numbers, whatever its class and attributes."""
        if thing.info.type.name == "STR":
            return np.array([self.convert(text) for text in thing.value], object)
        return _floats(thing.value)

    def _array(self, thing: Any) -> Any:
        shape = self.convert(dict(self.pairs(thing.attributes))["dim"]).tolist()
        return self._vector(thing).reshape(shape, order="F")

    def _axes(self, named_list: Any) -> list[tuple[str, Any]]:
        about = dict(self.pairs(named_list.attributes))
        names = self.convert(about["names"]) if "names" in about else [""] * len(named_list.value)
        levels = [self.convert(axis) for axis in named_list.value]
        return [
            (str(name), None if found is None else np.asarray(found).tolist())
            for name, found in zip(names, levels, strict=True)
        ]


def _floats(values: Any) -> Any:
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def _times(unit: str, since: Any, about: Any) -> Any:
    zone = str(np.ravel(about.get("tzone", ""))[0]) or "UTC"
    times = pd.to_datetime(_floats(since), unit=unit, utc=True)
    return times.tz_convert(zone).tz_localize(None).array


def _long_integers(doubles: Any, _: Any) -> Any:
    """The bit64 package keeps them in the bits of doubles, with the least for NA."""
    values = np.asarray(doubles).view(np.int64)
    return pd.arrays.IntegerArray(values, values == np.iinfo(np.int64).min)


def _factor(ordered: bool, codes: Any, about: Any) -> Any:
    """``addNA`` makes a level of the missing values."""
    levels = [Origin.missing_level if x is None else x for x in np.ravel(about["levels"]).tolist()]
    return pd.Categorical.from_codes(np.ma.filled(codes, 0) - 1, levels, ordered)
