"""Estimates of the proportion of true nulls."""

from collections.abc import Sequence
from typing import NamedTuple

from fdrx_backends import Arrays, Outputs

from .._engine.batch import Batch
from .._engine.family import Family
from .._engine.gradients import warn_of_steps
from .._engine.plan import PER_FAMILY, VECTOR, Job
from .._inputs import settings
from .._inputs.types import Axis, Labels, NanPolicy, Numbers, Reduced, Seed
from ..pi0 import Bootstrap, Estimator, IBHLog, IBHSum, PoundsCheng, Quantile
from ..pi0._base import final_estimate
from ..pi0._curve import GRID_FROM_ZERO, bootstrap_curve
from ..pi0._names import as_estimator

#: The other estimators count the p-values, or search among them.
_SMOOTH_IN_P = (IBHLog, IBHSum, PoundsCheng, Quantile)


class Pi0Estimate(NamedTuple):
    """The result of `estimate_pi0`, with one value for each family.

    Attributes
    ----------
    pi0
        The estimate, in (0, 1] unless `cap` is False.
    lam
        The λ that was used or chosen; NaN if the estimator has none.
    fallback
        Whether the estimate was undefined or not positive, so that 1 stands in its place.

    Examples
    --------
    >>> import fdrx
    >>> print(fdrx.estimate_pi0([0.01, 0.02, 0.03, 0.9]).lam)
    0.5
    """

    pi0: Reduced
    lam: Reduced
    fallback: Reduced


class Pi0Curve(NamedTuple):
    """The result of `pi0_curve`. The grid lies along the last axis of each field.

    Attributes
    ----------
    lam
        The values of λ.
    pi0
        π̂0(λ) = W(λ)/(m(1 − λ)), not capped.
    mse
        Its bootstrap mean squared error.

    Examples
    --------
    >>> import fdrx
    >>> fdrx.pi0_curve([0.01, 0.9], grid=[0, 0.5]).lam
    array([0. , 0.5])
    """

    lam: Reduced
    pi0: Reduced
    mse: Reduced


def estimate_pi0(
    p: Numbers,
    method: str | Estimator = "storey",
    *,
    axis: Axis = -1,
    nan_policy: NanPolicy = "omit",
    log: bool = False,
    validate: bool = True,
    groups: Labels | None = None,
    cap: bool = True,
) -> Pi0Estimate:
    r"""Estimate π0, the proportion of true nulls, in every family of a batch.

    Parameters
    ----------
    method
        An estimator from `fdrx.pi0`, or its name.
    cap
        False lets the estimate exceed 1, as in the papers' theorems on its bias. "abh", "dkw" and
        the others whose definition has a cap keep it, and one that is undefined is still 1.

    Returns
    -------
    Pi0Estimate
        The estimate for each family, with its λ.

    Warns
    -----
    FallbackWarning
        If an estimate is undefined or not positive.
    MisfitWarning
        If the p-values have a hump, or stop short.

    Notes
    -----
    The default is that of Storey, Taylor and Siegmund (2004), at λ = ½:

    .. math:: \hat\pi_0 = \frac{\#\{p_i > \lambda\} + 1}{m (1 - \lambda)}.

    It assumes that the nulls are uniform, and that large p-values are nearly all null. Weak
    effects and discrete tests raise it, and a factor that all tests share can lower it unseen.

    Examples
    --------
    >>> import fdrx
    >>> print(fdrx.estimate_pi0([0.01, 0.02, 0.03, 0.04, 0.2, 0.3, 0.6, 0.9]).pi0)
    0.75
    """
    estimator = as_estimator(method)
    if settings.is_built_in(estimator) and not isinstance(estimator, _SMOOTH_IN_P):
        warn_of_steps(f"{type(estimator).__name__} in p", p)
    job = Job(_estimate, (PER_FAMILY,) * 3, (estimator, settings.flag("cap", cap)))
    return Pi0Estimate(*Batch(p, axis, nan_policy, log, validate, groups=groups).run(job))


def pi0_curve(
    p: Numbers,
    grid: Sequence[float] = GRID_FROM_ZERO,
    *,
    n_resamples: int | None = None,
    seed: "Seed | None" = None,
    axis: Axis = -1,
    nan_policy: NanPolicy = "omit",
    log: bool = False,
    validate: bool = True,
    groups: Labels | None = None,
) -> Pi0Curve:
    r"""The whole curve π̂0(λ), with the mean squared error that `fdrx.pi0.Bootstrap` minimises.

    Parameters
    ----------
    grid
        The values of λ, in ascending order.
    n_resamples
        With a `seed`, the number of resamples. By default the error is the limit of infinitely
        many.

    Returns
    -------
    Pi0Curve
        The curve and its error, along a new last axis.

    Notes
    -----
    .. math:: \hat\pi_0(\lambda) = \frac{\#\{p_i > \lambda\}}{m (1 - \lambda)}.

    The error assumes independent tests: Storey, Taylor and Siegmund (2004), section 6.

    Examples
    --------
    >>> import fdrx
    >>> fdrx.pi0_curve([0.01, 0.02, 0.3, 0.9], grid=[0, 0.5]).pi0
    array([1. , 0.5])
    """
    warn_of_steps("pi0_curve", p)
    job = Job(_curve, (VECTOR,) * 3, (Bootstrap(grid, n_resamples, seed),))  # type: ignore[arg-type]
    return Pi0Curve(*Batch(p, axis, nan_policy, log, validate, groups=groups).run(job))


def _estimate(family: Family, given: Arrays, estimator: Estimator, cap: bool) -> Outputs:
    xp = family.xp
    pi0, lam, fallback = final_estimate(estimator, family, cap)
    return pi0, xp.zeros_like(pi0) + (xp.nan if lam is None else lam), fallback


def _curve(family: Family, given: Arrays, estimator: Bootstrap) -> Outputs:
    xp, curve = family.xp, bootstrap_curve(estimator, family)
    lam = xp.zeros_like(curve.pi0) + family.real(estimator.grid)
    return lam, xp.where(family.m > 0, curve.pi0, 1.0), curve.mse
