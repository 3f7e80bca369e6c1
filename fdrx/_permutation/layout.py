"""Which axis of the data holds the samples, and which hold the tests."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from fdrx_backends import Array, Namespace

from .._engine import faults
from .._inputs.axes import axes_of, position_of
from .._inputs.containers import Container, container_of


class Layout(NamedTuple):
    shape: tuple[int, ...]
    samples: int
    tests: tuple[int, ...]

    def arranged(self, xp: Namespace, data: Array) -> Array:
        """The data as (..., samples, tests)."""
        earlier = sum(axis < self.samples for axis in self.tests)
        flat = axes_of(self.shape, self.tests).tests_last(xp, data)
        return xp.moveaxis(flat, self.samples - earlier, -2)

    def restored(self, xp: Namespace, values: Array) -> Array:
        """A value for each test, on the axes that the data have besides their samples."""
        shape = self.shape[: self.samples] + self.shape[self.samples + 1 :]
        tests = tuple(axis - (axis > self.samples) for axis in self.tests)
        return axes_of(shape, tests).restore(xp, values)


def layout_of(
    data: Container, shape: tuple[int, ...], axis: Any, sample_axis: Any, columns: Sequence[Any]
) -> Layout:
    """`columns` are the labels, strata and covariates as given, which may name their dimension."""
    if (ndim := len(shape)) < 2:
        raise ValueError(f"data must have samples and tests, but has shape {shape}")
    named = {position for column in columns for position in _named_axes(data, shape, column)}
    if sample_axis is not None:
        named.add(position_of(data.axis(sample_axis), ndim))
    if len(named) > 1:
        raise ValueError(
            "labels, strata, covariates and sample_axis must agree on the axis of the samples, but "
            f"they name the axes {' and '.join(map(str, sorted(named)))}"
        )
    others = [i for i in range(ndim) if i not in named]
    if axis is None:
        if not named:
            raise ValueError("with axis=None, say where the samples are with sample_axis")
        tests = tuple(others)
    elif type(axis) is int and axis == -1:
        tests = (others[-1],)
    else:
        given = axis if isinstance(axis, tuple | list) else (axis,)
        tests = axes_of(shape, tuple(map(data.axis, given))).tests
    free = [i for i in named or others if i not in tests]
    if not free:
        raise ValueError(f"axis must name the tests, but {axis!r} includes the axis of the samples")
    lengths = {len(column) for column in columns if hasattr(column, "__len__")}
    could = [i for i in free if shape[i] > 2 and lengths <= {shape[i]}]
    if len(could) > 1:
        batch = [i for i in free if i != free[-1]]
        faults.warn(
            f"data has shape {shape}, and the call does not say which axis holds the samples. "
            f"Axis {free[-1]} was taken for them, {_axes(tests)} for the tests, and {_axes(batch)} "
            f"for separate data sets. If that is right, pass sample_axis={free[-1]}. For "
            "subjects × times × channels, pass sample_axis=0, axis=None",
            faults.GuessWarning,
        )
    return Layout(shape, free[-1], tests)


def _axes(positions: Sequence[int]) -> str:
    return f"{'axis' if len(positions) == 1 else 'axes'} {', '.join(map(str, positions))}"


def _named_axes(data: Container, shape: tuple[int, ...], column: Any) -> list[int]:
    """The axes of the data that have the name and length of one of the column's."""
    own = set(zip(container_of(column).names(), getattr(column, "shape", ()), strict=False))
    return [
        i
        for i, name in enumerate(data.names())
        # xarray calls the dimensions dim_0, dim_1, … if they were given no names.
        if (name, shape[i]) in own and name is not None and name != f"dim_{i}"
    ]
