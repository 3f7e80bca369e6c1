"""What a model implies as the number of tests grows: Chi and Tan (2008), sections 2 to 4.

The effects have distribution function G and density g, so that a p-value has distribution function
F(t) = π0·t + (1 − π0)·G(t). Only these margins matter, so the limits hold under weak dependence
(Storey, Taylor and Siegmund 2004, section 2.2). The functions take and return NumPy values.
"""

import math
from typing import Any, NamedTuple, cast

import numpy as np
from scipy import optimize, special

from fdrx_backends import HostArray, primitives_of

from . import methods, models
from ._engine import exact, faults
from ._inputs import settings
from ._inputs.floats import on_host, unmasked
from ._inputs.types import Numbers
from ._util import docstrings
from .methods._names import as_procedure
from .methods._steps import has_own_levels
from .models._dependence import check_fades, correlations
from .models._laws import effect_sizes, law_of

__all__ = [
    "Bounds",
    "Interval",
    "Limit",
    "bounds",
    "fdp_interval",
    "fdr",
    "limit",
    "local_fdr",
    "qvalue",
]

# Where to look for minima and crossings before refining them.
_POINTS = np.concatenate([np.logspace(-300, -3, 1189, endpoint=False), np.linspace(1e-3, 1, 2000)])
_HERMITE_TERMS = 4000


class Bounds(NamedTuple):
    """What no procedure can do better than.

    Attributes
    ----------
    alpha_star
        α*, the least FDR of any fixed threshold.
    beta_star
        β*, the least local FDR, which bounds the pFDR of every procedure.
    gamma_star
        γ*, the least P(FDP > fdp | R > 0) of any fixed threshold.

    Examples
    --------
    >>> import fdrx
    >>> model = fdrx.models.Gaussian(1000, pi0=0.8)
    >>> round(fdrx.theory.bounds(model).alpha_star, 3)
    0.0
    """

    alpha_star: float
    beta_star: float
    gamma_star: float


class Limit(NamedTuple):
    """Where a procedure ends up. With a threshold of 0 it has no power, and its FDR is NaN.

    Attributes
    ----------
    threshold
        The largest p-value that is rejected.
    power
        The share of the effects that are found.
    fdr
        The share of the discoveries that are false.

    Examples
    --------
    >>> import fdrx
    >>> model = fdrx.models.Gaussian(1000, pi0=0.8)
    >>> round(fdrx.theory.limit(model).power, 2)
    0.19
    """

    threshold: float
    power: float
    fdr: float


class Interval(NamedTuple):
    """The normal law that the false discovery proportion tends to, and its central part.

    Attributes
    ----------
    centre
        The mean of the law.
    sd
        Its standard deviation.
    low, high
        The ends of its central part.

    Examples
    --------
    >>> import fdrx
    >>> model = fdrx.models.Gaussian(1000, pi0=0.8)
    >>> round(fdrx.theory.fdp_interval(model, 0.01).centre, 3)
    0.097
    """

    centre: float
    sd: float
    low: float
    high: float


def fdr(model: models.Model, t: Numbers) -> HostArray:
    """π0·t/F(t), the chance that a p-value under `t` is null: the true pFDR, and in the limit FDR.

    It is the pFDR only of independent tests, and the limit only under weak dependence.

    Returns
    -------
    numpy.ndarray
        A chance for each threshold.

    Notes
    -----
    See Chi and Tan (2008), section 2.

    Examples
    --------
    >>> import fdrx
    >>> print(fdrx.theory.fdr(fdrx.models.Gaussian(1000, pi0=0.8), 0.01).round(4))
    0.0971
    """
    law, t = law_of(model), _thresholds(t)
    with np.errstate(all="ignore"):
        return _null_share(law.pi0, np.where(t > 0, law.cdf(t) / t, law.density(t)))


def local_fdr(model: models.Model, t: Numbers) -> HostArray:
    """π0/(π0 + (1 − π0)·g(t)), the chance that a p-value equal to `t` is null.

    Returns
    -------
    numpy.ndarray
        A chance for each threshold.

    Notes
    -----
    See Chi and Tan (2008), section 2.

    Examples
    --------
    >>> import fdrx
    >>> model = fdrx.models.Gaussian(1000, pi0=0.8)
    >>> print(fdrx.theory.local_fdr(model, 0.01).round(3))
    0.22
    """
    law = law_of(model)
    with np.errstate(all="ignore"):
        return _null_share(law.pi0, law.density(_thresholds(t)))


def qvalue(model: models.Model, t: Numbers) -> HostArray:
    r"""The true q-value: the least `fdr` of any threshold from `t` up.

    Returns
    -------
    numpy.ndarray
        A q-value for each threshold.

    Notes
    -----
    .. math:: q(t) = \inf_{s \ge t} \pi_0 s / F(s)

    where F is the distribution function of a p-value: Storey, Taylor and Siegmund (2004).

    Examples
    --------
    >>> import fdrx
    >>> model = fdrx.models.Gaussian(1000, pi0=0.8)
    >>> print(fdrx.theory.qvalue(model, 0.01).round(3))
    0.097
    """
    t, lowest, values = _thresholds(t), fdr(model, t), fdr(model, _POINTS)
    dips = np.flatnonzero((values[1:-1] < values[:-2] - 1e-12) & (values[1:-1] <= values[2:]))
    for i in dips:
        dip = optimize.minimize_scalar(
            lambda s: fdr(model, s),
            bounds=(_POINTS[i], _POINTS[i + 2]),
            options={"xatol": 1e-12 * _POINTS[i]},
        )
        lowest = np.where(t <= dip.x, np.minimum(lowest, dip.fun), lowest)
    return cast(HostArray, np.minimum(lowest, values[-1]))


def bounds(model: models.Model, fdp: float = 0.1) -> Bounds:
    r"""The lower bounds α*, β* and γ*: equations 2.4 and 3.3 of Chi and Tan (2008).

    They bound the errors of independent tests. Their equation 2.4 lost a factor:
    β* = π0/(π0 + (1 − π0)·sup g).

    Parameters
    ----------
    fdp
        The proportion that γ* is about.

    Returns
    -------
    Bounds
        The three bounds.

    Notes
    -----
    With F the distribution function of a p-value,

    .. math:: \alpha^* = \inf_t \pi_0 t / F(t)

    .. math:: \gamma^* = 1 - \sup_k P(\mathrm{Binomial}(k, \alpha^*) \le \mathrm{fdp} \cdot k)

    Examples
    --------
    >>> import fdrx
    >>> round(fdrx.theory.bounds(fdrx.models.Beta(2000, pi0=0.9, b=10)).beta_star, 4)
    0.4737
    """
    law, fdp = law_of(model), settings.number("fdp", fdp, 0, 1, "[)")
    alpha_star = float(qvalue(model, 0.0))
    k = np.arange(1, 100_001)
    ops = primitives_of(k)
    tolerated = exact.floor_times(ops.xp, exact.as_ratio(fdp), ops.asarray(k), np.float64)
    within = special.bdtr(tolerated, k, alpha_star).max()
    gamma_star = 0.0 if fdp > alpha_star else float(1 - within)
    return Bounds(alpha_star, float(_null_share(law.pi0, law.peak)), gamma_star)


def limit(
    model: models.Model, alpha: float = 0.05, method: str | methods.Procedure = "bh"
) -> Limit:
    r"""The threshold, power and FDR that a procedure tends to.

    `method` is "bh", "oracle", `fdrx.methods.Storey`, or `fdrx.methods.Adaptive` with a number.

    Parameters
    ----------
    alpha
        The level.
    method
        The procedure.

    Returns
    -------
    Limit
        Its threshold, power and FDR.

    Notes
    -----
    .. math:: t^* = \sup \{ t : \pi t / F(t) \le \alpha \}

    where F is the distribution function of a p-value, and π is what the method takes for π0. For
    Storey's, π = (1 − F(λ))/(1 − λ) and t ≤ λ. The power is the chance that an effect's p-value is
    under that threshold.

    It needs weak dependence: Storey, Taylor and Siegmund (2004). Under a factor that all tests
    share the threshold stays random, so such a model is refused; use `fdrx.simulate`. Do that too
    if m spans only a few blocks, or a few lengths of correlation: the limit is then far off.

    Examples
    --------
    >>> import fdrx
    >>> round(fdrx.theory.limit(fdrx.models.Gaussian(3000, pi0=0.8), 0.05).fdr, 4)
    0.04
    """
    law, alpha = law_of(model), settings.number("alpha", alpha, 0, 1)
    check_fades(getattr(model, "dependence", None), model.m)

    def share_under(t: Any) -> Any:
        return law.pi0 * t + (1 - law.pi0) * law.cdf(t)

    procedure, cap = None if method == "oracle" else as_procedure(method), 1.0
    if procedure is None:
        pi0 = law.pi0
    elif isinstance(procedure, methods.Linear) and not _is_unchanged(procedure):
        raise ValueError("the limit is not known for a subclass with its own line or levels")
    elif isinstance(procedure, methods.BH):
        pi0 = 1.0
    elif isinstance(procedure, methods.Storey):
        pi0, cap = (1 - share_under(procedure.lam)) / (1 - procedure.lam), procedure.lam
    elif (
        isinstance(procedure, methods.Adaptive)
        and isinstance(procedure.pi0, float)
        and procedure.step == "up"
    ):
        pi0 = procedure.pi0
    else:
        raise ValueError(
            f"the limit is known for bh, storey, oracle and Adaptive(number), not {method!r}"
        )

    def margin(t: Any) -> Any:
        return alpha * share_under(t) / t - pi0

    points = np.append(_POINTS[cap > _POINTS], cap)
    under = np.flatnonzero(margin(points) >= 0)
    if not under.size:
        return Limit(0.0, 0.0, math.nan)
    last = under[-1]
    t = (
        cap
        if last == len(points) - 1
        else optimize.brentq(margin, points[last], points[last + 1], xtol=1e-310)
    )
    return Limit(t, float(law.cdf(t)), float(fdr(model, t)))


def fdp_interval(model: models.Model, t: float, confidence_level: float = 0.95) -> Interval:
    """Where the false discovery proportion of p ≤ t falls: Farcomeni (2007), equation 6.

    It allows for weak dependence among `Gaussian` tests whose effects lie at random places. It is
    asymptotic, so it needs many false and many true discoveries. For data, see `fdrx.fdp_interval`.

    Parameters
    ----------
    confidence_level
        The coverage of the interval.

    Returns
    -------
    Interval
        The normal law, and its central part.

    Examples
    --------
    >>> from fdrx import models, theory
    >>> for dependence in (None, models.AR1(0.9)):
    ...     model = models.Gaussian(10_000, 0.8, dependence=dependence, fixed_count=False)
    ...     print("{0.low:.3f} {0.high:.3f}".format(theory.fdp_interval(model, 0.05)))
    0.218 0.259
    0.195 0.282
    """
    law, t = law_of(model), settings.number("t", t, 0, 1)
    z = special.ndtri((1 + settings.number("confidence_level", confidence_level, 0, 1)) / 2)
    # By the delta method, each false discovery adds `up` to it and each true one takes `down`.
    power, pi1 = float(law.cdf(t)), 1 - law.pi0
    false, true = law.pi0 * t, pi1 * power
    up, down = true / (false + true) ** 2, false / (false + true) ** 2
    variance = up**2 * false + down**2 * true
    if getattr(model, "fixed_count", False):
        variance -= law.pi0 * (up * t) ** 2 + pi1 * (down * power) ** 2
    if isinstance(model, models.Gaussian) and model.dependence is not None:
        sizes, weights = effect_sizes(model)
        scores = np.append(-down * pi1 * weights, up * law.pi0)
        variance += _covariances(model, t, np.append(sizes, 0), scores)
    centre, sd = false / (false + true), math.sqrt(max(variance, 0) / model.m)
    return Interval(centre, sd, max(centre - float(z) * sd, 0.0), min(centre + float(z) * sd, 1.0))


def _is_unchanged(procedure: methods.Linear) -> bool:
    return settings.inherits(procedure, "line") and not has_own_levels(procedure)


def _covariances(model: models.Gaussian, t: float, sizes: HostArray, scores: HostArray) -> float:
    """The sums in equation 6, for tests that add `scores` when those of each size are rejected.

    By Mehler's formula, a pair with correlation ρ has the covariance Σ aₖ²ρᵏ, where the aₖ are the
    Hermite coefficients of a test's mean score. For a two-sided test the odd ones of its two tails
    have opposite signs.
    """
    if model.fixed_count and not model.shuffle:
        raise ValueError("equation 6 needs effects at random places: pass shuffle=True")
    edges = -special.ndtri(t / model.sides) - sizes
    signs = np.ones_like(edges)
    if model.sides == 2:
        edges, signs = np.append(edges, edges + 2 * sizes), np.append(signs, -signs)
        scores = np.tile(scores, 2)
    before, hermite = 0 * edges, np.exp(-(edges**2) / 2) / math.sqrt(2 * math.pi)
    squares = [0.0]
    for k in range(1, _HERMITE_TERMS):
        squares.append((scores * signs**k @ hermite) ** 2 / k)
        before, hermite = hermite, (edges * hermite - math.sqrt(k - 1) * before) / math.sqrt(k)
    rho, neighbours = correlations(model.dependence, model.m)
    return float(np.polynomial.polynomial.polyval(rho, squares) @ neighbours)


def _thresholds(t: Any) -> HostArray:
    values = np.asarray(unmasked(on_host(t)), dtype=np.float64)
    faults.check_option("t", values)
    return values


def _null_share(pi0: float, ratio: Any) -> HostArray:
    if pi0 in (0, 1):
        return np.full(np.shape(ratio), pi0)[()]
    return cast(HostArray, pi0 / (pi0 + (1 - pi0) * ratio))


_SHARED = """
model
    A `Gaussian`, `Beta` or `Cauchy` from `fdrx.models`.
t
    A threshold for the p-values; or several, where the result is an array.
"""
docstrings.complete(map(globals().get, __all__), _SHARED)
