"""Side data: arrays that go with the p-values, each tagged with what it belongs to."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, Literal, NamedTuple, TypeAlias

from fdrx_backends import Array, HostArray, Primitives

Owner: TypeAlias = Literal["test", "family", "all"]


class Marked(NamedTuple):
    """Side data that says what it belongs to. An unmarked array has one number for each test."""

    values: Any
    owner: Owner


class Form(NamedTuple):
    """What side data belongs to, and the shape that each test or family has of it."""

    owner: Owner = "test"
    item: tuple[int, ...] = ()

    def shape(self, rows: tuple[int, ...]) -> tuple[int, ...]:
        """The array's, beside p-values of the shape `rows`."""
        leading = {"test": rows, "family": rows[:-1], "all": ()}[self.owner]
        return (*leading, *self.item)


class Side(Mapping[str, Array]):
    """The side data of some families, by name. An array is made only when it is looked up."""

    def __init__(self, makers: Mapping[str, tuple[Form, Callable[[], Array]]]) -> None:
        self._makers = makers

    def __getitem__(self, name: str) -> Array:
        return self._makers[name][1]()

    def __contains__(self, name: object) -> bool:
        return name in self._makers

    def __iter__(self) -> Iterator[str]:
        return iter(self._makers)

    def __len__(self) -> int:
        return len(self._makers)

    def changed(self, change: Callable[[str, Array], Array]) -> "Side":
        """With `change(name, array)` in place of each array."""

        def make(name: str) -> Array:
            return change(name, self[name])

        return Side({name: (form, partial(make, name)) for name, (form, _) in self._makers.items()})

    def by_family(self, name: str, ops: Primitives, rows: int) -> Callable[[int, HostArray], Any]:
        """What copies out one of so many families' part, given its number and its present tests."""
        (owner, item), x = self._makers[name][0], ops.to_numpy(self[name])
        if owner == "all":
            return lambda *_: x.copy()
        if owner == "family":
            table = x.reshape(rows, *item)
            return lambda row, _: table[row].copy()
        table = x.reshape(rows, *x.shape[x.ndim - len(item) - 1 :])
        return lambda row, tested: table[row, tested]


NO_SIDE = Side({})
