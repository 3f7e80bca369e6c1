"""Decisions and adjusted p-values."""

from typing import Any, Literal, NamedTuple

from fdrx_backends import Array
from fdrx_backends.portable import Arrays, Outputs

from .._core.batch import PER_FAMILY, PER_TEST, Batch, Job
from .._core.family import Family
from ..methods import Procedure
from ..methods._names import PROCEDURES, name_of, split_method

Axis = int | str | None
NanPolicy = Literal["omit", "raise", "propagate"]


class Discoveries(NamedTuple):
    """The result of `reject`. `rejected` has the shape of p; the rest have one value a family."""

    #: Whether each hypothesis is rejected.
    rejected: Array
    #: The number of rejections.
    n_rejected: Array
    #: The largest rejected p-value, or −inf.
    threshold: Array
    #: The π0 that the procedure used. It is 1 for BH, and can exceed 1.
    pi0: Array


def reject(
    p: Any,
    alpha: Any = 0.05,
    method: str | Procedure = "bh",
    *,
    axis: Axis = -1,
    nan_policy: NanPolicy = "omit",
    weights: Any = None,
    n_tests: Any = None,
    log: bool = False,
    validate: bool = True,
) -> Discoveries:
    """Decide which hypotheses to reject, in every family of a batch.

    Parameters
    ----------
    p
        The p-values: a list, an array of any Array API library, or a pandas, xarray or Dask object.
        Results come back in the same library. NaN, or a mask, means "not tested".
    alpha
        The level of the method's own error rate, in (0, 1): a number, or one for each family.
    method
        A name that ``fdrx methods`` lists, or a value from `fdrx.methods`.
    axis
        The axis, or the name of the dimension, that holds a family. None makes one family of all.
    nan_policy
        "omit" leaves missing values out of m, "raise" refuses them, and "propagate" gives NaN and
        no rejections for the families that have any.
    weights
        Prior weights, not negative: a vector along `axis`, or an array that broadcasts to `p`. They
        are scaled to mean 1 in each family, and the method sees p/w.
    n_tests
        The full number of tests, if `p` holds only the smallest. The others count as p = 1.
    log
        Whether `p` holds natural logarithms. `threshold` is then a logarithm too; `alpha` is not.
    validate
        False skips the report of bad values, and the wait for a device that it needs. A family with
        a bad value then gives NaN and no rejections, as it does under `jax.jit`.

    Returns
    -------
    Discoveries

    Raises
    ------
    ValueError
        If a p-value lies outside [0, 1], or the method cannot honour an option.

    Examples
    --------
    >>> import fdrx
    >>> fdrx.reject([0.001, 0.03, 0.032, 0.035, 0.9]).rejected
    array([ True,  True,  True,  True, False])
    >>> fdrx.reject([[0.01, 0.04, 0.03], [0.2, 0.5, 0.9]], alpha=0.1, method="holm").n_rejected
    array([3, 0])
    """
    if alpha is None or isinstance(alpha, str | Procedure):
        raise TypeError(
            f"alpha must be a number, not {alpha!r}; the order is reject(p, alpha, method)"
        )
    batch = Batch(p, axis, nan_policy, log, validate)
    procedure = _prepare(batch, method, alpha, weights, n_tests, log)
    kinds = (PER_TEST, PER_FAMILY, PER_FAMILY, PER_FAMILY)
    return Discoveries(*batch.run(Job(_reject, kinds, (procedure,))))


def adjust(
    p: Any,
    method: str | Procedure = "bh",
    *,
    alpha: Any = None,
    axis: Axis = -1,
    nan_policy: NanPolicy = "omit",
    weights: Any = None,
    n_tests: Any = None,
    log: bool = False,
    validate: bool = True,
) -> Array:
    """Adjusted p-values: for each hypothesis, the smallest level at which it is rejected.

    The arguments are those of `reject`. With ``log=True`` the result is a logarithm too.

    Methods whose estimate of π0 depends on the level (``bky``, ``two_stage``, ``iterative`` and
    Blanchard–Roquain) need `alpha`, and their result may be compared with that level only.

    Examples
    --------
    >>> import fdrx
    >>> fdrx.adjust([0.01, float("nan"), 0.04, 0.03])
    array([0.03,  nan, 0.04, 0.04])
    """
    batch = Batch(p, axis, nan_policy, log, validate)
    procedure = _prepare(batch, method, alpha, weights, n_tests, log)
    if alpha is None and procedure._needs_alpha:
        raise ValueError(
            f"the adjusted p-values of {name_of(procedure)} depend on the level: pass alpha"
        )
    return batch.run(Job(_adjust, (PER_TEST,), (procedure,)))[0]


def _prepare(
    batch: Batch, method: Any, alpha: Any, weights: Any, n_tests: Any, log: bool
) -> Procedure:
    procedure, known_pi0 = split_method(method)
    for option, value in (("weights", weights), ("n_tests", n_tests), ("log", log or None)):
        if value is not None and not procedure._honours(option):
            able = ", ".join(name for name, known in PROCEDURES.items() if known._honours(option))
            raise ValueError(
                f"{name_of(procedure)} cannot honour {option}; methods that can: {able}"
            )
    batch.add("alpha", alpha)
    batch.add("pi0", known_pi0)
    batch.add("n_tests", n_tests)
    batch.add_weights(weights)
    return procedure


def _reject(family: Family, given: Arrays, procedure: Procedure) -> Outputs:
    xp, backend, alpha = family.xp, family._backend, given["alpha"]
    if family._log:
        # A logarithm's rounding error grows with its size.
        limit = xp.log(alpha) + family._slack * (2 - xp.log(alpha))
        rejected = procedure._adjust(family, alpha) <= limit
        count, threshold = backend.total(rejected), backend.largest(given["p"], rejected)
    else:
        count, threshold, rejected = procedure._decide(family, alpha)
        if "weights" in given:
            threshold = backend.largest(given["p"], rejected)
    return rejected, count, threshold, procedure._pi0_used(family, alpha)


def _adjust(family: Family, given: Arrays, procedure: Procedure) -> Outputs:
    return (procedure._adjust(family, given.get("alpha")),)
