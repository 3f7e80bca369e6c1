"""Writing xlsx."""

import io
import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import IO, Any

import openpyxl
from openpyxl.cell import WriteOnlyCell

from . import sheets

_LARGEST = {int: 1e15, float: math.inf}
_NO_CHARACTER = re.compile("[\ud800-\udfff\ufffe\uffff]")


def write_workbook(rows: Iterable[Sequence[Any]], title: str, file: IO[bytes]) -> None:
    """Write one sheet, in which text stays text even if it starts with "="."""
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet(title)
    try:
        for line, row in enumerate(rows, 1):
            sheets.check_size(line, len(row))
            sheet.append([_cell(sheet, value, line) for value in row])
    except BaseException:
        with suppress(Exception):  # The first error is the one to tell.
            sheet.close()
        raise
    sheet.close()
    # After a failed write, openpyxl would leave its archive to complain when it is collected.
    book.save(packed := io.BytesIO())
    file.write(packed.getbuffer())


def _cell(sheet: Any, value: Any, line: int) -> Any:
    if type(value) not in (int, float, str) or value == "":
        return None if value == "" else value
    is_number = type(value) in _LARGEST and abs(value) < _LARGEST[type(value)]
    # openpyxl itself would round a number to 16 digits.
    text = str(value) if is_number else _checked(sheets.escaped(str(value)), line)
    cell = WriteOnlyCell(sheet, text)
    cell.data_type = "n" if is_number else "s"
    return cell


def _checked(text: str, line: int) -> str:
    if found := _NO_CHARACTER.search(text):
        fault = f"U+{ord(found[0]):04X}"
    elif len(text) > sheets.LONGEST_CELL:
        fault = f"over {sheets.LONGEST_CELL:,} characters"
    else:
        return text
    raise ValueError(
        f"row {line} has a cell that no workbook can hold ({fault}); write CSV instead"
    )
