"""Methods, estimators and models as pytrees, whose leaves are their numbers.

Users' transformations see only the settings, so a gradient has one entry for each. fdrx's own
programs also take each `derived` value as a leaf, since the host works those out exactly.
"""

import dataclasses
import sys
from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import lru_cache
from types import FunctionType
from typing import Any, Generic, NamedTuple, TypeVar, cast

from .imports import when_imported

T = TypeVar("T")
_LAYOUT, _KEY, _FIXED = "_layout", "__key__", "__fixed__"
_SCALARS = frozenset({type(None), bool, int, float, str})


class Node:
    """The base of frozen dataclasses that are pytrees. A user's subclass is not registered."""

    def __is_leaf__(self, field: dataclasses.Field[Any]) -> bool:
        """Whether a setting that is not traced is a leaf, or holds some."""
        value = getattr(self, field.name)
        numeric = isinstance(value, float | list) or hasattr(value, "shape")
        return not field.metadata.get("static") and (numeric or is_node(value))

    def __passes_numpy__(self) -> bool:
        """Whether the user's code in it gets NumPy's arrays on every backend."""
        return False


def static(default: Any = dataclasses.MISSING) -> Any:
    """A field that is no leaf unless it is traced. Array code reads only what is derived of it."""
    return dataclasses.field(default=default, metadata={"static": True})


class derived(Generic[T]):
    """A property of a node's settings. It is cached, unless that could keep a stale tracer."""

    def __init__(self, function: Callable[[Any], T]) -> None:
        self._function, self.__doc__ = function, function.__doc__

    def __get__(self, node: Any, owner: type | None = None) -> T:
        if node is None:
            return cast(T, self)
        value = self._function(node)
        if _LAYOUT not in vars(node) and not tracers(node):
            vars(node)[self._function.__name__] = value
        return value


class _Layout(NamedTuple):
    """All of a node but its leaves."""

    cls: type
    leaves: tuple[str, ...]
    constants: tuple[tuple[str, Any], ...]
    #: Whether it is from `prepared`. If not, the leaves may be anything.
    is_checked: bool = False

    def fill(self, leaves: Iterable[Any]) -> Any:
        node: Any = object.__new__(self.cls)
        vars(node).update([*self.constants, *zip(self.leaves, leaves, strict=True)])
        vars(node)[_LAYOUT] = self
        return node


def _layout_of(node: Any) -> _Layout:
    if _LAYOUT in vars(node):
        return cast(_Layout, vars(node)[_LAYOUT])
    leaves, constants = [], []
    for field in dataclasses.fields(node):
        value = getattr(node, field.name)
        if is_traced(value) or node.__is_leaf__(field):
            leaves.append(field.name)
        else:
            constants.append((field.name, value))
    return _Layout(type(node), tuple(leaves), tuple(constants))


def checked(value: T) -> T:
    """A node that was put together from leaves, built again by its constructor."""
    layout = vars(value).get(_LAYOUT) if isinstance(value, Node) else None
    if layout is None or layout.is_checked:
        return value
    return dataclasses.replace(value)  # type: ignore[type-var]


class _Gone:
    """In a static field's place, so that array code cannot read the class's default instead."""

    def __bool__(self) -> bool:
        raise TypeError("array code must read only what is derived of a static field")


_GONE = _Gone()


def prepared(node: Any) -> Any:
    """A copy for a compiled program: its derived values are leaves, and static fields are gone."""
    if not is_node(node) or ((layout := _layout_of(node)).is_checked):
        return node
    dropped = {field.name for field in dataclasses.fields(node) if field.metadata.get("static")}
    names = (*(name for name in layout.leaves if name not in dropped), *_derived(layout.cls))
    constants = tuple(pair for pair in layout.constants if pair[0] not in dropped)
    constants += tuple((name, _GONE) for name in sorted(dropped))
    leaves = (prepared(getattr(node, name)) for name in names)
    return _Layout(layout.cls, names, constants, True).fill(leaves)


@lru_cache
def _derived(cls: type) -> tuple[str, ...]:
    return tuple(name for name in dir(cls) if isinstance(getattr(cls, name, None), derived))


def is_traced(value: Any) -> bool:
    """Whether JAX is tracing `value`."""
    if type(value) in _SCALARS:
        return False
    return (jax := sys.modules.get("jax")) is not None and isinstance(value, jax.core.Tracer)


def tracers(value: Any) -> list[Any]:
    """The traced settings of a node, and of those inside it."""
    if not isinstance(value, Node):
        return [value] if is_traced(value) else []
    names = getattr(value, "__dataclass_fields__", ())
    return [x for name in names for x in tracers(getattr(value, name, None))]


def is_node(value: Any) -> bool:
    """Whether `value` is a registered pytree."""
    return isinstance(value, Node) and _is_fdrx(type(value).__module__)


def is_ours(value: Any) -> bool:
    """Whether `value` holds no code but fdrx's, so that equal values compute the same."""
    if value is None or isinstance(value, str | int | float) or is_traced(value):
        return True
    if isinstance(value, tuple):
        return all(map(is_ours, value))
    if isinstance(value, FunctionType):
        return _is_fdrx(value.__globals__.get("__name__", ""))
    fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
    parts = (getattr(value, field.name) for field in fields)
    return _is_fdrx(type(value).__module__) and all(map(is_ours, parts))


def fixed(node: T) -> T:
    """Mark a node that fdrx has made for a name, and that will therefore never change."""
    vars(node)[_FIXED] = id(node)  # A copy has another id.
    return node


def is_fixed(value: Any) -> bool:
    """Whether `value` may be remembered between calls. A node that a user made may change."""
    if isinstance(value, Node):
        return vars(value).get(_FIXED) == id(value)
    if isinstance(value, tuple):
        return all(map(is_fixed, value))
    return type(value) in _SCALARS or (is_ours(value) and not is_traced(value))


class _Itself:
    """A key that only one object has. It holds the object, so that its id is not reused."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __hash__(self) -> int:
        return id(self.value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Itself) and other.value is self.value


def key_of(value: Any) -> Hashable:
    """`value` as a key within one call. Only fdrx's own nodes go by their settings.

    A user's subclass inherits `==`, and can hide state from it, so it stands only for itself.
    """
    if not isinstance(value, Node):
        return tuple(map(key_of, value)) if isinstance(value, tuple) else cast(Hashable, value)
    if _KEY not in (state := vars(value)):
        # A copy from `prepared` has lost its static fields, so it may equal a different node.
        if _LAYOUT in state or not is_ours(value) or tracers(value):
            return _Itself(value)
        names = getattr(value, "__dataclass_fields__", ())
        state[_KEY] = (type(value), *(key_of(getattr(value, name)) for name in names))
    key: Hashable = state[_KEY]
    return key


def suits_numpy(value: Any) -> bool:
    """Whether any code of the user's in `value` expects NumPy's arrays, whatever the backend."""
    if isinstance(value, tuple):
        return all(map(suits_numpy, value))
    return is_ours(value) or (is_node(value) and value.__passes_numpy__())


def _is_fdrx(module: str) -> bool:
    return module == "fdrx" or module.startswith("fdrx.")


def register_nodes() -> None:
    """Tell JAX of the nodes that are defined by then, whenever it is imported."""
    when_imported("jax", _register)


def _register(jax: Any) -> None:
    def with_keys(node: Any) -> tuple[Any, _Layout]:
        leaves, layout = _flatten(node)
        return list(zip(map(jax.tree_util.GetAttrKey, layout.leaves), leaves, strict=True)), layout

    for cls in set(_subclasses(Node)):
        if dataclasses.is_dataclass(cls) and _is_fdrx(cls.__module__):
            jax.tree_util.register_pytree_with_keys(cls, with_keys, _Layout.fill, _flatten)


def _flatten(node: Any) -> tuple[list[Any], _Layout]:
    layout = _layout_of(node)
    return [getattr(node, name) for name in layout.leaves], layout


def _subclasses(cls: type[Node]) -> Iterator[type]:
    for subclass in cls.__subclasses__():
        yield subclass
        yield from _subclasses(subclass)
