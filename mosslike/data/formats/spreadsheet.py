"""Write CSV files in which text stays text when a spreadsheet opens them."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import pandas as pd

_FORMULA_MARKS = ("=", "+", "-", "@", "\t", "\r")


def inert(value: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe.

    No model starts with such a character, because names that do are quoted in brackets.
    """
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_MARKS) else value


def to_csv(frame: pd.DataFrame, digits: int = 12) -> str:
    """A frame as CSV text, without its index."""
    safe = frame.copy()
    for k, dtype in enumerate(frame.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            safe.isetitem(k, pd.Series(list(map(inert, frame.iloc[:, k])), frame.index, object))
    safe.columns = list(map(inert, frame.columns))
    return safe.to_csv(index=False, lineterminator="\n", float_format=f"%.{digits}g")


def write_csv(frame: pd.DataFrame, path: Path, digits: int = 12) -> None:
    """Write UTF-8, with the byte-order mark that Excel needs only if the text is not ASCII."""
    text = to_csv(frame, digits)
    path.write_text(text, "ascii" if text.isascii() else "utf-8-sig", "backslashreplace", "")
