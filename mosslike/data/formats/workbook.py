"""Read one sheet of a workbook: xlsx, or by another library xls, xlsb and ods."""

from __future__ import annotations

import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import IO, Any
from xml.etree import ElementTree

import pandas as pd

from mosslike.data.formats.footer import without_footer
from mosslike.data.formats.header import SAMPLE_ROWS, find_header
from mosslike.data.formats.sheet import Layout, Sheet, named_part, optional
from mosslike.data.reading import words
from mosslike.data.reading.options import Origin
from mosslike.errors import DataError, listing, option

PROTECTED = "the workbook is password-protected; save it without one"
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_HIDDEN = re.compile(rb'<(?:\w+:)?row [^>]*hidden="(?:1|true)"')
_FORMULA = re.compile(
    rb'<c r="([A-Z]+\d+)"([^>]*)><f(?:[^>]*/>|[^>]*>[^<]*</f>)(?:<v>([^<]*)</v>)?'
)
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"

Cells = dict[int, dict[int, Any]]  # what each row holds in each column, both numbered from 0


@dataclass
class _Page:
    """The cells of a sheet that hold something."""

    cells: Cells
    merged: list[tuple[int, int, int]] = field(default_factory=list)  # column, first and last row
    hidden: int = 0


def read_xlsx(stream: IO[bytes], layout: Layout) -> Sheet:
    """Read an xlsx workbook row by row, so that formatted empty cells cost nothing."""
    excel = optional("openpyxl.reader.excel", "excel", "Excel workbooks")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
        reader = excel.ExcelReader(stream, read_only=True, data_only=True)
        reader.read()
        paths = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
        stale = any(
            b'fullCalcOnLoad="1"' in reader.archive.read(name)
            for name in reader.archive.namelist()
            if re.fullmatch(r"xl/workbook\d*\.xml", name)
        )

        def rows(title: str) -> Iterator[Sequence[Any]]:
            reader.wb[title].reset_dimensions()
            return reader.wb[title].iter_rows(values_only=True)

        visible = {page.title: page.sheet_state == "visible" for page in reader.wb.worksheets}
        notes: list[str] = []
        title = _choose(visible, rows, layout, notes)
        page = _Page(_occupied(rows(title)))
        _add_markup(page, reader.archive.read(paths[title]), stale)
    return _sheet(page, layout, notes)


def _add_markup(page: _Page, xml: bytes, stale: bool) -> None:
    """Add what openpyxl's quick reader passes over: merges, hidden rows and bare formulas."""
    references = optional("openpyxl.utils.cell", "excel", "Excel workbooks")
    for found in _MERGED.findall(xml):
        left, top, right, bottom = references.range_boundaries(found.decode())
        if left == right:
            page.merged.append((left - 1, top - 1, bottom - 1))
    page.hidden = len(_HIDDEN.findall(xml))
    formulas = _FORMULA.findall(xml)
    # Some libraries store 0 for every formula, and leave the sums to the next program.
    placeholders = stale and all(value in (b"", b"0") for _, _, value in formulas)
    for reference, attributes, value in formulas:
        if placeholders or (not value and b't="str"' not in attributes):
            row, column = references.coordinate_to_tuple(reference.decode())
            page.cells.setdefault(row - 1, {})[column - 1] = words.UNCOMPUTED


def read_other_workbook(stream: IO[bytes], layout: Layout) -> Sheet:
    """Read an xls, xlsb, ods or Strict Open XML workbook."""
    calamine = optional("python_calamine", "excel", "xls, xlsb and ods workbooks")
    try:
        book = calamine.CalamineWorkbook.from_filelike(stream)
    except calamine.PasswordError:
        raise DataError(PROTECTED) from None
    visible = {
        about.name: about.visible == calamine.SheetVisibleEnum.Visible
        for about in book.sheets_metadata
        if about.typ == calamine.SheetTypeEnum.WorkSheet
    }
    notes: list[str] = []

    def rows(title: str) -> Any:
        return book.get_sheet_by_name(title, load_merged_cells=False).to_python()

    title, content = _choose(visible, rows, layout, notes), _ods_content(stream)
    found = book.get_sheet_by_name(title, load_merged_cells=not content)
    top, left = found.start or (0, 0)
    if content:
        merged = list(_ods_merges(content, book.sheet_names.index(title)))
    else:
        merged = [(a[1], a[0], b[0]) for a, b in found.merged_cell_ranges if a[1] == b[1]]
    return _sheet(_Page(_occupied(found.to_python(), top, left), merged), layout, notes)


def _ods_content(stream: IO[bytes]) -> bytes:
    if not zipfile.is_zipfile(stream):
        return b""
    with zipfile.ZipFile(stream) as archive:
        return archive.read("content.xml") if "content.xml" in archive.namelist() else b""


def _ods_merges(content: bytes, sheet: int) -> Iterator[tuple[int, int, int]]:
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


def _occupied(rows: Iterable[Sequence[Any]], top: int = 0, left: int = 0) -> Cells:
    cells = {}
    for k, row in enumerate(rows, top):
        if row and (found := {v: x for v, x in enumerate(row, left) if x is not None and x != ""}):
            cells[k] = found
    return cells


def _choose(
    visible: dict[str, bool],
    rows: Callable[[str], Iterable[Sequence[Any]]],
    layout: Layout,
    notes: list[str],
) -> str:
    """The sheet that was named, or the first visible one with a table."""
    if layout.sheet is not None:
        return named_part(list(visible), layout.sheet, "workbook", "sheet")
    samples = {}
    for title in filter(visible.get, visible):
        filled = ([x for x in row if x is not None and x != ""] for row in rows(title) if row)
        if len(found := list(itertools.islice(filter(None, filled), SAMPLE_ROWS))) > 1:
            samples[title] = found
    tables = [title for title, sample in samples.items() if max(map(len, sample)) > 1]
    data = [
        t for t in tables if not any(_describes(samples[t], samples[u]) for u in tables if u != t)
    ]
    title = next(iter(data or tables or samples or visible))
    if len(samples) > 1:
        notes.append(
            f"read the sheet {title!r}; {option('sheet')} chooses among {listing(list(samples))}"
        )
    return title


def _describes(codebook: list[list[Any]], data: list[list[Any]]) -> bool:
    """Whether a sheet lists down its side most of the names that head another."""
    names = {x.casefold() for x in max(data[:5], key=len) if isinstance(x, str)}
    listed = names & {str(x).casefold() for row in codebook[1:] for x in row[:2]}
    return len(listed) > 1 and 2 * len(listed) > min(len(names), len(codebook))


def _spread_merged(page: _Page) -> None:
    """A level merged down several rows belongs to each of them. A count is not repeated."""
    cells, lines = page.cells, sorted(page.cells)
    counting = {
        v for k in lines[:SAMPLE_ROWS] for v, x in cells[k].items() if words.is_count(str(x))
    }
    for column, top, bottom in page.merged:
        if (value := cells.get(top, {}).get(column)) is None:
            continue
        if isinstance(value, str) or (column < max(cells[top]) and column not in counting):
            for row in range(top + 1, min(bottom, lines[-1]) + 1):
                if row in cells:
                    cells[row][column] = value


def _sheet(page: _Page, layout: Layout, notes: list[str]) -> Sheet:
    cells = page.cells
    if not cells:
        raise DataError("the table is empty: the sheet has no rows")
    _spread_merged(page)
    if page.hidden:
        notes.append(f"hidden or filtered rows were read like the others ({page.hidden:,})")
    # One empty row or column stands for any run of them, but for the rows at the top.
    first, used = min(cells), set().union(*cells.values())
    opening = range(first, min(first + SAMPLE_ROWS + (layout.skip_rows or 0), max(cells)))
    lines = sorted({*cells, *(k + 1 for k in cells), *opening})[:-1]
    columns = sorted({*used, *(v + 1 for v in used), *range(min(min(used), 1))})[:-1]
    rows = [list(map(cells.get(k, {}).get, columns)) for k in lines]

    sample = [[_text(value) for value in row] for row in rows[: len(opening) + 1]]
    header = find_header([*[[]] * first, *sample], layout, notes)
    frame = pd.DataFrame(rows[header.before - first :], columns=header.names, dtype=object)
    frame.index = pd.Index(lines[header.before - first :])
    frame = without_footer(frame, 1, notes)
    origin = Origin(
        first_row=1,
        usual_decimal=None,
        heads=header.rows,
        labels=header.labels,
        lines=frame.index.tolist(),
    )
    return Sheet(frame, origin, notes)


def _text(value: Any) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else str(value)
