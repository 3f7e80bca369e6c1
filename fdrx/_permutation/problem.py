"""From a user's data and design to the arrays that are relabelled, and running that in tasks."""

import math
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fdrx_backends import (
    Array,
    Arrays,
    Namespace,
    Native,
    Outputs,
    Primitives,
    Runner,
    primitives_of,
    runner_of,
)
from fdrx_backends.portable.runner import Function

from .._inputs import settings, stream
from .._inputs.containers import Container, container_of
from .._inputs.floats import are_booleans, as_array, as_floats, is_foreign_array
from .._inputs.types import Seed
from .._util.executors import Executor, Task, check_executor, run_on
from .._util.progress import progress_bar
from . import checks
from .clusters import mean_data
from .columns import Column, column, covariate_columns
from .design import HostDesign, design_of
from .layout import Layout, layout_of
from .linear import Linear
from .scores import Scheme
from .two_groups import Welch

ALTERNATIVES = ("two-sided", "greater", "less")
_VALUES_IN_A_TASK = 1 << 25


class Samples(NamedTuple):
    """What the user says of each sample."""

    labels: Any
    strata: Any
    covariates: Any
    clusters: Any


class Table(NamedTuple):
    """A user's data, and what is known of its samples."""

    container: Container
    matrix: Native
    layout: Layout
    groups: Column | None
    blocks: Column | None
    nuisance: dict[str, Column] | None
    units: Column | None


class Problem(NamedTuple):
    container: Container
    layout: Layout
    design: HostDesign
    scheme: Scheme
    runner: Runner
    #: The data as (..., samples, tests), the key, and the design's arrays.
    arrays: Arrays
    #: That of the results.
    dtype: Any


def table_of(data: Any, samples: Samples, axis: Any, sample_axis: Any) -> Table:
    (labels, strata, covariates, clusters), container = samples, container_of(data)
    matrix = _as_numbers(container.data())
    shape = tuple(matrix.shape)
    layout = layout_of(container, shape, axis, sample_axis, samples)
    n, index = shape[layout.samples], container.index(layout.samples)
    dimension = (container.names() or [None] * len(shape))[layout.samples]
    units = None if clusters is None else column("clusters", clusters, n, index)
    groups = None if labels is None else column("labels", labels, n, index)
    blocks = None if strata is None else column("strata", strata, n, index)
    nuisance = None if covariates is None else covariate_columns(covariates, n, index, dimension)
    return Table(container, matrix, layout, groups, blocks, nuisance, units)


def problem_of(
    data: Any,
    samples: Samples,
    statistic: Any,
    *,
    n_resamples: int,
    alternative: str,
    seed: Seed,
    axis: Any,
    sample_axis: Any,
    check: Callable[[HostDesign, int, int], None],
    two_groups: str = "welch",
) -> Problem:
    """`check` gets the design and the numbers of relabellings and tests, before data are read.

    `two_groups` is the default statistic for those.
    """
    container, matrix, layout, groups, blocks, nuisance, units = table_of(
        data, samples, axis, sample_axis
    )
    shape, n = layout.shape, layout.shape[layout.samples]
    if statistic is None and groups and len(groups.levels) == 2 and nuisance is None:
        statistic = two_groups
    design = design_of(statistic, groups, blocks, nuisance, units, n)
    statistic, compares = design.statistic, design.statistic.compares
    n_resamples = settings.integer("n_resamples", n_resamples, 1, 2**31 - 2**13)
    exact = design.distinct <= n_resamples
    total = design.distinct if exact else n_resamples + 1
    settings.choice("alternative", alternative, ALTERNATIVES[: 3 - (compares == "groups")])
    check(design, total, math.prod(shape[i] for i in layout.tests))

    key = stream.key_of(seed)
    # A traced seed cannot leave JAX, so the data move to it.
    if is_foreign_array(key) and not is_foreign_array(matrix):
        matrix = primitives_of(key).asarray(matrix)
    runner = runner_of(matrix)
    if runner.deferred:
        raise ValueError("this function needs an array in memory; call compute() first")
    ops = runner.ops
    with ops.scope(matrix):
        matrix = ops.apply(Layout.arranged, layout, ops.xp, matrix)
        dtype, gaps = matrix.dtype, has_gaps(ops, matrix) if compares else None
        if units is not None and groups is not None and not design.flips:
            checks.warn_if_sizes_follow(ops, matrix if gaps else None, groups, blocks, units)
        if units is not None and compares and 0 not in matrix.shape:
            is_free = isinstance(statistic, Linear)
            matrix = mean_data(runner, matrix, units, is_free, is_free and not design.flips)
            gaps = gaps and has_gaps(ops, matrix)
        is_one_way = compares in ("two groups", "groups")
        if groups and is_one_way and gaps is not None and not (units or blocks or nuisance):
            checks.warn_if_spreads_follow(ops, matrix, groups, not isinstance(statistic, Welch))
    scheme = Scheme(
        statistic, alternative, design.flips, blocks is not None, exact, total,
        gaps if compares else True,
    )  # fmt: skip
    arrays = {"data": matrix, "key": key, **design.arrays}
    return Problem(container, layout, design, scheme, runner, arrays, dtype)


class Tasks:
    """How to share out the relabellings."""

    def __init__(self, executor: Executor | None, chunk_size: int | None, progress: bool) -> None:
        check_executor(executor)
        self._executor, self._progress = executor, progress
        self._size = None if chunk_size is None else settings.integer("chunk_size", chunk_size, 1)

    def run(self, function: Function, scheme: Scheme, arrays: Arrays) -> Iterator[Outputs]:
        """The outputs of `function` for each run of the scheme's relabellings, in order."""
        data, size, ids = arrays["data"], self._size, range(scheme.total)
        concrete = all(map(primitives_of(data).is_concrete, arrays.values()))
        if self._executor is not None and not concrete:
            raise ValueError("an executor cannot run traced code")
        if size is None and (self._executor or self._progress) and concrete:
            size = max(512, _VALUES_IN_A_TASK * data.shape[-2] // math.prod(data.shape))
        work, size = _Work(function, scheme, arrays), size or scheme.total
        tasks = (Task(work, ids[i : i + size]) for i in ids[::size])
        with (
            progress_bar(self._progress, "Permuting", scheme.total) as show,
            closing(run_on(self._executor, tasks)) as results,
        ):
            for task, outputs in results:
                show(task.part.stop)
                yield outputs


@dataclass(frozen=True)
class _Work:
    function: Function
    scheme: Scheme
    arrays: Arrays

    def run(self, part: range, parallel: bool) -> Outputs:
        arrays = self.arrays | {"first": np.array([part.start])}
        job = self.scheme, len(part), parallel
        return runner_of(arrays["data"]).fuse(self.function, job, arrays)


def joined(xp: Namespace, *parts: Array) -> Array:
    """The parts' values for each relabelling, as one array."""
    return xp.concat(parts, axis=-1)


def _as_numbers(data: Any) -> Native:
    if are_booleans(data):
        data = as_array("data", data)
        ops = primitives_of(data)
        data = ops.apply(ops.xp.astype, data, ops.xp.int8) if data.dtype == ops.xp.bool else data
    return as_floats("data", data)


def _nan_and_infinity(xp: Namespace, data: Array) -> Outputs:
    return xp.any(xp.isnan(data)), xp.any(xp.isinf(data))


def has_gaps(ops: Primitives, data: Array) -> bool | None:
    """Whether any value is missing, if that can be known. An infinite one is refused."""
    gaps, infinite = ops.apply(_nan_and_infinity, ops.xp, data)
    if not ops.is_concrete(gaps):
        return None
    if infinite:
        raise ValueError("data must not be infinite; put NaN in place of a value that is missing")
    return bool(gaps)
