"""The bootstrap of any statistic of a family."""

from collections.abc import Callable
from typing import Any, NamedTuple

from fdrx_backends import Array, Native

from .._engine import faults
from .._engine.batch import Batch
from .._engine.plan import PER_FAMILY, VECTOR, Job
from .._inputs import settings, stream
from .._inputs.types import Axis, Labels, NanPolicy, Numbers, Reduced, Seed, SideData
from .._statistics.resamples import Scheme
from .._util.results import WithAttributes
from ..pi0 import Bootstrap, Estimator, QvalueBootstrap
from ..pi0._names import as_estimator
from . import resampling_job


class BootstrapResult(NamedTuple):
    """The result of `bootstrap`. All but `distribution` have one value for each family.

    If the statistic is a curve, they have a last axis for its points, and `distribution` has that
    axis before its last. It unpacks as its first five attributes.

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
    band_low, band_high
        The edges of a band that holds all the points of a curve at once.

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

    @property
    def band_low(self) -> Reduced:
        """The lower edge of a band that holds all the points of a curve at once."""
        return vars(self)["_band_low"] if isinstance(self, _Curve) else self.low

    @property
    def band_high(self) -> Reduced:
        """Its upper edge. For a single number, the band is the interval."""
        return vars(self)["_band_high"] if isinstance(self, _Curve) else self.high


class _Curve(WithAttributes, BootstrapResult):
    """One that has a band of its own."""


def bootstrap(
    p: Numbers,
    statistic: Callable[..., Native] | str | Estimator,
    *,
    n_resamples: int = 1000,
    confidence_level: float = 0.95,
    block: int | None = None,
    seed: Seed,
    axis: Axis = -1,
    nan_policy: NanPolicy = "omit",
    validate: bool = True,
    groups: Labels | None = None,
    side: SideData | None = None,
    paired: bool | None = None,
) -> BootstrapResult:
    """Resample the p-values of every family at once, and measure how a statistic varies.

    **It assumes independent tests.** On correlated ones, such as genes, its intervals are far too
    short, with or without `block`: use `permutation_bounds`.

    Parameters
    ----------
    statistic
        An estimator of π0 or its name, or a function that reduces the last axis of an array of
        p-values to a number, or to a curve of two or more points. The function gets a few
        resamples at a time, on a new first axis, with missing values as NaN. It may be called from
        several threads, and on JAX it is traced. After p it may name side data.
    n_resamples, confidence_level
        The number of resamples, and the coverage of the interval.
    block
        Draw runs of this many neighbouring tests: the moving-block bootstrap, for tests that are
        ordered and dependent. Missing values are closed up first.
    side
        Side data by name, as in `reject`. What belongs to a test is resampled with it. Weights or
        covariates that the function merely closes over would be left behind.
    paired
        True draws the same tests in every row, as for two analyses of the same genes; one that a
        row lacks stays missing. False draws each family independently, and so are `groups` in both
        cases. **With the default, families cannot be compared**: all draw the same ranks, so that
        a family's result does not depend on its place, and differences look far too precise.
        Under `vmap` a family cannot know its place, so for False, map a seed for each too.

    Returns
    -------
    BootstrapResult
        The statistic, its standard error, a percentile interval, and every resample's value. For a
        curve, also a band.

    Warns
    -----
    MisfitWarning
        If the statistic depends on the order of the tests, a family has fewer than three blocks,
        or the estimator chooses its λ by least error, which resamples cannot follow.
    FallbackWarning
        If the estimator fails in over 1% of the resamples.

    Notes
    -----
    This is the bootstrap of Efron (1979). Its intervals are about the statistic's mean, and so
    share its bias. A band is the pointwise intervals, stretched alike about their medians until it
    holds that share of the resampled curves whole.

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
    if paired is None:
        batch.add_key(stream.key_of(seed))
    else:
        paired = settings.flag("paired", paired)
        batch.add_random(seed)
    if not callable(statistic) or isinstance(statistic, type):
        statistic = as_estimator(statistic)
    _add_side(batch, statistic, side or {})
    block = 1 if block is None else settings.integer("block", block, 1, max(batch.width, 1))
    scheme = Scheme(n_resamples, block, paired, 0 if groups is None else batch.shape[-1])
    plan = statistic, scheme, settings.number("confidence_level", confidence_level, 0, 1)
    if isinstance(statistic, Bootstrap | QvalueBootstrap):
        faults.warn(
            "this estimator takes the λ of least error, which the bootstrap cannot follow: its "
            "interval lies too low. Use one with a fixed λ, such as 'storey', or 'smoother'",
            faults.MisfitWarning,
        )
    kinds = (PER_FAMILY,) * 4 + (VECTOR,) * 7
    outputs = batch.run(Job(resampling_job.run, kinds, plan, divisible=False))
    return _result(batch, outputs, n_resamples)


def _add_side(batch: Batch, statistic: Any, offered: SideData) -> None:
    if isinstance(statistic, Estimator):
        name, named = type(statistic).__name__, {}
    else:
        name = settings.brief(statistic)
        named = settings.further_parameters(statistic, "statistic", "p")
    for key, required in named.items():
        if key in offered:
            batch.add_side(key, offered[key])
        elif required:
            raise TypeError(f"{name} needs side data: pass side={{{key!r}: ...}}")
    if unused := [key for key in offered if key not in named]:
        raise ValueError(
            f"{name} does not take the side data {unused[0]!r}. A statistic names it as a "
            f"parameter without a default, as in lambda p, {unused[0]}: ..."
        )


def _result(batch: Batch, outputs: list[Array], n_resamples: int) -> BootstrapResult:
    ops, numbers, (*each, values) = batch.runner.ops, outputs[:4], outputs[4:]
    if each[0].shape[-1] == 1:
        return BootstrapResult._make([*numbers, values])
    batch.runner.register(_Curve, arrays=("_band_low", "_band_high"), constants=())
    shape = (*each[0].shape, n_resamples)
    result = _Curve._make([*each[:4], ops.apply(ops.xp.reshape, values, shape)])
    vars(result).update(_band_low=each[4], _band_high=each[5])
    return result
