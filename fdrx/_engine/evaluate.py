"""What a backend runs for a call: arrange the arrays, do the job, blank the families at fault."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fdrx_backends import (
    Array,
    Arrays,
    Namespace,
    Outputs,
    Primitives,
    RowFunction,
    Runner,
    primitives_of,
)

from .._inputs.axes import Axes
from . import doubts, faults
from .faults import Status
from .plan import MAP, PER_FAMILY, PER_TEST, SIDE, Plan
from .random import Stream
from .rows import Context, Rows
from .side import NO_SIDE, Side

_BAD_P = int(Status.BAD_P)


def evaluate(runner: Runner, plan: Plan, arrays: Arrays) -> Outputs:
    """The whole of a call, so that it can be compiled as one.

    After the job's outputs come each family's status, and the largest of those.
    """
    ops = runner.ops
    arranged, function = arrange(ops, plan, arrays), row_function(plan, arrays)
    *outputs, status = by_row(runner, plan, function, arranged)
    for i, kind in enumerate(plan.job.kinds):
        if kind == PER_FAMILY:
            outputs[i] = outputs[i][..., 0]
        elif kind == PER_TEST and not plan.axes.are_rows:
            outputs[i] = restored(ops.xp, plan.axes, outputs[i])
    return (*outputs, status, worst_of(ops, status))


def arrange(ops: Primitives, plan: Plan, arrays: Arrays) -> Arrays:
    """Bring the rows' arrays to the device of p, with the batch shape and one more axis."""
    xp, p, forms = ops.xp, arrays["p"], dict(plan.forms)
    arranged = {"p": p if plan.axes.are_rows else _tests_last(ops, plan.axes, p, p)}
    for name, value in arrays.items():
        if name == "p" or name.startswith(MAP):
            continue
        if (form := forms.get(name)) is None:
            dtype = ops.default_dtype("indexing", p) if name == "n_tests" else p.dtype
            x = ops.asarray(value, p, dtype)
            is_for_all_groups = plan.job.across and name == "alpha"
            arranged[name] = _by_family(xp, plan, x[..., None] if is_for_all_groups else x)
        elif form.owner == "test":
            x = ops.asarray(value, p, p.dtype if name == "weights" else None)
            x = xp.broadcast_to(x, form.shape(plan.axes.shape))
            arranged[name] = _tests_last(ops, plan.axes, x, p)
        elif form.owner == "family":
            x = ops.asarray(value, p)
            flat = (*x.shape[: x.ndim - len(form.item)], math.prod(form.item))
            arranged[name] = _by_family(xp, plan, xp.reshape(x, flat))
    return arranged


def _by_family(xp: Namespace, plan: Plan, x: Array) -> Array:
    """A number or a vector for each family. The vectors of a row's groups lie end to end."""
    batch = plan.axes.batch
    if not plan.groups:
        x = x if x.ndim > len(batch) else x[..., None]
        return xp.broadcast_to(x, (*batch, x.shape[-1])) if batch else x
    x, n = x if x.ndim > len(batch) + 1 else x[..., None], plan.n_groups
    return xp.reshape(xp.broadcast_to(x, (*batch, n, x.shape[-1])), (*batch, n * x.shape[-1]))


def _tests_last(ops: Primitives, axes: Axes, x: Array, p: Array) -> Array:
    if axes.width:
        return axes.tests_last(ops.xp, x)
    # A family of no tests is a family of one missing test.
    return ops.asarray(np.full((*axes.batch, math.prod(x.shape[p.ndim :])), np.nan), p, p.dtype)


def restored(xp: Namespace, axes: Axes, x: Array) -> Array:
    """A value for each test, in the user's shape."""
    return axes.restore(xp, x if axes.width else x[..., :0])


def row_function(plan: Plan, arrays: Arrays) -> RowFunction:
    """What does the job on some rows. It holds the arrays that all rows share."""
    shared = {name: arrays[name] for name, form in plan.forms if form.owner == "all"}
    return partial(_rows, plan, shared)


def by_row(runner: Runner, plan: Plan, function: RowFunction, arrays: Arrays) -> Outputs:
    if runner.deferred or (plan.job.divisible and not plan.job.on_host):
        return runner.map_rows(function, arrays, partial(inspect, plan), plan.job.room)
    return function(runner.ops, arrays)


def inspect(plan: Plan, block: Arrays, outputs: Outputs, corner: tuple[int, ...]) -> None:
    """`act_on`, for a block of a backend that defers its work."""
    if worst := int(worst_of(primitives_of(outputs[-1]), outputs[-1])):
        act_on(worst, outputs[-1], plan, lambda: block, corner)


def worst_of(ops: Primitives, status: Array) -> Array:
    if status.shape == (1,):
        return status[0]
    return ops.xp.sum(status) if 0 in status.shape else ops.xp.max(status)


def _rows(plan: Plan, shared: Arrays, ops: Primitives, arrays: Arrays) -> Outputs:
    """Run the job on some rows; return its outputs and each row's status."""
    xp, p = ops.xp, arrays["p"]
    present, outside = ops.count_and_check(p, plan.domain.low, plan.domain.high)
    found: list[tuple[Status, Array]] = []
    if "n_tests" in arrays:
        found.append((Status.TOO_FEW_TESTS, arrays["n_tests"] < present))
    for name in plan.unchecked:
        broken = ~faults.RULES[name].holds(arrays[name])
        found.append((Status.BAD_OPTION, xp.any(broken, axis=-1, keepdims=True)))
    if plan.nan_policy != "omit":
        verdict = Status.MISSING if plan.nan_policy == "raise" else Status.FINE
        found.append((verdict, present < arrays.get("size", plan.axes.width)))

    side = NO_SIDE
    if plan.forms:
        arrays = arrays | {name: ops.asarray(x, p) for name, x in shared.items()}
        side = _side(xp, plan, arrays)
    family = Rows(
        ops, p, present,
        log=plan.domain == faults.LOG_P, n_tests=arrays.get("n_tests"), known_pi0=arrays.get("pi0"),
        side=side, place=partial(_place, plan.axes.batch, p), examined=plan.warnings_on,
    )  # fmt: skip
    if "ids" in arrays:
        ids = xp.astype(arrays["ids"][..., 0], ops.default_dtype("indexing", p))
        family.context = Context(Stream(ops, arrays["key"], ids, p.dtype))
    if "weights" in arrays:
        family = family.weighted(arrays["weights"])
    outputs = plan.job.function(family, arrays, *plan.job.settings)

    found += family.faults
    if not (found or family.doubts or ops.may_hold(outside)):
        return *outputs, present - present  # Zeros, in less time than `zeros_like` takes.
    invalid, status = outside, ops.elementwise(_bad_p_where, outside, present)
    for verdict, rows in found:
        invalid = invalid | rows
        status = xp.maximum(status, xp.astype(rows, present.dtype) * int(verdict))
    for warning, rows in family.doubts if plan.warnings_on else ():
        if ops.may_hold(rows):
            status = xp.where(rows & ~invalid, status | int(warning), status)
    return (*(ops.blank(invalid, outputs) if ops.may_hold(invalid) else outputs), status)


def _bad_p_where(xp: Namespace, outside: Array, like: Array) -> Array:
    return xp.astype(outside, like.dtype) * _BAD_P


def _side(xp: Namespace, plan: Plan, arrays: Arrays) -> Side:
    """The side data of some rows, with the axes that `arrange` joined set apart again."""
    rows = tuple(arrays["p"].shape)
    return Side(
        {
            name.removeprefix(SIDE): (form, partial(xp.reshape, arrays[name], form.shape(rows)))
            for name, form in plan.forms
            if name.startswith(SIDE)
        }
    )


def _place(batch: tuple[int, ...], p: Array, row: int | None) -> str:
    if row is None or not batch or tuple(p.shape[:-1]) != batch:
        return ""
    return f" in family {', '.join(map(str, np.unravel_index(row, batch)))}"


def act_on(
    worst: int, status: Array, plan: Plan, arrays: Callable[[], Arrays], corner: tuple[int, ...]
) -> None:
    """Raise or warn as each family's `status` demands. `corner` is where they lie in the batch."""

    def locate(position: tuple[int, ...]) -> Any:
        *row, column = (int(i) for i in position)
        starts = corner or [0] * len(row)
        return plan.axes.locate([i + start for i, start in zip(row, starts, strict=True)], column)

    if worst > Status.WARNINGS and plan.validate:
        error = worst & ~int(Status.WARNINGS)
        if plan.groups and error == Status.TOO_FEW_TESTS:
            raise ValueError("n_tests is fewer than the p-values given, for at least one group")
        raise faults.explain(error, arrays(), plan.domain, locate)
    n_rows = math.prod(plan.axes.batch)
    sizes = [(n_rows * n, m) for n, m in plan.groups or [(1, plan.axes.width)]]
    doubts.warn_of(primitives_of(status).to_numpy(status), sizes)
