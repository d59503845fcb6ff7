"""Read numbers as people write them: ``1.5``, ``1,5``, ``1,234``, ``1 234``, ``1e3``."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable

from mosslike.errors import DataError, option

_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([,'’ ]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([.'’ ]\d{3})+(,\d*)?"),
}


def parse_number(text: str, decimal: str) -> float | None:
    """The finite number that ``text`` spells with this decimal mark, or ``None``."""
    if decimal == "." and _PLAIN.fullmatch(text):
        return number if math.isfinite(number := float(text)) else None
    text = text.replace("−", "-")
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(rf"[^\d+\-{decimal}]", "", text)
    if decimal == ",":
        text = "" if "." in text else text.replace(",", ".")
    if not _PLAIN.fullmatch(text):
        return None
    return number if math.isfinite(number := float(text)) else None


def decimal_mark(texts: Iterable[str], usual: str | None, column: str | None = None) -> str:
    """Find a column's decimal mark from the values that only one mark can explain.

    A value such as ``1,234`` has two readings. If nothing else in the column decides, the file's
    ``usual`` mark does. With no usual mark, a named ``column`` is refused: it holds counts, weights
    or exposures, where a wrong guess is wrong by a thousand.
    """
    doubtful = None
    for text in texts:
        if "," in text or "." in text:
            point, comma = parse_number(text, "."), parse_number(text, ",")
            if (point is None) != (comma is None):
                return "," if point is None else "."
            doubtful = text if point != comma else doubtful
    if doubtful is None or usual:
        return usual or "."
    if column is None:
        return "," if "," in doubtful else "."
    raise DataError(
        f"{doubtful!r} in column {column!r} could hold a decimal mark or a thousands "
        f"separator; say which with {option('decimal', ',')} or {option('decimal', '.')}"
    )
