"""The path that every public function takes: from the user's input to a job, and back.

A job is a function `job(rows, options, *settings)` that returns a tuple of arrays. `Batch` moves
the tests to the last axis, hands the job to the right backend, blanks the families that are at
fault, and restores shapes and labels.
"""

import math
import operator
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fdrx_backends import Array, Arrays, Outputs, Primitives, Runner, primitives_of, runner_of

from . import faults, settings
from .containers import as_array, as_floats, container_of, is_foreign_array, on_host
from .faults import Status
from .misfit import is_examined, misfits
from .rows import Rows

#: The kinds of a job's outputs: one value for each test, one for each family, or a vector for each.
PER_TEST, PER_FAMILY, VECTOR = "test", "family", "vector"
_SIDE = "side:"


class Job(NamedTuple):
    """A computation on a batch of families. Hashable, so that a compiler can cache it."""

    function: Callable[..., Outputs]
    kinds: tuple[str, ...]
    settings: tuple[Hashable, ...] = ()
    #: Whether the backend may hand the function a few rows at a time.
    divisible: bool = True
    #: Whether it reads its arrays, so that it runs step by step, and on the caller's thread.
    on_host: bool = False


class _Plan(NamedTuple):
    job: Job
    shape: tuple[int, ...]
    axis: int | None
    log: bool
    nan_policy: str
    validate: bool
    unchecked: tuple[str, ...]  # Options whose values the host has not seen.
    heard: bool  # Whether a warning can reach the user.


class Batch:
    """The user's p-values and options, checked as far as that needs no pass over the data."""

    def __init__(
        self, p: Any, axis: Any, nan_policy: str, log: bool, validate: bool, passes: int = 1
    ) -> None:
        self._container = container_of(p)
        data = self._container.p_values()
        self.runner = runner_of(data, passes)
        self._axis = position_of(self._container.axis(axis), data.ndim)
        self._nan_policy = settings.choice("nan_policy", nan_policy, ("omit", "raise", "propagate"))
        self._log = settings.flag("log", log)
        self._validate = bool(validate) or nan_policy == "raise"
        self._arrays: Arrays = {"p": data}
        self._unchecked: list[str] = []
        self._shape = tuple(data.shape)
        #: The shape of the batch, and the number of tests that a family has room for.
        self.shape, self.width = _split(self._shape, self._axis)

    def option(self, name: str, value: Any) -> Any:
        """The numbers in an option that has a value for each family."""
        return self._container.align(name, value, self._axis, per_test=False)

    def add(self, name: str, value: Any, vector: bool = False) -> None:
        """Pass the job an option with one number, or one vector, for each family."""
        if value is None:
            return
        if type(value) is float and name != "n_tests":
            faults.check_option(name, value)
            self._arrays[name] = value
            return
        value = self._numbers(name, value if vector else self.option(name, value))
        shape = tuple(value.shape[:-1] if vector else value.shape)
        if not _fits(shape, self.shape):
            raise ValueError(
                f"{name} has shape {shape}, which does not broadcast to {self.shape}, "
                "the shape of the batch (that of p without its axis of tests)"
            )
        self._arrays[name] = value

    def add_weights(self, weights: Any) -> None:
        """Weigh the tests, by a vector along their axis or an array like p."""
        self._arrays["weights"] = self._per_test("weights", weights, as_floats)

    def add_side(self, name: str, values: Any) -> None:
        """Pass the job side data: a vector along the axis of tests, or an array like p."""
        self._arrays[_SIDE + name] = self._per_test(name, values, as_array)

    def _per_test(self, name: str, values: Any, convert: Callable[[str, Any], Array]) -> Array:
        values = convert(name, self._container.align(name, values, self._axis, per_test=True))
        values = self._adopt(values)
        if values.ndim == 1 and self._axis is not None:
            trailing = len(self._shape) - self._axis - 1
            with primitives_of(values).scope(values):
                values = values[(slice(None), *[None] * trailing)]
        if not _fits(tuple(values.shape), self._shape):
            raise ValueError(f"{name} of shape {values.shape} do not fit p, of shape {self._shape}")
        return values

    def add_key(self, key: Array) -> None:
        """Pass the job a key of the random stream."""
        self._arrays["key"] = key

    def _numbers(self, name: str, value: Any) -> Array:
        if is_foreign_array(value := self._adopt(value)):
            self._unchecked.append(name)
            if name != "n_tests":
                return as_floats(name, value)
            if not self.runner.ops.xp.isdtype(value.dtype, "integral"):
                raise TypeError(f"n_tests must hold integers, not {value.dtype}")
            return value
        value = as_floats(name, value)
        faults.check_option(name, value)
        if name != "n_tests":
            return value
        integers = self.runner.ops.default_dtype("indexing", self._arrays["p"])
        most = min(self.runner.ops.xp.iinfo(integers).max - 1, 2**53)
        if np.any((value > most) | (np.floor(value) != value)):
            raise ValueError(f"n_tests must be a whole number up to {most}, not {value}")
        return value.astype(np.int64)

    def _adopt(self, option: Any) -> Any:
        """An option of another library comes by way of the host. If it is traced, p goes to it."""
        if not is_foreign_array(option) or (runner := runner_of(option)) is self.runner:
            return option
        if runner.ops.is_concrete(option):
            return option if runner.ops.xp is self.runner.ops.xp else on_host(option)
        if isinstance(self._arrays["p"], np.ndarray):
            self.runner, self._arrays["p"] = runner, runner.ops.asarray(self._arrays["p"])
        return option

    def run(self, job: Job) -> list[Any]:
        """The outputs of the job, in the user's shapes and containers."""
        runner, ops = self.runner, self.runner.ops
        if runner.deferred and not job.divisible:
            raise ValueError("this function needs an array in memory; call compute() first")
        concrete = all(map(ops.is_concrete, self._arrays.values()))
        waits = self._validate or not runner.asynchronous
        plan = _Plan(
            job, self._shape, self._axis, self._log, self._nan_policy, self._validate,
            tuple(self._unchecked), is_examined() and (runner.deferred or (concrete and waits)),
        )  # fmt: skip
        apply = runner.call if job.on_host else runner.fuse
        with ops.scope(self._arrays["p"]):
            *outputs, worst = apply(_evaluate, plan, self._arrays)
            if not (concrete and ops.is_concrete(worst)):
                if self._validate:
                    runner.report(worst > int(Status.WARNINGS), faults.TRACED_MESSAGE)
            elif waits:
                _act_on(int(worst), plan, lambda: _arrange(ops, plan, self._arrays), ())
        lonely = self.width == 1 and "n_tests" not in self._arrays
        if lonely and (not self._shape or math.prod(self.shape) > 1):
            faults.warn_of_single_tests(self._shape)
        return [self._dress(x, kind) for x, kind in zip(outputs, job.kinds, strict=True)]

    def per_family(self, result: Array) -> Any:
        """Label a result that has one value for each family."""
        return self._container.per_family(result, self._axis)

    def _dress(self, result: Array, kind: str) -> Any:
        if kind == PER_TEST:
            return self._container.per_test(result)
        return self.per_family(result) if kind == PER_FAMILY else result


def position_of(axis: Any, ndim: int) -> int | None:
    """`axis` counted from 0; None if the whole array is one family."""
    if axis is None:
        return None
    try:
        position = operator.index(axis)
    except TypeError:
        raise TypeError(
            f"axis must be an integer, None or a dimension of p, not {axis!r}"
        ) from None
    if not -max(ndim, 1) <= position < max(ndim, 1):
        raise ValueError(f"axis {position} is out of bounds for p, which has {ndim} dimensions")
    return position % ndim if ndim else None


def _split(shape: tuple[int, ...], axis: int | None) -> tuple[tuple[int, ...], int]:
    return (
        ((), math.prod(shape)) if axis is None else (shape[:axis] + shape[axis + 1 :], shape[axis])
    )


def _fits(shape: tuple[int, ...], target: tuple[int, ...]) -> bool:
    pairs = zip(reversed(shape), reversed(target), strict=False)
    return len(shape) <= len(target) and all(own in (1, wanted) for own, wanted in pairs)


def _arrange(ops: Primitives, plan: _Plan, arrays: Arrays) -> Arrays:
    """Bring all arrays to the device and type of p, with the batch shape and one more axis."""
    xp, p = ops.xp, arrays["p"]
    batch, width = _split(plan.shape, plan.axis)

    def tests_last(x: Array) -> Array:
        if plan.axis is None:
            x = xp.reshape(x, (width,))
        elif plan.axis != len(batch):
            x = xp.moveaxis(x, plan.axis, -1)
        # A family of no tests is a family of one missing test.
        return x if width else ops.asarray(np.full((*batch, 1), np.nan), p, p.dtype)

    arranged = {"p": tests_last(p)}
    for name, value in arrays.items():
        if name == "p":
            continue
        if name == "key":
            arranged[name] = ops.asarray(value, p)
            continue
        dtype = ops.default_dtype("indexing", p) if name == "n_tests" else p.dtype
        x = ops.asarray(value, p, None if name.startswith(_SIDE) else dtype)
        if name == "weights" or name.startswith(_SIDE):
            arranged[name] = tests_last(xp.broadcast_to(x, plan.shape))
        else:
            x = x if x.ndim > len(batch) else x[..., None]
            arranged[name] = xp.broadcast_to(x, (*batch, x.shape[-1])) if batch else x
    return arranged


def _evaluate(runner: Runner, plan: _Plan, arrays: Arrays) -> Outputs:
    """The whole of a call, so that it can be compiled as one; the last output is the status."""
    ops, xp, arranged = runner.ops, runner.ops.xp, _arrange(runner.ops, plan, arrays)

    def inspect(block: Arrays, outputs: Outputs, corner: tuple[int, ...]) -> None:
        _act_on(int(_worst(primitives_of(outputs[-1]), outputs[-1])), plan, lambda: block, corner)

    if runner.deferred or (plan.job.divisible and not plan.job.on_host):
        *outputs, status = runner.map_rows(partial(_rows, plan), arranged, inspect)
    else:
        *outputs, status = _rows(plan, ops, arranged)

    def restore(x: Array, kind: str) -> Array:
        if kind != PER_TEST:
            return x[..., 0] if kind == PER_FAMILY else x
        if not _split(plan.shape, plan.axis)[1]:
            x = x[..., :0]
        if plan.axis is None:
            return xp.reshape(x, plan.shape)
        return x if plan.axis == x.ndim - 1 else xp.moveaxis(x, -1, plan.axis)

    return (*map(restore, outputs, plan.job.kinds), _worst(ops, status))


def _worst(ops: Primitives, status: Array) -> Array:
    if status.ndim == 1:
        return status[0]
    xp = ops.xp
    if 0 in status.shape:
        return xp.sum(status)
    return xp.max(status) | xp.max(status & int(Status.FELL_BACK))  # A misfit must not hide it.


def _rows(plan: _Plan, ops: Primitives, arrays: Arrays) -> Outputs:
    """Run the job on some rows; return its outputs and each row's status."""
    xp, p = ops.xp, arrays["p"]
    present, outside = ops.survey(p, *faults.p_range(plan.log))
    found: list[tuple[Status, Array]] = []
    if "n_tests" in arrays:
        found.append((Status.TOO_FEW_TESTS, arrays["n_tests"] < present))
    for name in plan.unchecked:
        broken = ~faults.RULES[name].holds(arrays[name])
        found.append((Status.BAD_OPTION, xp.any(broken, axis=-1, keepdims=True)))
    if plan.nan_policy != "omit":
        verdict = Status.MISSING if plan.nan_policy == "raise" else Status.FINE
        found.append((verdict, present < _split(plan.shape, plan.axis)[1]))

    def place(row: int | None) -> str:
        batch = _split(plan.shape, plan.axis)[0]
        if row is None or not batch or tuple(p.shape[:-1]) != batch:
            return ""
        return f" in family {', '.join(map(str, np.unravel_index(row, batch)))}"

    side = {name.removeprefix(_SIDE): x for name, x in arrays.items() if name.startswith(_SIDE)}
    family = Rows(
        ops, p, present,
        log=plan.log, n_tests=arrays.get("n_tests"), known_pi0=arrays.get("pi0"),
        side=side, place=place,
    )  # fmt: skip
    if "weights" in arrays:
        family = family.weighted(arrays["weights"])
    outputs = plan.job.function(family, arrays, *plan.job.settings)
    found += family.faults

    fine = present * 0
    spoilt, status = outside, xp.where(outside, int(Status.BAD_P), fine)
    for verdict, rows in found:
        spoilt = spoilt | rows
        status = xp.maximum(status, xp.where(rows, int(verdict), fine))
    if family.fell_back is not None:
        status = ops.elementwise(_with_fallback, status, spoilt, family.fell_back, present)
    if family.extrapolated_pi0 is not None and plan.heard:
        misfit = misfits(family, family.extrapolated_pi0)
        status = ops.elementwise(_with_misfit, status, spoilt, misfit)
    return (*ops.blank(spoilt, outputs), status)


def _with_fallback(xp: Any, status: Array, spoilt: Array, failed: Array, present: Array) -> Array:
    return xp.where(failed & (present > 0) & ~spoilt, int(Status.FELL_BACK), status)


def _with_misfit(xp: Any, status: Array, spoilt: Array, misfit: Array) -> Array:
    return xp.where(misfit & ~spoilt, int(Status.MISFIT), status)


def _act_on(
    status: int, plan: _Plan, arrays: Callable[[], Arrays], corner: tuple[int, ...]
) -> None:
    """Raise or warn as the status demands. `corner` is where these rows lie in the batch."""

    def locate(position: tuple[int, ...]) -> Any:
        *row, column = (int(i) for i in position)
        if plan.axis is None:
            index = [int(i) for i in np.unravel_index(column, plan.shape or (1,))]
        else:
            index = [i + start for i, start in zip(row, corner or [0] * len(row), strict=True)]
            index.insert(plan.axis, column)
        return index[0] if len(index) == 1 else tuple(index)

    if 0 < status <= Status.WARNINGS:
        faults.warn_of(status)
    elif status and plan.validate:
        raise faults.explain(status & ~int(Status.WARNINGS), arrays(), plan.log, locate)
