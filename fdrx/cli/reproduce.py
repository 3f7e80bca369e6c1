"""Run the published studies again, and compare with the papers."""

import argparse
import math
import sys
from importlib import import_module

from fdrx_backends import NAMES

from .._core import settings
from .._core.text import aligned
from ..papers import STUDIES
from ..papers.checks import TOLERANCE, Check, Runner
from . import figures


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"{', '.join(STUDIES)}; by default, all"
    )
    parser.add_argument(
        "--quick", action="store_true", help="use a twentieth of the replicates, but at least 200"
    )
    parser.add_argument("--seed", type=int, default=0, help="default: 0")
    parser.add_argument("--backend", choices=NAMES, default="numpy", help="default: numpy")
    figures.add_argument(parser, "each comparison's distance")


def run(arguments: argparse.Namespace) -> int:
    known = {name: name for name in STUDIES}
    names = [settings.look_up("study", name, known) for name in arguments.names or STUDIES]
    figures.check_targets(arguments.plot)
    runner = Runner(
        0.05 if arguments.quick else 1.0, arguments.seed, arguments.backend, sys.stderr.isatty()
    )
    results = {}
    for name in names:
        results[name] = list(import_module(f"fdrx.papers.{name}").checks(runner))
        print(f"{name}\n{_table(results[name])}\n\n{name} {_verdict(results[name])}\n", flush=True)
    if arguments.plot:
        _draw(arguments.plot, results)
    return int(any(check.is_far for checks in results.values() for check in checks))


def _table(checks: list[Check]) -> str:
    rows = [["", "fdrx", "paper", "distance", ""]]
    for check in checks:
        distance = "-" if math.isnan(check.distance) else f"{check.distance:+.1f}"
        remark = "DIFFERS" if check.is_far else ""
        rows.append([check.label, f"{check.ours:.4g}", check.paper, distance, remark])
    return aligned(rows)


def _verdict(checks: list[Check]) -> str:
    compared = [check for check in checks if not math.isnan(check.distance)]
    near, skipped = sum(not check.is_far for check in compared), len(checks) - len(compared)
    return (
        f"{'DOES NOT REPRODUCE' if near < len(compared) else 'reproduces'}: {near} of "
        f"{len(compared)} "
        f"comparisons are within {TOLERANCE:g} combined standard errors"
        + (f"; {skipped} conditional rates have too few rejections to compare" if skipped else "")
    )


def _draw(path: str, results: dict[str, list[Check]]) -> None:
    with figures.panels(path, len(results), 1, width=8) as axes:
        for ax, (name, checks) in zip(axes, results.items(), strict=True):
            ax.axhspan(-TOLERANCE, TOLERANCE, color="0.92")
            distances = [max(min(check.distance, 20), -20) for check in checks]
            ax.scatter(
                range(1, len(checks) + 1),
                distances,
                s=12,
                c=["C3" if x.is_far else "C0" for x in checks],
            )
            ax.set(
                title=name,
                xlabel="comparison, in the order printed",
                ylabel="distance in standard errors",
            )
