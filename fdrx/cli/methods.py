"""List the methods and what each one guarantees."""

import argparse
from collections import defaultdict

from .._util import literature
from .._util.text import aligned
from ..methods._names import PROCEDURES
from ..pi0._names import ESTIMATORS

_HEADER = ["method", "controls", "dependence", "proof", "options", "reference"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--markdown", action="store_true", help="print the table as Markdown")


def run(arguments: argparse.Namespace) -> int:
    print(markdown() if arguments.markdown else _plain())
    return 0


def markdown() -> str:
    rows, caveats = _table()
    lines = [_HEADER, ["---"] * len(_HEADER), *([f"`{name}`", *rest] for name, *rest in rows)]
    table = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    notes = "\n".join(f"- `{'`, `'.join(names)}`: {caveat}" for caveat, names in caveats)
    return f"{table}\n\n{notes}"


def _plain() -> str:
    rows, caveats = _table()
    notes = "\n".join(f"{', '.join(names)}: {caveat}" for caveat, names in caveats)
    table = aligned([_HEADER, *rows], left=len(_HEADER))
    papers = "\n".join(literature.cited_in(" ".join(row[-1] for row in rows)))
    estimators = f"Estimators of pi0: {', '.join(ESTIMATORS)}"
    return "\n\n".join([table, notes, estimators, f"Cite the paper of your method:\n{papers}"])


def _table() -> tuple[list[list[str]], list[tuple[str, list[str]]]]:
    """A row for each method, and each caveat with the methods that share it."""
    rows, caveats = [], defaultdict(list)
    for name, procedure in PROCEDURES.items():
        promise = procedure.guarantee
        assert promise is not None
        options = ", ".join(x for x in ("weights", "n_tests", "log") if x in procedure.honours)
        rate, dependence, proof, reference, caveat = promise
        rows.append([name, rate, dependence, proof, options, reference])
        if caveat:
            caveats[caveat].append(name)
    return rows, list(caveats.items())
