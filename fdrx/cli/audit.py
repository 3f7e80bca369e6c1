"""Try a method in known hard cases, and search for worse; exit with 1 if it breaks its promise."""

import argparse
from typing import Any

from .. import plot
from .._questions.audit import audit
from .._questions.promise import KINDS, RATES, UNSTATED
from .._questions.report import Audit
from .._util.files import atomic_write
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
    add("--scenarios", metavar="NAME", nargs="+", help="default: the whole battery, and the search")
    add("--replicates", type=int, help="the most for a scenario; default: by the level")
    add("--rate", help=f"one of {', '.join(RATES)}; default: the method's own, or FDR")
    add(
        "--dependence",
        choices=KINDS,
        help="what the method allows; default: its own, or independent",
    )
    add("--fdp", type=float, help="the proportion that FDX is about; default: its own, or 0.1")
    add("--margin", type=float, default=0.1, help="the smallest excess to look for; default: 0.1")
    add("--no-search", action="store_true", help="run the battery alone")
    add("--budget", type=int, help="the most replicates for the search; default: by the level")
    add("--json", metavar="FILE", help="write the report as JSON, or for several methods a list")
    running.add_arguments(parser)
    figures.add_argument(parser, "error and power in each scenario, and around the worst case")


def run(arguments: argparse.Namespace) -> int:
    names = list(PROCEDURES) if arguments.method == ["all"] else arguments.method
    if arguments.checkpoint and len(names) > 1:
        raise ValueError("--checkpoint is for one method at a time")
    figures.check_targets(arguments.plot, arguments.json)
    reports: list[Audit] = []
    for method in [running.method_named(name) for name in names]:
        report = audit(
            method, arguments.alpha,
            scenarios=arguments.scenarios, replicates=arguments.replicates, fdp=arguments.fdp,
            margin=arguments.margin, search=not arguments.no_search, budget=arguments.budget,
            guarantee=_guarantee(method, arguments), **running.options(arguments),
        )  # fmt: skip
        print("\n" * bool(reports) + repr(report), flush=True)
        reports.append(report)
    if arguments.json:
        each = ",\n".join(report.to_json() for report in reports)
        with atomic_write(arguments.json) as file:
            file.write((each if len(reports) == 1 else f"[{each}]").encode())
    if arguments.plot:
        with figures.saved(arguments.plot) as figure:
            plot.audit(reports, figure=figure)
    for report in reports:
        if all(row["verdict"] == "failed" for row in report.records()):
            raise ValueError(f"{report.method} failed in every replicate, so it was not judged")
    return int(any(report.broken for report in reports))


def _guarantee(method: Any, arguments: argparse.Namespace) -> Any:
    own = as_study_method(method).guarantee or UNSTATED
    if own.proof == "refuted" and (arguments.rate or arguments.dependence):
        own = own._replace(proof="unproved")  # It is the user's claim now.
    return own._replace(
        error_rate=arguments.rate or own.error_rate,
        dependence=arguments.dependence or own.dependence,
    )
