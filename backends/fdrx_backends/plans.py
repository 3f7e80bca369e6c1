"""Looking into a plan: the methods, models and settings that a call is made of.

A class of fdrx's may list in `__traced__` the attributes whose numbers a compiler can take as
arguments. One program then serves all their values. The class's array code must use them only in
arithmetic, and may use no other attributes than those and its dataclass fields.
"""

import dataclasses
from collections.abc import Hashable, Sequence
from types import FunctionType
from typing import Any, NamedTuple

import numpy as np


class _Slot(NamedTuple):
    position: int


class _Shell(NamedTuple):
    """A tuple or an object, with slots in place of its numbers."""

    cls: type
    names: tuple[str, ...] | None
    parts: tuple[Hashable, ...]


def _made_by_us(value: Any) -> bool:
    is_function = isinstance(value, FunctionType)
    module = value.__globals__.get("__name__", "") if is_function else type(value).__module__
    return bool(module.partition(".")[0] == "fdrx")


def is_ours(value: Any) -> bool:
    """Whether `value` holds no code but fdrx's, so that equal values compute the same."""
    if value is None or isinstance(value, str | int | float):
        return True
    if isinstance(value, tuple):
        return all(map(is_ours, value))
    fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
    return _made_by_us(value) and all(is_ours(getattr(value, field.name)) for field in fields)


def lift(plan: Hashable) -> tuple[Hashable, list[Any]]:
    """The plan without its traced numbers, and those numbers."""
    numbers: list[Any] = []
    shells: dict[Hashable, _Shell] = {}

    def part(value: Any, traced: bool) -> Hashable:
        if traced and (type(value) in (int, float) or isinstance(value, np.ndarray)):
            numbers.append(value)
            return _Slot(len(numbers) - 1)
        if isinstance(value, tuple):
            return _Shell(type(value), None, tuple(part(x, traced) for x in value))
        if not (hasattr(value, "__traced__") and _made_by_us(value)):
            return value  # type: ignore[no-any-return]
        # Equal objects become one, so that they still share their work.
        if (key := value if is_ours(value) else id(value)) not in shells:
            fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
            names = tuple(dict.fromkeys([*(field.name for field in fields), *value.__traced__]))
            parts = tuple(part(getattr(value, name), name in value.__traced__) for name in names)
            shells[key] = _Shell(type(value), names, parts)
        return shells[key]

    return part(plan, False), numbers


def fill(shell: Hashable, numbers: Sequence[Any]) -> Any:
    """The plan again, with these in place of the numbers that `lift` took. Nothing is checked."""
    objects: dict[int, Any] = {}

    def build(part: Any) -> Any:
        if isinstance(part, _Slot):
            return numbers[part.position]
        if not isinstance(part, _Shell):
            return part
        if part.names is None:
            return tuple.__new__(part.cls, map(build, part.parts))
        if id(part) not in objects:
            objects[id(part)] = object.__new__(part.cls)
            vars(objects[id(part)]).update(zip(part.names, map(build, part.parts), strict=True))
        return objects[id(part)]

    return build(shell)
