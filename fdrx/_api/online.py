"""The levels of an online method."""

from typing import Any

from fdrx_backends import Array, Arrays, Namespace, Outputs

from .._engine.batch import Batch
from .._engine.lending import lend
from .._engine.plan import PER_FAMILY, PER_TEST, Job
from .._engine.rows import Rows
from .._inputs.containers import container_of
from .._inputs.types import Labels, NanPolicy, Numbers, Reduced
from ..methods._names import PROCEDURES, Method, as_procedure, name_of
from ..methods._online import Online


def online_levels(
    p: Numbers,
    alpha: Numbers = 0.05,
    method: Method = "saffron",
    *,
    axis: int | str = -1,
    nan_policy: NanPolicy = "omit",
    validate: bool = True,
    groups: Labels | None = None,
) -> Reduced:
    r"""The level of each test of a stream, and then that of the next test to arrive.

    A test is rejected if its p-value is at most its level. No level depends on a later test, so for
    a live stream, call this with the p-values so far, and take the last level.

    Parameters
    ----------
    method
        "lond", "lord", "saffron" or "addis", or their classes in `fdrx.methods`.
    axis
        The axis, or the name of the dimension, along which the tests lie in the order of time.
    groups
        A label for each test. Each label is then a stream of its own, and the result ends with the
        next level of each, in the sorted order of the labels.

    Returns
    -------
    array
        Like `p`, but one longer along `axis`, with NaN for a missing test. In pandas, the new
        label is "next".

    Notes
    -----
    The default is that of Ramdas, Zrnic, Wainwright and Jordan (2018). With c the number of earlier
    p-values above ½, and c_j that number just after the jth rejection, a level is at most ½, and

    .. math:: \frac{\alpha}{4} \Bigl(\gamma(c + 1) + \gamma(c - c_1 + 1)
        + 2 \sum_{j \ge 2} \gamma(c - c_j + 1)\Bigr).

    It assumes that the order was not chosen by the p-values, and that no test is left out.

    Examples
    --------
    >>> import fdrx
    >>> fdrx.online_levels([0.0001, 0.3, 0.002, 0.6]).round(4)
    array([0.0055, 0.0109, 0.0109, 0.0219, 0.0072])
    """
    procedure = as_procedure(method)
    if not isinstance(procedure, Online):
        online = ", ".join(name for name, x in PROCEDURES.items() if isinstance(x, Online))
        raise ValueError(f"{name_of(procedure)} is not online; methods that are: {online}")
    if alpha is None or axis is None or isinstance(axis, tuple | list):
        raise TypeError("alpha must be a number, and axis must name the one axis of time")
    batch = Batch(p, axis, nan_policy, False, validate, groups=groups)
    batch.add("alpha", alpha)
    own, following = batch.run(Job(_levels, (PER_TEST, PER_FAMILY), (procedure,)), bare=True)
    container, ops = container_of(p), batch.runner.ops
    position = container.axis(axis) % max(own.ndim, 1)
    levels = ops.apply(_joined, ops.xp, own, following, position, groups is not None)
    return container.extended(
        levels, position, ["next"] if groups is None else [f"next {x}" for x in batch.labels]
    )


def _levels(rows: Rows, given: Arrays, procedure: Online) -> Outputs:
    levels = procedure.levels(lend(rows, procedure), given["alpha"])
    return rows.xp.where(rows.tested, levels[..., :-1], rows.xp.nan), levels[..., -1:]


def _joined(xp: Namespace, own: Array, following: Any, axis: int, by_group: bool) -> Array:
    following = xp.moveaxis(following if by_group else following[..., None], -1, axis)
    return xp.concat([own if own.ndim else own[None], following], axis=axis)
