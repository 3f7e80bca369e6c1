"""What a sheet of a workbook can hold, and how its text is escaped."""

import re

MOST_ROWS, MOST_COLUMNS, LONGEST_CELL = 1_048_576, 16_384, 32_767
_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")
# An underscore that would start an escape, and what XML forbids or would make a line feed of.
_SPECIAL = re.compile(r"_(?=x[0-9A-Fa-f]{4}[_\0-\x1f])|[\0-\x08\x0b\x0c\x0e-\x1f]|\r(?!\n)")


def check_size(rows: int, columns: int) -> None:
    if rows > MOST_ROWS or columns > MOST_COLUMNS:
        size = f"{MOST_ROWS:,} rows and {MOST_COLUMNS:,} columns"
        raise ValueError(f"a workbook holds at most {size}; write CSV instead")


def escaped(text: str) -> str:
    return _SPECIAL.sub(lambda found: f"_x{ord(found[0]):04X}_", text)


def unescaped(text: str) -> str:
    if "_x" not in text:
        return text
    units = _ESCAPE.sub(lambda found: chr(int(found[1], 16)), text)
    # Two escapes may be the halves of one character.
    return units.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
