"""Reading xlsx. Values are carried over; formatting and formulas are not."""

import warnings
from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any
from xml.etree.ElementTree import Element

from openpyxl.reader.excel import ExcelReader
from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format, is_timedelta_format
from openpyxl.worksheet._reader import FORMULA_TAG, ROW_TAG, WorkSheetParser
from openpyxl.xml.constants import ARC_CONTENT_TYPES, ARC_STYLE, SHARED_STRINGS, SHEET_MAIN_NS

from ..._inputs import settings
from .archive import SHEET, STYLES, TEXT, Archive
from .records import Table
from .sheets import MOST_COLUMNS, MOST_ROWS, unescaped
from .source import Source

_STRING, _RUN, _TEXT, _NUMBER_FORMATS, _CELL_STYLES = (
    f"{{{SHEET_MAIN_NS}}}{tag}" for tag in ("si", "r", "t", "numFmts", "cellXfs")
)
_LONGEST_FORMAT, _MOST_SHEETS = 255, 1000


class _Parser(WorkSheetParser):  # type: ignore[misc]
    """openpyxl's public reader fills in every empty row and cell; this one gives only the rest."""

    def parse_cell(self, element: Any) -> Any:
        cell, formula = super().parse_cell(element), element.find(FORMULA_TAG)
        if formula is not None and cell["value"] is None and cell["data_type"] == "n":
            # A formula with no stored result must not pass for a missing value.
            cell["value"] = f"={formula.text or ''}"
        elif cell["data_type"] == "s" and cell["value"] and element.get("t") != "s":
            cell["value"] = unescaped(cell["value"])
        return cell


class _Book:
    """What the sheets share. `openpyxl.load_workbook` would build every part's whole tree."""

    def __init__(self, source: Source, archive: Archive) -> None:
        self.archive, reader = archive, ExcelReader(source.file, read_only=True, keep_links=False)
        reader.archive.close()
        reader.archive = archive
        reader.read_manifest()
        reader.read_workbook()
        members = set(archive.namelist())
        #: The part that holds each sheet, by its title.
        self.parts = {
            sheet.name: link.target
            for sheet, link in reader.parser.find_sheets()
            if link.target in members and "chartsheet" not in link.Type
        }
        self._epoch, self._strings = reader.wb.epoch, list[str]()
        styles = self._number_formats() if ARC_STYLE in members else []
        self._dates, self._durations = set[int](), set[int]()
        for found, test in ((self._dates, is_date_format), (self._durations, is_timedelta_format)):
            codes = set(filter(test, set(styles)))
            found.update(i for i, code in enumerate(styles) if code in codes)
        if shared := reader.package.find(SHARED_STRINGS):
            archive.check(name := shared.PartName[1:], TEXT)
            self._strings = list(map(_text, archive.records(name, [_STRING])))

    def _number_formats(self) -> list[str | None]:
        """That of each style of cell. It alone tells a date from a number."""
        self.archive.check(ARC_STYLE, STYLES)
        codes, used = dict(BUILTIN_FORMATS), list[int]()
        for record in self.archive.records(ARC_STYLE, [_NUMBER_FORMATS, _CELL_STYLES]):
            ids = [int(x.get("numFmtId", 0)) for x in record]
            if record.tag == _CELL_STYLES:
                used = ids
            else:
                # Excel allows none longer, and openpyxl's tests take quadratic time.
                given = (x.get("formatCode", "")[:_LONGEST_FORMAT] for x in record)
                codes.update(zip(ids, given, strict=True))
        return list(map(codes.get, used))

    def rows(self, title: str) -> Iterator[tuple[int, list[Any]]]:
        parser = _Parser(None, self._strings, True, self._epoch, self._dates, self._durations)
        for row in self.archive.records(self.parts[title], [ROW_TAG]):
            yield parser.parse_row(row)
            parser.row_dimensions.clear()


def _text(string: Element) -> str:
    runs = [string, *string.findall(_RUN)]
    return "".join(unescaped(run.findtext(_TEXT, "")) for run in runs)


class Sheet(Table):
    def __init__(self, source: Source, book: _Book, title: str) -> None:
        self.source, self.title, self._book = source, title, book
        self.name = f"{source.name}, sheet {title!r}"
        with _reading(source):
            book.archive.check(book.parts[title], SHEET)

    def typed_rows(self) -> Generator[tuple[int, Sequence[Any]], None, None]:
        last = 0
        with _reading(self.source):
            for count, (line, row) in enumerate(self._book.rows(self.title), 1):
                if count > MOST_ROWS:
                    raise ValueError(f"a sheet is over the limit of {MOST_ROWS:,} rows")
                if cells := {x["column"]: x["value"] for x in row if x["value"] is not None}:
                    if line > MOST_ROWS or max(cells) > MOST_COLUMNS:
                        raise ValueError(f"row {line} lies beyond the limits of a sheet")
                    yield from ((blank, []) for blank in range(last + 1, line))
                    yield line, list(map(cells.get, range(1, max(cells) + 1)))
                    last = max(last, line)


@contextmanager
def _reading(source: Source) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise MemoryError(f"there is too little memory to read {source.name}") from None
    except Exception as error:  # A damaged file raises errors of zip, zlib, XML and openpyxl.
        raise ValueError(f"{source.name} is not a readable xlsx workbook ({error})") from None


@contextmanager
def open_sheets(source: Source, wanted: str | None) -> Iterator[list[Sheet]]:
    """Every sheet of the workbook, or just the one that is wanted."""
    with ExitStack() as stack, warnings.catch_warnings():
        # openpyxl warns of what is not carried over anyway.
        warnings.filterwarnings("ignore", module="openpyxl")
        with _reading(source):
            archive = stack.enter_context(Archive(source))
        if "content.xml" in archive.namelist():
            raise ValueError(f"{source.name} is an OpenDocument file; save it as .xlsx or CSV")
        if ARC_CONTENT_TYPES not in archive.namelist():
            raise ValueError(f"{source.name} is a zip archive; unpack it")
        with _reading(source):
            book = _Book(source, archive)
        if wanted is not None and wanted not in book.parts:
            raise settings.unknown("sheet", wanted, list(book.parts))
        if wanted is None and len(book.parts) > _MOST_SHEETS:
            limit = f"the limit of {_MOST_SHEETS:,} sheets to search"
            raise ValueError(f"{source.name} has over {limit}; choose one with --sheet")
        yield [Sheet(source, book, title) for title in book.parts if wanted in (None, title)]
