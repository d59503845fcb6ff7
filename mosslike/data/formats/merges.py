"""The merged cells of ods and xlsb workbooks, which calamine does not report."""

from __future__ import annotations

import struct
import zipfile
from collections.abc import Iterator
from typing import IO
from xml.etree import ElementTree

Merge = tuple[int, int, int]  # a column, and its first and last row, from 0

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_SHEET_RECORD, _MERGE_RECORD = 156, 176  # BrtBundleSh and BrtMergeCell of [MS-XLSB]


def merged_down(stream: IO[bytes], sheet: int) -> list[Merge]:
    """The merges within one column of a sheet."""
    with zipfile.ZipFile(stream) as archive:
        if "content.xml" in archive.namelist():
            return list(_in_ods(archive, sheet))
        return list(_in_xlsb(archive, sheet)) if "xl/workbook.bin" in archive.namelist() else []


def _in_ods(archive: zipfile.ZipFile, sheet: int) -> Iterator[Merge]:
    def number(element: ElementTree.Element, name: str) -> int:
        return int(element.get(f"{_TABLE}number-{name}", 1))

    root, top = ElementTree.fromstring(archive.read("content.xml")), 0
    for row in root.findall(f"./*/*/{_TABLE}table")[sheet].iter(f"{_TABLE}table-row"):
        column = 0
        for cell in row:
            if (rows := number(cell, "rows-spanned")) > number(cell, "columns-spanned") == 1:
                for k in range(number(cell, "columns-repeated")):
                    yield column + k, top, top + rows - 1
            column += number(cell, "columns-repeated")
        top += number(row, "rows-repeated")


def _in_xlsb(archive: zipfile.ZipFile, sheet: int) -> Iterator[Merge]:
    about = list(_records(archive.read("xl/workbook.bin"), _SHEET_RECORD))[sheet]
    link = about[12 : 12 + 2 * struct.unpack_from("<I", about, 8)[0]].decode("utf-16-le")
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.bin.rels"))
    path = next(each.attrib["Target"] for each in links if each.get("Id") == link)
    for record in _records(archive.read(f"xl/{path.removeprefix('/xl/')}"), _MERGE_RECORD):
        top, bottom, left, right = struct.unpack("<4i", record)
        if left == right:
            yield left, top, bottom


def _records(content: bytes, wanted: int) -> Iterator[bytes]:
    """The records of one type. Each begins with its type and length, at seven bits to a byte."""
    offset = 0
    while offset < len(content):
        numbers = [0, 0]
        for k in range(2):
            for shift in range(0, 28, 7):
                numbers[k] |= (content[offset] & 0x7F) << shift
                offset += 1
                if content[offset - 1] < 0x80:
                    break
        if numbers[0] == wanted:
            yield content[offset : offset + numbers[1]]
        offset += numbers[1]
