"""Reading and writing xlsx. Values are carried over; formatting and formulas are not."""

import math
import re
import warnings
import zipfile
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from typing import IO, Any

import openpyxl
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

from ..._core import settings
from .records import Table
from .source import LINE_LIMIT, Source

_MOST_ROWS, _MOST_COLUMNS, _LONGEST_CELL = 1_048_576, 16_384, 32_767
_LARGEST = {int: 1e15, float: math.inf}
#: The most megabytes that a part may unpack to, by its name. Only sheets are read a row at a time.
_PARTS = {"sharedStrings": 500, r"styles|workbook|theme|Types|rels$|docProps": 50, "": 4000}


class _Parser(WorkSheetParser):  # type: ignore[misc]
    """openpyxl's public reader fills in every empty row and cell; this one gives only the rest."""

    def parse_cell(self, element: Any) -> Any:
        cell, formula = super().parse_cell(element), element.find(FORMULA_TAG)
        if formula is not None and cell["value"] is None and cell["data_type"] == "n":
            # A formula with no stored result must not pass for a missing value.
            cell["value"] = f"={formula.text or ''}"
        return cell


class Sheet(Table):
    def __init__(self, source: Source, sheet: Any) -> None:
        self.source, self.title, self._sheet = source, sheet.title, sheet
        self.name = f"{source.name}, sheet {self.title!r}"

    def typed_rows(self) -> Generator[tuple[int, Sequence[Any]], None, None]:
        sheet, book, last = self._sheet, self._sheet.parent, 0
        formats = book._date_formats, book._timedelta_formats
        with _reading(self.source), sheet._get_source() as xml:
            parser = _Parser(xml, sheet._shared_strings, True, book.epoch, *formats)
            for line, row in parser.parse():
                if cells := {x["column"]: x["value"] for x in row if x["value"] is not None}:
                    if line > _MOST_ROWS or max(cells) > _MOST_COLUMNS:
                        raise ValueError(f"row {line} lies beyond the limits of a sheet")
                    yield from ((blank, []) for blank in range(last + 1, line))
                    yield (last := line), list(map(cells.get, range(1, max(cells) + 1)))


def _check_size(archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> None:
    limit = next(mb for name, mb in _PARTS.items() if re.search(name, part.filename))
    if part.file_size > limit * 10**6:
        raise ValueError(f"its part {part.filename} unpacks to over the limit of {limit:,} MB")
    with archive.open(part) as xml:
        while part.filename.endswith(".xml") and (chunk := xml.read(LINE_LIMIT)):
            if len(chunk) == LINE_LIMIT and b"<" not in chunk:
                raise ValueError(f"a cell is longer than the limit of {LINE_LIMIT:,} characters")


@contextmanager
def _reading(source: Source) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # A damaged file raises errors of zip, zlib, XML and openpyxl.
        raise ValueError(f"{source.name} is not a readable xlsx workbook ({error})") from None


@contextmanager
def open_sheets(source: Source, wanted: str | None) -> Iterator[list[Sheet]]:
    """Every sheet of the workbook, or just the one that is wanted."""
    with _reading(source), zipfile.ZipFile(source.file) as archive:
        members = archive.namelist()
        for part in archive.infolist() if "[Content_Types].xml" in members else ():
            _check_size(archive, part)
    if "content.xml" in members:
        raise ValueError(f"{source.name} is an OpenDocument file; save it as .xlsx or CSV")
    if "[Content_Types].xml" not in members:
        raise ValueError(f"{source.name} is a zip archive; unpack it")
    with warnings.catch_warnings():
        # openpyxl warns of styles and extensions, which are not carried over anyway.
        warnings.filterwarnings("ignore", module="openpyxl")
        with _reading(source):
            book = openpyxl.load_workbook(source.file, read_only=True, keep_links=False)
        with closing(book):
            titles = [sheet.title for sheet in book.worksheets]
            if wanted is not None and wanted not in titles:
                raise settings.unknown("sheet", wanted, titles)
            yield [Sheet(source, book[x]) for x in titles if wanted in (None, x)]


def write_workbook(rows: Iterable[Sequence[Any]], title: str, file: IO[bytes]) -> None:
    """Write one sheet, in which text stays text even if it starts with "="."""
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet(title)

    def cell(value: Any, line: int) -> Any:
        if type(value) not in (int, float, str) or value == "":
            return None if value == "" else value
        is_number = type(value) in _LARGEST and abs(value) < _LARGEST[type(value)]
        text = str(value)  # openpyxl itself would round a number to 16 digits.
        if len(text) > _LONGEST_CELL or ILLEGAL_CHARACTERS_RE.search(text):
            raise ValueError(f"row {line} has a cell that no workbook can hold; write CSV instead")
        written = WriteOnlyCell(sheet, text)
        written.data_type = "n" if is_number else "s"
        return written

    try:
        for line, row in enumerate(rows, 1):
            if line > _MOST_ROWS or len(row) > _MOST_COLUMNS:
                size = f"{_MOST_ROWS:,} rows and {_MOST_COLUMNS:,} columns"
                raise ValueError(f"a workbook holds at most {size}; write CSV instead")
            sheet.append([cell(value, line) for value in row])
    except BaseException:
        sheet.close()
        raise
    book.save(file)
