"""p-values from statistics drawn under the null."""

import math
from collections.abc import Callable
from typing import Any, Literal, cast

from fdrx_backends import Array, Arrays, Outputs, Primitives, Runner, runner_of

from .._engine.gradients import warn_of_steps
from .._inputs import settings
from .._inputs.containers import container_of
from .._inputs.draws import matched_draws
from .._inputs.floats import as_floats, is_foreign_array
from .._inputs.types import Floats, Numbers, Values
from .._statistics import ties


def empirical_pvalues(
    statistic: Values[Floats, Any],
    null: Numbers,
    *,
    pool: bool = True,
    alternative: Literal["greater", "less", "two-sided", "doubled"] = "greater",
    validate: bool = True,
    exact: bool = False,
) -> Floats:
    """(1 + the number of null draws at least as extreme)/(1 + the number of draws); never 0.

    Parameters
    ----------
    statistic
        The observed statistics, shape ``(..., m)``. NaN gives NaN.
    null
        Statistics drawn under the null, shape ``(..., m, draws)``. NaN draws are left out, and a
        test with none gives NaN. If they are pooled, any shape may follow the batch's, and one
        vector may serve the whole batch. If both have labels, draws are matched to tests and
        families by them; pandas's default numbering is not matched with names.
    pool
        Whether each test is compared with the draws of all tests in its family, or with its own.
    alternative
        Whether large values are extreme, small ones, or those far from 0. "doubled" gives twice
        the smaller of the two tails, for a null that is not centred on 0.
    validate
        False skips the warning of saturated scores, and the wait for a device that it needs.
    exact
        Whether only equal values tie. Use it for conformal p-values, where `null` holds the scores
        of a calibration set: a classifier's scores often differ only in their last digits.

    Returns
    -------
    array
        The p-values, in the shape and library of `statistic`.

    Warns
    -----
    MisfitWarning
        If the scores saturate, so that many draws pass for ties. `max_t` warns of that too.

    Notes
    -----
    Unless `exact`, a draw that equals the statistic but for rounding ties. The margin is 1e-9 of
    the draws' scale, or 2e-5 in float32.

    They are valid if a null statistic is exchangeable with its draws: Phipson and Smyth (2010).
    Pooled draws need all tests to share one null distribution, and make the p-values dependent.

    Examples
    --------
    >>> import fdrx
    >>> fdrx.empirical_pvalues([2.5, 0.0, 9.0], null=[-1.0, 0.0, 1.0, 3.0])
    array([0.4, 0.8, 0.2])
    """
    container = container_of(statistic)
    observed = as_floats("statistic", container.data())
    draws = matched_draws(container, null, observed.ndim - settings.flag("pool", pool))
    runner = runner_of(observed if is_foreign_array(observed) else draws)
    settings.choice("alternative", alternative, ("greater", "less", "two-sided", "doubled"))
    shape, null_shape = tuple(observed.shape), tuple(draws.shape)
    if not shape:
        raise ValueError("statistic must have at least one dimension")
    if pool:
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
    warn_of_steps("empirical_pvalues", observed, draws)
    plan = pool, alternative, settings.flag("validate", validate), settings.flag("exact", exact)
    p, blurred = runner.fuse(_pvalues, plan, {"observed": observed, "null": draws})
    if validate:
        ties.warn_if_any(blurred)
    return cast(Floats, container.per_test(p))


def _pvalues(runner: Runner, plan: tuple[bool, str, bool, bool], arrays: Arrays) -> Outputs:
    xp = runner.ops.xp
    pool, alternative, validate, exact = plan
    like = next((x for x in arrays.values() if is_foreign_array(x)), None)
    observed, null = (runner.ops.asarray(arrays[name], like) for name in ("observed", "null"))
    shape, dtype = observed.shape, observed.dtype
    if 0 in shape:
        return observed * 1, observed > 0
    null = xp.astype(null, xp.result_type(null.dtype, dtype), copy=False) if exact else null
    observed = xp.astype(observed, null.dtype)
    if not pool:
        observed = observed[..., None]
    elif null.ndim == 1:
        observed = xp.reshape(observed, (-1,))
    else:
        null = xp.reshape(null, (*shape[:-1], -1))

    def compare(local: Primitives, rows: Arrays) -> Outputs:
        xp, draws, values = local.xp, rows["null"], rows["observed"]
        n, _ = local.count_and_check(draws, -math.inf, math.inf)
        blurred: list[Array] = []

        def tail(turn: Callable[[Array], Array]) -> Array:
            """The p-value, where `turn` makes the extreme values the smallest."""
            ordered = local.sort(turn(draws))
            limits = turn(values)
            if not exact:
                limits = ties.widened(local, ordered, n, limits, dtype, draws.dtype)
            extreme = xp.minimum(local.search(ordered, limits), n)
            blurred.append(ties.are_blurred(local, ordered, turn(values), limits, extreme))
            return xp.astype(extreme + 1, dtype) / xp.astype(n + 1, dtype)

        if alternative == "doubled":
            p = xp.minimum(2 * xp.minimum(tail(xp.positive), tail(xp.negative)), 1.0)
        elif alternative == "two-sided":
            p = tail(lambda x: -xp.abs(x))
        else:
            p = tail(xp.positive if alternative == "less" else xp.negative)
        return xp.where((values == values) & (n > 0), p, xp.nan), blurred[0] | blurred[-1]

    def inspect(block: Arrays, outputs: Outputs, corner: tuple[int, ...]) -> None:
        if validate:
            ties.warn_if_any(outputs[-1])

    p, blurred = runner.map_rows(compare, {"null": null, "observed": observed}, inspect)
    return xp.reshape(p, shape), blurred
