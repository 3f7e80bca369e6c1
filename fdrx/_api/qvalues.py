"""q-values."""

from dataclasses import dataclass
from typing import Any, Generic, NamedTuple

from fdrx_backends import Array, Arrays, Outputs

from .._engine import exact
from .._engine.batch import Batch
from .._engine.family import Family
from .._engine.plan import PER_FAMILY, PER_TEST, Job
from .._engine.rows import Rows
from .._inputs import settings
from .._inputs.types import Axis, Floats, Labels, NanPolicy, Numbers, Reduced, Values
from .._statistics.grenander import majorant
from ..methods import Line, Linear, StepUp
from ..methods._nonlinear import at_least_one
from ..pi0._base import Estimator, final_estimate, pi0_of
from ..pi0._names import Pi0, split_pi0


class QValues(NamedTuple, Generic[Floats]):
    """The result of `qvalue`: q-values in the shape of p, and the rest for each family.

    Attributes
    ----------
    qvalue
        The q-values.
    pi0
        The π0 that was used.
    fallback
        Whether its estimate was undefined or not positive, so that 1 was used.

    Examples
    --------
    >>> import fdrx
    >>> fdrx.qvalue([0.01, 0.5], pi0=0.5).qvalue
    array([0.01, 0.25])
    """

    qvalue: Floats
    pi0: Reduced
    fallback: Reduced


def qvalue(
    p: Values[Floats, Any],
    pi0: Pi0 = "smoother",
    *,
    pfdr: bool = False,
    axis: Axis = -1,
    nan_policy: NanPolicy = "omit",
    log: bool = False,
    validate: bool = True,
    groups: Labels | None = None,
    grenander: bool = False,
    n_tests: Numbers | None = None,
) -> QValues[Floats]:
    r"""q-values: for each test, the least estimated FDR of a threshold that would reject it.

    These are equations 11 and 10 of Storey, Taylor and Siegmund (2004). The defaults match R's
    qvalue. A q-value can be below its p-value: if only a share π0 of the tests are null, rejecting
    every one of them has an FDR of just π0.

    Parameters
    ----------
    grenander
        Whether to count the rejections by Grenander's smooth estimate, as `local_fdr` can.

    Returns
    -------
    QValues
        The q-values, and the π0 that each family used.

    Notes
    -----
    .. math:: q_i = \min_{t \ge p_i} \frac{\hat\pi_0 m t}{R(t)},

    where R(t) counts the p-values up to t. It assumes many tests that are at most weakly dependent,
    with uniform nulls: Storey and Tibshirani (2003). If all share a factor, see `empirical_null`.
    One family cannot show such a factor: it looks like more effects, or fewer.

    Examples
    --------
    >>> import fdrx
    >>> fdrx.qvalue([0.01, 0.04, 0.03], pi0=0.5).qvalue
    array([0.015, 0.02 , 0.02 ])
    """
    batch = Batch(p, axis, nan_policy, log, validate, groups=groups)
    estimator = add_pi0(batch, pi0, n_tests)
    kinds, pfdr = (PER_TEST, PER_FAMILY, PER_FAMILY), settings.flag("pfdr", pfdr)
    if not settings.flag("grenander", grenander):
        job = Job(_qvalue, kinds, (estimator, pfdr))
    elif pfdr or log or n_tests is not None:
        raise ValueError("grenander cannot go with pfdr or log, nor with n_tests")
    else:
        job = Job(_smooth_qvalue, kinds, (estimator,))
    return QValues(*batch.run(job))


def add_pi0(batch: Batch, pi0: Pi0, n_tests: Numbers | None = None) -> Estimator:
    """The estimator that `pi0` stands for. Known values of π0 and `n_tests` go to the batch."""
    estimator, known = split_pi0(pi0)
    if n_tests is not None and known is None:
        raise ValueError(
            "with n_tests, pi0 must be a number, such as pi0=1: it cannot be estimated from the "
            "smallest p-values alone"
        )
    batch.add("pi0", known)
    batch.add("n_tests", n_tests)
    return estimator


def expected_nulls(family: Family, pi0: Array, t: Array, pfdr: bool) -> Array:
    """π0·m·t, the number of nulls expected under t; for `pfdr`, given that any p-value is."""
    xp, m = family.xp, family.size
    if not pfdr:
        return pi0 * m * t
    # For tiny t the ratio equals its limit, 1, up to rounding.
    tiny = t * m < exact.slack(xp, t.dtype) / 16
    t = xp.where(tiny, 1.0, t)
    return pi0 * xp.where(tiny, 1.0, m * t / at_least_one(family, t, m))


@dataclass(frozen=True)
class _Q(Linear):
    """`Adaptive`, without the checks of its settings."""

    estimator: Estimator

    def line(self, family: Family, alpha: Array) -> Line:
        return Line(family.size * pi0_of(self.estimator, family))


@dataclass(frozen=True)
class _PositiveQ(StepUp):
    estimator: Estimator

    def levels(self, p: Array, family: Family) -> Array:
        nulls = expected_nulls(family, pi0_of(self.estimator, family), p, True)
        return nulls / family.real(family.rank)


def _qvalue(family: Rows, given: Arrays, estimator: Estimator, pfdr: bool) -> Outputs:
    xp, (pi0, _, fallback) = family.xp, final_estimate(estimator, family)
    if pfdr:  # These never come near 0, so they need no logarithms of their own.
        plain = family.with_values(family.p) if family.log else family
        q = _PositiveQ(estimator).adjusted(plain, None)
        q = xp.log(q) if family.log else q
    else:
        q = _Q(estimator).adjusted(family, None)
    if "n_tests" in given:  # The tests that were left out have p = 1, and so q = π0.
        q = xp.minimum(q, xp.log(pi0) if family.log else pi0)
    return q, pi0, fallback


def _smooth_qvalue(family: Rows, given: Arrays, estimator: Estimator) -> Outputs:
    xp = family.xp
    family.order()  # One sort gives the values too.
    pi0, _, fallback = final_estimate(estimator, family)
    q = xp.minimum(pi0 * family.size * family.sorted / majorant(family).below, 1.0)
    return family.unsorted(q), pi0, fallback
