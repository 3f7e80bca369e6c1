"""Add adjusted p-values or q-values, and decisions, to a table of results."""

import argparse
import sys
import warnings
from typing import Any, NamedTuple

import numpy as np

from fdrx_backends import Array

from .. import plot
from .._api.testing import adjust, reject
from .._core import faults, settings
from .._core.text import printable
from ..methods import Adaptive, Procedure
from ..methods._names import ALIASES, PROCEDURES, honouring, name_of
from . import figures
from .table import numbers, open_table
from .table.added import Added
from .table.scan import Column, scan
from .table.write import write

_QVALUE = Adaptive("smoother")
_MISFIT = (
    "the p-values have a hump, or stop short as if the table had been cut off. The estimate of pi0 "
    "is then too low, and gives too many discoveries. Use --method bh; if tests were left out, "
    "give their full number with --n-tests"
)


class _Result(NamedTuple):
    adjusted: Array
    rejected: Array
    pi0: Array  # One for each family.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "file",
        metavar="FILE",
        nargs="?",
        default="-",
        help="CSV, TSV, aligned text, a list of numbers, gzip or xlsx; - for standard input",
    )
    add(
        "--column",
        metavar="NAME",
        help="the column of p-values, by name or number; by default it is found by its name",
    )
    add("--method", default="bh", help="qvalue, or any name that 'fdrx methods' lists; default: bh")
    add("--covariate", metavar="COLUMN", help="learn weights from this column, by the method ihw")
    add("--alpha", type=float, default=0.05, help="default: 0.05")
    add("--by", metavar="COLUMN", help="treat each value of this column as a family of its own")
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
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add(
        "--hash-rows",
        choices=("data", "comments"),
        help="what rows that start with # but look like data are",
    )
    add(
        "-o",
        "--output",
        metavar="FILE",
        help="write here, not to standard output; may end in .gz or .xlsx",
    )
    figures.add_argument(parser, "the p-values and the decisions")


def run(arguments: argparse.Namespace) -> int:
    if arguments.covariate and arguments.method == "bh":  # It is BH, with weights.
        arguments.method = "ihw"
    procedure = settings.look_up(
        "method", arguments.method, PROCEDURES | {"qvalue": _QVALUE}, ALIASES
    )
    if bool(procedure.needs_side) != bool(arguments.covariate):
        raise ValueError("--method ihw and --covariate COLUMN go together")
    faults.check_option("alpha", arguments.alpha)
    output = None if arguments.output == "-" else arguments.output
    figures.check_targets(arguments.plot, output)
    if arguments.n_tests is not None and "n_tests" not in procedure.honours:
        able = honouring("n_tests")
        raise ValueError(f"{arguments.method} cannot honour --n-tests; methods that can: {able}")
    missing = numbers.missing_words(arguments.na_values)

    with open_table(arguments.file, arguments.column, arguments.sheet, missing) as (table, layout):
        column = scan(
            table,
            layout,
            missing,
            arguments.by,
            arguments.scale,
            arguments.hash_rows,
            arguments.covariate,
        )
        if column.log and "log" not in procedure.honours:
            raise ValueError(
                f"the table has p-values below 1e-300, which {arguments.method} cannot "
                "work with; choose another --method"
            )
        with warnings.catch_warnings(record=True, action="always") as caught:
            result = _test(column, procedure, arguments.alpha, arguments.n_tests)
        if arguments.plot:
            with warnings.catch_warnings(action="ignore", category=faults.MisfitWarning):
                _draw(arguments, column, procedure)
        write(table, Added(layout, column, result.adjusted, result.rejected), output)
    for line in _summary(arguments, column, procedure, result) + _cautions(
        arguments, column, caught
    ):
        print(printable(line), file=sys.stderr)
    return 0


def _test(column: Column, procedure: Procedure, alpha: float, n_tests: int | None) -> _Result:
    options: dict[str, Any] = {"n_tests": n_tests, "log": column.log, "groups": column.groups}
    decision = reject(column.p, alpha, procedure, covariate=column.covariate, **options)
    adjusted = adjust(column.p, procedure, alpha=alpha, covariate=column.covariate, **options)
    return _Result(adjusted, decision.rejected, np.atleast_1d(decision.pi0))


def _summary(
    arguments: argparse.Namespace, column: Column, procedure: Procedure, result: _Result
) -> list[str]:
    missing, low, high = int(np.isnan(column.p).sum()), result.pi0.min(), result.pi0.max()
    families = f" in {result.pi0.size:,} families by {arguments.by}" if arguments.by else ""
    left_out = (
        f" (of {arguments.n_tests:,}{' each' if arguments.by else ''})" if arguments.n_tests else ""
    )
    short = (
        f" ({column.short_rows:,} rows have fewer cells than the header)"
        if column.short_rows
        else ""
    )
    return [
        f"column:      {column.name}"
        + ("" if column.scale == "p" else f" (read as {numbers.SCALES[column.scale].wording})"),
        f"tests:       {column.p.size - missing:,}{families}{left_out}",
        f"missing:     {missing:,}{short}",
        f"method:      {'qvalue' if procedure == _QVALUE else name_of(procedure)} at "
        f"level {arguments.alpha:g}",
        f"pi0:         {low:.5g}" + (f" to {high:.5g}" if high > low else ""),
        f"discoveries: {int(result.rejected.sum()):,}",
    ]


def _cautions(
    arguments: argparse.Namespace, column: Column, caught: list[warnings.WarningMessage]
) -> list[str]:
    """The library's warnings, once each, with the way out in terms of flags."""
    cautions = [
        _MISFIT if x.category is faults.MisfitWarning else str(x.message)
        for x in caught
        if x.category is not faults.SingleTestWarning  # A few groups of one are no mistake.
    ]
    if column.groups is not None and not arguments.n_tests:
        sizes = np.bincount(column.groups[~np.isnan(column.p)])
        if sizes.sum() > 1 and sizes.max() == 1:
            cautions.append(
                f"every family by {arguments.by} has one test, so nothing is adjusted. Leave out "
                "--by, or name a column whose values repeat"
            )
    return [f"warning:     {text}" for text in dict.fromkeys(cautions)]


def _draw(arguments: argparse.Namespace, column: Column, procedure: Procedure) -> None:
    p = np.exp(column.p) if column.log else column.p
    with figures.panels(arguments.plot, 1 if arguments.by or arguments.covariate else 2, 2) as axes:
        plot.histogram(p, ax=axes[0])
        plot.pi0_curve(p, "smoother", ax=axes[1])
        if arguments.by:  # The other two panels are about one family.
            axes[0].figure.suptitle("All families together")
        elif not arguments.covariate:
            plot.critical_values(
                p, arguments.alpha, procedure, n_tests=arguments.n_tests, ax=axes[2]
            )
            plot.discoveries(p, procedure, n_tests=arguments.n_tests, ax=axes[3])
