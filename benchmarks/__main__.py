"""Time fdrx beside its peers, check that the answers agree, and print ratios as Markdown."""

import argparse
import platform
import re
from importlib import import_module
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

from fdrx_backends import threads
from fdrx_backends.numpy.library import best_kernels

from . import measure

#: A section's module is imported only if it runs, so it needs no other's libraries.
SECTIONS = {
    "core": "arrays.core",
    "methods": "arrays.every_method",
    "paths": "paths.section",
    "own": "arrays.own_method",
    "groups": "arrays.hommel_and_groups",
    "inputs": "arrays.awkward_inputs",
    "scaling": "arrays.scaling",
    "small": "arrays.small_calls",
    "studies": "studies.studies",
    "small-studies": "studies.small_studies",
    "own-studies": "own.section",
    "proportion": "proportion.section",
    "models": "studies.models",
    "bootstrap": "studies.bootstrap",
    "permutations": "permutations.section",
    "moderated": "moderated.section",
    "moderated-errors": "moderated.errors",
    "baselines": "baselines.section",
    "jax": "devices.jax_default_device",
    "torch": "devices.torch_on_cpu",
    "traffic": "traffic.section",
    "table": "tables.table",
    "coverage": "coverage.section",
    "cupy": "gpu.section",
}
PAGE = Path(__file__).parent.parent / "docs" / "benchmarks.md"
#: The sections that time nothing, and the pages that they are for.
SIMULATIONS = {"coverage": "intervals.md", "moderated-errors": "permutations.md"}


def machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    installed = filter(find_spec, ("numpy", "scipy", "jax", "pandas", "statsmodels"))
    libraries = ", ".join(f"{name} {version(name)}" for name in installed)
    return (
        f"{model[1] if model else platform.machine()}, {threads.count()} threads, kernels for "
        f"{best_kernels().instruction_set}; Python {platform.python_version()}, {libraries}."
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "sections", nargs="*", help=f"{', '.join(SECTIONS)}; by default, all but the last two"
    )
    parser.add_argument(
        "--tiny", action="store_true", help="shrink every job, only to see that it runs"
    )
    parser.add_argument("--write", action="store_true", help="put the results in the manual")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - SECTIONS.keys():
        parser.error(f"unknown section: {', '.join(unknown)}")
    measure.SHRINK = 100 if arguments.tiny else 1
    print(here := machine(), end="\n\n")
    if arguments.write and not arguments.sections:
        write("machine", here)
    for name in arguments.sections or list(SECTIONS)[:-2]:
        print(f"## {name}\n")
        parts = []
        module, function = SECTIONS[name].split(".")
        for part in getattr(import_module(f"benchmarks.{module}"), function)():
            parts.append(part)
            print(part, end="\n\n", flush=True)
        text = "\n\n".join(parts)
        if arguments.write:
            is_timed = name not in SIMULATIONS
            is_elsewhere = is_timed and f"<!-- machine -->\n\n{here}" not in PAGE.read_text("utf-8")
            write(name, text + f"\n\nMeasured on {here}" * is_elsewhere)


def write(name: str, text: str) -> None:
    page = PAGE.with_name(SIMULATIONS.get(name, PAGE.name))
    before, opening, rest = page.read_text("utf-8").partition(f"<!-- {name} -->\n")
    if opening:
        after = rest[rest.index("<!-- end -->") :]
        page.write_text(f"{before}{opening}\n{text}\n\n{after}", "utf-8")


if __name__ == "__main__":
    main()
