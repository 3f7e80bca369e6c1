"""Side data that says what it belongs to, and matching it to the labels of p."""

import sys
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from fdrx_backends import Native, primitives_of
from fdrx_backends.trees import Node

from .containers import container_of
from .draws import is_numbering
from .floats import as_array

Owner: TypeAlias = Literal["test", "family", "all"]


@dataclass(frozen=True, eq=False)
class Marked(Node):
    """What `per_test`, `per_family` and `shared` give. It is a pytree, so JAX can trace it."""

    values: Any
    owner: Owner

    def __post_init__(self) -> None:
        if isinstance(self.values, Marked):
            raise TypeError("side data takes one marker, but this has one already")


def per_test(x: object) -> Marked:
    """Mark side data that has an array for each test, such as a row of covariates or a support.

    Parameters
    ----------
    x
        Laid out as p is, whatever `axis` is, and then any more axes. An axis of length 1
        broadcasts, so ``x[None]`` serves every row of a batch.

    Returns
    -------
    object
        A value for ``side``, or for a sampler's dict. A method gets the array, with the axis of
        tests after those of the batch; a function of one family gets its present tests' rows.

    Examples
    --------
    >>> import fdrx
    >>> def inside(p, alpha, interval):
    ...     return (interval[:, 0] < p) & (p < interval[:, 1])
    >>> side = {"interval": fdrx.per_test([[0, 0.1], [0, 0.3]])}
    >>> fdrx.reject([0.2, 0.2], 0.05, inside, side=side).rejected
    array([False,  True])
    """
    return Marked(x, "test")


def per_family(x: object) -> Marked:
    """Mark side data that has an array for each family, such as a calibration set or a design.

    Parameters
    ----------
    x
        The axes of p without the tests', and then any more. With `groups`, an axis for the groups
        comes between them. An axis of length 1 broadcasts.

    Returns
    -------
    object
        A value for ``side``, or for a sampler's dict. A function of one family gets its own part.

    Examples
    --------
    >>> import fdrx
    >>> def below_controls(p, alpha, controls):
    ...     return p < controls.min()
    >>> side = {"controls": fdrx.per_family([[0.1, 0.5, 0.7], [0.3, 0.4, 0.9]])}
    >>> fdrx.reject([[0.01, 0.2], [0.01, 0.2]], 0.05, below_controls, side=side).n_rejected
    array([1, 2])
    """
    return Marked(x, "family")


def shared(x: object) -> Marked:
    """Mark side data that is the same for every family, such as a covariance matrix.

    It is handed over whole, even if tests are missing or `groups` divides them. A function of one
    family can tell which tests it has from further side data, such as ``np.arange(m)``.

    Parameters
    ----------
    x
        An array of any shape or, on NumPy, any object. A table arrives as an array, as with the
        other markers; any axis of it that has the labels of the tests is matched to those of p.

    Returns
    -------
    object
        A value for ``side``, or for a sampler's dict.

    Examples
    --------
    >>> import numpy as np
    >>> import fdrx
    >>> def by_rank(p, alpha, covariance):
    ...     return p <= alpha / np.linalg.matrix_rank(covariance)
    >>> side = {"covariance": fdrx.shared(np.ones((2, 2)))}
    >>> fdrx.reject([0.04, 0.04], 0.05, by_rank, side=side).rejected
    array([ True,  True])
    """
    return Marked(x, "all")


def unlabelled(name: str, values: Any) -> Native:
    """Marked values as an array. Items of unequal shapes make one of objects."""
    try:
        return as_array(name, container_of(values).data())
    except ValueError:
        return values if isinstance(values, np.ndarray) else np.fromiter(values, object)


def aligned(name: str, values: Any, dims: list[Any], labels: list[Any], tests: Any) -> Native:
    """The values as an array whose first axes have these names and labels, where it has any.

    A later axis that has the labels of the `tests` follows them too.
    """
    if hasattr(values, "dims") and set(dims) & set(values.dims):
        absent = [dim for dim in dims if dim not in values.dims]
        values = values.expand_dims(absent).transpose(*dims, ...)
    x, container = unlabelled(name, values), container_of(values)
    for axis in range(x.ndim):
        own, wanted = container.index(axis), labels[axis] if axis < len(labels) else tests
        if own is None or wanted is None or own.equals(wanted := _as_index(wanted)):
            continue
        if axis >= len(labels) and not _is_of_tests(name, own, wanted):
            continue
        if not own.is_unique or not wanted.isin(own).all():
            raise ValueError(
                f"the labels of {name} do not match those of p: its axis {axis} must have "
                f"{', '.join(map(repr, wanted[:3].tolist()))} and so on, once each. Transpose it "
                "if they are on another axis; to match by position, pass .to_numpy()"
            )
        ops = primitives_of(x)
        x = ops.xp.take(x, ops.asarray(own.get_indexer(wanted), x), axis=axis)
    return x


def _as_index(labels: Any) -> Any:
    return labels if hasattr(labels, "equals") else sys.modules["pandas"].Index(labels)


def _is_of_tests(name: str, own: Any, tests: Any) -> bool:
    """Whether an axis is labelled by tests. One that is merely numbered could be of anything."""
    found = tests.isin(own)
    if not (is_numbering(own) or is_numbering(tests)):
        return bool(2 * found.sum() > min(len(own), len(tests)))
    if len(own) == len(tests) and found.all():
        raise ValueError(
            f"an axis of {name} is numbered as the tests are, but in another order. If it holds "
            "the tests, put it in the order of p; otherwise pass .to_numpy()"
        )
    return False
