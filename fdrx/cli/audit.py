"""Try a method where procedures are known to break; exit with 1 if it breaks its promise."""

import argparse
from typing import Any

from .. import plot
from .._questions.audit import audit
from .._questions.promise import UNSTATED
from .._questions.report import Audit
from ..methods._names import PROCEDURES
from ..simulation._setup import as_study_method
from . import figures, running


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "method",
        metavar="METHOD",
        nargs="+",
        help="a name that 'fdrx methods' lists, or all; or FILE.py:NAME, which runs that file",
    )
    add("--alpha", type=float, default=0.05, help="default: 0.05")
    add("--scenarios", metavar="NAME", nargs="+", help="default: the whole battery")
    add("--replicates", type=int, help="the most for a scenario; default: by the level")
    add("--rate", help="FDR, pFDR, FDX, pFDX, FWER or PCER; default: the method's own, or FDR")
    add(
        "--dependence",
        choices=("independent", "positive", "weak", "any"),
        help="what the method allows; default: its own, or independent",
    )
    add("--fdp", type=float, help="the proportion that FDX is about; default: its own, or 0.1")
    running.add_arguments(parser)
    figures.add_argument(parser, "error and power in each scenario")


def run(arguments: argparse.Namespace) -> int:
    names = list(PROCEDURES) if arguments.method == ["all"] else arguments.method
    if arguments.checkpoint and len(names) > 1:
        raise ValueError("--checkpoint is for one method at a time")
    figures.check_targets(arguments.plot)
    reports: list[Audit] = []
    for method in [running.method_named(name) for name in names]:
        report = audit(
            method, arguments.alpha,
            scenarios=arguments.scenarios, replicates=arguments.replicates, fdp=arguments.fdp,
            guarantee=_guarantee(method, arguments), **running.options(arguments),
        )  # fmt: skip
        print("\n" * bool(reports) + repr(report), flush=True)
        reports.append(report)
    if arguments.plot:
        with figures.saved(arguments.plot) as figure:
            plot.audit(reports, figure=figure)
    return int(any(report.broken for report in reports))


def _guarantee(method: Any, arguments: argparse.Namespace) -> Any:
    own = as_study_method(method).guarantee or UNSTATED
    return own._replace(
        error_rate=arguments.rate or own.error_rate,
        dependence=arguments.dependence or own.dependence,
    )
