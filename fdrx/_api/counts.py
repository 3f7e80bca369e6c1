"""Exact tests on whole arrays of counts."""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np

from fdrx_backends import HostArray, primitives_of

from .._inputs import settings
from .._inputs.containers import container_of
from .._inputs.floats import as_floats, is_foreign_array, on_host
from .._inputs.types import Numbers, Reduced
from .._permutation.problem import ALTERNATIVES
from .._statistics import exact_tests
from .permutation import Alternative


class ExactTest(NamedTuple):
    """The result of `fisher_test` and `binomial_test`.

    Attributes
    ----------
    p
        The p-values, with NaN where a count is missing.
    support
        Along one more axis, the p-values that each test could have had, ascending and padded
        with 1. It is all NaN for a test that has more than `max_support`.

    Examples
    --------
    >>> import fdrx
    >>> fdrx.binomial_test(3, 3).support
    array([0.25, 1.  ])
    """

    p: Reduced
    support: Reduced


def fisher_test(
    table: Numbers, *, alternative: Alternative = "two-sided", max_support: int = 1024
) -> ExactTest:
    r"""Fisher's exact test of every 2 × 2 table, with the supports that "discrete_bh" needs.

    Parameters
    ----------
    table
        Counts, shape ``(..., 2, 2)``. They are read on the host, and so cannot be traced.
    alternative
        Whether the first cell may be larger or smaller than independence predicts, or only
        "greater" or "less".

    Returns
    -------
    ExactTest
        The p-values and their supports, in the library of `table`.

    Notes
    -----
    Given the margins, the first cell X is hypergeometric: Fisher (1935). For two sides,

    .. math:: p = \sum_{k : P(X = k) \le P(X = x)} P(X = k),

    where chances within 1e-7 of each other tie, as in R. SciPy allows less. It assumes that the
    counted events are independent, which reads from one animal or one library are not.

    Examples
    --------
    >>> import fdrx
    >>> test = fdrx.fisher_test([[4, 1], [1, 5]])
    >>> print(test.p.round(4), test.support.round(4))
    0.0801 [0.0022 0.0152 0.0801 0.2424 0.5671 1.    ]
    """
    counts = _counts("table", table)
    if counts.shape[-2:] != (2, 2):
        raise ValueError(f"table must have shape (..., 2, 2), not {counts.shape}")
    first = counts[..., 0, 0]
    margins = first + counts[..., 0, 1], first + counts[..., 1, 0], counts.sum(axis=(-1, -2))
    like = cast(Any, table)[..., 0, 0] if hasattr(table, "dims") else table
    return _tested(exact_tests.hypergeometric, first, margins, like, alternative, max_support)


def binomial_test(
    k: Numbers,
    n: Numbers,
    null: Numbers = 0.5,
    *,
    alternative: Alternative = "two-sided",
    max_support: int = 1024,
) -> ExactTest:
    r"""The exact test of k successes in n trials, with the supports that "discrete_bh" needs.

    Parameters
    ----------
    k, n
        Counts. They broadcast with `null`, and are matched to `k` by any labels. They are read on
        the host, and so cannot be traced.
    null
        The chance of success under the null, in (0, 1).
    alternative
        Whether the chance may be larger or smaller than that, or only "greater" or "less".

    Returns
    -------
    ExactTest
        The p-values and their supports, in the library of `k`.

    Notes
    -----
    For two sides, with ties as in `fisher_test`, and so as in Fisher (1935),

    .. math:: p = \sum_{j : P(X = j) \le P(X = k)} P(X = j).

    It assumes independent trials. Counts that vary more than the binomial give false discoveries.

    Examples
    --------
    >>> import fdrx
    >>> fdrx.binomial_test([9, 5], 10).p.round(4)
    array([0.0215, 1.    ])
    """
    n, null = _beside(k, "n", n), _beside(k, "null", null)
    given = _counts("k", k), _counts("n", n), _numbers("null", null)
    successes, trials, chance = np.broadcast_arrays(*given)
    if np.any(wrong := (chance <= 0) | (chance >= 1)):
        raise ValueError(f"null must lie in (0, 1), but found {chance[wrong][0]}")
    if np.any(wrong := successes > trials):
        raise ValueError(
            f"k must not exceed n, but found {successes[wrong][0]:.0f} of {trials[wrong][0]:.0f}"
        )
    return _tested(exact_tests.binomial, successes, (trials, chance), k, alternative, max_support)


def _beside(k: Any, name: str, values: Any) -> Any:
    """The values, matched to k by any labels. A Series may belong to a table's rows or columns."""
    container = container_of(k)
    if not (hasattr(k, "columns") and hasattr(values, "reindex") and values.ndim == 1):
        return container.align(name, values, (0,), True)
    axes = [axis for axis in (0, 1) if k.axes[axis].isin(values.index).all()]
    if len(axes) != 1:
        raise ValueError(
            f"the labels of {name} must be those of either the rows or the columns of k; to "
            "broadcast by position, pass .to_numpy()"
        )
    return np.expand_dims(container.align(name, values, (axes[0],), True), 1 - axes[0])


def _numbers(name: str, values: Any) -> HostArray:
    data = container_of(values).data()
    if is_foreign_array(data) and not primitives_of(data).is_concrete(data):
        raise TypeError(
            f"{name} decides the size of the supports, so it cannot be traced or lazy. Test the "
            "counts first, and pass the result in"
        )
    return np.asarray(as_floats(name, on_host(data)), np.float64)


def _counts(name: str, values: Any) -> HostArray:
    x = _numbers(name, values)
    if np.any(wrong := (x < 0) | (x > 2**50) | (np.floor(x) < x)):
        place = ", ".join(map(str, np.argwhere(np.atleast_1d(wrong))[0]))
        raise ValueError(
            f"{name} must hold counts up to 2**50, but found {x[wrong][0]:g} at index {place}"
        )
    return x


def _tested(
    law: Callable[..., exact_tests.Law],
    k: HostArray,
    parameters: tuple[HostArray, ...],
    like: Any,
    alternative: str,
    max_support: int,
) -> ExactTest:
    """Tests with the same parameters share their work."""
    settings.choice("alternative", alternative, ALTERNATIVES)
    most = settings.integer("max_support", max_support, 1)
    present = ~np.isnan(k + sum(parameters))
    kinds, which = exact_tests.distinct(*(np.asarray(x)[present] for x in parameters))
    found, supports = exact_tests.tested(law(*kinds), which, k[present], alternative, most)
    p: Any = np.full(k.shape, np.nan)
    rows = np.full(k.shape, len(supports))
    p[present], rows[present] = found, which
    support: Any = np.pad(supports, [(0, 1), (0, 0)], constant_values=np.nan)[rows]
    container = container_of(like)
    if is_foreign_array(data := container.data()):
        ops = primitives_of(data)
        with ops.scope(data):
            p, support = (ops.asarray(x, data, ops.widest_float(data)) for x in (p, support))
    if np.shape(data) != k.shape or not k.shape:
        return ExactTest(p[()] if isinstance(p, np.ndarray) else p, support)
    return ExactTest(container.per_test(p), container.with_items(support, "support"))
