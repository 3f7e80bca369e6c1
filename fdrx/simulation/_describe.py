"""Models and methods as JSON, and back.

fdrx's own classes are stored by name and settings, and can be rebuilt. A user's code is never
stored or run: it is recorded by its name and a hash of its source, to tell studies apart.
"""

import base64
import dataclasses
import functools
import hashlib
import inspect
import math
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


def describe(value: Any) -> Any:
    """`value` as plain JSON data."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"custom": str(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, tuple | list):
        return [describe(item) for item in value]
    if isinstance(value, Matrix):
        return {"matrix": base64.b64encode(value.values.astype("<f8").tobytes()).decode()}
    if isinstance(value, functools.partial):
        return describe([value.func, value.args, sorted(value.keywords.items())])
    settings = {}
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = (field.name for field in dataclasses.fields(value) if field.compare)
        settings = {name: describe(getattr(value, name)) for name in fields}
    if type(value) in _NAMES:
        return {"type": _NAMES[type(value)], "settings": settings}
    code = value if inspect.isroutine(value) else type(value)
    return {"custom": code.__qualname__, "source": _source_hash(code), "settings": settings}


def holds_code(data: Any) -> bool:
    """Whether a description mentions a user's code."""
    if isinstance(data, dict):
        return "custom" in data or holds_code(list(data.values()))
    return isinstance(data, list) and any(map(holds_code, data))


def reads(value: Any) -> str:
    """A hash of the numbers, text and arrays that a user's code takes from outside its source.

    Lists are left out, since a function that reads one is often only keeping a log in it.
    """
    digest, seen, waiting = hashlib.sha256(), set(), [value]
    while waiting:
        item = waiting.pop()
        if item is None or isinstance(item, str | int | float | np.generic):
            digest.update(repr(item).encode())
        elif isinstance(item, np.ndarray):
            digest.update(b"" if item.dtype.hasobject else item.tobytes())
        elif id(item) not in seen:
            seen.add(id(item))
            waiting += _parts(item)
    return digest.hexdigest()


def _parts(item: Any) -> list[Any]:
    if isinstance(item, tuple | dict):
        return list(item.values() if isinstance(item, dict) else item)
    if isinstance(item, functools.partial):
        return [item.func, item.args, item.keywords]
    if dataclasses.is_dataclass(item) and not isinstance(item, type):
        own = [] if type(item) in _NAMES else [x for x in vars(type(item)).values() if _is_hook(x)]
        return own + [getattr(item, x.name) for x in dataclasses.fields(item) if x.compare]
    if not _is_hook(item):
        return []
    outside = inspect.getclosurevars(item)
    named = dict(sorted({**outside.globals, **outside.nonlocals}.items()))
    near = [x for x in named.values() if not _is_hook(x) or x.__module__ == item.__module__]
    return [item.__defaults__, item.__kwdefaults__, *near]


def _is_hook(value: Any) -> bool:
    return inspect.isfunction(value) and not value.__name__.startswith("__")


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


def _source_hash(code: Any) -> str | None:
    try:
        return hashlib.sha256(inspect.getsource(code).strip().encode()).hexdigest()
    except (OSError, TypeError):
        return None
