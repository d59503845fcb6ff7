"""Read workbooks, Parquet, Stata and SPSS files."""

from __future__ import annotations

import importlib
import shutil
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import pandas as pd

from mosslike.cells.options import Origin
from mosslike.errors import DataError, listing, option, suggestion
from mosslike.io.grid import SAMPLE_ROWS, Sheet, find_header

_MOST_UNLABELLED = 10


def _optional(module: str, extra: str, files: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise DataError(
            f"reading {files} needs the extra mosslike[{extra}]: run "
            f"pip install '.[{extra}]' in a clone of mosslike, or pip install {module}"
        ) from None


def read_workbook(
    stream: IO[bytes], *, sheet: str | int | None, header: bool | None, skip_rows: int | None
) -> Sheet:
    """Read one sheet of an xlsx workbook: the one named, or the first visible one with a table."""
    openpyxl = _optional("openpyxl", "excel", "Excel workbooks")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
        book = openpyxl.load_workbook(stream, data_only=True)
    notes: list[str] = []
    if sheet is None:
        used = [s for s in book.worksheets if s.sheet_state == "visible" and s.max_row > 1]
        page = next((s for s in used if s.max_column > 1), (used or book.worksheets)[0])
        if len(used) > 1:
            notes.append(
                f"read the sheet {page.title!r}; "
                f"{option('sheet')} chooses among {listing([s.title for s in used])}"
            )
    else:
        page = _named_sheet(book, sheet)
    # A level merged down several rows belongs to each of them.
    for merged in list(page.merged_cells.ranges):
        if merged.min_col == merged.max_col and merged.max_row - merged.min_row < page.max_row:
            value = page.cell(merged.min_row, merged.min_col).value
            page.unmerge_cells(merged.coord)
            for row in range(merged.min_row, merged.max_row + 1) if isinstance(value, str) else ():
                page.cell(row, merged.min_col).value = value
    if hidden := sum(bool(row.hidden) for row in page.row_dimensions.values()):
        notes.append(f"hidden or filtered rows were read like the others ({hidden:,})")

    rows = list(page.iter_rows(values_only=True))
    sample = rows[: SAMPLE_ROWS + (skip_rows or 0)]
    texts = [["" if value is None else str(value) for value in row] for row in sample]
    names, before = find_header(texts, header, skip_rows, notes)
    frame = pd.DataFrame(rows[before:], columns=names, dtype=object)
    return Sheet(frame, Origin(first_row=before + 1, usual_decimal=None), notes)


def _named_sheet(book: Any, sheet: str | int) -> Any:
    titles = [page.title for page in book.worksheets]
    if sheet in titles:
        return book[sheet]
    if str(sheet).isdecimal() and 1 <= int(sheet) <= len(titles):
        return book.worksheets[int(sheet) - 1]
    raise DataError(
        f"the workbook has no sheet {sheet!r}{suggestion(str(sheet), titles)}; "
        f"its sheets, numbered from 1, are: {listing(titles)}"
    )


def read_parquet(stream: IO[bytes]) -> Sheet:
    """Read a Parquet file, with the categoricals that it declares."""
    _optional("pyarrow", "parquet", "Parquet files")
    return Sheet(pd.read_parquet(stream), Origin(first_row=1))


def read_stata(stream: IO[bytes]) -> Sheet:
    """Read a Stata file, with its value and variable labels."""
    with pd.read_stata(stream, iterator=True, convert_categoricals=False) as reader:
        frame = reader.read()
        sets, labels = reader.value_labels(), reader.variable_labels()
        # pandas has no public way to ask which set of labels a variable uses.
        used = dict(zip(frame.columns, reader._lbllist, strict=True))
    return _labelled(frame, {name: sets[key] for name, key in used.items() if key in sets}, labels)


def read_spss(stream: IO[bytes]) -> Sheet:
    """Read an SPSS file, with its value and variable labels. User-missing values are missing."""
    pyreadstat = _optional("pyreadstat", "spss", "SPSS files")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.sav")
        with path.open("wb") as copy:
            shutil.copyfileobj(stream, copy)
        frame, meta = pyreadstat.read_sav(str(path))
    return _labelled(frame, meta.variable_value_labels, meta.column_names_to_labels)


def _labelled(
    frame: pd.DataFrame, values: Mapping[str, Mapping[Any, str]], labels: Mapping[str, str | None]
) -> Sheet:
    """Replace codes by their labels, in the order of the codes. Unused labels are not levels."""
    for name, names in values.items():
        coded = pd.Categorical(frame[name])
        codes = coded.categories.tolist()
        if len(codes) > len(names) + _MOST_UNLABELLED:
            continue  # a measurement with a label or two for special values
        shown = [names.get(code) or _spell_code(code) for code in codes]
        unique = [
            text if shown.count(text) == 1 else f"{text} ({_spell_code(code)})"
            for text, code in zip(shown, codes, strict=True)
        ]
        frame[name] = coded.rename_categories(unique)
    return Sheet(frame, Origin(first_row=1), labels={k: v for k, v in labels.items() if v})


def _spell_code(code: Any) -> str:
    return f"{code:g}" if isinstance(code, float) else str(code)
