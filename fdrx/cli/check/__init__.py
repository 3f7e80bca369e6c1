"""Compare a backend's results with NumPy's, time it, and print a report."""

import argparse
import json
import platform
import sys
import warnings
from importlib.metadata import version
from typing import Any

from fdrx_backends import NAMES, runner_named

from ..._util.files import atomic_write, check_writable
from ..._util.progress import progress_bar
from ..._util.text import aligned, printable
from ..._version import __version__
from . import cases, trial

_MOST_LISTED = 12


def add_arguments(parser: argparse.ArgumentParser) -> None:
    listed = f"{', '.join(NAMES)}; numpy's kernels are compared with its plain path"
    parser.add_argument("backend", choices=NAMES, metavar="BACKEND", help=listed)
    parser.add_argument("--json", metavar="FILE", help="save the whole report here")
    parser.add_argument("--no-timings", action="store_true", help="leave out the large jobs")


def run(arguments: argparse.Namespace) -> int:
    if arguments.json:
        check_writable(arguments.json)
    with warnings.catch_warnings():
        # The awkward inputs are meant to warn, and the report lists broken kernels itself.
        warnings.simplefilter("ignore")
        report = _report(arguments.backend, timed=not arguments.no_timings)
    print(_as_text(report))
    if arguments.json:
        with atomic_write(arguments.json) as file:
            file.write(json.dumps(report, indent=1).encode() + b"\n")
    return 1 if report["disagreements"] else 0


def _report(backend: str, timed: bool) -> dict[str, Any]:
    runner = runner_named(backend)
    if backend == "numpy" and (reasons := runner.broken_kernels()):
        raise RuntimeError(f"there are no kernels to check: {reasons[0]}")
    with runner.best_device():
        runner.check()
        dtypes = trial.float_types(runner)
        small, jobs = list(cases.small(dtypes)), list(cases.jobs(dtypes[0])) if timed else []
        found = []
        with progress_bar(sys.stderr.isatty(), "Checking", len(small) + len(jobs)) as show:
            for run_case, group in ((trial.compared, small), (trial.timed, jobs)):
                for case in group:
                    found.append(run_case(backend, case))
                    show(len(found))
        return {
            "backend": backend,
            "versions": {"fdrx": __version__, "Python": platform.python_version()}
            | {name: version(name) for name in ("numpy", "scipy", "array-api-compat")},
            "system": platform.platform(),
            "devices": {name: runner_named(name).describe() for name in ("numpy", backend)},
            "dtypes": dtypes,
            "comparisons": len(found),
            "disagreements": runner.broken_kernels()
            + [f"{x.name}: {x.fault}" for x in found if x.fault],
            "seconds": {
                x.name: dict(zip(("reference", "backend"), x.seconds, strict=True))
                for x in found
                if x.seconds
            },
        }


def _as_text(report: dict[str, Any]) -> str:
    backend, wrong = report["backend"], report["disagreements"]
    reference = "plain NumPy" if backend == "numpy" else "NumPy"
    lines = [
        ", ".join(" ".join(pair) for pair in report["versions"].items()),
        report["system"],
        *report["devices"].values(),
        "",
    ]
    if report["seconds"]:
        rows = [
            [name, *(f"{1000 * t:.1f}" for t in x.values()), f"{x['reference'] / x['backend']:.2f}"]
            for name, x in report["seconds"].items()
        ]
        lines += [aligned([["milliseconds", reference, backend, "times as fast"], *rows]), ""]
    lines += [f"DISAGREES  {printable(x)[:300]}" for x in wrong[:_MOST_LISTED]]
    if len(wrong) > _MOST_LISTED:
        lines.append(f"and {len(wrong) - _MOST_LISTED} more, which --json lists")
    lines.append(
        f"{'FAILED' if wrong else 'Passed'}: {report['comparisons']} comparisons with {reference}, "
        f"in {' and '.join(report['dtypes'])}; disagreements: {len(wrong)}"
    )
    return "\n".join(lines)
