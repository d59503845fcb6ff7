"""Read one sheet of a workbook: xlsx, or by another library xls, xlsb and ods."""

from __future__ import annotations

import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import IO, Any
from xml.etree import ElementTree

import pandas as pd

from mosslike.data.formats.body import SAMPLE_ROWS, without_footer
from mosslike.data.formats.header import find_header
from mosslike.data.formats.sheet import Layout, Sheet, chosen_part, optional
from mosslike.data.reading import words
from mosslike.data.reading.column import as_text
from mosslike.errors import DataError, listing, option

_EXTRA = ("excel", "workbooks")
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_HIDDEN = re.compile(rb'<(?:\w+:)?row [^>]*hidden="(?:1|true)"')
_FORMULA = re.compile(
    rb'<c r="([A-Z]+\d+)"([^>]*)><f(?:[^>]*/>|[^>]*>[^<]*</f>)(?:<v>([^<]*)</v>)?'
)
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"

Cells = dict[int, dict[int, Any]]  # what each row holds in each column, both numbered from 0
Lines = Iterator[tuple[int, dict[int, Any]]]  # the same, one row at a time
Merge = tuple[int, int, int]  # a column, and the first and last of the rows that are merged in it


def read_xlsx(stream: IO[bytes], layout: Layout) -> Sheet:
    """Read an xlsx workbook row by row, so that formatted empty cells cost nothing."""
    excel = optional("openpyxl.reader.excel", *_EXTRA)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
        reader = excel.ExcelReader(stream, read_only=True, data_only=True)
        reader.read()

        def lines(title: str) -> Lines:
            reader.wb[title].reset_dimensions()
            return _occupied(reader.wb[title].iter_rows(values_only=True))

        visible = {page.title: page.sheet_state == "visible" for page in reader.wb.worksheets}
        title, notes = _choose(visible, lines, layout)
        cells = dict(lines(title))
        paths = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
    # openpyxl's quick reader passes over bare formulas, hidden rows and merges.
    xml, references = reader.archive.read(paths[title]), optional("openpyxl.utils.cell", *_EXTRA)
    formulas = _FORMULA.findall(xml)
    # Some libraries store 0 for every formula, and leave the sums to the next program.
    stale = b'fullCalcOnLoad="1"' in reader.archive.read(reader.parser.workbook_part_name)
    placeholders = stale and all(value in (b"", b"0") for _, _, value in formulas)
    for reference, attributes, value in formulas:
        if placeholders or (not value and b't="str"' not in attributes):
            row, column = references.coordinate_to_tuple(reference.decode())
            cells.setdefault(row - 1, {})[column - 1] = words.UNCOMPUTED
    if hidden := len(_HIDDEN.findall(xml)):
        notes.append(f"hidden or filtered rows were read like the others ({hidden:,})")
    ranges = [references.range_boundaries(found.decode()) for found in _MERGED.findall(xml)]
    merged = [(left - 1, top - 1, end - 1) for left, top, right, end in ranges if left == right]
    return _sheet(cells, merged, layout, notes)


def read_other_workbook(stream: IO[bytes], layout: Layout) -> Sheet:
    """Read an xls, xlsb, ods or Strict Open XML workbook."""
    calamine = optional("python_calamine", *_EXTRA)
    book = calamine.CalamineWorkbook.from_filelike(stream)
    visible = {
        about.name: about.visible == calamine.SheetVisibleEnum.Visible
        for about in book.sheets_metadata
        if about.typ == calamine.SheetTypeEnum.WorkSheet
    }

    def lines(title: str) -> Lines:
        page = book.get_sheet_by_name(title, load_merged_cells=False)
        return _occupied(page.to_python(), *page.start or (0, 0))

    title, notes = _choose(visible, lines, layout)
    if zipfile.is_zipfile(stream) and (ods := zipfile.Path(stream, "content.xml")).exists():
        merged = list(_ods_merges(ods.read_bytes(), book.sheet_names.index(title)))
    else:
        ranges = book.get_sheet_by_name(title, load_merged_cells=True).merged_cell_ranges
        merged = [(left, top, end) for (top, left), (end, right) in ranges if left == right]
    return _sheet(dict(lines(title)), merged, layout, notes)


def _ods_merges(content: bytes, sheet: int) -> Iterator[Merge]:
    """The merges within one column of an ods sheet, which calamine does not report."""

    def number(element: ElementTree.Element, name: str) -> int:
        return int(element.get(f"{_TABLE}number-{name}", 1))

    root, top = ElementTree.fromstring(content), 0
    for row in root.findall(f"./*/*/{_TABLE}table")[sheet].iter(f"{_TABLE}table-row"):
        column = 0
        for cell in row:
            if (rows := number(cell, "rows-spanned")) > 1 >= number(cell, "columns-spanned"):
                for k in range(number(cell, "columns-repeated")):
                    yield column + k, top, top + rows - 1
            column += number(cell, "columns-repeated")
        top += number(row, "rows-repeated")


def _occupied(rows: Iterable[Sequence[Any]], top: int = 0, left: int = 0) -> Lines:
    for k, row in enumerate(rows, top):
        if row and (found := {v: x for v, x in enumerate(row, left) if x is not None and x != ""}):
            yield k, found


def _choose(
    visible: dict[str, bool], lines: Callable[[str], Lines], layout: Layout
) -> tuple[str, list[str]]:
    """The sheet that was named, or the first visible one with a table, and any note of that."""
    if layout.sheet is not None:
        return chosen_part(list(visible), layout.sheet, "workbook", "sheet"), []
    samples = {}
    for title in filter(visible.get, visible):
        if len(found := list(itertools.islice(lines(title), SAMPLE_ROWS))) > 1:
            samples[title] = [list(row.values()) for _, row in found]
    tables = [title for title, sample in samples.items() if max(map(len, sample)) > 1]
    data = [
        t for t in tables if not any(_describes(samples[t], samples[u]) for u in tables if u != t)
    ]
    title = next(iter(data or tables or samples or visible))
    note = f"read the sheet {title!r}; {option('sheet')} chooses among {listing(list(samples))}"
    return title, [note] if len(samples) > 1 else []


def _describes(codebook: list[list[Any]], data: list[list[Any]]) -> bool:
    """Whether a sheet lists down its side most of the names that head another."""
    names = {x.casefold() for x in max(data[:5], key=len) if isinstance(x, str)}
    listed = names & {str(x).casefold() for row in codebook[1:] for x in row[:2]}
    return len(listed) > 1 and 2 * len(listed) > min(len(names), len(codebook))


def _spread_merged(cells: Cells, merged: list[Merge]) -> None:
    """A level merged down several rows belongs to each of them. A count is not repeated."""
    lines = sorted(cells)
    counting = {v for k in lines[:SAMPLE_ROWS] for v, x in cells[k].items() if words.is_count(x)}
    for column, top, bottom in merged:
        if (value := cells.get(top, {}).get(column)) is None:
            continue
        if isinstance(value, str) or (column < max(cells[top]) and column not in counting):
            for row in range(top + 1, min(bottom, lines[-1]) + 1):
                if row in cells:
                    cells[row][column] = value


def _sheet(cells: Cells, merged: list[Merge], layout: Layout, notes: list[str]) -> Sheet:
    if not cells:
        raise DataError("the table is empty: the sheet has no rows")
    _spread_merged(cells, merged)
    # One empty row or column stands for any run of them, but for the rows at the top.
    first, used = min(cells), set().union(*cells.values())
    opening = range(first, min(first + SAMPLE_ROWS + (layout.skip_rows or 0), max(cells)))
    lines = sorted({*cells, *(k + 1 for k in cells), *opening})[:-1]
    columns = sorted({*used, *(v + 1 for v in used), *range(min(min(used), 1))})[:-1]
    rows = [list(map(cells.get(k, {}).get, columns)) for k in lines]
    sample = [list(map(as_text, row)) for row in rows[: len(opening) + 1]]
    names, origin = find_header([*[[]] * first, *sample], layout, notes)
    body = slice(origin.first_row - 1 - first, None)
    frame = without_footer(pd.DataFrame(rows[body], lines[body], names, object), 1, notes)
    return Sheet(frame, replace(origin, first_row=1, usual_decimal=None, lines=lines[body]), notes)
