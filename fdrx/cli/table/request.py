"""What the user has said about a table."""

from typing import NamedTuple


class Request(NamedTuple):
    columns: list[str]
    scale: str | None
    by: list[str]
    #: Columns, each with a value that marks a test.
    where: list[tuple[str, str]]
    covariate: str | None
    #: The cells that mean "missing", in lower case.
    missing: frozenset[str]
    sheet: str | None
    hash_rows: str | None
    extra_cell: str | None
