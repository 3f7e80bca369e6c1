"""What the user has said about a table."""

from typing import NamedTuple

from .missing import Missing


class Request(NamedTuple):
    columns: list[str]
    scale: str | None
    by: list[str]
    #: Columns, each with a value that marks a test.
    where: list[tuple[str, str]]
    covariate: str | None
    missing: Missing
    sheet: str | None
    hash_rows: str | None
    extra_cell: str | None
    #: Of text that does not show its own.
    encoding: str
