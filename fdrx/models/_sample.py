"""What `Model.sample` returns, and the check of its form."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple, Self, TypeAlias

from fdrx_backends import Array, Native

from .._engine.random import Stream
from .._engine.side import MARKERS, Form, Side, form_of
from .._inputs.floats import unmasked
from .._inputs.marked import Marked, unlabelled

#: A user's sampler may return any library's arrays, since they are moved to the backend.
Sampled: TypeAlias = tuple[Native, Native] | tuple[Native, Native, Mapping[str, Native]]
#: Built-in models have offered these only since an earlier release, whose programs may use the same
#: names for parameters with a default. So they go only to code that requires them.
_ON_REQUEST = frozenset({"e", "w", "support"})


@dataclass(frozen=True)
class Offer:
    """What makes a built-in model's side data, if that is more than a number for each test."""

    make: Callable[[], Array]
    form: Form

    def __call__(self) -> Array:
        return self.make()


class Sample(tuple[Array, Array]):
    """A built-in model's p-values and effects. It stays a pair, since users' samplers unpack it."""

    #: What makes each kind of side data, if it is asked for.
    side: dict[str, Callable[[], Array]]
    #: The number of leading tests among which all the effects lie, if that is known.
    room: int | None

    @classmethod
    def of(
        cls, p: Array, is_effect: Array, room: int | None = None, **side: Callable[[], Array]
    ) -> Self:
        sample = cls((p, is_effect))
        sample.room, sample.side = room, side
        return sample


class Checked(NamedTuple):
    #: Zeros, unless it `has_p`.
    p: Array
    #: It may be one row for all replicates.
    is_effect: Array
    side: Side
    room: int | None
    has_p: bool = True


def checked(drawn: Sampled, random: Stream, m: int) -> Checked:
    ops, shape = random.ops, (random.replicates.shape[0], m)
    if not isinstance(drawn, tuple) or len(drawn) not in (2, 3):
        raise TypeError("a sampler must return a pair, (p, is_effect), or those and side data")
    if has_p := drawn[0] is not None:
        p = ops.asarray(unmasked(drawn[0]), dtype=random.dtype)
    else:
        p = ops.xp.broadcast_to(random.real(0.0), shape)
    is_effect = ops.asarray(drawn[1])
    if p.shape != shape or not _fits(is_effect, shape):
        raise ValueError(
            f"a sampler must return shapes (replicates, m) = {shape}, not "
            f"{p.shape if has_p else None} and {is_effect.shape}"
        )
    if is_effect.dtype != ops.xp.bool:
        raise TypeError(f"a sampler must mark the effects with booleans, not {is_effect.dtype}")
    if isinstance(drawn, Sample):
        makers = {name: _built_in(name, make, random, shape) for name, make in drawn.side.items()}
        return Checked(ops.contiguous(p), is_effect, Side(makers, _ON_REQUEST), drawn.room)
    side = drawn[2] if len(drawn) == 3 else {}
    if not isinstance(side, Mapping) or not all(isinstance(name, str) for name in side):
        raise TypeError("a sampler's third item must be a dict of side data, by name")
    if not (has_p or side):
        raise ValueError("a sampler that gives None for p must give side data, as a third item")
    offered = Side({name: _offered(name, x, random, shape) for name, x in side.items()})
    return Checked(ops.contiguous(p), is_effect, offered, None, has_p)


def _fits(x: Array, shape: tuple[int, int]) -> bool:
    return x.shape in (shape, shape[1:], (1, shape[1]))


def _built_in(
    name: str, make: Callable[[], Array], random: Stream, shape: tuple[int, int]
) -> tuple[Form, Callable[[], Array]]:
    if isinstance(make, Offer):
        return make.form, cache(lambda: random.xp.broadcast_to(make(), make.form.shape(shape)))
    return Form(), cache(partial(_unmarked, name, make, random, shape))


def _offered(
    name: str, values: Any, random: Stream, shape: tuple[int, int]
) -> tuple[Form, Callable[[], Array]]:
    """The form of a sampler's side data, and what moves it to the device when it is looked up."""
    if not isinstance(values, Marked):
        return Form(), cache(partial(_unmarked, name, lambda: values, random, shape))
    ops, x = random.ops, unlabelled(name, values.values)
    x = x[None] if values.owner == "test" and x.ndim == 1 else x
    form = form_of(name, tuple(x.shape), values.owner, shape, shape[:1])
    if form.owner != "all":
        random.make_room(math.prod(form.shape(shape)[1:]))
    return form, cache(lambda: ops.xp.broadcast_to(ops.asarray(x), form.shape(shape)))


def _unmarked(name: str, make: Callable[[], Any], random: Stream, shape: tuple[int, int]) -> Array:
    values = random.ops.asarray(unmasked(make()))
    if not _fits(values, shape):
        raise ValueError(
            f"the side data {name!r} must have shape (replicates, m) = {shape}, or one row of it, "
            f"not {values.shape}. {MARKERS}"
        )
    return random.xp.broadcast_to(values, shape)
