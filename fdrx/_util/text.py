"""Showing users' text without letting a terminal or a spreadsheet act on it."""

from collections.abc import Sequence


def printable(text: str) -> str:
    """`text` with control characters spelt out."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def inert(text: str) -> str:
    """`text` with an apostrophe in front, if a spreadsheet would take it for a formula."""
    if len(text) < 2 or not text.lstrip().startswith(("=", "+", "-", "@")):
        return text
    try:
        float(text.replace(",", "."))
    except ValueError:
        return f"'{text}"
    return text


def aligned(rows: Sequence[Sequence[str]], left: int = 1) -> str:
    """A plain table. The first `left` columns are flush left, and the others flush right."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = (
        "  ".join(
            c.ljust(w) if i < left else c.rjust(w)
            for i, (c, w) in enumerate(zip(row, widths, strict=True))
        )
        for row in cells
    )
    return "\n".join(line.rstrip() for line in lines)


def cell(value: object) -> str:
    """A setting as short text."""
    return f"{value:.10g}" if isinstance(value, float) else "-" if value is None else str(value)
