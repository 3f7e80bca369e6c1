"""Matching draws under the null to the statistics that they belong to."""

from typing import Any

import numpy as np

from fdrx_backends import Native, primitives_of

from .containers import Container, container_of
from .floats import as_floats


def matched_draws(statistic: Container, null: Any, axes: int) -> Native:
    """The draws as floats, with their first `axes` axes in the order of the statistic's labels."""
    null = _oriented(statistic, null, axes)
    container = container_of(null)
    draws = as_floats("null", container.data())
    for axis in range(min(axes, draws.ndim - 1)):
        own, wanted = container.index(axis), statistic.index(axis)
        if own is None or wanted is None or own.equals(wanted):
            continue
        if _covers(own, wanted):
            if len(own) > len(wanted):
                raise ValueError("null has labels that statistic lacks; select the same tests")
            ops = primitives_of(draws)
            draws = ops.xp.take(draws, ops.asarray(own.get_indexer(wanted), draws), axis=axis)
        elif not (is_numbering(own) or is_numbering(wanted)):
            raise ValueError(
                "the labels of null do not match those of statistic; to match by position, pass "
                ".to_numpy()"
            )
    return draws


def _oriented(statistic: Container, null: Any, axes: int) -> Any:
    """With its axes in the statistic's order, if their names or labels tell."""
    names = statistic.names()
    if hasattr(null, "dims"):
        return null.transpose(*names, ...) if names and set(names) <= set(null.dims) else null
    if axes == 1 == len(names) and len(container_of(null).names()) == 2:
        wanted = statistic.index(0)
        if wanted is not None and not is_numbering(wanted) and not _covers(null.index, wanted):
            return null.T if _covers(null.columns, wanted) else null
    return null


def _covers(own: Any, wanted: Any) -> bool:
    return bool(own.is_unique and wanted.isin(own).all())


def is_numbering(index: Any) -> bool:
    """Whether it is 0, 1, 2, …, which pandas gives to what has no labels."""
    return bool(index.dtype.kind == "i" and np.array_equal(index, np.arange(len(index))))
