"""What a backend runs for a call: arrange the arrays, do the job, blank the families at fault."""

import math
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, NamedTuple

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
    runner_of,
)

from .._inputs.axes import Axes
from . import doubts, faults
from .faults import Domain, Status
from .rows import Rows
from .side import NO_SIDE, Form, Side

#: The kinds of a job's outputs: one value for each test, one for each family, or a vector for each.
PER_TEST, PER_FAMILY, VECTOR = "test", "family", "vector"
#: What the names of side data, and of the maps of `Groups`, start with among a call's arrays.
SIDE, MAP = "side:", "map:"
_BAD_P = int(Status.BAD_P)


class Job(NamedTuple):
    """A computation on a batch of families. Hashable, so that a compiler can cache it.

    `function(rows, options, *settings)` returns a tuple of arrays, one of each of the `kinds`.
    """

    function: Callable[..., Outputs]
    kinds: tuple[str, ...]
    settings: tuple[Hashable, ...] = ()
    #: Whether the backend may hand the function a few rows at a time.
    divisible: bool = True
    #: Whether it reads its arrays, so that it runs step by step, and on the caller's thread.
    on_host: bool = False
    #: With groups, `across(ops, *outputs, alpha, *settings)` makes a row's groups one family.
    #: `function` then gives only the first of the outputs.
    across: Callable[..., Outputs] | None = None


class Plan(NamedTuple):
    job: Job
    axes: Axes
    #: The shapes of the batches of `Groups`, if there are groups.
    groups: tuple[tuple[int, int], ...] | None
    domain: Domain
    nan_policy: str
    validate: bool
    #: Options whose values the host has not seen.
    unchecked: tuple[str, ...]
    #: The form of each array besides p that is no option. Those have a vector for each family.
    forms: tuple[tuple[str, Form], ...]
    #: Whether a warning can reach the user.
    warnings_on: bool


def arrange(ops: Primitives, plan: Plan, arrays: Arrays) -> Arrays:
    """Bring the rows' arrays to the device of p, with the batch shape and one more axis."""
    xp, p, forms = ops.xp, arrays["p"], dict(plan.forms)
    arranged = {"p": _tests_last(ops, plan.axes, p, p)}
    for name, value in arrays.items():
        if name == "p" or name.startswith(MAP):
            continue
        if (form := forms.get(name)) is None:
            dtype = ops.default_dtype("indexing", p) if name == "n_tests" else p.dtype
            arranged[name] = _by_family(xp, plan, ops.asarray(value, p, dtype))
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
    x = x[..., None] if plan.job.across else x
    x, n = x if x.ndim > len(batch) + 1 else x[..., None], _n_groups(plan)
    return xp.reshape(xp.broadcast_to(x, (*batch, n, x.shape[-1])), (*batch, n * x.shape[-1]))


def _n_groups(plan: Plan) -> int:
    return sum(n for n, _ in plan.groups or ())


def _split(xp: Namespace, x: Array, n: int) -> Array:
    """A row for each of `n` groups, from their vectors laid end to end."""
    return xp.reshape(x, (*x.shape[:-1], n, x.shape[-1] // n if n else 1))


def _tests_last(ops: Primitives, axes: Axes, x: Array, p: Array) -> Array:
    if axes.width:
        return axes.tests_last(ops.xp, x)
    # A family of no tests is a family of one missing test.
    return ops.asarray(np.full((*axes.batch, math.prod(x.shape[p.ndim :])), np.nan), p, p.dtype)


def evaluate(runner: Runner, plan: Plan, arrays: Arrays) -> Outputs:
    """The whole of a call, so that it can be compiled as one.

    After the job's outputs come each family's status, and the largest of those.
    """
    ops, xp, arranged = runner.ops, runner.ops.xp, arrange(runner.ops, plan, arrays)
    shared = {
        name: ops.asarray(arrays[name], arrays["p"])
        for name, form in plan.forms
        if form.owner == "all"
    }
    function = partial(_rows, plan, shared)

    def inspect(block: Arrays, outputs: Outputs, corner: tuple[int, ...]) -> None:
        if worst := int(_worst(primitives_of(outputs[-1]), outputs[-1])):
            act_on(worst, outputs[-1], plan, lambda: block, corner)

    if runner.deferred and plan.groups:
        maps = {name: x for name, x in arrays.items() if name.startswith(MAP)}
        *outputs, status = runner.map_rows(
            lambda _, block: _by_group(runner_of(block["p"]), plan, function, block, maps),
            arranged,
            inspect,
        )
    elif plan.groups:
        *outputs, status = _by_group(runner, plan, function, arranged, arrays)
    else:
        *outputs, status = _by_row(runner, plan, function, arranged, inspect)

    for i, kind in enumerate(plan.job.kinds):
        if kind == PER_TEST:
            outputs[i] = plan.axes.restore(
                xp, outputs[i] if plan.axes.width else outputs[i][..., :0]
            )
        elif kind == PER_FAMILY and not plan.groups:
            outputs[i] = outputs[i][..., 0]
        elif kind == VECTOR and plan.groups:
            outputs[i] = _split(xp, outputs[i], _n_groups(plan))
    return (*outputs, status, _worst(ops, status))


def _by_row(
    runner: Runner, plan: Plan, function: RowFunction, arrays: Arrays, inspect: Any = None
) -> Outputs:
    if runner.deferred or (plan.job.divisible and not plan.job.on_host):
        return runner.map_rows(function, arrays, inspect)
    return function(runner.ops, arrays)


def _by_group(
    runner: Runner, plan: Plan, function: RowFunction, arrays: Arrays, maps: Arrays
) -> Outputs:
    """Each row's groups as families. What belongs to a family comes back end to end."""
    ops, xp, p = runner.ops, runner.ops.xp, arrays["p"]
    names, batch = ("family", "size", "test", "row", "cell"), p.shape[:-1]
    index = ops.default_dtype("indexing", p)
    family, size, test, row, cell = (ops.asarray(maps[MAP + name], p, index) for name in names)
    per_test = {"p": 1} | {name: math.prod(x.item) for name, x in plan.forms if x.owner == "test"}
    results, first_row, first_cell = [], 0, 0
    for n, width in plan.groups or ():
        rows = slice(first_row, first_row + n)
        cells = slice(first_cell, first_cell + n * width)
        part = {}
        for name, x in arrays.items():
            if name in per_test:
                taken = xp.take(_split(xp, x, p.shape[-1]), test[cells], axis=-2)
                part[name] = xp.reshape(taken, (*batch, n, width * per_test[name]))
            else:
                part[name] = xp.take(_split(xp, x, _n_groups(plan)), family[rows], axis=-2)
        part["size"] = xp.broadcast_to(size[rows][:, None], (*batch, n, 1))
        part["p"] = xp.where(ops.arange(0, width, p) < size[rows][:, None], part["p"], xp.nan)
        results.append(_by_row(runner, plan, function, part))
        first_row, first_cell = rows.stop, cells.stop

    def flat(x: Array) -> Array:
        return xp.reshape(x, (*batch, x.shape[-2] * x.shape[-1]))

    def gathered(kind: str, *parts: Array) -> Array:
        if kind == PER_TEST:
            return xp.take(xp.concat(list(map(flat, parts)), axis=-1), cell, axis=-1)
        if kind == VECTOR:  # Pad the vector of a smaller group by repeating its last value.
            columns = ops.arange(0, parts[-1].shape[-1], p)
            parts = tuple(xp.take(x, xp.minimum(columns, x.shape[-1] - 1), axis=-1) for x in parts)
        return flat(xp.take(xp.concat(parts, axis=-2), row, axis=-2))

    kinds = plan.job.kinds[: len(results[0]) - 1]
    *outputs, status = map(gathered, (*kinds, PER_FAMILY), *results)
    if (across := plan.job.across) is None:
        return *outputs, status
    given = {str(i): x for i, x in enumerate(outputs)} | {"alpha": arrays["alpha"]}
    joined = runner.map_rows(
        lambda ops, rows: across(ops, *rows.values(), *plan.job.settings), given, lambda *_: None
    )
    return *joined, status


def _worst(ops: Primitives, status: Array) -> Array:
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
        arrays = arrays | shared
        side = _side(xp, plan, arrays)
    family = Rows(
        ops, p, present,
        log=plan.domain == faults.LOG_P, n_tests=arrays.get("n_tests"), known_pi0=arrays.get("pi0"),
        side=side, place=partial(_place, plan.axes.batch, p), examined=plan.warnings_on,
    )  # fmt: skip
    if "weights" in arrays:
        family = family.weighted(arrays["weights"])
    outputs = plan.job.function(family, arrays, *plan.job.settings)

    invalid, status = outside, xp.astype(outside, present.dtype) * _BAD_P
    for verdict, rows in found + family.faults:
        invalid = invalid | rows
        status = xp.maximum(status, xp.astype(rows, present.dtype) * int(verdict))
    for warning, rows in family.doubts if plan.warnings_on else ():
        if ops.may_hold(rows):
            status = xp.where(rows & ~invalid, status | int(warning), status)
    return (*(ops.blank(invalid, outputs) if ops.may_hold(invalid) else outputs), status)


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
