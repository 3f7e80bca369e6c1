"""Models and methods as JSON, and back.

fdrx's own classes are stored by name and settings, and can be rebuilt. A user's code is never
stored or run: it is recorded by its name and settings.
"""

import base64
import dataclasses
import functools
import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .. import methods, models, pi0
from ..models._effects import FromScipy
from ..models._matrix import Matrix
from ..pi0._base import Given

_CLASSES: dict[str, type] = {
    f"{module.__name__.removeprefix('fdrx.')}.{name}": getattr(module, name)
    for module in (models, methods, pi0)
    for name in module.__all__
    if dataclasses.is_dataclass(getattr(module, name))
} | {"models.FromScipy": FromScipy, "pi0.Given": Given}
_NAMES = {cls: name for name, cls in _CLASSES.items()}


def describe(value: Any, more: Callable[[Any], dict[str, Any]] = lambda _: {}) -> Any:
    """`value` as plain JSON data, with `more` keys for each piece of a user's code."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"custom": str(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, tuple | list):
        return [describe(item, more) for item in value]
    if isinstance(value, Matrix):
        return {"matrix": base64.b64encode(value.values.astype("<f8").tobytes()).decode()}
    if isinstance(value, functools.partial):
        return describe([value.func, value.args, sorted(value.keywords.items())], more)
    settings = {}
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = (field.name for field in dataclasses.fields(value) if field.compare)
        settings = {name: describe(getattr(value, name), more) for name in fields}
    if type(value) in _NAMES:
        return {"type": _NAMES[type(value)], "settings": settings}
    code = value if inspect.isroutine(value) else type(value)
    return {"custom": code.__qualname__, **more(code), "settings": settings}


def with_defaults(data: Any) -> Any:
    """A stored description, with the settings that fdrx's classes have gained since."""
    if isinstance(data, list):
        return [with_defaults(item) for item in data]
    if not isinstance(data, dict) or "settings" not in data:
        return data
    settings = {name: with_defaults(x) for name, x in data["settings"].items()}
    for field in dataclasses.fields(cls) if (cls := _CLASSES.get(data.get("type", ""))) else ():
        if field.compare and field.default is not dataclasses.MISSING:
            settings.setdefault(field.name, describe(field.default))
    return data | {"settings": settings}


def holds_code(data: Any) -> bool:
    """Whether a description mentions a user's code."""
    if isinstance(data, dict):
        return "custom" in data or holds_code(list(data.values()))
    return isinstance(data, list) and any(map(holds_code, data))


def rebuild(data: Any) -> Any:
    """The value that `data` describes. Raises LookupError if it holds a user's code."""
    if isinstance(data, list):
        return tuple(rebuild(item) for item in data)
    if not isinstance(data, dict):
        return data
    if "matrix" in data:
        values = np.frombuffer(base64.b64decode(data["matrix"]), "<f8")
        return values.reshape(math.isqrt(values.size), -1)
    if "custom" in data:
        raise LookupError(data["custom"])
    return _CLASSES[data["type"]](**{name: rebuild(x) for name, x in data["settings"].items()})
