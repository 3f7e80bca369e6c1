"""p-values under a null that is fitted to the z-values."""

import math
from typing import Any, Generic, Literal, NamedTuple

from fdrx_backends import Arrays, Outputs

from .._engine.batch import Batch
from .._engine.faults import Domain
from .._engine.plan import PER_FAMILY, PER_TEST, Job
from .._engine.rows import Rows
from .._inputs import settings
from .._inputs.types import Axis, Floats, Labels, NanPolicy, Reduced, Values
from .._statistics import null_fit
from .._util.results import WithAttributes

_Z = Domain("z", -math.inf, math.inf, "")


class _Values(NamedTuple, Generic[Floats]):
    mean: Reduced
    sd: Reduced
    pi0: Reduced
    p: Floats


class EmpiricalNull(WithAttributes, _Values[Floats]):
    """The result of `empirical_null`. It unpacks as its first four attributes.

    Attributes
    ----------
    mean, sd
        Those of each family's null.
    pi0
        The share of the tests that it accounts for, not counting a spike. It is not capped at 1.
    p
        The p-values under it, in the shape of z.
    fallback
        Whether the fit failed, so that the null is N(0, 1), and `pi0` is 1.
    inflation
        The λ of genomic control (Devlin and Roeder 1999): the median of all z², over 0.4549. It
        does not use the fit, and effects raise it too.

    Examples
    --------
    >>> import fdrx
    >>> print(fdrx.empirical_null(fdrx.models.Gaussian(999, 1).draw_side("z")).fallback)
    False
    """

    fallback: Reduced = None
    inflation: Reduced = None


def empirical_null(
    z: Values[Floats, Any],
    *,
    window: tuple[float, float] | None = None,
    alternative: Literal["two-sided", "greater", "less"] = "two-sided",
    axis: Axis = -1,
    nan_policy: NanPolicy = "omit",
    validate: bool = True,
    groups: Labels | None = None,
) -> EmpiricalNull[Floats]:
    """Fit the null to the central z-values, and give p-values under it: Efron (2004, 2007).

    Correlated tests and hidden confounders move the null and change its spread. The z-values in a
    window are taken to be null, and a normal that is truncated to it is fitted by its likelihood.

    **It is an estimate, with no guarantee.** It needs hundreds of tests, of which nine in ten or so
    are null. Many weak effects pass for a wide null, and are then lost. All nulls must share one
    normal: if some are narrower, the others pass for effects. A spike of equal values is left out.
    Heavy tails pass for effects too, with no warning, so first turn t statistics into z-values.

    Parameters
    ----------
    z
        Signed z-values, in any form that `reject` takes.
    window
        The least and the greatest z to fit. By default it fits twice, as Efron's locfdr does:
        within w robust standard deviations of the median, and then within w of the first fit, where
        w = 4.3·exp(−0.26·log10 m), or 1 beyond 500,000 tests.
    alternative
        Whether z-values far from the null's mean are extreme, large ones, or small ones.

    Returns
    -------
    EmpiricalNull
        Each family's null, and the p-values under it.

    Warns
    -----
    FallbackWarning
        If a family's fit fails.
    MisfitWarning
        If a family has a spike, a null that looks too narrow or too wide, a fitted π0 under 0.85,
        fewer than 500 tests, or no negative value.

    Examples
    --------
    >>> import fdrx
    >>> z = 0.5 + 1.2 * fdrx.models.Gaussian(20_000, pi0=1).draw_side("z")
    >>> null = fdrx.empirical_null(z)
    >>> print(f"{null.mean:.1f} {null.sd:.1f}", fdrx.reject(null.p).n_rejected)
    0.5 1.2 0
    """
    batch = Batch(z, axis, nan_policy, False, validate, groups=groups, domain=_Z)
    settings.choice("alternative", alternative, null_fit.ALTERNATIVES)
    kinds = (PER_FAMILY, PER_FAMILY, PER_FAMILY, PER_TEST, PER_FAMILY, PER_FAMILY)
    job = Job(_fit, kinds, (null_fit.as_window(window), alternative))
    *values, fallback, inflation = batch.run(job)
    batch.runner.register(EmpiricalNull, arrays=("fallback", "inflation"), constants=())
    result: EmpiricalNull[Floats] = EmpiricalNull(*values)
    result.fallback, result.inflation = fallback, inflation
    return result


def _fit(rows: Rows, given: Arrays, window: null_fit.Window, alternative: str) -> Outputs:
    null = null_fit.fitted_null(rows, window)
    p = null_fit.p_values(rows, null, alternative)
    return *null[:3], p, null.failed, null_fit.inflation(rows)
