"""q-values."""

from dataclasses import dataclass
from typing import NamedTuple

from fdrx_backends import Array, Arrays, Outputs

from .._core import exact, settings
from .._core.batch import Batch
from .._core.evaluate import PER_FAMILY, PER_TEST, Job
from .._core.family import Family
from .._core.grenander import majorant
from .._core.rows import Rows
from .._core.types import Axis, Labels, NanPolicy, Numbers
from ..methods import Adaptive, StepUp
from ..methods._nonlinear import at_least_one
from ..pi0._base import Estimator, pi0_of, settle
from ..pi0._names import Pi0, split_pi0


class QValues(NamedTuple):
    """The result of `qvalue`. `qvalue` has the shape of p; the rest have one value a family."""

    qvalue: Array
    #: The π0 that was used.
    pi0: Array
    #: Whether its estimate was undefined or not positive, so that 1 was used.
    fallback: Array


def qvalue(
    p: Numbers,
    pi0: Pi0 = "smoother",
    *,
    pfdr: bool = False,
    axis: Axis = -1,
    nan_policy: NanPolicy = "omit",
    log: bool = False,
    validate: bool = True,
    groups: Labels | None = None,
    grenander: bool = False,
) -> QValues:
    """q-values: for each test, the least estimated FDR of a threshold that would reject it.

    These are equations 11 and 10 of Storey, Taylor and Siegmund (2004). The defaults match R's
    qvalue. A q-value can be below its p-value: if only a share π0 of the tests are null, rejecting
    every one of them has an FDR of just π0.

    Parameters
    ----------
    p, axis, nan_policy, log, validate, groups
        As in `reject`. With ``log=True`` the q-values are logarithms too.
    pi0
        An estimator from `fdrx.pi0`, its name, a number, or an array with a number for each family.
    pfdr
        Whether to estimate the positive FDR, which is conditional on a rejection.
    grenander
        Whether to count the rejections by Grenander's smooth estimate, as `local_fdr` can.

    Examples
    --------
    >>> import fdrx
    >>> fdrx.qvalue([0.01, 0.04, 0.03], pi0=0.5).qvalue
    array([0.015, 0.02 , 0.02 ])
    """
    batch = Batch(p, axis, nan_policy, log, validate, groups=groups)
    estimator, known = split_pi0(pi0)
    batch.add("pi0", known)
    kinds, pfdr = (PER_TEST, PER_FAMILY, PER_FAMILY), settings.flag("pfdr", pfdr)
    if not settings.flag("grenander", grenander):
        job = Job(_qvalue, kinds, (estimator, pfdr))
    elif pfdr or log:
        raise ValueError("grenander cannot go with pfdr or log")
    else:
        job = Job(_smooth_qvalue, kinds, (estimator,))
    return QValues(*batch.run(job))


def expected_nulls(family: Family, pi0: Array, t: Array, pfdr: bool) -> Array:
    """π0·m·t, the number of nulls expected under t; for `pfdr`, given that any p-value is."""
    xp, m = family.xp, family.size
    if not pfdr:
        return pi0 * m * t
    tiny = t * m < exact.slack(xp, t.dtype) / 16  # There the ratio is its limit, 1, to rounding.
    t = xp.where(tiny, 1.0, t)
    return pi0 * xp.where(tiny, 1.0, m * t / at_least_one(family, t, m))


@dataclass(frozen=True)
class _PositiveQ(StepUp):
    estimator: Estimator

    def levels(self, p: Array, family: Family) -> Array:
        nulls = expected_nulls(family, pi0_of(self.estimator, family), p, True)
        return nulls / family.real(family.rank)


def _qvalue(family: Rows, given: Arrays, estimator: Estimator, pfdr: bool) -> Outputs:
    pi0, _, fallback = settle(estimator, family)
    if not pfdr:
        return Adaptive(estimator).adjusted(family, None), pi0, fallback
    # These never come near 0, so they need no logarithms of their own.
    q = _PositiveQ(estimator).adjusted(family.with_values(family.p) if family.log else family, None)
    return family.xp.log(q) if family.log else q, pi0, fallback


def _smooth_qvalue(family: Rows, given: Arrays, estimator: Estimator) -> Outputs:
    xp = family.xp
    family.order()  # One sort gives the values too.
    pi0, _, fallback = settle(estimator, family)
    q = xp.minimum(pi0 * family.size * family.sorted / majorant(family).count, 1.0)
    return family.unsorted(q), pi0, fallback
