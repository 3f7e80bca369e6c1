"""Running a case on a backend and on NumPy, and comparing the results."""

import time
from collections.abc import Callable, Iterator
from contextlib import nullcontext, suppress
from typing import Any, NamedTuple

import numpy as np

from fdrx_backends import Native, Runner, runner_named, runner_of, switches

from ...simulation import Study
from .cases import Case

#: Libraries round their sums and special functions differently.
_TOLERANCES = {"float64": 1e-8, "float32": 2e-4}
_ROUNDS = 3


class Finding(NamedTuple):
    name: str
    fault: str | None
    #: On NumPy, and on the backend.
    seconds: tuple[float, ...] = ()


def float_types(runner: Runner) -> list[str]:
    """Those that the device has, from the widest."""
    with suppress(ValueError), runner.precision("float64"):
        if runner.ops.widest_float(None) == runner.ops.xp.float64:
            return ["float64", "float32"]
    return ["float32"]


def compared(backend: str, case: Case) -> Finding:
    """The backend does all the work itself, though on a CPU it would call NumPy's kernels."""
    return _trial(backend, case, _once, alone=True)


def timed(backend: str, case: Case) -> Finding:
    """The backend runs as it does for a user."""
    return _trial(backend, case, _fastest, alone=False)


def _trial(backend: str, case: Case, run: Callable[..., Any], alone: bool) -> Finding:
    name = f"{case.name}, {case.dtype}"
    try:
        with switches.without_kernels() if backend == "numpy" else nullcontext():
            wanted, *slow = run("numpy", case)
    except Exception as error:
        return Finding(name, f"the reference failed, with {type(error).__name__}: {error}")
    try:
        with switches.without_kernels() if alone and backend != "numpy" else nullcontext():
            got, *fast = run(backend, case)
    except Exception as error:  # Each library has errors of its own, and all belong in the report.
        return Finding(name, f"{type(error).__name__}: {error}")
    return Finding(name, _difference(got, wanted, case.dtype), (*slow, *fast))


def _once(backend: str, case: Case) -> tuple[dict[str, Any]]:
    with runner_named(backend).precision(case.dtype):
        return (dict(_on_host(case.prepare(backend)())),)


def _fastest(backend: str, case: Case) -> tuple[dict[str, Any], float]:
    """The first round compiles. Each waits for the device, by fetching a value of its result."""
    with runner_named(backend).precision(case.dtype):
        call, times = case.prepare(backend), []
        for _ in range(_ROUNDS):
            start = time.perf_counter()
            result = call()
            if not isinstance(result, Study):
                array = result[0] if isinstance(result, tuple) else result
                runner_of(array).ops.to_numpy(array[..., :1])
            times.append(time.perf_counter() - start)
        return dict(_on_host(result)), min(times)


def _on_host(result: Any, name: str = "the result") -> Iterator[tuple[str, Any]]:
    """Each array of a result, by name."""
    if isinstance(result, Study):
        records = result.records()
        for key in records[0]:
            if all(isinstance(record[key], float) for record in records):
                yield key, np.array([record[key] for record in records])
    elif isinstance(result, tuple):
        for field, part in zip(result._fields, result, strict=True):  # type: ignore[attr-defined]
            yield from _on_host(part, field)
    elif hasattr(result, "shape"):
        yield name, runner_of(result).ops.to_numpy(result)
    elif result is not None:
        yield name, np.asarray(result)


def _difference(got: dict[str, Any], wanted: dict[str, Any], dtype: str) -> str | None:
    """Words for the first array that differs."""
    for name, theirs in wanted.items():
        ours, is_float = got[name], theirs.dtype.kind == "f"
        # JAX has narrower integers in float32.
        if ours.shape != theirs.shape or (is_float and ours.dtype != theirs.dtype):
            return f"{name} is {ours.dtype} {ours.shape}, not {theirs.dtype} {theirs.shape}"
        close = _are_close(name, ours, theirs, dtype) if is_float else ours == theirs
        if not np.all(close):
            place = tuple(np.argwhere(~close)[0].tolist())
            return (
                f"{name} differs in {np.count_nonzero(~close):,} of {close.size:,} values; at "
                f"{place} it is {ours[place]}, not {theirs[place]}"
            )
    return None


def _are_close(name: str, ours: Native, theirs: Native, dtype: str) -> Native:
    """Small p-values keep their digits. Spreads and signed values come from sums that cancel."""
    cancels = name == "standard_error" or np.any(theirs[np.isfinite(theirs)] < 0)
    floor = 1000 * np.finfo(dtype).eps if cancels else np.finfo(dtype).tiny
    return np.isclose(ours, theirs, _TOLERANCES[dtype], floor, equal_nan=True)
