"""The error of rejecting every p-value up to a fixed threshold."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fdrx_backends import Array, Arrays, Namespace, Outputs, primitives_of

from .._engine.batch import Batch
from .._engine.gradients import warn_of_steps
from .._engine.plan import PER_FAMILY, VECTOR, Job
from .._engine.rows import Rows
from .._inputs import settings
from .._inputs.floats import as_floats
from .._inputs.types import Axis, Labels, NanPolicy, Numbers, Reduced
from ..methods._exceedance import binomial_tail
from ..pi0._base import Estimator, Given, final_estimate, noise_of, pi0_of
from ..pi0._names import Pi0
from .qvalues import add_pi0, expected_nulls

_Ints = tuple[int, ...]


class FdpInterval(NamedTuple):
    """The result of `fdp_interval`.

    Attributes
    ----------
    estimate
        That of `estimate_fdr`.
    low, high
        The ends of the interval.

    Examples
    --------
    >>> import fdrx
    >>> print(fdrx.fdp_interval([0.01, 0.5], t=0.01, pi0=1).estimate)
    0.02
    """

    estimate: Reduced
    low: Reduced
    high: Reduced


def estimate_fdr(
    p: Numbers,
    t: Numbers,
    pi0: Pi0 = "storey",
    *,
    pfdr: bool = False,
    axis: Axis = -1,
    nan_policy: NanPolicy = "omit",
    log: bool = False,
    validate: bool = True,
    groups: Labels | None = None,
    n_tests: Numbers | None = None,
    cap: bool = True,
) -> Reduced:
    """Estimate the FDR of rejecting p ≤ t, as π̂0·m·t/max(R(t), 1), capped at 1.

    This is equation 3 of Storey, Taylor and Siegmund (2004). `t` broadcasts with the shape of the
    batch, so one family can meet many thresholds; it is never a logarithm.

    Parameters
    ----------
    cap
        False caps neither π̂0 nor the result at 1. Only then is its mean at least the FDR, as their
        Theorem 1 says.

    Returns
    -------
    array
        The estimate for each family and threshold.

    Notes
    -----
    It assumes uniform nulls that are at most weakly dependent, and a threshold that was chosen
    beforehand.

    Examples
    --------
    >>> import fdrx
    >>> fdrx.estimate_fdr([0.01, 0.02, 0.3, 0.9], t=[0.02, 0.3], pi0=1)
    array([0.04, 0.4 ])
    """
    batch = Batch(p, axis, nan_policy, log, validate, groups=groups)
    estimator = add_pi0(batch, pi0, n_tests)
    flags = settings.flag("pfdr", pfdr), settings.flag("cap", cap)
    return _at_thresholds(batch, t, estimator, _fdr, 1, flags)[0]


def fdp_interval(
    p: Numbers,
    t: Numbers,
    pi0: Pi0 = "storey",
    *,
    confidence_level: float = 0.95,
    axis: Axis = -1,
    nan_policy: NanPolicy = "omit",
    log: bool = False,
    validate: bool = True,
    groups: Labels | None = None,
    n_tests: Numbers | None = None,
) -> FdpInterval:
    """An interval for the proportion of false discoveries among the p-values up to `t`.

    It bounds the number V of false discoveries among independent tests, and divides by R(t).
    **On correlated tests, such as genes, it is far too short**: use `permutation_bounds`.

    - With π0 known, V is Binomial(m, π0·t), and the ends are its quantiles.
    - With π0 estimated, V is negative binomial, with mean m̂0·t and a variance that adds that of
      m̂0·t. For Storey's estimator that is the law of V given the count above λ. An estimator of
      your own is taken to be as noisy as Storey's at λ = 0.95.

    Weak effects and conservative estimators bias π̂0 upward, and then **only the upper end holds**.
    Where π̂0 is biased downward, as under a `MisfitWarning`, only the lower end does.

    `estimate` is `estimate_fdr`, and the interval always holds it. With no discoveries the
    proportion is 0 by definition, and so are all three fields.

    Returns
    -------
    FdpInterval
        The estimate and the ends, for each family and threshold.

    Notes
    -----
    For the law of the proportion in a known model, see `fdrx.theory.fdp_interval` and Farcomeni
    (2007).

    Examples
    --------
    >>> import fdrx
    >>> interval = fdrx.fdp_interval([0.01] * 100 + [0.6] * 900, t=0.02, pi0=1)
    >>> print(f"{interval.low:.2f} {interval.estimate:.2f} {interval.high:.2f}")
    0.12 0.20 0.29
    """
    tail = (1 - settings.number("confidence_level", confidence_level, 0, 1)) / 2
    batch = Batch(p, axis, nan_policy, log, validate, groups=groups)
    estimator = add_pi0(batch, pi0, n_tests)
    return FdpInterval(*_at_thresholds(batch, t, estimator, _interval, 3, tail))


def _fdr(family: Rows, given: Arrays, estimator: Estimator, flags: tuple[bool, bool]) -> Outputs:
    return _estimate(family, given["t"], estimator, *flags)[:1]


def _interval(family: Rows, given: Arrays, estimator: Estimator, tail: float) -> Outputs:
    xp, t = family.xp, given["t"]
    q, r = _estimate(family, t, estimator, False)
    n = t.shape[-1]
    cdf = _law_of_false_discoveries(family, xp.concat([t, t], axis=-1), estimator)
    chances, most = family.real([tail] * n + [1 - tail] * n), xp.concat([r, r], axis=-1)

    def bisect(_: Any, bounds: Array) -> Array:
        """Close in on the least v at which the distribution function reaches each chance."""
        low, high = bounds[0, ...], bounds[1, ...]
        middle = low + (high - low) // 2
        short = (cdf(family.real(middle)) < chances) & (middle < high)
        return xp.stack([xp.where(short, middle + 1, low), xp.where(short, high, middle)])

    steps = xp.iinfo(r.dtype).bits if "n_tests" in given else family.width.bit_length()
    v = family.ops.fold(bisect, xp.stack([most * 0, most]), steps)[0, ...]
    ends, q = family.real(v) / family.real(xp.maximum(most, 1)), xp.where(r > 0, q, 0.0)
    return q, xp.minimum(ends[..., :n], q), xp.maximum(ends[..., n:], q)


def _law_of_false_discoveries(
    family: Rows, t: Array, estimator: Estimator
) -> Callable[[Array], Array]:
    """The function that gives P(V ≤ v), for v below m."""
    xp, m, pi0 = family.xp, family.size, pi0_of(estimator, family)
    if isinstance(estimator, Given):
        return lambda v: 1 - binomial_tail(family, v + 1, xp.maximum(m, v + 1), pi0 * t)
    noise = noise_of(estimator, family)
    shape, odds = xp.maximum(pi0 * m / noise, 1.0), noise * t
    return lambda v: 1 - binomial_tail(family, v + 1, v + shape, odds / (1 + odds))


def _estimate(
    family: Rows, t: Array, estimator: Estimator, pfdr: bool, cap: bool = True
) -> tuple[Array, Array]:
    xp = family.xp
    r = xp.where(t < 1, family.count(t), family.m)  # Tests that were left out have p = 1.
    pi0 = final_estimate(estimator, family, cap).pi0
    nulls = xp.where(family.m > 0, expected_nulls(family, pi0, t, pfdr), 0.0)
    fdr = nulls / family.real(xp.maximum(r, 1))
    return xp.minimum(fdr, 1.0) if cap else fdr, r


def _at_thresholds(
    batch: Batch, t: Any, estimator: Estimator, function: Any, n: int, setting: Any
) -> list[Any]:
    """Run a job with `n` outputs. Axes that `t` adds to the batch become one vector a family."""
    t = as_floats("t", batch.option("t", t))
    warn_of_steps("the estimate in t", t)
    try:
        shape = np.broadcast_shapes(batch.shape, tuple(t.shape))
    except ValueError:
        raise ValueError(
            f"t has shape {tuple(t.shape)}, which does not broadcast with {batch.shape}, the shape "
            "of the batch; to try every threshold on every family, pass t[:, None]"
        ) from None
    if shape == batch.shape:
        batch.add("t", t)
        return batch.run(Job(function, (PER_FAMILY,) * n, (estimator, setting)))

    padded = (1,) * (len(shape) - len(batch.shape)) + batch.shape
    added = [i for i, size in enumerate(shape) if size != padded[i]]
    order = [i for i in range(len(shape)) if i not in added] + added
    arranged, back = tuple(shape[i] for i in order), [order.index(i) for i in range(len(order))]
    ops, vectors = primitives_of(t), (*batch.shape, math.prod(shape[i] for i in added))
    t = ops.apply(_as_vectors, ops.xp, t, shape, tuple(order), vectors)
    batch.add("t", t, vector=True)
    results = batch.run(Job(function, (VECTOR,) * n, (estimator, setting)))
    ops = primitives_of(results[0])
    return [ops.apply(_from_vectors, ops.xp, x, arranged, tuple(back)) for x in results]


def _as_vectors(xp: Namespace, t: Array, shape: _Ints, order: _Ints, vectors: _Ints) -> Array:
    return xp.reshape(xp.permute_dims(xp.broadcast_to(t, shape), order), vectors)


def _from_vectors(xp: Namespace, x: Array, shape: _Ints, order: _Ints) -> Array:
    return xp.permute_dims(xp.reshape(x, shape), order)
