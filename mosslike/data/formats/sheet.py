"""What every file reader is told, and what it returns."""

from __future__ import annotations

import codecs
import importlib
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import IO, Any

import pandas as pd
from charset_normalizer import from_bytes

from mosslike.data.reading.options import Origin
from mosslike.errors import DataError, OptionError, check_whole, listing, option, suggestion

_BLOCK_BYTES = 1 << 20
# In order of preference: the library's own ranking takes some short UTF-8 files for Windows-1252.
_ENCODINGS = ["utf_8", "utf_32", "utf_16", "cp1252", "utf_16_le", "utf_16_be"]
_LINES = re.compile(r"[^\0\r\n]*[\r\n][^\0]*")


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
        if self.skip_rows is not None and self.skip_rows < 0:
            raise OptionError(f"skip_rows cannot be negative, but is {self.skip_rows}")
        if self.header_rows is not None:
            check_whole("header_rows", self.header_rows, 1)
            if self.header is False:
                raise OptionError(
                    f"{option('header', False)} and {option('header_rows')} contradict each other"
                )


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


def named_part(titles: Sequence[str], wanted: str | int, whole: str, part: str) -> str:
    """The sheet or object that the user chose, by name or by number from 1."""
    if wanted in titles:
        return str(wanted)
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(titles):
        return titles[int(wanted) - 1]
    raise DataError(
        f"the {whole} has no {part} {wanted!r}{suggestion(str(wanted), titles)}; "
        f"its {part}s, numbered from 1, are: {listing(titles)}"
    )


def only_part(titles: Sequence[str], wanted: str | int | None, whole: str, part: str) -> str:
    """The sheet or object that the user chose, or else the file's only one."""
    if wanted is None and len(titles) > 1:
        raise DataError(
            f"the {whole} holds several {part}s: {listing(titles)}; "
            f"choose one, as in {option('sheet', titles[0])}"
        )
    return named_part(titles, 1 if wanted is None else wanted, whole, part)


def text_encoding(stream: IO[bytes], layout: Layout, notes: list[str]) -> str:
    """The encoding that the user named, or the first usual one that gives lines of text."""
    stream.seek(0)
    blocks = iter(lambda: stream.read(_BLOCK_BYTES) + stream.readline(_BLOCK_BYTES), b"")
    sample = next((block for block in blocks if not block.isascii() or b"\0" in block), b"")
    sample += b"\0" * len(stream.read(len(sample) % 2))  # a line of UTF-16 may end mid-letter
    stream.seek(0)
    if layout.encoding:
        return layout.encoding
    found = from_bytes(sample, cp_isolation=_ENCODINGS, threshold=math.inf)
    usable = {
        name for fit in found if _LINES.fullmatch(str(fit)) for name in fit.could_be_from_charset
    }
    encoding = next((name for name in _ENCODINGS if name in usable), "utf_8")
    if encoding == "cp1252":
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
    return "utf-8-sig" if encoding == "utf_8" else encoding
