"""The path that every public function takes: from the user's input to a job, and back.

A job is a function `job(family, options, *settings)` that returns a tuple of arrays. `Batch` moves
the tests to the last axis, hands the job to the right backend, blanks the families that are at
fault, and restores shapes and labels.
"""

import math
import operator
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fdrx_backends import Array, Backend, backend_of
from fdrx_backends.portable import Arrays, Outputs

from . import faults, settings
from .containers import as_floats, container_of, is_foreign_array
from .family import Family
from .faults import Status
from .misfit import is_examined, misfits

#: The kinds of a job's outputs: one value for each test, one for each family, or a vector for each.
PER_TEST, PER_FAMILY, VECTOR = "test", "family", "vector"


class Job(NamedTuple):
    """A computation on a batch of families. Hashable, so that a compiler can cache it."""

    function: Callable[..., Outputs]
    kinds: tuple[str, ...]
    settings: tuple[Hashable, ...] = ()
    #: Whether the backend may hand the function a few rows at a time.
    divisible: bool = True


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
        self._backend = backend_of(data, passes)
        self._axis = _position(self._container.axis(axis), data.ndim)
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
        if weights is None:
            return
        weights = self._container.align("weights", weights, self._axis, per_test=True)
        weights = as_floats("weights", weights)
        if weights.ndim == 1 and self._axis is not None:
            trailing = len(self._shape) - self._axis - 1
            weights = weights[(slice(None), *[None] * trailing)]
        if not _fits(tuple(weights.shape), self._shape):
            raise ValueError(
                f"weights of shape {weights.shape} do not fit p, of shape {self._shape}"
            )
        self._adopt(weights)
        self._arrays["weights"] = weights
        self._unchecked.append("weights")  # The weight of a missing test may be anything.

    def add_key(self, key: Array) -> None:
        """Pass the job a key of the random stream."""
        self._arrays["key"] = key

    def _numbers(self, name: str, value: Any) -> Array:
        if is_foreign_array(value):
            self._adopt(value)
            self._unchecked.append(name)
            if name != "n_tests":
                return as_floats(name, value)
            if not self._backend.xp.isdtype(value.dtype, "integral"):
                raise TypeError(f"n_tests must hold integers, not {value.dtype}")
            return value
        value = as_floats(name, value)
        faults.check_option(name, value)
        if name != "n_tests":
            return value
        integers = self._backend.default_dtype("indexing", self._arrays["p"])
        most = min(self._backend.xp.iinfo(integers).max - 1, 2**53)
        if np.any((value > most) | (np.floor(value) != value)):
            raise ValueError(f"n_tests must be a whole number up to {most}, not {value}")
        return value.astype(np.int64)

    def _adopt(self, option: Array) -> None:
        """Let host p-values follow an option that is traced, since it cannot come to them."""
        if is_foreign_array(option) and isinstance(self._arrays["p"], np.ndarray):
            backend = backend_of(option)
            if not backend.is_concrete(option):
                self._backend, self._arrays["p"] = backend, backend.asarray(self._arrays["p"])

    def run(self, job: Job) -> list[Any]:
        """The outputs of the job, in the user's shapes and containers."""
        backend = self._backend
        concrete = all(map(backend.is_concrete, self._arrays.values()))
        waits = self._validate or not backend.asynchronous
        plan = _Plan(
            job, self._shape, self._axis, self._log, self._nan_policy, self._validate,
            tuple(self._unchecked), is_examined() and (backend.deferred or (concrete and waits)),
        )  # fmt: skip
        *outputs, worst = backend.fuse(_evaluate, plan, self._arrays)
        if not (concrete and backend.is_concrete(worst)):
            if self._validate:
                backend.report(worst > int(Status.WARNINGS), faults.TRACED_MESSAGE)
        elif waits:
            _act_on(int(worst), plan, lambda: _arrange(backend, plan, self._arrays), ())
        if (
            self.width == 1
            and "n_tests" not in self._arrays
            and (not self._shape or math.prod(self.shape) > 1)
        ):
            faults.warn_of_single_tests(self._shape)
        return [self._dress(x, kind) for x, kind in zip(outputs, job.kinds, strict=True)]

    def per_family(self, result: Array) -> Any:
        """Label a result that has one value for each family."""
        return self._container.per_family(result, self._axis)

    def _dress(self, result: Array, kind: str) -> Any:
        if kind == PER_TEST:
            return self._container.per_test(result)
        return self.per_family(result) if kind == PER_FAMILY else result


def _position(axis: Any, ndim: int) -> int | None:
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


def _arrange(backend: Backend, plan: _Plan, arrays: Arrays) -> Arrays:
    """Bring all arrays to the device and type of p, with the batch shape and one more axis."""
    xp, p = backend.xp, arrays["p"]
    batch, width = _split(plan.shape, plan.axis)

    def tests_last(x: Array) -> Array:
        if plan.axis is None:
            x = xp.reshape(x, (width,))
        elif plan.axis != len(batch):
            x = xp.moveaxis(x, plan.axis, -1)
        # A family of no tests is a family of one missing test.
        return x if width else backend.asarray(np.full((*batch, 1), np.nan), p, p.dtype)

    arranged = {"p": tests_last(p)}
    for name, value in arrays.items():
        if name == "p":
            continue
        if name == "key":
            arranged[name] = backend.asarray(value, p)
            continue
        dtype = backend.default_dtype("indexing", p) if name == "n_tests" else p.dtype
        x = backend.asarray(value, p, dtype)
        if name == "weights":
            arranged[name] = tests_last(xp.broadcast_to(x, plan.shape))
        else:
            x = x if x.ndim > len(batch) else x[..., None]
            arranged[name] = xp.broadcast_to(x, (*batch, x.shape[-1])) if batch else x
    return arranged


def _evaluate(backend: Backend, plan: _Plan, arrays: Arrays) -> Outputs:
    """The whole of a call, so that it can be compiled as one; the last output is the status."""
    xp, arranged = backend.xp, _arrange(backend, plan, arrays)

    def inspect(block: Arrays, outputs: Outputs, corner: tuple[int, ...]) -> None:
        _act_on(int(_worst(backend_of(outputs[-1]), outputs[-1])), plan, lambda: block, corner)

    if plan.job.divisible:
        *outputs, status = backend.map_rows(partial(_rows, plan), arranged, inspect)
    else:
        *outputs, status = _rows(plan, backend, arranged)

    def restore(x: Array, kind: str) -> Array:
        if kind != PER_TEST:
            return x[..., 0] if kind == PER_FAMILY else x
        if not _split(plan.shape, plan.axis)[1]:
            x = x[..., :0]
        if plan.axis is None:
            return xp.reshape(x, plan.shape)
        return x if plan.axis == x.ndim - 1 else xp.moveaxis(x, -1, plan.axis)

    return (*map(restore, outputs, plan.job.kinds), _worst(backend, status))


def _worst(backend: Backend, status: Array) -> Array:
    if status.ndim == 1:
        return status[0]
    xp = backend.xp
    if 0 in status.shape:
        return xp.sum(status)
    worst = xp.max(status)
    both = (worst == int(Status.MISFIT)) & xp.any(status == int(Status.FELL_BACK))
    return xp.where(both, int(Status.WARNINGS), worst)


def _rows(plan: _Plan, backend: Backend, arrays: Arrays) -> Outputs:
    """Run the job on some rows; return its outputs and each row's status."""
    xp, p = backend.xp, arrays["p"]
    present, outside = backend.survey(p, *faults.p_range(plan.log))
    found: list[tuple[Status, Array]] = []
    if "n_tests" in arrays:
        found.append((Status.TOO_FEW_TESTS, arrays["n_tests"] < present))
    values = p
    if "weights" in arrays:
        values, weightless = _weigh(xp, p, arrays["weights"], present, plan.log)
        found.append((Status.NO_WEIGHT, weightless))
    for name in plan.unchecked:
        broken = ~faults.RULES[name].holds(arrays[name])
        broken = broken & (p == p) if name == "weights" else broken
        found.append((Status.BAD_OPTION, xp.any(broken, axis=-1, keepdims=True)))
    if plan.nan_policy != "omit":
        verdict = Status.MISSING if plan.nan_policy == "raise" else Status.FINE
        found.append((verdict, present < _split(plan.shape, plan.axis)[1]))

    family = Family(
        backend, values, present,
        log=plan.log, n_tests=arrays.get("n_tests"), known_pi0=arrays.get("pi0"),
    )  # fmt: skip
    outputs = plan.job.function(family, arrays, *plan.job.settings)

    fine = present * 0
    spoilt, status = outside, xp.where(outside, int(Status.BAD_P), fine)
    for verdict, rows in found:
        spoilt = spoilt | rows
        status = xp.maximum(status, xp.where(rows, int(verdict), fine))
    if family._fell_back is not None:
        status = xp.where(
            family._fell_back & (present > 0) & ~spoilt, int(Status.FELL_BACK), status
        )
    if family._extrapolated_pi0 is not None and plan.heard:
        misfit = misfits(family, family._extrapolated_pi0)
        status = xp.where(misfit & ~spoilt, int(Status.MISFIT), status)
    return (*backend.blank(spoilt, outputs), status)


def _weigh(xp: Any, p: Array, weights: Array, present: Array, log: bool) -> tuple[Array, Array]:
    """min(p/w, 1) with the weights scaled to mean 1, and which families have no weight at all."""
    weights = xp.where(p == p, weights, 0.0)
    heaviest = xp.max(weights, axis=-1, keepdims=True)
    weights = weights / xp.where(heaviest > 0, heaviest, 1.0)  # So that the sum cannot overflow.
    total = xp.maximum(xp.sum(weights, axis=-1, keepdims=True), 1.0)
    scaled = xp.where(weights > 0, weights * (xp.astype(present, p.dtype) / total), 1.0)
    one = faults.p_range(log)[1]
    weighted = xp.minimum(p - xp.log(scaled) if log else p / scaled, one)
    return xp.where((weights > 0) | (p != p), weighted, one), (heaviest == 0) & (present > 0)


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
        raise faults.explain(status, arrays(), plan.log, locate)
