"""Run the published studies again, and compare with the papers."""

import argparse
import math
import sys
from importlib import import_module
from typing import Any

import numpy as np

from fdrx_backends import NAMES

from .._inputs import settings
from .._util.text import aligned
from ..papers import STUDIES
from ..papers.checks import TOLERANCE, Check, Panel, Runner
from ..plot._axes import GUIDE, axis_name, line_style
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
    parser.add_argument(
        "--hedenfalk", metavar="FILE", help="the p-values for Chi and Tan's Figure 1, one on a line"
    )
    figures.add_argument(parser, "the papers' figures, from our numbers,")


def run(arguments: argparse.Namespace) -> int:
    known = {name: name for name in STUDIES}
    names = [settings.look_up("study", name, known) for name in arguments.names or STUDIES]
    figures.check_targets(arguments.plot)
    runner = Runner(
        0.05 if arguments.quick else 1.0, arguments.seed, arguments.backend, sys.stderr.isatty(),
        _hedenfalk(arguments.hedenfalk) if arguments.hedenfalk else None,
    )  # fmt: skip
    panels, failed = {}, False
    for name in names:
        results = list(import_module(f"fdrx.papers.{name}").results(runner))
        checks = [x for x in results if isinstance(x, Check)]
        panels[name] = [x for x in results if isinstance(x, Panel)]
        failed |= any(check.is_far for check in checks)
        print(f"{name}\n{_table(checks)}\n\n{name} {_verdict(checks)}\n", flush=True)
    if arguments.plot:
        _draw(arguments.plot, panels)
    return int(failed)


def _hedenfalk(path: str) -> Any:
    p = np.loadtxt(path, ndmin=1, encoding="utf-8-sig")
    if p.shape != (3170,):
        raise ValueError(f"{path} must hold 3,170 p-values, one on a line, but has {p.size:,}")
    return p


def _table(checks: list[Check]) -> str:
    rows = [["", "fdrx", "paper", "distance", ""]]
    for check in checks:
        distance = "-" if math.isnan(check.distance) else f"{check.distance:+.1f}"
        remark = "DIFFERS" if check.is_far else "known to differ" if check.known else ""
        rows.append([check.label, f"{check.ours:.4g}", check.paper, distance, remark])
    return aligned(rows)


def _verdict(checks: list[Check]) -> str:
    known = sum(x.known for x in checks)
    skipped = sum(math.isnan(x.distance) for x in checks)
    compared = [check for check in checks if not (check.known or math.isnan(check.distance))]
    near = sum(not check.is_far for check in compared)
    return (
        f"{'DOES NOT REPRODUCE' if near < len(compared) else 'reproduces'}: {near} of "
        f"{len(compared)} "
        f"comparisons are within {TOLERANCE:g} combined standard errors"
        + (f"; {skipped} conditional rates have too few rejections to compare" if skipped else "")
        + (f"; {known} more belong to a claim that we do not reproduce" if known else "")
    )


def _draw(path: str, papers: dict[str, list[Panel]]) -> None:
    columns = min(max(map(len, papers.values())), 5)
    rows = [math.ceil(len(panels) / columns) for panels in papers.values()]
    with figures.saved(path) as figure:
        figure.set_size_inches(3.4 * columns, 3.3 * sum(rows) + 0.3 * len(rows))
        parts = figure.subfigures(len(rows), squeeze=False, height_ratios=[n + 0.1 for n in rows])
        for part, n, (name, panels) in zip(parts.flat, rows, papers.items(), strict=True):
            part.suptitle(name, fontweight="bold", x=0.01, ha="left")
            for i, panel in enumerate(sorted(panels, key=lambda x: x.title)):
                _draw_panel(part.add_subplot(n, columns, i + 1), panel)


def _draw_panel(ax: Any, panel: Panel) -> None:
    for i, (label, (x, y)) in enumerate(panel.lines.items()):
        ax.plot(x, y, label=label, **line_style(i) | ({"marker": ""} if np.size(x) > 20 else {}))
    if panel.level is not None:
        ax.axhline(panel.level, **GUIDE)
    ax.set(xlabel=axis_name(panel.x), ylabel=axis_name(panel.y))
    ax.set_xscale("log" if panel.log_x else "linear")
    ax.set_title(panel.title, fontsize=10)
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False, fontsize=7, ncols=3, loc="upper center", bbox_to_anchor=(0.5, -0.25))
