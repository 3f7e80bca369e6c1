"""Telling a table's rows of data from its comments, blank lines and repeated headers."""

import re
from dataclasses import dataclass, field

from . import numbers
from .layout import Layout
from .names import same_name
from .records import Block, Table, bare, clean, is_blank, quote, starts_with_hash, trimmed
from .request import Request

_MOST_PADDING = 20_000_000
_SPREADSHEET_ERROR = re.compile(r"#(N/?A|NAME\?|REF!|VALUE!|DIV/0!|NUM!|NULL!)", re.IGNORECASE)
_ENDS_IN_NUMBER = re.compile(r"[\s,;|][<>]?(\d*[.,]\d+([eE][+-]?\d+)?|\d[eE]-\d+)$")


@dataclass
class RowSorter:
    table: Table
    layout: Layout
    request: Request
    #: By line, how many cells a row lacks; negative if it ends in extra empty ones.
    lacking: dict[int, int] = field(default_factory=dict)
    short_rows: int = 0
    #: The rows below the header that were left out because they start with #.
    comments: int = 0
    _padding: int = 0
    #: The lines that repeat the header.
    headers: list[int] = field(default_factory=list)

    def data_in(self, block: Block) -> Block:
        """The rows of data, each as wide as the header."""
        rows, lines = block
        layout = self.layout
        if lines[0] > layout.header_line and self._is_plainly_data(rows):
            return block
        kept = Block([], ends := [])
        for row, line in zip(rows, lines, strict=True):
            if line <= layout.header_line or is_blank(row):
                continue
            if layout.is_header(row):
                self.headers.append(line)
            elif not self._is_comment(row, line):
                fitted = [[x] for x in trimmed(row)] if layout.sideways else [self._fit(row, line)]
                kept.rows.extend(fitted)
                ends.extend([line] * len(fitted))
        return kept

    def _is_plainly_data(self, rows: list[list[str]]) -> bool:
        """A quick look, which errs on the side of no."""
        names, j = self.layout.names, self.layout.columns[0]
        if set(map(len, rows)) != {len(names)} or "#!{" in "".join(map("".join, rows)):
            return False
        starts = "".join([row[0][:1] or " " for row in rows])
        if "#" in starts or " " in starts or not starts.isprintable():
            return False
        return not self.layout.has_header or bare(names[j]) not in "\n".join([x[j] for x in rows])

    def _is_comment(self, row: list[str], line: int) -> bool:
        first, names, j = clean(row[0]), self.layout.names, self.layout.columns[0]
        # Perseus writes the types of its columns in such rows.
        if any(cell.startswith("#!{") for cell in row) and not self._has_p(row):
            return True
        if not starts_with_hash(row):
            return False
        if _SPREADSHEET_ERROR.fullmatch(first) or first in self.request.missing:
            return False
        is_like_header = len(row) > 1 and starts_with_hash(names) and not first.startswith("##")
        if is_like_header and any(same_name(cell, names[j]) for cell in row):
            raise self.error(line, "this is a second header, with other columns than the first")
        choice, has_p = self.request.hash_rows, self._has_p(row)
        if has_p and choice is None:
            raise self.error(
                line,
                f"{quote(first)} starts with #, but the row looks like data; say which it "
                "is with --hash-rows data or --hash-rows comments",
            )
        is_prose = first.split()[0].strip("#") == "" or len(trimmed(row)) == 1
        is_data = choice == "data" and (has_p or not is_prose)
        self.comments += not is_data
        return not is_data

    def _has_p(self, row: list[str]) -> bool:
        """Whether the row could be one of the table's, with a value in the place of a p-value."""
        layout = self.layout
        width = len(layout.names)
        least = width - (layout.extra_cell == "last") if self.table.aligned else 0
        if len(row) < least or len(trimmed(row)) > width:
            return False
        return any(numbers.is_value(row[j]) for j in layout.columns if j < len(row))

    def _fit(self, row: list[str], line: int) -> list[str]:
        width, cells = len(self.layout.names), trimmed(row)
        if len(row) == width:
            return row
        lone = len(cells) == 1 and self.layout.columns[0] > 0
        no_note = self.layout.extra_cell == "last" and len(row) == width - 1
        shifted = self.table.aligned and not no_note
        is_text, mark = not self.table.source.is_workbook, self.table.separator
        # Two ditto marks in one row look like a quoted cell with separators at its ends.
        dittos = is_text and any(x[:1] == mark == x[-1:] for x in cells)
        unsplit = lone and _ENDS_IN_NUMBER.search(clean(cells[0]))
        if len(cells) > width or shifted or dittos or unsplit:
            sizes = f"the row has {len(row)} cells, but the table has {width} columns"
            raise self.error(line, f"{sizes}; look for a stray or missing separator or quote")
        self.lacking[line] = width - len(row)
        self._padding += (width - len(row)) * (width - len(row) > 100)
        if self._padding > _MOST_PADDING:
            raise self.error(line, f"short rows lack over the limit of {_MOST_PADDING:,} cells")
        self.short_rows += len(row) < width and is_text and not no_note
        return (row + [""] * width)[:width]

    def error(self, line: int, message: str) -> ValueError:
        return ValueError(f"{self.table.name}, line {line}: {message}")
