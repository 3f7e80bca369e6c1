"""Side data: arrays that go with the p-values, each tagged with what it belongs to."""

import copy
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fdrx_backends import Array, HostArray, Namespace, Primitives

from .._inputs.axes import fits
from .._inputs.marked import Owner

#: The end of an error about side data that has no marker.
MARKERS = (
    "For an array for each test, mark it with fdrx.per_test; for each family, with "
    "fdrx.per_family; and for one that all families share, with fdrx.shared"
)


class Form(NamedTuple):
    """What side data belongs to, and the shape that each test or family has of it."""

    owner: Owner = "test"
    item: tuple[int, ...] = ()

    def shape(self, rows: tuple[int, ...]) -> tuple[int, ...]:
        """The array's, beside p-values of the shape `rows`."""
        leading = {"test": rows, "family": rows[:-1], "all": ()}[self.owner]
        return (*leading, *self.item)


def form_of(
    name: str,
    shape: tuple[int, ...],
    owner: Owner,
    tests: tuple[int, ...],
    families: tuple[int, ...],
) -> Form:
    """That of marked side data, beside so many `tests` in so many `families`."""
    leading = {"test": tests, "family": families, "all": ()}[owner]
    if len(shape) >= len(leading) and fits(shape[: len(leading)], leading):
        return Form(owner, shape[len(leading) :])
    if owner == "test":
        wanted = f"per_test must start with that of p, {leading}"
        others = "if each family has an array, use fdrx.per_family; if all share one, fdrx.shared"
    else:
        wanted = f"per_family must start with that of the families, {leading}"
        others = "if each test has an array, use fdrx.per_test; if all share one, fdrx.shared"
    raise ValueError(
        f"the side data {name!r} has shape {shape}, but what is marked {wanted}. An axis of "
        f"length 1 broadcasts, as in x[None]; {others}"
    )


class Side(Mapping[str, Array]):
    """The side data of some families, by name. An array is made only when it is looked up."""

    def __init__(
        self,
        makers: Mapping[str, tuple[Form, Callable[[], Array]]],
        on_request: frozenset[str] = frozenset(),
    ) -> None:
        """What is there only `on_request` can be looked up, but is not listed."""
        self._makers, self._on_request = makers, on_request

    @property
    def offered(self) -> tuple[str, ...]:
        """All the names, for code that requires one."""
        return tuple(self._makers)

    def __getitem__(self, name: str) -> Array:
        return self._makers[name][1]()

    def __contains__(self, name: object) -> bool:
        return name in self._makers and name not in self._on_request

    def get(self, name: str, default: Any = None) -> Any:
        return default if name in self._on_request else super().get(name, default)

    def __iter__(self) -> Iterator[str]:
        return filter(self.__contains__, self._makers)

    def __len__(self) -> int:
        return len(self._makers.keys() - self._on_request)

    def form(self, name: str) -> Form:
        return self._makers[name][0]

    def changed(self, change: Callable[[str, Array], Array]) -> "Side":
        """With `change(name, array)` in place of each array."""

        def make(name: str) -> Array:
            return change(name, self[name])

        makers = {name: (form, partial(make, name)) for name, (form, _) in self._makers.items()}
        return Side(makers, self._on_request)

    def by_family(self, name: str, ops: Primitives, rows: int) -> Callable[[int, HostArray], Any]:
        """What copies out one of so many families' part, given its number and its present tests."""
        (owner, item), x = self.form(name), ops.to_numpy(self[name])
        if owner == "all":
            return lambda *_: _copied(x)
        if owner == "family":
            table = x.reshape(rows, *item)
            return lambda row, _: _copied(table[row, ...])
        table = x.reshape(rows, *x.shape[x.ndim - len(item) - 1 :])
        return lambda row, tested: _copied(table[row, tested])


NO_SIDE = Side({})


def copy_of(xp: Namespace, x: Any) -> Any:
    """A copy for a user's code to keep."""
    if isinstance(x, np.ndarray) and x.dtype == object:
        return _copied(x)
    return xp.astype(x, x.dtype, copy=True)


def _copied(x: HostArray) -> Any:
    """With copies of any objects in it, where they allow that. A single item is taken out."""
    with suppress(TypeError):
        return copy.deepcopy(x)[()]
    return x.copy()[()]


def numbers_of(side: Mapping[str, Array], name: str) -> Array:
    """Side data for a method that takes one number for each test."""
    if isinstance(side, Side) and side.form(name) != Form():
        raise ValueError(f"the side data {name!r} must have one number for each test")
    return side[name]
