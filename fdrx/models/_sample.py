"""What `Model.sample` returns, and the check of its form."""

from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import NamedTuple, Self, TypeAlias

from fdrx_backends import Array, Native, Primitives

from .._engine.side import Form, Side
from .._inputs.floats import unmasked
from ._random import Stream

#: A user's sampler may return any library's arrays, since they are moved to the backend.
Sampled: TypeAlias = tuple[Native, Native] | tuple[Native, Native, Mapping[str, Native]]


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
    p: Array
    #: It may be one row for all replicates.
    is_effect: Array
    side: Side
    room: int | None


def checked(drawn: Sampled, random: Stream, m: int) -> Checked:
    ops, shape = random.ops, (random.replicates.shape[0], m)
    if not isinstance(drawn, tuple) or len(drawn) not in (2, 3):
        raise TypeError("a sampler must return a pair, (p, is_effect), or those and side data")
    p, is_effect = ops.asarray(unmasked(drawn[0]), dtype=random.dtype), ops.asarray(drawn[1])
    if p.shape != shape or not _fits(is_effect, shape):
        raise ValueError(
            f"a sampler must return shapes (replicates, m) = {shape}, not {p.shape} and "
            f"{is_effect.shape}"
        )
    if is_effect.dtype != ops.xp.bool:
        raise TypeError(f"a sampler must mark the effects with booleans, not {is_effect.dtype}")
    if isinstance(drawn, Sample):
        return Checked(ops.contiguous(p), is_effect, _side(drawn.side, ops, shape), drawn.room)
    side = drawn[2] if len(drawn) == 3 else {}
    if not isinstance(side, Mapping) or not all(isinstance(name, str) for name in side):
        raise TypeError("a sampler's third item must be a dict of side data, by name")
    makers = {name: partial(side.__getitem__, name) for name in side}
    return Checked(ops.contiguous(p), is_effect, _side(makers, ops, shape), None)


def _fits(x: Array, shape: tuple[int, int]) -> bool:
    return x.shape in (shape, shape[1:], (1, shape[1]))


def _side(
    makers: Mapping[str, Callable[[], Array]], ops: Primitives, shape: tuple[int, int]
) -> Side:
    """Each array is made, checked and moved to the device when it is first looked up."""

    def made(name: str) -> Array:
        values = ops.asarray(unmasked(makers[name]()))
        if not _fits(values, shape):
            raise ValueError(
                f"the side data {name!r} must have shape (replicates, m) = {shape}, or "
                f"one row of it, not {values.shape}"
            )
        return ops.xp.broadcast_to(values, shape)

    return Side({name: (Form(), cache(partial(made, name))) for name in makers})
