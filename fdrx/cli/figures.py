"""The `--plot FILE` option: a figure that is written without a display."""

import argparse
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .._util.files import atomic_write, check_name, check_writable, file_identity


def add_argument(parser: argparse.ArgumentParser, what: str) -> None:
    parser.add_argument("--plot", metavar="FILE", help=f"draw {what} in a .png, .pdf or .svg file")


def check_targets(plot: str | None, *others: str | None) -> None:
    """Fail before the work, not after it, if a result will have nowhere to go."""
    names = [name for name in (plot, *others) if name]
    for name, path in zip(names, paths := list(map(Path, names)), strict=True):
        check_name(name)
        if path.is_dir() or name.endswith(("/", os.sep)):
            raise ValueError(f"cannot write {name}: it is a folder")
        if not (path.exists() or path.resolve().parent.is_dir()):
            raise ValueError(f"cannot write {name}: its folder does not exist")
        check_writable(path)
    if len(set(map(file_identity, paths))) < len(paths):
        raise ValueError("two of the output files are the same")
    if plot:
        try:
            from matplotlib.backend_bases import FigureCanvasBase
        except ImportError as error:
            raise ImportError(
                "--plot needs Matplotlib; install fdrx with the extra 'plot'"
            ) from error
        if _format(plot) not in FigureCanvasBase.get_supported_filetypes():
            raise ValueError(
                f"cannot tell the format of {plot}; end its name in .png, .pdf or .svg"
            )


@contextmanager
def saved(path: str) -> Iterator[Any]:
    """A figure to draw on, which is saved to `path` afterwards."""
    from matplotlib.figure import Figure

    figure = Figure(layout="constrained")
    yield figure
    with atomic_write(path) as file:
        figure.savefig(file, format=_format(path), dpi=110)


@contextmanager
def panels(path: str, rows: int, columns: int) -> Iterator[Any]:
    """`saved`, as a grid of axes."""
    with saved(path) as figure:
        figure.set_size_inches(4.6 * columns, 3.5 * rows)
        yield figure.subplots(rows, columns, squeeze=False).ravel()


def _format(path: str) -> str:
    return Path(path).suffix[1:].lower()
