"""Join saved studies that ran on different replicates, as from a cluster's array job."""

import argparse

from .._util.files import file_identity
from ..simulation import Study
from . import console, results


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("parts", nargs="+", metavar="STUDY.json", help="files from --save")
    results.add_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    results.check_targets(arguments)
    parts = console.expanded(arguments.parts)
    for output in filter(None, (arguments.csv, arguments.outcomes, arguments.plot)):
        if file_identity(output) in map(file_identity, parts):
            raise ValueError(f"{output} is one of the parts, which would be lost")
    results.report(Study.merge(parts), arguments)
    return 0
