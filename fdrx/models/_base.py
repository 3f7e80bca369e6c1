"""What a model is, and how to draw from one."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from fdrx_backends import Array, Backend, backend_named
from fdrx_backends.portable import Arrays, Outputs

from .._core import settings, stream
from ._random import Random


class Draw(NamedTuple):
    """Simulated p-values, and the truth behind them."""

    p: Array
    #: True where the null hypothesis is false.
    is_effect: Array


class Model(ABC):
    """The base of all models. Write yours as a frozen dataclass, or use `Sampler`."""

    #: The number of tests.
    m: int

    @property
    def _room_for_effects(self) -> int:
        """The number of leading tests among which all the effects lie; at least 1."""
        return self.m

    @abstractmethod
    def sample(self, random: Random) -> tuple[Array, Array]:
        """p-values of shape ``(replicates, m)``, and booleans that mark the effects.

        The booleans may be one row for all replicates. Take every random number from `random`.
        """

    def draw(
        self,
        seed: int = 0,
        replicate: int | range = 0,
        *,
        backend: str = "numpy",
        dtype: str | None = None,
    ) -> Draw:
        """The very data that `fdrx.simulate` sees in one replicate, or in a range of them."""
        engine = backend_named(backend)
        dtype = float_type(backend, dtype)
        single = not isinstance(replicate, range)
        ids = list(replicate) if isinstance(replicate, range) else [replicate]
        ids = [settings.integer("replicate", i, 0) for i in ids]
        with engine.precision(dtype):
            arrays = {
                "key": engine.asarray(stream.key_of(seed)),
                "ids": engine.asarray(ids, dtype=engine.default_dtype("indexing")),
            }
            return Draw(*engine.fuse(_draw, (self, dtype, single), arrays))


@dataclass(frozen=True)
class Sampler(Model):
    """A model made from a function that does the work of `Model.sample`.

    Examples
    --------
    >>> import fdrx
    >>> def squares(random):
    ...     u, is_effect = random.uniform(100), random.uniform(100) < 0.2
    ...     return random.xp.where(is_effect, u**8, u), is_effect
    >>> fdrx.models.Sampler(squares, m=100).draw().p.shape
    (100,)
    """

    function: Callable[[Random], tuple[Array, Array]]
    m: int

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(f"function must be callable, not {self.function!r}")
        settings.store(self, m=settings.integer("m", self.m, 1))

    def sample(self, random: Random) -> tuple[Array, Array]:
        return self.function(random)


def float_type(backend: str, dtype: object) -> str:
    """The name of the float type to simulate in; by default, the backend's own."""
    chosen = backend_named(backend).default_dtype("real floating") if dtype is None else dtype
    return settings.choice(
        "dtype", getattr(chosen, "__name__", str(chosen)), ("float32", "float64")
    )


def sample(backend: Backend, model: Model, arrays: Arrays, dtype: str) -> Draw:
    """Draw the replicates `arrays["ids"]`, and check the form of what the model returns."""
    xp, shape = backend.xp, (arrays["ids"].shape[0], model.m)
    drawn = model.sample(Random(backend, arrays["key"], arrays["ids"], dtype))
    if not isinstance(drawn, tuple) or len(drawn) != 2:
        raise TypeError("a sampler must return a pair: (p, is_effect)")
    p, is_effect = backend.asarray(drawn[0], dtype=getattr(xp, dtype)), backend.asarray(drawn[1])
    if p.shape != shape or is_effect.shape not in (shape, shape[1:], (1, model.m)):
        raise ValueError(
            f"a sampler must return shapes (replicates, m) = {shape}, not {p.shape} and "
            f"{is_effect.shape}"
        )
    if is_effect.dtype != xp.bool:
        raise TypeError(f"a sampler must mark the effects with booleans, not {is_effect.dtype}")
    return Draw(backend.contiguous(p), is_effect)


def _draw(backend: Backend, plan: tuple[Model, str, bool], arrays: Arrays) -> Outputs:
    model, dtype, single = plan
    p, is_effect = sample(backend, model, arrays, dtype)
    is_effect = is_effect & backend.xp.ones_like(p, dtype=backend.xp.bool)
    return (p[0, ...], is_effect[0, ...]) if single else (p, is_effect)
