"""Running the command in this process."""

import io
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple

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
