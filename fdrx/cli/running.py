"""What `fdrx audit` and `fdrx size` share: naming a method, and how to run the simulation."""

import argparse
import runpy
import sys
from pathlib import Path
from typing import Any

from fdrx_backends import NAMES

from ..methods import Procedure


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--seed", type=int, default=0, help="default: 0")
    add("--backend", choices=NAMES, default="numpy", help="default: numpy")
    add("--checkpoint", metavar="FOLDER", help="save progress here, and go on from it")


def options(arguments: argparse.Namespace) -> dict[str, Any]:
    chosen = {name: getattr(arguments, name) for name in ("seed", "backend", "checkpoint")}
    return chosen | {"progress": sys.stderr.isatty()}


def method_named(text: str) -> Any:
    """A name as it is; or for FILE.py:NAME, the function, procedure or class in that file."""
    file, _, name = text.rpartition(":")
    if text.endswith(".py"):
        raise ValueError(f"say which method of the file is meant, as in {text}:name")
    if not file:
        return text
    # Let the file import modules from its own folder, as a script can.
    sys.path.insert(0, str(Path(file).resolve().parent))
    try:
        names = runpy.run_path(file, run_name=Path(file).stem)
    except OSError:
        raise
    except Exception as error:
        hint = "; if it is UTF-16, save it as UTF-8" if "null bytes" in str(error) else ""
        raise ValueError(f"{file} raised {type(error).__name__}: {error}{hint}") from error
    if name not in names:
        raise ValueError(f"{file} defines nothing called {name!r}")
    method = names[name]
    return method() if isinstance(method, type) and issubclass(method, Procedure) else method
