"""What shells and consoles do differently, above all on Windows."""

import codecs
import errno
import glob
import os
import sys
from collections.abc import Iterable

_SPELT = {
    "α": "alpha", "γ": "gamma", "κ": "kappa", "λ": "lambda", "π": "pi", "ρ": "rho",
    "≤": "<=", "≥": ">=", "−": "-", "×": "x",
}  # fmt: skip


def spell_out_symbols() -> None:
    """Make the standard streams write "pi" if their encoding has no π, and never fail."""
    codecs.register_error("fdrx.spell", _spell)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="fdrx.spell")


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    text = error.object[error.start : error.end].translate(str.maketrans(_SPELT))
    return text.encode("ascii", "backslashreplace").decode(), error.end


def is_broken_pipe(error: OSError) -> bool:
    """Whether the reader of our output has gone. Windows calls that an invalid argument."""
    is_invalid = sys.platform == "win32" and error.errno == errno.EINVAL and not error.filename
    return is_invalid or isinstance(error, BrokenPipeError)


def expanded(names: Iterable[str]) -> list[str]:
    """File names, with * and ? expanded on Windows, whose shells leave that to the program."""
    found = []
    for name in names:
        if sys.platform != "win32" or not set(name) & set("*?") or os.path.exists(name):
            found.append(name)
        elif matches := sorted(glob.glob(name.replace("[", "[[]"))):
            found += matches
        else:
            raise ValueError(f"no file matches {name}")
    return found
