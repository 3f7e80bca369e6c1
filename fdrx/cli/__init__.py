"""The command `fdrx`. Its flags are public; these modules are not."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from .._util.text import printable
from .._version import __version__
from . import (
    adjust,
    audit,
    check,
    console,
    info,
    merge,
    methods,
    reproduce,
    simulate,
    size,
    stopping,
)
from .summary import in_flags


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="fdrx",
        description="False discovery rates: adjust a table, or run a study.",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"fdrx {__version__}")
    commands = top.add_subparsers(title="commands", metavar="COMMAND")
    for module in (adjust, simulate, audit, size, merge, reproduce, methods, info, check):
        name, summary = module.__name__.rpartition(".")[2], module.__doc__
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        command.set_defaults(run=module.run)
        if hasattr(module, "add_arguments"):
            module.add_arguments(command)
    return top


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. The status is 0, 1 if a check or a study fails, or 2 for bad input."""
    console.spell_out_symbols()
    arguments = parser().parse_args(argv)
    if not hasattr(arguments, "run"):
        parser().print_help()
        return 0
    try:
        with warnings.catch_warnings(), stopping.tidily():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = _show_warning
            status: int = arguments.run(arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        _say("interrupted")
        return 130
    except OSError as error:
        _give_up_output()
        if console.is_broken_pipe(error):  # The reader has all it wants, as `head` does.
            return 141
        _say(f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}")
        return 2
    except (ValueError, TypeError, ImportError, RuntimeError, MemoryError) as error:
        _say(f"error: {str(error) or type(error).__name__}")
        return 2
    return status


def _give_up_output() -> None:
    """Drop what standard output cannot take, or Python would try again at exit, and complain."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    _say(f"warning: {in_flags(str(message))}")


def _say(message: str) -> None:
    print(f"fdrx: {printable(message)}", file=sys.stderr)
