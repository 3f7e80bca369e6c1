"""Completing the public docstrings at import, so that shared text is written once.

A docstring describes the parameters that are its own. The others come from its package's table, and
its references from the papers that it cites.
"""

import inspect
import re
import textwrap
from collections.abc import Callable, Iterable
from typing import Any

from . import literature

_ORDER = (
    "Parameters", "Attributes", "Returns", "Raises", "Warns", "Notes", "References", "Examples",
)  # fmt: skip
_HEADING = re.compile(r"\n\n(\w+)\n-{3,}\n")
_ENTRY = re.compile(r"^(\S.*)\n(?:\n? .*\n?)+", re.MULTILINE)


def complete(
    values: Iterable[Any], shared: str, notes: Callable[[Any], str] = lambda _: ""
) -> None:
    """`shared` is a numpydoc list of parameters, and `notes` gives a value's further notes."""
    table = _entries(shared)
    for value in values:
        if callable(value) and value.__doc__:  # With `python -OO` there is none.
            value.__doc__ = _completed(value, table, notes(value))


def _completed(value: Any, table: dict[str, str], notes: str) -> str:
    summary, *parts = _HEADING.split(inspect.cleandoc(value.__doc__))
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    known = table | _entries(sections.get("Parameters", ""))
    sections["Parameters"] = "\n".join(dict.fromkeys(known[x] for x in _names(value) if x in known))
    sections["Notes"] = "\n\n".join(filter(None, [sections.get("Notes"), notes]))
    papers = literature.cited_in(" ".join([summary, sections["Parameters"], sections["Notes"]]))
    sections["References"] = "\n".join(f"- {_wrapped(x)}" for x in papers)
    written = (f"{x}\n{'-' * len(x)}\n{sections[x]}" for x in _ORDER if sections.get(x))
    return "\n\n".join([summary, *written]) + "\n"


def _wrapped(paper: str) -> str:
    return textwrap.fill(paper, 94, subsequent_indent="  ", break_on_hyphens=False)


def _entries(text: str) -> dict[str, str]:
    """Each parameter's entry. One entry may serve several."""
    matches = _ENTRY.finditer(text)
    return {name.lstrip("*"): x[0].rstrip() for x in matches for name in x[1].split(", ")}


def _names(value: Any) -> Iterable[str]:
    """A function's parameters, or a dataclass's. `inspect.signature` would slow the import."""
    if inspect.isfunction(value):
        code = value.__code__
        has_keywords = bool(code.co_flags & inspect.CO_VARKEYWORDS)
        return code.co_varnames[: code.co_argcount + code.co_kwonlyargcount + has_keywords]
    return getattr(value, "__dataclass_fields__", ())
