"""The bootstrap of any statistic of a family."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from fdrx_backends import Array, Arrays, Native, Outputs, runner_of

from .._engine import doubts
from .._engine.batch import Batch
from .._engine.plan import PER_FAMILY, VECTOR, Job
from .._engine.rows import Rows
from .._inputs import settings, stream
from .._inputs.types import Axis, Labels, NanPolicy, Numbers, Reduced, Seed
from ..pi0 import Estimator, QvalueBootstrap, RightBoundary, Smoother, Storey
from ..pi0._base import pi0_of
from ..pi0._names import as_estimator

# These estimators only count p-values at fixed points, so their resamples need not be built.
_COUNTING = (Storey, Smoother, QvalueBootstrap, RightBoundary)


class BootstrapResult(NamedTuple):
    """The result of `bootstrap`. All but `distribution` have one value for each family.

    Attributes
    ----------
    estimate
        The statistic of the p-values themselves.
    standard_error
        The standard deviation of the resamples' values.
    low, high
        The ends of the percentile interval.
    distribution
        The statistic of each resample, along the last axis.

    Examples
    --------
    >>> import fdrx
    >>> fdrx.bootstrap([0.1, 0.6, 0.9], "pounds_cheng", seed=0).distribution.shape
    (1000,)
    """

    estimate: Reduced
    standard_error: Reduced
    low: Reduced
    high: Reduced
    distribution: Reduced


def bootstrap(
    p: Numbers,
    statistic: Callable[[Native], Native] | str | Estimator,
    *,
    n_resamples: int = 1000,
    confidence_level: float = 0.95,
    block: int | None = None,
    seed: Seed,
    axis: Axis = -1,
    nan_policy: NanPolicy = "omit",
    validate: bool = True,
    groups: Labels | None = None,
) -> BootstrapResult:
    """Resample the p-values of every family at once, and measure how a statistic varies.

    Each family is resampled among the values that it has. All families use the same random words,
    so a family's result does not depend on its place in the batch.

    Parameters
    ----------
    statistic
        An estimator of π0 or its name, or a function that reduces the last axis of an array of
        p-values. The function gets a few resamples at a time, on a new first axis, with missing
        values as NaN. It may be called from several threads, and on JAX it is traced.
    n_resamples, confidence_level
        The number of resamples, and the coverage of the interval.
    block
        Draw runs of this many neighbouring tests: the moving-block bootstrap, for tests that are
        ordered and dependent. Missing values are closed up first.

    Returns
    -------
    BootstrapResult
        The statistic, its standard error, a percentile interval, and every resample's value.

    Notes
    -----
    This is the bootstrap of Efron (1979). Without `block`, it assumes independent tests. No
    block allows for a factor that all tests share: the interval is then far too short.

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(2000, pi0=0.8).draw(seed=1).p
    >>> print(fdrx.bootstrap(p, "storey", seed=0).standard_error.round(2))
    0.02
    >>> found = fdrx.bootstrap(p, lambda p: fdrx.reject(p).n_rejected, seed=0)
    >>> bool(found.low < found.estimate < found.high)
    True
    """
    n_resamples = settings.integer("n_resamples", n_resamples, 2)
    batch = Batch(p, axis, nan_policy, False, validate, groups=groups)
    batch.add_key(stream.key_of(seed))
    plan = (
        statistic
        if callable(statistic) and not isinstance(statistic, type)
        else as_estimator(statistic),
        n_resamples,
        settings.number("confidence_level", confidence_level, 0, 1),
        1 if block is None else settings.integer("block", block, 1, max(batch.width, 1)),
    )
    job = Job(_bootstrap, (PER_FAMILY,) * 4 + (VECTOR,), plan, divisible=False)
    return BootstrapResult(*batch.run(job))


class _Counted(Rows):
    """Resamples that can only be counted. Of a sorted family, a count is of its first positions."""

    def __init__(self, source: Rows, key: Array, ids: Array) -> None:
        copies = (source.xp.broadcast_to(x, (ids.shape[0], *x.shape)) for x in (source.p, source.m))
        super().__init__(source.ops, *copies)
        self._source, self._key, self._ids = source, key, ids

    def count_exactly(self, limits: Array) -> Array:
        heads = self._source.count_exactly(limits)
        return self.ops.count_resampled(self._key, self._ids, self._source.m, self.width, heads)


def _resampler(
    family: Rows, key: Array, statistic: Any, block: int
) -> tuple[Array, Callable[[Array], Array]]:
    """The statistic of the data, and a function that gives it for the resamples with some ids."""
    xp, ops, m = family.xp, family.ops, family.m
    if block == 1 and type(statistic) in _COUNTING:
        estimate = pi0_of(statistic, family)
        return estimate, lambda ids: pi0_of(statistic, _Counted(family, key, ids))[..., 0]

    # A family with a bad value is reported and blanked later; the statistic must not meet it.
    p = xp.minimum(xp.maximum(family.p, 0.0), 1.0)
    if block == 1:
        source = ops.sort(p)
    else:
        source = ops.take(p, xp.argsort(xp.astype(p != p, xp.int8), axis=-1, stable=True))

    def measure(draws: Array) -> Array:
        if isinstance(statistic, Estimator):
            sizes = xp.broadcast_to(m, (*draws.shape[:-1], 1))
            return pi0_of(statistic, Rows(ops, draws, sizes))[..., 0]
        value = statistic(draws)
        if getattr(value, "shape", None) != draws.shape[:-1]:
            raise ValueError(
                f"statistic must reduce the last axis: given shape {tuple(draws.shape)}, it "
                f"returned {getattr(value, 'shape', type(value).__name__)}, not an array of shape "
                f"{tuple(draws.shape[:-1])}"
            )
        return family.real(value)

    estimate = (
        pi0_of(statistic, family)
        if isinstance(statistic, Estimator)
        else measure(p[None, ...])[0, ..., None]
    )
    return estimate, lambda ids: measure(ops.resample(key, ids, source, m, block))


def _bootstrap(
    family: Rows, given: Arrays, statistic: Any, n_resamples: int, confidence: float, block: int
) -> Outputs:
    xp, ops = family.xp, family.ops
    estimate, resampled = _resampler(family, given["key"], statistic, block)
    with doubts.unexamined():
        values = runner_of(family.p).map_range(resampled, n_resamples, family.p)
    values = ops.contiguous(xp.moveaxis(values, 0, -1))
    ordered, undefined = ops.sort(values), xp.any(values != values, axis=-1, keepdims=True)

    def percentile(q: float) -> Array:
        part, whole = math.modf(q * (n_resamples - 1))
        i = min(int(whole), n_resamples - 2)
        low, high = ordered[..., i : i + 1], ordered[..., i + 1 : i + 2]
        between = xp.where(
            xp.isinf(low) | (low == high), low, low + (whole - i + part) * (high - low)
        )
        return xp.where(undefined, xp.nan, between)

    error = xp.std(values, axis=-1, correction=1, keepdims=True)
    return (
        estimate,
        error,
        percentile((1 - confidence) / 2),
        percentile((1 + confidence) / 2),
        values,
    )
