"""What a model is, and how to draw from one."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from numpy.typing import DTypeLike

from fdrx_backends import Array, Arrays, Native, Outputs, Runner, runner_named, trees

from .._engine import faults
from .._engine.random import Random, Stream
from .._engine.side import copy_of
from .._inputs import settings, stream
from .._inputs.types import ArrayLike, Seed
from ._sample import Checked, Sampled, checked


class Draw(NamedTuple):
    """Simulated p-values, and the truth behind them.

    Attributes
    ----------
    p
        The p-values, with the tests along the last axis; None if the model has none.
    is_effect
        True where the null hypothesis is false.

    Examples
    --------
    >>> import fdrx
    >>> fdrx.models.Gaussian(4, pi0=0.5).draw().is_effect
    array([ True,  True, False, False])
    """

    p: Native
    is_effect: Native


class Model(trees.Node, ABC):
    """The base of all models. Write yours as a frozen dataclass, or use `Sampler`.

    Examples
    --------
    >>> import fdrx
    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class Nulls(fdrx.models.Model):
    ...     m: int
    ...     def sample(self, random):
    ...         p = random.uniform(self.m)
    ...         return p, p < 0
    >>> Nulls(5).draw().p.shape
    (5,)
    """

    #: The number of tests.
    m: int

    @abstractmethod
    def sample(self, random: Random) -> Sampled:
        """p-values of shape ``(replicates, m)``, and booleans that mark the effects.

        A third item may follow: a dict of side data, for the methods that ask for it by name. Like
        the booleans, each may be one row for all replicates; for other shapes, mark it with
        `fdrx.per_test`, `fdrx.per_family` or `fdrx.shared`. With side data, the p-values may be
        None. Take every random number from `random`.
        """

    def draw(
        self,
        seed: Seed = 0,
        replicate: int | range | ArrayLike = 0,
        *,
        backend: str = "numpy",
        dtype: DTypeLike | None = None,
    ) -> Draw:
        """The very data that `fdrx.simulate` sees in one replicate, or in a range of them.

        With ``backend="jax"``, the seed, the replicate and the model's numbers may be traced.
        """
        *p, is_effect = _drawn(self, seed, replicate, backend, dtype, None)
        return Draw(p[0] if p else None, is_effect)

    def draw_side(
        self,
        name: str,
        seed: Seed = 0,
        replicate: int | range | ArrayLike = 0,
        *,
        backend: str = "numpy",
        dtype: DTypeLike | None = None,
    ) -> Native:
        """The side data of this name that goes with `draw`. What is shared comes only once."""
        return _drawn(self, seed, replicate, backend, dtype, name)[0]


@dataclass(frozen=True)
class Sampler(Model):
    """A model made from a function that does the work of `Model.sample`.

    Parameters
    ----------
    function
        It takes a `Random`, and returns what `Model.sample` does.

    Examples
    --------
    >>> import fdrx
    >>> def squares(random):
    ...     u, is_effect = random.uniform(100), random.uniform(100) < 0.2
    ...     return random.xp.where(is_effect, u**8, u), is_effect
    >>> fdrx.models.Sampler(squares, m=100).draw().p.shape
    (100,)
    """

    function: Callable[[Random], Sampled]
    m: int

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(f"function must be callable, not {self.function!r}")
        settings.store(self, m=settings.integer("m", self.m, 1))

    def sample(self, random: Random) -> Sampled:
        return self.function(random)


def float_type(backend: str, dtype: object) -> str:
    """The name of the float type to simulate in; by default, the backend's own."""
    chosen = runner_named(backend).ops.default_dtype("real floating") if dtype is None else dtype
    name = getattr(chosen, "__name__", str(chosen)).removeprefix("torch.")
    return settings.choice("dtype", name, ("float32", "float64"))


def stream_for(runner: Runner, arrays: Arrays, dtype: str) -> Stream:
    """That of the replicates `arrays["ids"]`."""
    return Stream(runner.ops, arrays["key"], arrays["ids"], getattr(runner.ops.xp, dtype))


def sample(model: Model, random: Stream) -> Checked:
    return checked(model.sample(random), random, model.m)


def _drawn(
    model: Model, seed: Seed, replicate: Any, backend: str, dtype: object, side: str | None
) -> Outputs:
    runner, dtype = runner_named(backend), float_type(backend, dtype)
    runner.check()
    ops, single, model = runner.ops, not isinstance(replicate, range), trees.checked(model)
    key, traced = stream.key_of(seed), trees.tracers(model)
    tracer = next(filter(trees.is_traced, (key, replicate, *traced)), None)
    if tracer is not None:
        _check_tracing(runner, tracer, dtype)
    given = [replicate] if single else replicate
    ids = [settings.traceable_integer("replicate", i, 0) for i in given]
    with runner.precision(dtype) if tracer is None else ops.scope(tracer):
        integers = ops.default_dtype("indexing")
        arrays = {"key": ops.asarray(key), "ids": ops.asarray(ids, dtype=integers)}
        if traced:
            arrays["validity"] = validity = settings.validity(traced)
            runner.report(validity != validity, faults.TRACED_MESSAGE)
        try:
            return runner.fuse(_draw, (model, dtype, single, side), arrays)
        except NotOffered as error:
            raise ValueError(error.wording(model)) from None


def _check_tracing(runner: Runner, tracer: Array, dtype: str) -> None:
    """The caller's program is compiled later, in the caller's precision."""
    if runner.ops.is_concrete(tracer):
        raise TypeError("a traced seed, replicate or model needs backend='jax'")
    if dtype == "float64" and runner.ops.widest_float(tracer) != runner.ops.xp.float64:
        raise ValueError("a traced draw in float64 needs JAX's option jax_enable_x64")


def _draw(runner: Runner, plan: Any, arrays: Arrays) -> Outputs:
    xp = runner.ops.xp
    model, dtype, single, side = plan
    drawn = sample(model, stream_for(runner, arrays, dtype))
    if side is None:
        is_effect = drawn.is_effect & xp.ones_like(drawn.p, dtype=xp.bool)
        outputs: Outputs = (drawn.p, is_effect) if drawn.has_p else (is_effect,)
    elif side in drawn.side.offered:
        outputs = (copy_of(xp, drawn.side[side]),)
        if drawn.side.form(side).owner == "all":
            return outputs
    else:
        raise NotOffered(side, drawn.side.offered)
    if "validity" in arrays:
        outputs = runner.ops.blank(xp.isnan(arrays["validity"]), outputs)
    return tuple(x[0, ...] for x in outputs) if single else outputs


class NotOffered(Exception):
    """Side data's name, and the names on offer. The caller words it, having the untraced model."""

    def wording(self, model: Model) -> str:
        name, listed = self.args[0], ", ".join(map(repr, self.args[1])) or "none"
        if name == "w" and getattr(model, "dependence", None) is not None:
            listed += (
                "; an independent knockoff would be invalid beside correlated tests, and it can "
                "build others only for an equal correlation that is not negative"
            )
        return f"{settings.brief(model)} offers no side data called {name!r} (it offers {listed})"
