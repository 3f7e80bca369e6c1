"""`sample_size`: the least n at which a method reaches a power."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from numpy.typing import DTypeLike

from fdrx_backends import Array, primitives_of

from .._engine import exact, faults
from .._inputs import settings
from .._inputs.types import Seed
from .._util.executors import Executor
from .._util.files import PathLike
from .._util.results import WithAttributes
from ..methods._names import Method
from ..models import Model
from ..simulation import Study
from ..simulation._metrics import OF_EFFECTS
from ..simulation._rounds import Rounds
from ..simulation._setup import as_study_method, method_label
from ..simulation._simulate import Running
from . import bounds
from .promise import promise_of
from .search import Search


class _Values(NamedTuple):
    n: int
    power: float
    power_se: float
    fdr: float
    study: Study


class SampleSize(WithAttributes, _Values):
    """The result of `sample_size`. It unpacks as its first five attributes.

    Attributes
    ----------
    n
        The least n whose simulated power reaches the target.
    power, power_se, fdr
        The mean power at `n`, its Monte Carlo standard error, and the FDR there.
    study
        Every n that was tried, in ascending order. Its records have the key ``n``.
    n_range
        The least and the greatest n that could be the answer. They are equal if the simulation
        told `n` from n − 1.
    assurance, assurance_se
        The share of experiments that reach the target at `n`, and its standard error.
    target
        The power that was asked for.

    Examples
    --------
    >>> import fdrx
    >>> fdrx.sample_size(lambda n: fdrx.models.TTest(100, 0.5, 2.0, n)).n_range
    (7, 7)
    """

    n_range: tuple[int, int]
    assurance: float
    assurance_se: float
    target: float

    def __repr__(self) -> str:
        rates = ", ".join(f"{x}={getattr(self, x):.3g}" for x in ("power", "fdr", "assurance"))
        return f"SampleSize(n={self.n}, n_range={self.n_range}, {rates})"


def sample_size(
    model: Callable[[int], Model],
    power: float = 0.8,
    method: Method = "bh",
    alpha: float = 0.05,
    *,
    assurance: float | None = None,
    seed: Seed = 0,
    min_n: int = 2,
    max_n: int | None = None,
    replicates: int | None = None,
    backend: str = "numpy",
    dtype: DTypeLike | None = None,
    checkpoint: PathLike | None = None,
    executor: Executor | None = None,
    chunk_size: int | None = None,
    progress: bool = False,
) -> SampleSize:
    """The least n at which a method finds the share `power` of the effects, by simulation.

    It doubles n until the power is reached, and then bisects, so power must rise with n. Each n
    gets replicates until it is 3.5 standard errors from the target.

    Parameters
    ----------
    model
        A function of the integer n that returns a value from `fdrx.models`.
    power
        The share of the effects to be found.
    alpha
        The level that the method is run at.
    assurance
        The share of experiments that must reach `power`. By default only its mean must.
    min_n, max_n
        Where to search. By default it gives up where the power levels off, or at a million.
    replicates
        The most for one n; by default, 20 million p-values' worth, from 1,000 to 100,000.
    checkpoint
        A folder to save each step in. The same call again goes on from there.

    Returns
    -------
    SampleSize
        The least n, with the power and the FDR there.

    Raises
    ------
    ValueError
        If no n reaches the power. It gives the best that was seen.

    Warns
    -----
    UserWarning
        If the method exceeds its level at the answer, or `max_n` cuts `n_range` short.

    Examples
    --------
    >>> import fdrx
    >>> found = fdrx.sample_size(lambda n: fdrx.models.TTest(1000, pi0=0.9, effect=1.0, n=n))
    >>> print(found.n, found.n_range, f"{found.power:.2f}")
    30 (30, 30) 0.81
    """
    if isinstance(model, Model | type) or not callable(model):
        raise TypeError(
            f"model must be a function of n, as in lambda n: TTest(1000, 0.9, n=n), not {model!r}"
        )
    power, alpha = (
        settings.number("power", power, 0, 1, "(]"),
        settings.number("alpha", alpha, 0, 1),
    )
    if assurance is None and power == 1:
        raise ValueError("a mean power of 1 cannot be shown; ask for less, or give an assurance")
    target = power if assurance is None else settings.number("assurance", assurance, 0, 1)
    min_n = settings.integer("min_n", min_n, 1)
    max_n = None if max_n is None else settings.integer("max_n", max_n, min_n)
    most = None if replicates is None else settings.integer("replicates", replicates, 2)
    procedure = as_study_method(method)
    promise = promise_of(procedure, None, None)
    metrics = {"assurance": partial(_reaches, power), **promise.metrics}
    rounds = Rounds(
        procedure, alpha, Running(checkpoint, executor, chunk_size, progress),
        seed=seed, backend=backend, dtype=dtype, fdp=promise.fdp, metrics=metrics, baseline=None,
    )  # fmt: skip
    search = Search(rounds, model, "power" if assurance is None else "assurance", target, most)
    n, n_range = search.least(min_n, max_n)

    tally = search.tally(n)
    errors = tally.moments(0, promise.key)
    if bounds.evidence_above(errors, alpha) >= 100:
        faults.warn(
            f"at n = {n}, {method_label(procedure)} exceeds its level: its "
            f"{promise.guarantee.error_rate} is {errors.estimate()[0]:.3g}, not {alpha:g}. Part of "
            "its power comes from that; choose a method that holds for this model, such as 'by', "
            "or if the tests share a factor, fdrx.methods.EmpiricalNull"
        )
    result = SampleSize(n, *tally.estimate(0, "power"), tally.estimate(0, "fdr")[0], search.study())
    result.assurance, result.assurance_se = tally.estimate(0, "assurance")
    result.n_range, result.target = n_range, power
    return result


def _reaches(power: float, rejected: Array, is_effect: Array) -> Array:
    """1 for an experiment that finds the share `power` of its effects; NaN if it has none."""
    ops = primitives_of(rejected)
    xp, real = ops.xp, ops.default_dtype("real floating", rejected)
    missed, effects = ops.total(is_effect & ~rejected), ops.total(is_effect)
    allowed = exact.floor_times(xp, exact.as_ratio(exact.complement(power)), effects, real)
    return xp.where(effects > 0, xp.astype(missed <= allowed, real), math.nan)


OF_EFFECTS.append(_reaches)
