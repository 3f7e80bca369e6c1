"""What `fdrx adjust` says on standard error: what it read, what it found, and what looks wrong."""

import argparse
import re
import shlex
import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from fdrx_backends import HostArray

from .._engine import faults
from .table import fast
from .table.added import Result
from .table.columns import listing
from .table.names import Kind, kind_of
from .table.records import quote, readable
from .table.scan import Scan
from .table.source import Source
from .table.text import TextTable
from .table.values import PValues
from .table.write import is_text

Caught = list[warnings.WarningMessage]

_MISFIT = (
    "the p-values have a hump, or stop short as if the table had been cut off. The estimate of pi0 "
    "is then too low, and gives too many discoveries. Use --method bh; if tests were left out, "
    "give their full number with --n-tests. For a hump, fdrx.empirical_null can refit z-values"
)
_FALLBACK = (
    "the estimate of pi0 failed, so 1 is used; this usually means that there are no large "
    "p-values. If the table was cut off, even 1 gives too many discoveries: use --method bh, and "
    "give the full number of tests with --n-tests"
)
_TIED = (
    "the covariate seems tied to the null p-values: it follows those above 0.5, or parts the small "
    "ones from the large. IHW then gives too many discoveries. Give --covariate a column that is "
    "not made from the test's statistic or its fold change, such as the mean of all samples; or "
    "leave it out, and use --method bh"
)
_SEARCH_ENDED = (
    "the search ended at a size that is not surely enough, so the answer may be larger. Raise "
    "--max-n, or --replicates"
)
#: The library's warnings, by how they start, with advice in terms of flags.
_IN_FLAGS = {
    "the p-values of at least one family have a hump": _MISFIT,
    "the estimate of π0 is undefined": _FALLBACK,
    "the covariate of at least one family": _TIED,
    "the search ended at": _SEARCH_ENDED,
}
_TWO_STAGES = (
    "The level holds for families, and on average within the selected ones; not for all the "
    "discoveries together"
)
#: PLINK's additive test, and MAST's hurdle test.
_MAIN_FORMS = ("ADD", "H")
_LARGE_FILE = 20 << 20


def summary(
    arguments: argparse.Namespace,
    scan: Scan,
    method: str,
    tested: Sequence[tuple[list[Result], Caught]],
) -> Iterator[str]:
    for column, ((result, *families), caught) in zip(scan.p.values(), tested, strict=True):
        p, log = column.as_p()
        is_test = ~np.isnan(p)
        for name, text in _facts(arguments, scan, column, method, result, is_test):
            yield f"{name + ':':<13}{text}"
        for family in families:
            selected = len(np.unique(np.asarray(scan.groups)[family.rejected]))
            yield f"{'families:':<13}{selected:,} selected. {_TWO_STAGES}"
        # A few groups of one are no mistake.
        cautions = [
            in_flags(str(x.message)) for x in caught if x.category is not faults.SingleTestWarning
        ]
        if set(cautions).isdisjoint(_IN_FLAGS.values()):
            cautions += _cut_off(arguments, np.exp(p[is_test]) if log else p[is_test], result)
        cautions += [
            *_of_families(arguments, scan, is_test),
            *_of_codes(scan),
            *_of_other_columns(scan, column, result),
        ]
        yield from (f"warning:     {text}" for text in dict.fromkeys(cautions))
    yield from _of_encodings(arguments, [x.rows.table.source for x in scan.parts])
    texts = [x.rows.table for x in scan.parts if isinstance(x.rows.table, TextTable)]
    if sum(table.source.size for table in texts) > _LARGE_FILE and not fast.is_usable():
        yield "note:        large tables go faster with fdrx's extra 'tables', and no ulimit -v"


def _of_encodings(arguments: argparse.Namespace, sources: list[Source]) -> Iterator[str]:
    if not (legacy := [x.name for x in sources if not x.is_unicode]):
        return
    yield (
        f"encoding:    {legacy[0]} is not UTF-8, so it is read as Windows-1252; name any other "
        "code page with --encoding"
    )
    others = [x.name for x in sources if x.is_unicode and (x.mark or not x.is_ascii)]
    if others and is_text(arguments.output):
        yield (
            f"warning:     {others[0]} is in another encoding than {legacy[0]}, and the output "
            "mixes the two. Save them in one encoding, or write .xlsx or .parquet"
        )


def in_flags(message: str) -> str:
    return next((text for start, text in _IN_FLAGS.items() if message.startswith(start)), message)


def _facts(
    arguments: argparse.Namespace,
    scan: Scan,
    column: PValues,
    method: str,
    result: Result,
    is_test: HostArray,
) -> Iterator[tuple[str, str]]:
    n, low, high = np.count_nonzero(is_test), result.pi0.min(), result.pi0.max()
    scale = f" (read as {column.scale.wording})" if column.scale.factor else ""
    known = (
        scan.known and scan.known.column == column.name and f", as usual for {scan.known.program}"
    )
    yield "column", column.name + scale + (known or "")
    if scan.layout.passed_over:
        yield "passed over", listing(scan.layout, scan.layout.passed_over)
    families = ""
    if (groups := scan.groups) is not None:
        count = np.count_nonzero(np.bincount(groups[is_test]))
        noun = "family" if count == 1 else "families"
        families = f" in {count:,} {noun} by {' and '.join(arguments.by)}"
    each = " each" if arguments.by else ""
    yield (
        "tests",
        f"{n:,}{families}" + (f" (of {arguments.n_tests:,}{each})" if arguments.n_tests else ""),
    )
    short = sum(part.rows.short_rows for part in scan.parts)
    remark = f" ({short:,} rows have fewer cells than the header)" if short else ""
    yield "missing", f"{is_test.size - n - scan.not_tests:,}{remark}"
    if scan.where:
        yield (
            "not tests",
            f"{scan.not_tests:,} rows without " + ", ".join(map("=".join, scan.where)),
        )
    if comments := sum(part.rows.comments for part in scan.parts):
        yield "comments", f"{comments:,} rows below the header start with #, and are not tests"
    if column.bounds:
        yield "bounds", f"{column.bounds:,} read as the largest p-value that they allow"
    if (covariate := scan.covariate) is not None and covariate.dtype == object:
        yield "covariate", f"{arguments.covariate}, as {len(set(covariate) - {None}):,} categories"
    yield "method", f"{method} at level {arguments.alpha:g}"
    if result.names[0] == "level":
        yield "order", "online, in the order of the rows; each test is rejected if p ≤ its level"
    else:
        yield "pi0", f"{low:.5g}" + (f" to {high:.5g}" if high > low else "")
    yield "discoveries", f"{np.count_nonzero(result.rejected):,}"


def _cut_off(arguments: argparse.Namespace, p: HostArray, result: Result) -> Iterator[str]:
    if p.size >= 20 and p.max() <= 0.5 and not arguments.n_tests:
        cure = "give the full number of tests with --n-tests"
        if result.names[0] == "level":
            cure = "an online method needs every test, in its place"
        yield (
            f"no p-value is above {p.max():.2g}, so the table looks cut off. If tests were left "
            f"out, there are too many discoveries: {cure}"
        )


def _of_families(arguments: argparse.Namespace, scan: Scan, is_test: HostArray) -> Iterator[str]:
    if not (arguments.n_tests or arguments.hierarchical) and (groups := scan.groups) is not None:
        sizes = np.bincount(groups[is_test])
        if sizes.sum() > 1 and sizes.max() == 1:
            yield (
                f"every family by {' and '.join(arguments.by)} has one test, so nothing is "
                "adjusted. Leave out --by, or name a column whose values repeat"
            )
    names = list(map(readable, scan.layout.names))
    for j, forms in scan.forms.items():
        if len(forms) > 1:
            name = names[j] if names[j] and names.count(names[j]) == 1 else str(j + 1)
            kinds = ", ".join(map(quote, sorted(forms)[:4]))
            choice = min(forms.intersection(_MAIN_FORMS) or forms)
            yield (
                f"the column {name} mixes kinds of test ({kinds}) in one family. Choose one, as "
                f"with --where {shlex.quote(f'{name}={choice}')}, or keep them apart with --by "
                f"{shlex.quote(name)}"
            )


def _of_codes(scan: Scan) -> Iterator[str]:
    for word in () if scan.decimal_comma else sorted(scan.request.missing.words):
        if re.fullmatch(r"-?\d[\d.]*(,\d[\d.]*)+", word):
            yield f"--na-values took {word} for one code; part several numbers by spaces"


def _of_other_columns(scan: Scan, column: PValues, result: Result) -> Iterator[str]:
    ours, own = int(np.count_nonzero(result.rejected)), scan.own_discoveries
    if (
        own
        and result.names[0] != "level"
        and all(abs(n - ours) >= max(5, min(n, ours) / 2) for n in own.values())
    ):
        counts = ", ".join(f"{name!r} has {n:,}" for name, n in own.items())
        yield (
            f"the table's own adjustment finds a very different number of discoveries ({counts}). "
            "It may be of other tests, or by another method; see --n-tests, --by and --where"
        )
    logarithms = [name for name in scan.layout.names if kind_of(name) is Kind.LOGARITHM]
    if logarithms and not column.scale.factor:
        p, log = column.as_p()
        with np.errstate(divide="ignore"):
            powers = (p if log else np.log(p))[p == p] / np.log(10)
        if powers.size and (
            powers.min() == -np.inf or np.allclose(powers, powers.round(), 0, 1e-9)
        ):
            yield (
                f"column {column.name!r} looks rounded, and {quote(logarithms[0])} may be more "
                "precise; choose it with --column and --scale"
            )
