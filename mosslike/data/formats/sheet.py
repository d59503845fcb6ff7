"""What every file reader is told, and what it returns."""

from __future__ import annotations

import codecs
import importlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from mosslike.data.reading.options import Origin
from mosslike.errors import DataError, OptionError, check_whole, listing, option, suggestion


@dataclass(frozen=True)
class Layout:
    """What the user said about the file; ``read_table`` documents each field."""

    header: bool | None = None
    header_rows: int | None = None
    skip_rows: int | None = None
    sep: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    wide: bool = False
    whole: Sequence[str] = ()  # names or patterns of the columns whose every value is needed

    def __post_init__(self) -> None:
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise DataError(f"there is no text encoding called {self.encoding!r}") from None
        check_whole("skip_rows", self.skip_rows or 0, 0)
        if self.header_rows is not None:
            check_whole("header_rows", self.header_rows, 1)
            if self.header is False:
                both = f"{option('header', False)} and {option('header_rows')}"
                raise OptionError(f"{both} contradict each other")


@dataclass
class Sheet:
    """A file's columns, before any of them is interpreted."""

    frame: pd.DataFrame
    origin: Origin
    notes: list[str] = field(default_factory=list)


def optional(module: str, extra: str, files: str) -> Any:
    """Import a reader that one of the package's extras brings."""
    package = module.partition(".")[0]
    try:
        importlib.import_module(package)
        return importlib.import_module(module)
    except ImportError:
        raise DataError(
            f"reading {files} needs the extra mosslike[{extra}]: run "
            f"pip install '.[{extra}]' in a clone of mosslike, or pip install {package}"
        ) from None


def chosen_part(titles: Sequence[str], wanted: str | int | None, whole: str, part: str) -> str:
    """The sheet or object that the user chose, by name or by number from 1, or the only one."""
    if wanted is None and len(titles) > 1:
        raise DataError(
            f"the {whole} holds several {part}s: {listing(titles)}; "
            f"choose one, as in {option('sheet', titles[0])}"
        )
    numbered = {str(k): title for k, title in enumerate(titles, 1)}
    if wanted in titles:
        return str(wanted)
    if (number := "1" if wanted is None else str(wanted)) in numbered:
        return numbered[number]
    raise DataError(
        f"the {whole} has no {part} {wanted!r}{suggestion(str(wanted), titles)}; "
        f"its {part}s, numbered from 1, are: {listing(titles)}"
    )
