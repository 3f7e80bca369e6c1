"""What `fdrx simulate` and `fdrx merge` do with a study: print, save and draw it."""

import argparse
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from .. import plot
from .._util import text
from .._util.files import atomic_write, file_identity
from ..simulation import Study
from ..simulation._columns import spread
from . import figures


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--save", metavar="FILE", help="save the study, for Study.load or merge")
    parser.add_argument("--csv", metavar="FILE", help="write every rate as CSV")
    parser.add_argument(
        "--outcomes", metavar="FILE", help="write each replicate's results as CSV; needs pandas"
    )
    figures.add_argument(parser, "FDR and power")


def check_targets(
    arguments: argparse.Namespace, study_file: str | None = None, checkpoint: str | None = None
) -> None:
    """Refuse an output that cannot be written, or that would replace the study file."""
    outputs = arguments.plot, arguments.save, arguments.csv, arguments.outcomes
    figures.check_targets(*outputs)
    for output in filter(None, outputs):
        if checkpoint and file_identity(output) == file_identity(checkpoint):
            raise ValueError("two of the output files are the same")
        if study_file and Path(output).is_file() and Path(output).samefile(study_file):
            raise ValueError(f"{output} is the study file, which would be lost")
    if arguments.outcomes and not find_spec("pandas"):
        raise ImportError("--outcomes needs pandas; install it")


def report(study: Study, arguments: argparse.Namespace) -> None:
    """Each output is tried even if another has failed. The stack runs them from the last."""
    with ExitStack() as stack:
        if arguments.plot:
            stack.callback(_draw, study, arguments.plot)
        stack.callback(print, study)
        if arguments.outcomes:
            stack.callback(_write_outcomes, study, arguments.outcomes)
        if arguments.csv:
            stack.callback(study.to_csv, arguments.csv)
        if arguments.save:
            stack.callback(study.save, arguments.save)


def _write_outcomes(study: Study, path: str) -> None:
    table = study.outcomes()
    if any(isinstance(x, np.ndarray) for record in study.records() for x in record.values()):
        table = type(table)(spread(table.to_dict("records")))
    table = table.rename(columns=text.inert)
    for name in table.select_dtypes(exclude=["number", "bool"]):
        table[name] = table[name].map(lambda x: text.inert(x) if isinstance(x, str) else x)
    with atomic_write(path) as file:
        table.to_csv(file, index=False, lineterminator="\n")


def _draw(study: Study, path: str) -> None:
    """Against the setting that has the most values, if any varies."""
    records, names = study.records(), [name for name in study.varying if name != "model"]
    if not names:
        with figures.panels(path, 1, 3) as axes:
            for draw, ax in zip((plot.fdr, plot.power, plot.fdp_distribution), axes, strict=True):
                draw(study, ax=ax)
        return

    def merit(name: str) -> tuple[bool, int]:
        values = {record[name] for record in records}
        return all(type(value) in (int, float) for value in values), len(values)

    rates = [name for name in ("fdr", "power", "power_diff") if name in records[0]]
    with figures.saved(path) as figure:
        plot.study(study, max(names, key=merit), rates, figure=figure)
