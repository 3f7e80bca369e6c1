"""Checks for settings, and look-up by name, with errors that name the cause."""

import dataclasses
import difflib
import functools
import inspect
import math
import numbers
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from itertools import count, pairwise
from typing import Any, TypeVar

import numpy as np

from fdrx_backends import primitives_of, trees

from .floats import on_host

T = TypeVar("T")
_ANY = (-math.inf, math.inf)


def plain(name: str, value: Any) -> Any:
    """The number in an array of no dimensions, or else `value`. It must not be traced."""
    if trees.is_traced(value):
        raise TypeError(
            f"{name} cannot be traced, since it fixes a shape or is used on the host. Pass a "
            "Python value: close over it, or mark it as static in jax.jit"
        )
    is_array = not isinstance(value, numbers.Number) and getattr(value, "shape", None) == ()
    if not is_array or getattr(value, "requires_grad", False):
        return value
    value = on_host(value)[()]
    # By way of its text, float32's 0.05 becomes 0.05 and not 0.0500000007.
    return float(str(value)) if isinstance(value, np.float32) else value


def number(name: str, value: Any, low: float, high: float, ends: str = "()") -> float:
    """`value` as a float, if it lies in the interval; `ends` says which ends are included."""
    value = plain(name, value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    x = float(value)
    if not (low < x < high or (x == low and ends[0] == "[") or (x == high and ends[1] == "]")):
        raise ValueError(f"{name} must lie in {ends[0]}{low:g}, {high:g}{ends[1]}, not {x!r}")
    return x


def traceable(name: str, value: Any, low: float, high: float, ends: str = "()") -> Any:
    """`number`, or a traced one. That cannot raise, so outside the interval it becomes NaN."""
    traced: list[Any] = list(filter(trees.is_traced, (value, low)))
    if not traced:
        return number(name, value, low, high, ends)
    ops = primitives_of(traced[0])
    with ops.scope(traced[0]):
        x = _traced(name, value, 0.0) if traced[0] is value else number(name, value, *_ANY)
        above = x >= low if ends[0] == "[" else x > low
        below = x <= high if ends[1] == "]" else x < high
        return ops.xp.where(above & below, x, math.nan)


def traceable_integer(name: str, value: Any, low: int) -> Any:
    """`integer`, or a traced one, whose value is not checked."""
    return _traced(name, value, 0) if trees.is_traced(value) else integer(name, value, low)


def validity(traced: list[Any]) -> Any:
    """A traced number that is NaN if any of these traced settings is."""
    ops = primitives_of(traced[0])
    with ops.scope(traced[0]):
        seen = [x == x for x in traced if not x.shape]
        return ops.xp.where(ops.xp.all(ops.xp.asarray(seen)), 0.0, math.nan)


def _traced(name: str, value: Any, like: float) -> Any:
    ops, whole = primitives_of(value), isinstance(like, int)
    kinds = ("integral",) if whole else ("integral", "real floating")
    if value.shape or ops.is_key(value) or not ops.xp.isdtype(value.dtype, kinds):
        raise TypeError(
            f"{name} must be one {'integer' if whole else 'number'}, not {value.dtype} of shape "
            f"{value.shape}; for several, use jax.vmap"
        )
    return ops.weakly_typed(value, like)


def integer(name: str, value: Any, low: int, high: int = 2**31 - 1) -> int:
    """`value` as an int, if it is a whole number from `low` to `high`."""
    value = plain(name, value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or float(value) % 1 != 0:
        raise TypeError(f"{name} must be an integer, not {value!r}")
    n = int(value) if isinstance(value, numbers.Integral) else int(float(value))
    if not low <= n <= high:
        raise ValueError(f"{name} must be at least {low} and at most {high}, not {n}")
    return n


def choice(name: str, value: T, options: Sequence[Any]) -> T:
    """`value`, if it is one of `options`."""
    given = value if type(value) is str else plain(name, value)
    if getattr(given, "ndim", 0) or given not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")
    return value


def flag(name: str, value: Any) -> bool:
    """`value`, if it is True or False."""
    return value if type(value) is bool else bool(choice(name, value, (True, False)))


def grid(values: Any, ends: str = "[)", shortest: int = 1) -> tuple[float, ...]:
    """An increasing tuple of values of λ."""
    if not isinstance(plain("grid", values), Iterable):
        raise TypeError(f"grid must be a sequence of numbers, not {values!r}")
    points = tuple(number("each point of grid", x, 0, 1, ends) for x in values)
    if len(points) < shortest or any(a >= b for a, b in pairwise(points)):
        raise ValueError(f"grid must have {shortest} or more increasing points, not {points}")
    return points


def store(instance: object, **checked: Any) -> None:
    """Put checked settings into a frozen dataclass."""
    for name, value in checked.items():
        object.__setattr__(instance, name, value)


def look_up(
    kind: str, name: str, known: Mapping[str, T], aliases: Mapping[str, str] | None = None
) -> T:
    """The entry for `name` or its alias, in any letter case."""
    if name in known:
        return known[name]
    key = name.strip().lower().replace("-", "_")
    key = aliases.get(key, key) if aliases else key
    if key not in known:
        raise unknown(kind, name, known)
    return known[key]


def unknown(kind: str, name: str, known: Collection[str]) -> ValueError:
    """The error for a name that is not among `known`, with any that it could be a slip for.

    Short names that differ by a letter, such as pfdr and lfdr, are different things.
    """
    nearest = difflib.get_close_matches(name.lower(), [x for x in known if len(x) > 4], cutoff=0.8)
    hint = (
        f"did you mean {' or '.join(nearest)}?"
        if nearest
        else f"known: {', '.join(known) or 'none'}"
    )
    return ValueError(f"unknown {kind} {name!r}; {hint}")


def numbered(pairs: Iterable[tuple[str, T]]) -> dict[str, T]:
    """Labelled values as a dict, with a number added to any label that is taken."""
    labelled: dict[str, T] = {}
    for label, value in pairs:
        choices = (f"{label} #{n}" if n > 1 else label for n in count(1))
        labelled[next(x for x in choices if x not in labelled)] = value
    return labelled


def is_built_in(value: object) -> bool:
    """Whether the class of `value` is fdrx's own, and not a user's subclass."""
    return type(value).__module__.startswith("fdrx.")


def author(value: object, hook: str) -> Any:
    """The class that gives `value` this hook, or `value` if it has been given one of its own."""
    return next((x for x in (value, *type(value).__mro__) if hook in vars(x)), value)


def inherits(value: object, hook: str) -> bool:
    """Whether a hook is fdrx's own, and not a user's override."""
    if hook in vars(value):
        return False
    return is_built_in(value) or bool(author(value, hook).__module__.startswith("fdrx."))


def brief(value: Any) -> str:
    """A short call that would build `value`: settings at their defaults are left out."""
    if isinstance(value, functools.partial):
        given = [*map(brief, value.args), *(f"{k}={brief(x)}" for k, x in value.keywords.items())]
        return f"{brief(value.func)}({', '.join(given)})"
    if isinstance(value, type) or not dataclasses.is_dataclass(value):
        if isinstance(value, float):
            return f"{value:.10g}"
        if type(value).__repr__ is object.__repr__:
            return f"{type(value).__name__}()"
        return getattr(value, "__name__", None) or repr(value)
    changed = (
        f"{field.name}={brief(getattr(value, field.name))}"
        for field in dataclasses.fields(value)
        if field.repr and not _is_default(getattr(value, field.name), field.default)
    )
    return f"{type(value).__name__}({', '.join(changed)})"


def _is_default(value: Any, default: Any) -> bool:
    return type(value) is type(default) and bool(value == default)


def further_parameters(function: Callable[..., Any], kind: str, first: str) -> dict[str, bool]:
    """The names that a function takes after those called `first`, and whether it requires each.

    One that has a default is left out, unless that is None.
    """
    try:
        signature = inspect.signature(function)
    except ValueError:  # Compiled code may have no signature.
        return {}
    try:
        taken = signature.bind_partial(*first.split()).arguments
    except TypeError:
        raise TypeError(
            f"a {kind} must take ({first}), but {brief(function)} takes "
            f"({', '.join(signature.parameters)})"
        ) from None
    return {
        name: x.default is x.empty
        for name, x in signature.parameters.items()
        if name not in taken
        and x.kind in (x.POSITIONAL_OR_KEYWORD, x.KEYWORD_ONLY)
        and (x.default is x.empty or x.default is None)
    }
