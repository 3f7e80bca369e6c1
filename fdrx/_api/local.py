"""The local false discovery rate."""

import math
from typing import Any, cast

from fdrx_backends import Array, Arrays, Outputs

from .._engine.batch import Batch
from .._engine.plan import PER_TEST, Job
from .._engine.rows import Rows
from .._inputs import settings
from .._inputs.types import Axis, Floats, Labels, NanPolicy, Values
from .._statistics.grenander import majorant
from ..pi0._base import Estimator, pi0_of
from ..pi0._names import Pi0
from .qvalues import add_pi0

_PROBIT_LIMIT = 5.612001244174789  # Φ⁻¹(1 − 1e-8)
_GRID_POINTS = 512
_LEAST_DENSITY = 1e-15  # Far from any value, a transform's rounding can make it negative.
_SMOOTHING = 1.5
_SPIKE = 10  # Quartiles that give a spread this many times too small lie inside a spike.


def local_fdr(
    p: Values[Floats, Any],
    pi0: Pi0 = "smoother",
    *,
    axis: Axis = -1,
    nan_policy: NanPolicy = "omit",
    log: bool = False,
    validate: bool = True,
    groups: Labels | None = None,
    grenander: bool = False,
) -> Floats:
    """Estimate, for each test, the chance that it is null given its p-value.

    As in R's qvalue, this is π0·φ(x)/f(x) at x = Φ⁻¹(p), with p held to [1e-8, 1 − 1e-8] and f a
    Gaussian kernel density of the x. It is capped at 1 and made to increase with p. The density
    needs hundreds of tests to mean much. The arguments are those of `qvalue`; the result is never
    a logarithm.

    Two guards, which R lacks, keep a spike of equal p-values from looking like discoveries. The
    bandwidth ignores quartiles that lie inside a spike. And the result is at least π0·p, since a
    density that falls is at most 1/p.

    With ``grenander=True`` it is π0/f(p), where f is Grenander's estimate: the likeliest density
    that never rises. That has no bandwidth, and moves in steps. For independent uniform nulls and
    ``pi0=1``, the last test with a value of at most α is null with chance at most α (Soloff, Xiang
    and Fithian 2024).

    Parameters
    ----------
    grenander
        Whether to use Grenander's density in place of the kernel's.

    Returns
    -------
    array
        A chance for each test, in the shape and library of `p`.

    Notes
    -----
    It assumes uniform nulls, and at most weak dependence: Efron (2004). Discrete p-values have no
    density, and give only a rough answer.

    Examples
    --------
    >>> import fdrx
    >>> p = fdrx.models.Gaussian(5000, pi0=0.8, effect=3.0).draw(seed=1).p
    >>> local = fdrx.local_fdr(p)
    >>> bool(local[p.argmin()] < 0.001), bool(local[p.argmax()] > 0.9)
    (True, True)
    """
    batch = Batch(p, axis, nan_policy, log, validate, groups=groups)
    estimator = add_pi0(batch, pi0)
    job = Job(_local_fdr, (PER_TEST,), (estimator,), room=4 * _GRID_POINTS + 2 * batch.width)
    if settings.flag("grenander", grenander):
        job = Job(_by_grenander, (PER_TEST,), (estimator,))
    return cast(Floats, batch.run(job)[0])


def _by_grenander(family: Rows, given: Arrays, estimator: Estimator) -> Outputs:
    family.order()  # One sort gives the values too.
    ratio = pi0_of(estimator, family) * family.size * majorant(family).spacing
    return (family.unsorted(family.xp.minimum(ratio, 1.0)),)


def _local_fdr(family: Rows, given: Arrays, estimator: Estimator) -> Outputs:
    xp, ops, order = family.xp, family.ops, family.order()
    pi0, p = pi0_of(estimator, family), family.sorted
    x = ops.quick("ndtri", xp.clip(p, 1e-8, 1 - float(xp.finfo(p.dtype).eps) / 2))
    # The upper limit is put on the probit, since 1 − 1e-8 rounds to 1 in float32.
    if ops.may_hold(p[..., -1:] >= 1 - 1e-8):
        x = xp.where(p < 1, xp.minimum(x, _PROBIT_LIMIT), _PROBIT_LIMIT)
    local = ops.quick("exp", -0.5 * x * x) / _density(family, x, math.sqrt(2 * math.pi))
    local = pi0 * xp.maximum(local, p)
    return (ops.monotone_adjustment(local, family.ordered(), order, family.m, 1.0, False),)


def _bandwidth(family: Rows, x: Array) -> Array:
    """Silverman's rule of thumb for sorted `x`, with R's substitutes for no spread."""
    xp, m = family.xp, family.size
    # About the median, the sums lose no digits, and equal values have no spread, exactly.
    shifted = x - family.take(x, family.m // 2)
    if family.ops.may_hold(family.m < family.width):
        shifted = xp.where(family.rank <= family.m, shifted, 0.0)
    total, squares = (xp.sum(y, axis=-1, keepdims=True) for y in (shifted, shifted * shifted))
    sd = xp.sqrt((squares - total * total / m) / xp.maximum(m - 1, 1.0))
    spread = xp.minimum(sd, (family.quartile(x, 3) - family.quartile(x, 1)) / 1.34)
    spread = xp.where(spread > sd / _SPIKE, spread, sd)
    for substitute in (xp.abs(x[..., :1]), 1.0):
        spread = xp.where(spread > 100 * family.slack, spread, substitute)
    return 0.9 * spread * m**-0.2


def _density(family: Rows, x: Array, factor: float) -> Array:
    """The kernel density, times `factor`, at each of the sorted `x`; by way of a grid."""
    xp, ops, n = family.xp, family.ops, _GRID_POINTS
    bandwidth = _SMOOTHING * _bandwidth(family, x)
    low, high = x[..., :1] - 3 * bandwidth, ops.take(x, xp.maximum(family.m - 1, 0)) + 3 * bandwidth
    step = (high - low) / (n - 1)
    bandwidth = xp.maximum(bandwidth, step)  # The grid cannot resolve a narrower kernel.
    z = family.real(ops.arange(1 - n, n, x)) * step / bandwidth
    kernel = xp.exp(-z * z / 2) * (factor / math.sqrt(2 * math.pi) / bandwidth / family.size)
    smooth = ops.convolve(ops.binned(x, family.m, low, step, n), kernel)
    return ops.interpolated(x, xp.maximum(smooth, _LEAST_DENSITY), low, step)
