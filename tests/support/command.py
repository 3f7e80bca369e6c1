"""Running the command in this process."""

import io
import re
import tempfile
import zipfile
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple

import openpyxl

from fdrx.cli import main


class Result(NamedTuple):
    status: int
    out: str
    err: str


def fdrx_command(*arguments):
    out, err = io.TextIOWrapper(io.BytesIO(), "utf-8", newline=""), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        status = main([str(argument) for argument in arguments])
    out.flush()
    return Result(status, out.buffer.getvalue().decode(errors="surrogateescape"), err.getvalue())


def adjust(content, *flags, name="table.txt"):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return fdrx_command("adjust", path, *flags)


def table(text):
    """ " / " parts lines, and "→" is a tab."""
    return text.replace(" / ", "\n").replace("→", "\t") + "\n"


def added(result):
    """The new adjusted values, whatever the separator."""
    assert result.status == 0, result.err
    number = r"NA|[01](?:\.\d+|,0\d+)?|[\d.]+e-\d+"
    values = re.findall(rf'[\s,;"]({number})"?[\s,;]+(?:TRUE|FALSE)', result.out)
    return [x.replace(",", ".") for x in values]


def workbook(sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
            for cell in sheet[sheet.max_row]:
                if str(cell.value).startswith("=text"):
                    cell.data_type = "s"
    book.save(buffer)
    return buffer.getvalue()


def repacked(changes, rows=(("g", "p"), ("gene", 0.5))):
    """A workbook, with a function applied to the bytes of each part that is named."""
    with zipfile.ZipFile(io.BytesIO(workbook({"a": rows}))) as original:
        parts = {x: original.read(x) for x in original.namelist()}
    parts |= {name: change(parts.get(name, b"")) for name, change in changes.items()}
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, True, 1) as archive:
        for name, data in parts.items():
            archive.writestr(name, data)
    return buffer.getvalue()
