"""Recognise a file's format by its contents."""

from __future__ import annotations

import bz2
import gzip
import lzma
import re
import zipfile
from collections.abc import Callable
from contextlib import ExitStack
from typing import IO, Any

from mosslike.data.formats import labelled, workbook
from mosslike.data.formats.arff import read_arff
from mosslike.data.formats.rfiles import read_r
from mosslike.data.formats.sheet import Layout, Sheet
from mosslike.data.formats.text import read_text
from mosslike.errors import DataError, option

Reader = Callable[[IO[bytes], Layout], Sheet]

_START_BYTES, _COMMENT_BYTES = 1 << 16, 1 << 22
_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_PROTECTED = "a password-protected workbook"
_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh[1-9]1AY": bz2, b"\xfd7zXZ": lzma}
# Each table of signs gives a reader, or a name for what is not read. Here, by a file's start:
_FILES: dict[bytes, Reader | str] = {
    rb"PAR1[\x00-\x1f]|ARROW1\0": labelled.read_arrow,
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01": labelled.read_stata,
    rb"\$FL[23]|.{0,200}SPSS PORT FILE|.{400,480}SPSSPORT": labelled.read_spss,
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB": labelled.read_sas,
    rb"RD[XAB][23]\r?\n|X\n\0\0\0[\x02\x03]|A\r?\n[23](\r?\n\d{6}){2}\r?\n": read_r,
    rb"(?i)(\xef\xbb\xbf)?(\s|%[^\r\n]*+)*+@relation\s": read_arff,
    rb"%PDF": "a PDF document",
    rb"SQLite format 3": "an SQLite database",
    rb".{4}Standard (Jet|ACE) DB": "an Access database",
    rb".{8}DUCK": "a DuckDB database",
    rb"[\x03\x30\x31\x83\x8b].[\x01-\x0c][\x01-\x1f].{8}\0\0": "a dBase file",
    rb"MATLAB \d\.\d MAT": "a MATLAB file",
    rb"\x89HDF": "an HDF5 or NetCDF file",
    rb"CDF[\x01\x02\x05]": "a NetCDF file",
    rb"\x93NUMPY": "a NumPy array",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"FEA1": "a Feather file of version 1",
    rb"ORC[\x00-\x1f]": "an ORC file",
    rb"Obj\x01": "an Avro file",
    rb"\*\*COMPRESSED\*\*|LIB CONTROL": "a SAS CPORT file",
    rb"\0{12}\xc2\xea\x81\x63": "a SAS catalog of formats",
    rb".{8}ENCRYPTED": "an encrypted SPSS file",
    rb"\x28\xb5\x2f\xfd": "a Zstandard archive",
    rb"7z\xbc\xaf": "a 7-Zip archive",
    rb"Rar!\x1a": "a RAR archive",
    rb".{257}ustar": "a tar archive",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*": "an image",
    rb"\{\\rtf": "an RTF document",
    rb"\s*\\(documentclass|begin\{tab)": "a LaTeX document",
    rb"(\xef\xbb\xbf)?(CHARSET|AXIS-VERSION)=\"": "a PC-Axis file",
    rb"ID;P": "a SYLK spreadsheet",
    b"": read_text,
}
# By the names in a zip archive, one to a line, and the contents of its _TELLING members:
_TELLING = ("mimetype", "META-INF/manifest.xml", "xl/workbook.xml")
_ARCHIVES: dict[bytes, Reader | str] = {
    rb"encryption-data": _PROTECTED,
    rb"^xl/workbook\.bin|^application/\S*opendocument.spreadsheet": workbook.read_other_workbook,
    rb"purl.oclc.org/ooxml/spreadsheetml": workbook.read_other_workbook,  # openpyxl fails on Strict
    rb"^xl/workbook\d*\.xml": workbook.read_xlsx,
    rb"^mimetype$": "an OpenDocument text or drawing",
    rb"^word/document\.xml": "a Word document",
    rb"^ppt/presentation\.xml": "a PowerPoint presentation",
    rb"^Index/Document\.iwa": "an Apple Numbers or Pages document",
    rb"^(xdata\.json|internal\.sqlite)": "a jamovi or JASP file",
    rb"^outputViewer": "an SPSS output file",
}
# By the records of a compound file, or the names of its streams:
_COMPOUNDS: dict[bytes, Reader | str] = {
    # The record that begins an xls file, perhaps one that protects it from writing, and FilePass.
    rb"(?s)\x09\x08(\x10\0\0\x06\x05\0.{12}|\x08\0\0\x05\x05\0.{4})(\x86\0\0\0)?\x2f\0": _PROTECTED,
    "EncryptedPackage\0".encode("utf-16-le"): _PROTECTED,
    "WordDocument\0".encode("utf-16-le"): "a Word document",
    b"(?i)" + "book\0".encode("utf-16-le"): workbook.read_other_workbook,
    b"": "a compound document of Microsoft Office or Minitab",
}


def read_sheet(stream: IO[bytes], layout: Layout, files: ExitStack) -> Sheet:
    """Read a stream that can be rewound. Whatever has to be opened for that joins ``files``."""
    start = stream.read(_START_BYTES)
    if re.match(rb"(\xef\xbb\xbf)?\s*%", start):  # perhaps an ARFF file's opening comment
        start += stream.read(_COMMENT_BYTES)
    stream.seek(0)
    for mark, module in _COMPRESSED.items():
        if re.match(mark, start):
            return read_sheet(files.enter_context(module.open(stream, "rb")), layout, files)
    if start.startswith(_ZIP):
        archive = files.enter_context(zipfile.ZipFile(stream))
        members = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
        if len(members) == 1:
            return read_sheet(files.enter_context(archive.open(members[0])), layout, files)
        told = [archive.read(name) for name in _TELLING if name in members]
        listed = b"\n".join([*map(str.encode, members), *told])
        found = (kind for sign, kind in _ARCHIVES.items() if re.search(sign, listed, re.MULTILINE))
    elif start.startswith(_OLE):
        content = stream.read()
        found = (kind for sign, kind in _COMPOUNDS.items() if re.search(sign, content))
    else:
        found = (kind for sign, kind in _FILES.items() if re.match(sign, start, re.DOTALL))
    reader = next(found, None) or f"an archive of {len(members)} files"
    if isinstance(reader, str):
        raise DataError(
            f"the file is {reader}, which mosslike does not read; save the table as CSV"
        )
    parted = (workbook.read_xlsx, workbook.read_other_workbook, read_r, labelled.read_sas)
    if layout.sheet is not None and reader not in parted:
        raise DataError(f"{option('sheet')} applies only to workbooks, R's rda and SAS's xpt files")
    stream.seek(0)
    return reader(stream, layout)
