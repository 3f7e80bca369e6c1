"""Compile the C++ kernels, into one library for each instruction set.

Installing fdrx does this. In an editable install, running this file builds them again.
"""

import argparse
import os
import runpy
import shlex
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

ROOT = Path(__file__).parent.parent
PLACES = SimpleNamespace(**runpy.run_path(str(ROOT / "backends/fdrx_backends/numpy/stamp.py")))
TARGETS = SimpleNamespace(**runpy.run_path(str(ROOT / "tools/targets.py")))
NATIVE = TARGETS.native()

FLAGS = [
    "-std=c++17", "-O2", "-shared", "-fPIC", "-fvisibility=hidden", "-Wall", "-Wextra",
    "-fno-exceptions", "-fno-rtti", "-fno-math-errno", "-fno-strict-aliasing",
    # Vectors wider than the processor's pass only between functions that are inlined.
    "-Wno-psabi",
    # A fused multiply-add would round differently on the processors that have one.
    "-ffp-contract=off",
]  # fmt: skip
_AVX2 = ["-mavx2", "-mbmi", "-mbmi2", "-mpopcnt"]
_AVX512 = [*_AVX2, "-mavx512f", "-mavx512dq", "-mavx512bw", "-mavx512vl"]
_X86 = {"avx512": _AVX512, "avx2": _AVX2}
#: For each kind of machine, the flags of its instruction sets beyond the baseline.
INSTRUCTION_SETS = {"x86_64": _X86, "amd64": _X86, "aarch64": {"neon": []}, "arm64": {"neon": []}}

_USUAL = ("c++", "g++", "clang++")
_TRIAL = """
#include <string.h>
typedef double V __attribute__((vector_size(16)));
template <auto N> V f(V v) { if constexpr (N) return v < 0 ? v : 0; }
V g(V v) { return f<true>(v); }
"""


def preferred_compiler(target=NATIVE) -> list[str] | None:
    """The first that works of $CXX and the usual names, unless Zig is the better choice.

    On Windows the usual names are MinGW's GCC, whose kernels cannot use AVX.
    """
    usual = () if target.system == "win32" else _USUAL
    return _first_that_works([os.environ.get("CXX"), *usual], target)


def any_compiler(target=NATIVE) -> list[str]:
    zig = target.zig() if find_spec("ziglang") else None
    if compiler := preferred_compiler(target) or zig or _first_that_works(_USUAL, target):
        return compiler
    raise OSError("no compiler of C++17 was found; install g++, clang++ or ziglang")


def _first_that_works(names, target) -> list[str] | None:
    with tempfile.TemporaryDirectory() as folder:
        (source := Path(folder, "trial.cpp")).write_text(_TRIAL, "utf-8")
        for name in filter(None, names):
            command = [*_words(name), *target.flags()]
            with suppress(OSError):
                _run([*command, *FLAGS, str(source), "-o", str(source.with_suffix(".so"))], folder)
                return command
    return None


def _words(command: str) -> list[str]:
    """A program whose path may hold spaces or backslashes, or one with flags after it."""
    if shutil.which(command):
        return [command]
    return shlex.split(command if os.name == "posix" else command.replace("\\", "/"))


def build(
    folder: Path,
    compiler: list[str] | None = None,
    target=NATIVE,
    only: str | None = None,
    sources: Path = PLACES.SOURCES,
) -> None:
    """Put the libraries in `folder`, or raise OSError with the reason."""
    common = [
        *(compiler or any_compiler(target)),
        *FLAGS,
        f"-DFDRX_STAMP={PLACES.stamp_of(PLACES.SOURCES)}",
        str(sources / "kernels.cpp"),
    ]
    sets = INSTRUCTION_SETS.get(target.machine, {}) | {"baseline": []}
    folder.mkdir(parents=True, exist_ok=True)

    def compile_for(name: str) -> None:
        file = PLACES.file_name(name, target.system)
        flags = [*sets[name], f"-DFDRX_{name.upper()}"]
        if target.system == "darwin":  # Or the library would be named after the draft's path.
            flags.append(f"-Wl,-install_name,{file}")
        # A running process may have the old library mapped, so it is replaced, not rewritten.
        with tempfile.TemporaryDirectory(dir=folder) as drafts:
            _run([*common, *flags, "-o", str(Path(drafts, file))], cache)
            Path(drafts, file).replace(folder / file)

    with tempfile.TemporaryDirectory() as cache, ThreadPoolExecutor() as pool:
        list(pool.map(compile_for, [only] if only else sets))
    (folder / PLACES.FAILURE).unlink(missing_ok=True)


def _run(command: list[str], cache: str) -> None:
    env = {"ZIG_GLOBAL_CACHE_DIR": cache} | dict(os.environ)  # Or Zig writes to the user's home.
    done = subprocess.run(command, env=env, capture_output=True, encoding="utf-8", errors="replace")
    if done.returncode:
        errors = [line for line in done.stderr.splitlines() if "error" in line]
        raise OSError(f"{command[0]} failed: {(errors or [done.stderr.strip()])[0]}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--compiler", type=_words, help="a command, with any further flags")
    parser.add_argument("--machine", default=NATIVE.machine, help="that --compiler builds for")
    parser.add_argument("--folder", type=Path, default=PLACES.LIBRARIES)
    given = parser.parse_args()
    try:
        build(given.folder, given.compiler, NATIVE._replace(machine=given.machine.lower()))
    except OSError as error:
        sys.exit(str(error))
