"""Reading and writing xlsx. Values are carried over; formatting and formulas are not."""

import warnings
import zipfile
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import islice
from typing import IO, Any

import openpyxl
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

from ..._core import settings
from .records import Block, Table
from .source import Source

_MOST_ROWS, _LONGEST_CELL = 1_048_576, 32_767


class Sheet(Table):
    def __init__(self, source: Source, values: Any, formulas: Any) -> None:
        self.source, self.title = source, values.title
        self.name = f"{source.name}, sheet {self.title!r}"
        self._sheets = (values, formulas)
        for sheet in self._sheets:
            sheet.reset_dimensions()  # Some programs write a wrong size.

    def typed_rows(self) -> Generator[tuple[int, Sequence[Any]], None, None]:
        values, formulas = self._sheets
        with _reading(self.source):
            pairs = zip(values.iter_rows(), formulas.iter_rows(values_only=True), strict=True)
            for line, (cells, written) in enumerate(pairs, 1):
                row = [_value(cell, formula) for cell, formula in zip(cells, written, strict=True)]
                while row and row[-1] is None:
                    row.pop()
                yield line, row

    def blocks(self) -> Generator[Block, None, None]:
        with closing(self.typed_rows()) as rows:
            while some := list(islice(rows, 1000)):
                texts = [["" if x is None else str(x) for x in row] for _, row in some]
                yield Block(texts, [line for line, _ in some])


def _value(cell: Any, formula: Any) -> Any:
    """A formula that was never calculated stands as its text: it is not a missing value."""
    if cell.value is None and formula is not None and cell.data_type == "n":
        return getattr(formula, "text", formula)
    return cell.value


@contextmanager
def _reading(source: Source) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # A damaged file raises errors of zip, zlib, XML and openpyxl.
        raise ValueError(f"{source.name} is not a readable xlsx workbook ({error})") from None


@contextmanager
def open_sheets(source: Source, wanted: str | None) -> Iterator[list[Sheet]]:
    """Every sheet of the workbook, or just the one that is wanted."""
    with _reading(source):
        members = zipfile.ZipFile(source.file).namelist()
    if "[Content_Types].xml" not in members:
        what = (
            "an OpenDocument file; save it as .xlsx or CSV"
            if "content.xml" in members
            else "a zip archive; unpack it"
        )
        raise ValueError(f"{source.name} is {what}")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # They are about styles.
        with _reading(source):
            values, formulas = (
                openpyxl.load_workbook(source.file, read_only=True, data_only=only)
                for only in (True, False)
            )
        with closing(values), closing(formulas):
            titles = [sheet.title for sheet in values.worksheets]
            if wanted is not None and wanted not in titles:
                raise settings.unknown("sheet", wanted, titles)
            yield [Sheet(source, values[x], formulas[x]) for x in titles if wanted in (None, x)]


def write_workbook(rows: Iterable[Sequence[Any]], title: str, file: IO[bytes]) -> None:
    """Write one sheet, in which text stays text even if it starts with "="."""
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet(title)

    def cell(value: Any, line: int) -> Any:
        if not isinstance(value, str):
            return value
        if len(value) > _LONGEST_CELL or ILLEGAL_CHARACTERS_RE.search(value):
            raise ValueError(
                f"row {line} has a cell that a workbook cannot hold; write CSV instead"
            )
        text = WriteOnlyCell(sheet, value)
        text.data_type = "s"
        return text if value else None

    try:
        for line, row in enumerate(rows, 1):
            if line > _MOST_ROWS:
                raise ValueError(f"a workbook holds at most {_MOST_ROWS:,} rows; write CSV instead")
            sheet.append([cell(value, line) for value in row])
    except BaseException:
        sheet.close()
        raise
    book.save(file)
