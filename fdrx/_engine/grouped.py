"""What a backend runs for a call with `groups`: each group of a row is a family."""

import math
from functools import partial

from fdrx_backends import Array, Arrays, Namespace, Outputs, RowFunction, Runner, runner_of

from .evaluate import arrange, by_row, inspect, restored, row_function, worst_of
from .plan import MAP, PER_FAMILY, PER_TEST, VECTOR, Plan


def evaluate(runner: Runner, plan: Plan, arrays: Arrays) -> Outputs:
    """As `evaluate.evaluate`."""
    ops, xp = runner.ops, runner.ops.xp
    arranged, function = arrange(ops, plan, arrays), row_function(plan, arrays)
    maps = {name: x for name, x in arrays.items() if name.startswith(MAP)}
    if runner.deferred:
        *outputs, status = runner.map_rows(
            lambda _, block: _by_group(runner_of(block["p"]), plan, function, block, maps),
            arranged,
            partial(inspect, plan),
        )
    else:
        *outputs, status = _by_group(runner, plan, function, arranged, maps)
    for i, kind in enumerate(plan.job.kinds):
        if kind == PER_TEST:
            outputs[i] = restored(xp, plan.axes, outputs[i])
        elif kind == VECTOR:
            outputs[i] = _split(xp, outputs[i], plan.n_groups)
    return (*outputs, status, worst_of(ops, status))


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
                part[name] = xp.take(_split(xp, x, plan.n_groups), family[rows], axis=-2)
        part["size"] = xp.broadcast_to(size[rows][:, None], (*batch, n, 1))
        part["p"] = xp.where(ops.arange(0, width, p) < size[rows][:, None], part["p"], xp.nan)
        results.append(by_row(runner, plan, function, part))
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


def _split(xp: Namespace, x: Array, n: int) -> Array:
    """A row for each of `n` groups, from their vectors laid end to end."""
    return xp.reshape(x, (*x.shape[:-1], n, x.shape[-1] // n if n else 1))
