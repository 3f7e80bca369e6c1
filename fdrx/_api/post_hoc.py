"""Bounds on the true discoveries in any set of tests."""

from typing import NamedTuple

from fdrx_backends import Arrays, Outputs

from .._engine.batch import Batch
from .._engine.plan import PER_FAMILY, VECTOR, Job
from .._engine.rows import Rows
from .._inputs import settings
from .._inputs.containers import container_of
from .._inputs.types import Axis, Labels, NanPolicy, Numbers, Reduced
from ..methods._closed import multiplier


class TrueDiscoveries(NamedTuple):
    """The result of `true_discoveries`. All but `curve` have one value for each family.

    Attributes
    ----------
    bound
        The subset holds at least so many effects.
    size
        The number of tests in it.
    fdp
        At most this share of them is null; 0 if there are none.
    curve
        Along the last axis, the bound for its k smallest p-values, from k = 1. It ends level. With
        `groups`, each has a row as long as the largest group.

    Examples
    --------
    >>> import fdrx
    >>> print(fdrx.true_discoveries([0.001, 0.002, 0.9]).bound)
    2
    """

    bound: Reduced
    size: Reduced
    fdp: Reduced
    curve: Reduced


def true_discoveries(
    p: Numbers,
    subset: Labels | None = None,
    alpha: Numbers = 0.05,
    *,
    any_dependence: bool = False,
    axis: Axis = -1,
    nan_policy: NanPolicy = "omit",
    n_tests: Numbers | None = None,
    validate: bool = True,
    groups: Labels | None = None,
) -> TrueDiscoveries:
    r"""A lower bound on the effects in a subset of the tests, even one that the data chose.

    With chance 1 − α the bounds of all subsets hold at once, so try as many as you like: Goeman and
    Solari (2011). They need what `fdrx.methods.Hommel` needs: independence or positive dependence.
    The level must be chosen beforehand, and so must the family.

    Parameters
    ----------
    p
        The p-values of the whole family, not only of the subset.
    subset
        Booleans: a vector along `axis`, or an array like p. By default, every test.
    alpha
        The chance that any bound is too high, in (0, 1): a number, or one for each family.
    any_dependence
        Whether to allow any dependence, at some cost in power.

    Returns
    -------
    TrueDiscoveries
        The bound for the subset, and for its k smallest p-values.

    Notes
    -----
    .. math:: \max_k \left( k + 1 - \lceil h p_{(k)} / \alpha \rceil \right)

    over the sorted p-values of the subset, where h is the size of the largest set of tests that
    Simes's test does not reject. The bound lies between 0 and the size of the subset.

    Examples
    --------
    >>> import fdrx
    >>> p = [0.004, 0.009, 0.016, 0.022, 0.024, 0.06, 0.3, 0.8]
    >>> fdrx.true_discoveries(p).curve
    array([1, 2, 2, 2, 3, 3, 3, 3])
    >>> print(fdrx.true_discoveries(p, [False, True] * 4).bound)
    1
    """
    batch = Batch(p, axis, nan_policy, False, validate, groups=groups)
    if subset is not None:
        if not container_of(subset).holds_booleans():
            raise TypeError("subset must be a mask of booleans, with one for each test")
        batch.add_side("subset", subset)
    batch.add("alpha", alpha)
    batch.add("n_tests", n_tests)
    setting = (settings.flag("any_dependence", any_dependence),)
    return TrueDiscoveries(*batch.run(Job(_bounds, (*[PER_FAMILY] * 3, VECTOR), setting)))


def _bounds(rows: Rows, given: Arrays, any_dependence: bool) -> Outputs:
    """Each p has the class c = ⌈h·p/α⌉. The bound at k is the largest j + 1 − c(j) up to k."""
    xp, ops, chosen = rows.xp, rows.ops, rows
    h = multiplier(rows, given["alpha"], any_dependence)
    if "subset" in rows.side:
        chosen = rows.with_values(xp.where(rows.real(rows.side["subset"]) > 0, rows.p, xp.nan))
    size, classes = ops.total(chosen.p == chosen.p), h * chosen.sorted / rows.widen(given["alpha"])
    counted = (rows.rank <= size) & (classes <= rows.real(rows.rank))
    classes = xp.astype(xp.ceil(xp.where(counted & (classes > 1), classes, 1.0)), size.dtype)
    curve = ops.running_max(xp.where(counted, rows.rank + 1 - classes, 0))
    bound = curve[..., -1:]
    return bound, size, rows.real(size - bound) / rows.real(xp.maximum(size, 1)), curve
