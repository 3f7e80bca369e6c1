"""List the methods and what each one guarantees."""

import argparse

from .._core.text import aligned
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
    return table + "\n\n" + "\n".join(f"- `{name}`: {caveat}" for name, caveat in caveats)


def _plain() -> str:
    rows, caveats = _table()
    notes = "\n".join(f"{name}: {caveat}" for name, caveat in caveats)
    table = aligned([_HEADER, *rows], left=len(_HEADER))
    return f"{table}\n\n{notes}\n\nEstimators of pi0: {', '.join(ESTIMATORS)}"


def _table() -> tuple[list[list[str]], list[tuple[str, str]]]:
    rows, caveats = [], []
    for name, procedure in PROCEDURES.items():
        promise = procedure.guarantee
        assert promise is not None
        options = ", ".join(x for x in ("weights", "n_tests", "log") if procedure._honours(x))
        rows.append(
            [
                name,
                promise.error_rate,
                promise.dependence,
                promise.proof,
                options,
                promise.reference,
            ]
        )
        if promise.caveat:
            caveats.append((name, promise.caveat))
    return rows, caveats
