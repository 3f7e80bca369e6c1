"""Add adjusted p-values or q-values, and decisions, to a table of results."""

import argparse
import os
import sys
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fdrx_backends import HostArray, primitives_of

from .. import plot
from .._api.hierarchical import hierarchical_fdr
from .._api.online import online_levels
from .._api.testing import adjust, reject
from .._engine import faults
from .._engine.rows import Rows
from .._inputs import settings
from .._statistics.streams import look_sorted
from .._util.files import file_identity
from .._util.progress import progress_bar
from .._util.text import printable
from ..methods import BH, IHW, Procedure
from ..methods._names import ALIASES, PROCEDURES, honouring, name_of
from ..methods._online import Online
from . import console, figures, stopping
from .summary import summary
from .table import numbers, open_table, sheets
from .table.added import Added, Result
from .table.missing import Missing
from .table.request import Request
from .table.scan import Scan
from .table.source import encoding_named
from .table.values import PValues
from .table.write import destination, format_of, write


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "file",
        metavar="FILE",
        nargs="*",
        default="-",
        help="text, xlsx or Parquet; - for standard input. Several files are one table",
    )
    add(
        "--column",
        metavar="NAME",
        action="append",
        help="the p-values, by name or by number from 1; by default found by name. "
        "Repeat it to adjust several columns, each on its own",
    )
    add("--method", default="bh", help="any name that 'fdrx methods' lists; default: bh")
    add(
        "--covariate",
        metavar="COLUMN",
        help="learn weights from this column of numbers or categories, by the method ihw",
    )
    add(
        "--no-adaptive",
        action="store_true",
        help="ihw without its estimate of pi0, which is safer if the tests are correlated",
    )
    add("--alpha", type=float, default=0.05, help="the level; default: 0.05")
    add(
        "--by",
        metavar="COLUMN",
        action="append",
        help="one family for each of its values, an empty cell included. "
        "Repeat it for combinations of columns",
    )
    add(
        "--hierarchical",
        action="store_true",
        help="select among the families of --by, and then the tests within them. "
        "Adds the columns family_p_adjusted and family_selected",
    )
    add(
        "--where",
        metavar="COLUMN=VALUE",
        action="append",
        help="only such rows are tests, as in TEST=ADD; the others are kept, with NA. "
        "Repeat it for more values or columns",
    )
    add(
        "--extra-cell",
        choices=("first", "last"),
        help="the cell that has no name, if the header is one short and the values do not tell",
    )
    add(
        "--n-tests",
        type=int,
        metavar="N",
        help="the full number of tests in a family, if the table has only the best",
    )
    add(
        "--na-values",
        metavar="TEXT",
        nargs="+",
        action="extend",
        default=[],
        help="more words that mean 'missing', such as NS,Pending",
    )
    add("--scale", choices=numbers.SCALES, help="what the column holds; by default its name tells")
    add(
        "--encoding",
        metavar="NAME",
        default="utf-8",
        help="the code page of text that is neither Unicode nor Western, such as cp1251 or cp932",
    )
    add("--sheet", metavar="NAME", help="the sheet of a workbook, if several have p-values")
    add(
        "--hash-rows",
        choices=("data", "comments"),
        help="what rows that start with # but look like data are",
    )
    add(
        "-o",
        "--output",
        metavar="FILE",
        help="write here, atomically, and not to standard output; its name sets the format",
    )
    figures.add_argument(parser, "the p-values and the decisions")


@stopping.promptly()
def run(arguments: argparse.Namespace) -> int:
    procedure, request = _procedure(arguments), _request(arguments)
    faults.check_option("alpha", arguments.alpha)
    output = None if arguments.output == "-" else arguments.output
    figures.check_targets(arguments.plot, output)
    check_size = sheets.check_size if format_of(output)[0] == ".xlsx" else lambda *_: None
    names = console.expanded(arguments.file)
    if len(set(map(file_identity, names))) < len(names):
        raise ValueError("a file is named twice, so its tests would count twice")
    shown = sys.stderr.isatty() and not (output is None and sys.stdout.isatty())

    # The inputs are closed before the output takes its place, since it may be one of them.
    with ExitStack() as outputs, ExitStack() as inputs:
        show = inputs.enter_context(progress_bar(shown, "Adjusting", 200 * len(names)))
        tables = [inputs.enter_context(open_table(name, request)) for name in names]
        scan = Scan(tables[0][1], request, arguments.alpha)
        for i, (table, layout) in enumerate(tables):
            table.source.on_progress = partial(_advance, show, i)
            scan.add(table, layout, check_size)
            table.source.on_progress = partial(_advance, show, i + len(tables))
        tested = [_test(arguments, scan, column, procedure) for column in scan.p.values()]
        if arguments.plot:
            with warnings.catch_warnings(action="ignore", category=faults.MisfitWarning):
                warnings.simplefilter("ignore", faults.FallbackWarning)  # The summary tells both.
                _draw(arguments, scan, procedure)
        added = Added(scan, [result for results, _ in tested for result in results])
        write(added, output, outputs.enter_context(destination(output)))
    for line in summary(arguments, scan, name_of(procedure), tested):
        print(printable(line), file=sys.stderr)
    return 0


def _advance(show: Callable[[int], None], passes_done: int, share: float) -> None:
    show(round(100 * (passes_done + share)))


def _procedure(arguments: argparse.Namespace) -> Procedure:
    if arguments.covariate and arguments.method == "bh":  # IHW is BH, with weights.
        arguments.method = "ihw"
    procedure = settings.look_up("method", arguments.method, PROCEDURES, ALIASES)
    if arguments.hierarchical and (
        not arguments.by or procedure != BH() or arguments.n_tests is not None
    ):
        raise ValueError(
            "--hierarchical needs --by, and takes no other method than bh, nor --n-tests"
        )
    if procedure.needs_side and not isinstance(procedure, IHW):
        raise ValueError(
            f"{arguments.method} needs {procedure.needs_side[0]!r} for each test, and a table of "
            "p-values does not give that. Run it from Python, or in 'fdrx simulate'"
        )
    if bool(procedure.needs_side) != bool(arguments.covariate):
        raise ValueError("--method ihw and --covariate COLUMN go together")
    if arguments.no_adaptive:
        if not arguments.covariate:
            raise ValueError("--no-adaptive is for the method ihw, so it needs --covariate COLUMN")
        procedure = IHW(adaptive=False)
    if arguments.n_tests is not None and "n_tests" not in procedure.honours:
        able = honouring("n_tests")
        raise ValueError(f"{arguments.method} cannot honour --n-tests; methods that can: {able}")
    return procedure


def _request(arguments: argparse.Namespace) -> Request:
    where = [condition.partition("=") for condition in arguments.where or []]
    if not all(name and sign for name, sign, _ in where):
        raise ValueError("--where takes COLUMN=VALUE, as in --where TEST=ADD")
    for word in arguments.na_values:
        if os.path.splitext(word)[1] and os.path.isfile(word):
            raise ValueError(f"--na-values took the file {word!r} for a word; put the files first")
    return Request(
        arguments.column or [], arguments.scale, arguments.by or [],
        [(name.strip(), value.strip()) for name, _, value in where], arguments.covariate,
        Missing(arguments.na_values), arguments.sheet, arguments.hash_rows,
        arguments.extra_cell, encoding_named(arguments.encoding),
    )  # fmt: skip


def _test(
    arguments: argparse.Namespace, scan: Scan, column: PValues, procedure: Procedure
) -> tuple[list[Result], list[warnings.WarningMessage]]:
    column.warn_of_codes()
    p, log = column.as_p()
    alpha = arguments.alpha
    if scan.not_tests == p.size:
        raise ValueError("no row has " + " and ".join(map("=".join, scan.where)))
    if log and "log" not in procedure.honours:
        raise ValueError(
            f"the table has p-values below 1e-300, which {arguments.method} cannot "
            "work with; choose another --method"
        )
    tests = column.values[~np.isnan(p)] if column.scale.factor < 0 else ()
    if not arguments.scale and len(tests) >= 100 and 0.9 < np.max(tests) <= 1:
        raise ValueError(
            f"by its name column {column.name!r} holds -log10 p, but its values stop at 1 as plain "
            "p-values do. Give --scale p or --scale neglog10"
        )
    if arguments.hierarchical and scan.groups is not None:
        return _in_two_stages(p, scan.groups, alpha, log), []
    if isinstance(procedure, Online):
        return _in_order(p, scan.groups, alpha, procedure)
    options: dict[str, Any] = {"n_tests": arguments.n_tests, "log": log, "groups": scan.groups}
    with warnings.catch_warnings(record=True, action="always") as caught:
        decision = reject(p, alpha, procedure, covariate=scan.covariate, **options)
        adjusted = adjust(p, procedure, alpha=alpha, covariate=scan.covariate, **options)
    return [Result(adjusted, decision.rejected, np.atleast_1d(decision.pi0), log)], caught


def _in_order(
    p: HostArray, groups: HostArray | None, alpha: float, procedure: Online
) -> tuple[list[Result], list[warnings.WarningMessage]]:
    if _is_sorted(p, np.zeros(len(p)) if groups is None else groups):
        raise ValueError(
            f"the table is sorted by p, but {name_of(procedure)} is online: it takes the rows for "
            "the order in which the tests arrived, and sorting voids its guarantee. Put the rows "
            "in the order of time, or use --method bh"
        )
    with warnings.catch_warnings(record=True, action="always") as caught:
        rejected = reject(p, alpha, procedure, groups=groups).rejected
        levels = online_levels(p, alpha, procedure, groups=groups)[: len(p)]
    return [Result(levels, rejected, np.ones(1), False, ("level", "rejected"))], caught


def _is_sorted(p: HostArray, groups: HostArray) -> bool:
    """Whether p nearly always moves one way within a family, too often for chance."""
    rows = np.flatnonzero(p == p)
    rows = rows[np.argsort(groups[rows], kind="stable")]
    steps = np.diff(p[rows])[np.diff(groups[rows]) == 0]
    fewer, more = sorted([np.sum(steps > 0), np.sum(steps < 0)])
    if more >= (8 if np.ptp(groups) else 4) and 20 * fewer <= more:
        return True
    # Sorting by an adjusted p-value leaves its ties in any order.
    ops = primitives_of(p)
    with np.errstate(all="ignore"):
        return bool(look_sorted(Rows(ops, ops.asarray(p[rows]), ops.asarray([len(rows)]))))


def _in_two_stages(p: HostArray, groups: HostArray, alpha: float, log: bool) -> list[Result]:
    """The result for each test, and beside it that for its family."""
    found, one = hierarchical_fdr(p, groups, alpha, log=log), np.ones(1)
    place = np.unique(groups, return_inverse=True)[1]
    names = "family_p_adjusted", "family_selected"
    return [
        Result(found.adjusted, found.rejected, one, log),
        Result(found.group_p[place], found.selected[place], one, log, names),
    ]


def _draw(arguments: argparse.Namespace, scan: Scan, procedure: Procedure) -> None:
    """Three panels for each column, and two more about the decisions if there is one family."""
    n_tests = arguments.n_tests
    is_one = not (arguments.by or arguments.covariate or len(scan.p) > 1)
    files = [Path(part.rows.table.source.name).name for part in scan.parts]
    title = files[0] + (f" and {len(files) - 1} more" if files[1:] else "")
    with figures.panels(arguments.plot, len(scan.p) + is_one, 3) as axes:
        axes[0].figure.suptitle(
            printable(title + ", all families together" * bool(arguments.by)), parse_math=False
        )
        for column, row in zip(scan.p.values(), axes.reshape(-1, 3), strict=False):
            values, log = column.as_p()
            p = np.exp(values) if log else values
            plot.histogram(p, ax=row[0]).set_title(printable(column.name), parse_math=False)
            plot.pi0_curve(p, "smoother", ax=row[1])
            plot.qq(values, log=log, n_tests=None if arguments.by else n_tests, ax=row[2])
        if is_one:
            plot.critical_values(p, arguments.alpha, procedure, n_tests=n_tests, ax=axes[3])
            plot.discoveries(p, procedure, n_tests=n_tests, ax=axes[4])
            axes[5].remove()
