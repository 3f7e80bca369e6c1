"""Build the sdist, and a wheel with its kernels for each platform. Zig cross-compiles them all.

It needs the dependency group `wheels`.
"""

import argparse
import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

from targets import RELEASED

ROOT = Path(__file__).resolve().parent.parent
TAGS = [target.tag for target in RELEASED]


def build(kind: str, folder: Path, platform: str = "") -> None:
    """Hatch prints the file's name, and hatch_build.py compiles the kernels."""
    # Zig first spends a minute or two on Windows' runtime, so its cache is kept.
    env = {"ZIG_GLOBAL_CACHE_DIR": str(ROOT / "build/zig")} | dict(os.environ)
    env["FDRX_WHEEL_PLATFORM"] = platform
    command = [sys.executable, "-m", "hatchling", "build", "-t", kind, "-d", str(folder.resolve())]
    if subprocess.run(command, cwd=ROOT, env=env).returncode:
        sys.exit(f"the {kind} could not be built" + (f" for {platform}" if platform else ""))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--platform", nargs="+", choices=TAGS, default=TAGS, help="default: all")
    parser.add_argument("--folder", type=Path, default=ROOT / "dist", help="default: dist")
    given = parser.parse_args()
    if not (find_spec("hatchling") and find_spec("ziglang")):
        sys.exit("the tools are missing; with pip 25.1 or later, run: pip install --group wheels")
    build("sdist", given.folder)
    for platform in given.platform:
        build("wheel", given.folder, platform)
