"""Read a data frame or a table from R's rds and rda files."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
import pandas as pd

from mosslike.counts.arrays import default_names
from mosslike.errors import DataError, listing, option
from mosslike.io.sheet import Layout, Sheet, named_part, optional, without_unused
from mosslike.reading.options import Origin


def read_r(stream: IO[bytes], layout: Layout) -> Sheet:
    """Read the one data frame or table in a file, or the one that ``layout.sheet`` names."""
    rdata, content = optional("rdata", "r", "R's rds and rda files"), stream.read()
    several = content.startswith(b"RD")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about classes that it leaves as plain vectors
        root = rdata.parser.parse_data(content, extension=".rda" if several else ".rds")
        reader = _Reader(rdata, root.extra.encoding or "utf-8")
        found = dict(reader.pairs(root.object)) if several else {"": root.object}
        tables = [name for name, thing in found.items() if reader.is_table(thing)]
        if not tables:
            raise DataError("the R file holds no data frame, table or matrix; save one by itself")
        if layout.sheet is not None and several:
            return reader.sheet(found[named_part(tables, layout.sheet, "R file", "table")])
        if len(tables) > 1:
            raise DataError(
                f"the R file holds several tables: {listing(tables)}; "
                f"choose one, as in {option('sheet', tables[0])}"
            )
        return reader.sheet(found[tables[0]])


class _Reader:
    """Converts parsed objects. Tables are taken apart here, as rdata needs their axes named."""

    def __init__(self, rdata: Any, encoding: str) -> None:
        classes = {
            **rdata.conversion.DEFAULT_CLASS_MAP,
            "Date": _dates,
            "haven_labelled": _labelled,
            "haven_labelled_spss": _labelled,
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
        return frame or ("dim" in about and thing.info.type.name in ("INT", "REAL", "LGL"))

    def sheet(self, thing: Any) -> Sheet:
        about = dict(self.pairs(thing.attributes))
        if "dim" not in about:
            frame = self.convert(thing).reset_index(drop=True)
            return without_unused(Sheet(frame.rename(columns=str), Origin(first_row=1)))
        shape = self.convert(about["dim"]).tolist()
        values = np.ma.filled(np.ma.asarray(thing.value).astype(float), np.nan).reshape(
            shape, order="F"
        )
        if "row.vars" in about:  # an ftable, in which the last variable varies fastest
            axes = self._axes(about["row.vars"]) + self._axes(about["col.vars"])
        else:
            axes = (
                self._axes(about["dimnames"]) if "dimnames" in about else [("", None)] * len(shape)
            )
            if len(shape) == 2 and "class" not in about and axes[0][1] is None:
                return self._matrix(values, axes[1][1])
            axes = [
                (name, range(1, size + 1) if found is None else found)
                for (name, found), size in zip(axes, shape, strict=True)
            ]
        names = [
            name or letter for (name, _), letter in zip(axes, default_names(len(axes)), strict=True)
        ]
        codes = np.indices([len(found) for _, found in axes]).reshape(len(axes), -1)
        columns = [
            pd.Categorical(list(found), [x for x in found if x is not None])[places]
            for (_, found), places in zip(axes, codes, strict=True)
        ]
        count = "Freq" + "_" * sum(name.startswith("Freq") for name in names)
        frame = pd.DataFrame(dict(enumerate([*columns, values.ravel()]))).set_axis(
            [*names, count], axis=1
        )
        return Sheet(frame, Origin(first_row=1, count=count))

    @staticmethod
    def _matrix(values: Any, names: list[Any] | None) -> Sheet:
        """A matrix whose rows have no names may list cases, so it is read as a frame would be."""
        frame = pd.DataFrame(values, columns=names or default_names(values.shape[1]))
        note = f"the matrix's rows have no names; {option('wide', True)} reads it as counts"
        return Sheet(frame, Origin(first_row=1, heads=None if names else []), [note])

    def _axes(self, named_list: Any) -> list[tuple[str, Any]]:
        about = dict(self.pairs(named_list.attributes))
        names = self.convert(about["names"]) if "names" in about else [""] * len(named_list.value)
        levels = [self.convert(axis) for axis in named_list.value]
        return [
            (str(name), None if found is None else np.asarray(found).tolist())
            for name, found in zip(names, levels, strict=True)
        ]


def _dates(days: Any, _: Any) -> Any:
    return pd.to_datetime(np.ma.filled(np.ma.asarray(days).astype(float), np.nan), unit="D").array


def _labelled(codes: Any, about: Any) -> Any:
    """A vector that the haven package imported with its value labels and missing codes."""
    if "na_values" in about or "na_range" in about:
        values = pd.Series(codes)
        missing = values.isin(np.ravel(about.get("na_values", [])))
        if "na_range" in about:
            missing |= values.between(*np.ravel(about["na_range"]))
        codes = values.mask(missing).array
    coded, labels = pd.Categorical(codes), about.get("labels")
    if not hasattr(labels, "dims"):
        return codes
    names = dict(zip(labels.values.tolist(), labels[labels.dims[0]].values.tolist(), strict=True))
    shown = [str(names.get(code, code)).removesuffix(".0") for code in coded.categories]
    return coded.rename_categories(shown) if len(set(shown)) == len(shown) else codes
