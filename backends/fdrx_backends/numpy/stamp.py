"""Where the kernels' sources and libraries lie. The build runs this file too, without NumPy."""

import hashlib
import sys
from pathlib import Path

SOURCES, LIBRARIES = (Path(__file__).parent / name for name in ("kernels", "lib"))
#: In place of the libraries, this file says why they could not be built.
FAILURE = "failure.txt"


def file_name(instruction_set: str, system: str = sys.platform) -> str:
    return instruction_set + (".dll" if system == "win32" else ".so")


def stamp_of(sources: Path) -> str:
    """A hash of the C++, which each library carries, so that a stale one is noticed."""
    texts = (path.read_bytes() for path in sorted(sources.glob("*.[ch]pp")))
    return "x" + hashlib.sha256(b"".join(texts)).hexdigest()[:16]
