"""p-values from statistics drawn under the null."""

import math
from typing import Any, Literal

from fdrx_backends import Array, Backend, backend_of
from fdrx_backends.portable import Arrays, Outputs

from .._core import exact, settings
from .._core.containers import as_floats, container_of, is_foreign_array


def empirical_pvalues(
    statistic: Any,
    null: Any,
    *,
    pool: bool = True,
    alternative: Literal["greater", "less", "two-sided"] = "greater",
) -> Array:
    """(1 + the number of null draws at least as extreme)/(1 + the number of draws); never 0.

    Parameters
    ----------
    statistic
        The observed statistics, shape ``(..., m)``. NaN gives NaN.
    null
        Statistics drawn under the null, shape ``(..., m, draws)``. NaN draws are left out. If they
        are pooled, any shape may follow the batch's, and one vector may serve the whole batch.
        Draws are matched to tests by position, not by label.
    pool
        Whether each test is compared with the draws of all tests in its family, or with its own.
    alternative
        Whether large values are extreme, small ones, or those far from 0.

    Examples
    --------
    >>> import fdrx
    >>> fdrx.empirical_pvalues([2.5, 0.0, 9.0], null=[-1.0, 0.0, 1.0, 3.0])
    array([0.4, 0.8, 0.2])
    """
    container = container_of(statistic)
    observed = as_floats("statistic", container.data())
    draws = as_floats("null", container_of(null).data())
    backend = backend_of(observed if is_foreign_array(observed) else draws)
    settings.choice("alternative", alternative, ("greater", "less", "two-sided"))
    shape, null_shape = tuple(observed.shape), tuple(draws.shape)
    if not shape:
        raise ValueError("statistic must have at least one dimension")
    if settings.flag("pool", pool):
        if len(null_shape) != 1 and (
            len(null_shape) < len(shape) or null_shape[: len(shape) - 1] != shape[:-1]
        ):
            raise ValueError(
                f"null must be a vector or start with the batch shape {shape[:-1]}, not "
                f"have shape {null_shape}"
            )
    elif null_shape[:-1] != shape:
        raise ValueError(f"null must have shape {shape} + (draws,) if not pooled, not {null_shape}")
    if 0 in null_shape and 0 not in shape:
        raise ValueError("null has no draws")
    (p,) = backend.fuse(_pvalues, (pool, alternative), {"observed": observed, "null": draws})
    return container.per_test(p)


def _pvalues(backend: Backend, plan: tuple[bool, str], arrays: Arrays) -> Outputs:
    xp, (pool, alternative) = backend.xp, plan
    like = next((x for x in arrays.values() if is_foreign_array(x)), None)
    observed, null = (backend.asarray(arrays[name], like) for name in ("observed", "null"))
    shape, dtype = observed.shape, observed.dtype
    if 0 in shape:
        return (observed * 1,)
    tolerance = max(exact.slack(xp, dtype), exact.slack(xp, null.dtype))
    observed = xp.astype(observed, null.dtype)
    if not pool:
        observed = observed[..., None]
    elif null.ndim == 1:
        observed = xp.reshape(observed, (-1,))
    else:
        null = xp.reshape(null, (*shape[:-1], -1))

    def flip(x: Array) -> Array:
        """Make the extreme values the smallest."""
        return x if alternative == "less" else -x if alternative == "greater" else -xp.abs(x)

    def compare(local: Backend, rows: Arrays) -> Outputs:
        xp, draws, limits = local.xp, rows["null"], rows["limits"]
        n, _ = local.survey(draws, -math.inf, math.inf)
        # A draw that equals the statistic but for rounding is as extreme.
        limits = limits * xp.where(limits > 0, xp.ones_like(limits) + tolerance, 1 - tolerance)
        extreme = xp.minimum(local.count(draws, limits), n)
        p = xp.astype(extreme + 1, dtype) / xp.astype(n + 1, dtype)
        return (xp.where(limits == limits, p, xp.nan),)

    (p,) = backend.map_rows(
        compare, {"null": flip(null), "limits": flip(observed)}, lambda *_: None
    )
    return (xp.reshape(p, shape),)
