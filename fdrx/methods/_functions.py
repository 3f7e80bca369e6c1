"""A plain function as a procedure."""

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np

from fdrx_backends import Array, HostArray, Native

from .._engine.family import Family
from .._engine.faults import Status
from .._engine.rows import Rows, rows_of
from .._inputs import settings
from .._inputs.floats import is_foreign_array
from ._base import Needs, Procedure


class _Answer(NamedTuple):
    """What a function returned. Either may be None; if neither is, the families differed."""

    mask: Array | None
    adjusted: Array | None


@dataclass(frozen=True)
class Custom(Procedure):
    """Any function of ``(p, alpha)`` that returns a boolean mask, or adjusted p-values.

    A bare function, wherever a method is wanted, means ``Custom(function)``. If it gives NaN for a
    test that has a p-value, it has failed in that family: fdrx warns, and a study counts it.

    Parameters
    ----------
    function
        After `alpha` it may name the side data that it wants, as in ``mine(p, alpha, z)``. A
        parameter whose default is None gets side data if there is any of that name. Other
        defaults are left alone.
    batched
        If False, it gets one family at a time, on one thread: a NumPy vector of the tests that are
        present, and `alpha` as a float. If True, it gets the backend's arrays, with the tests along
        the last axis and NaN for missing ones, and `alpha` as an array that broadcasts against
        them. It may then be called from several threads, and on JAX it is traced.

    Examples
    --------
    >>> import fdrx
    >>> fdrx.reject([0.01, 0.04, 0.5], 0.05, lambda p, alpha: p <= alpha / len(p)).rejected
    array([ True, False, False])
    """

    function: Callable[..., Any]
    batched: bool = False

    needs_alpha = True

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(f"function must be callable, not {self.function!r}")
        settings.store(self, batched=settings.flag("batched", self.batched))
        _side_parameters(self.function)

    def __needs__(self) -> Needs:
        needs = Needs(_side_parameters(self.function), not self.batched, plain_level=True)
        return needs if settings.inherits(self, "needs_side") else needs.requiring(self.needs_side)

    def __passes_numpy__(self) -> bool:
        return not self.batched

    @property
    def needs_side(self) -> tuple[str, ...]:
        return tuple(name for name, required in _side_parameters(self.function) if required)

    def pi0_used(self, family: Family, alpha: Array) -> Array:
        """NaN, since a function does not say."""
        return family.xp.full_like(family.size, family.xp.nan)

    def rejects(self, family: Family, alpha: Array) -> Array:
        mask, adjusted = self._answer(rows_of(family), alpha)
        if adjusted is None:
            return cast(Array, mask)
        passes = family.at_most(adjusted, alpha)
        return passes if mask is None else passes | mask

    def adjusted(self, family: Family, alpha: Array | None) -> Array:
        rows = rows_of(family)
        # `alpha` is never None, because `needs_alpha` is True.
        mask, adjusted = self._answer(rows, cast(Array, alpha))
        if mask is not None:
            raise TypeError(f"{self._name(rows)} returns a mask, so use fdrx.reject, not adjust")
        return rows.xp.minimum(adjusted, 1.0)

    def _answer(self, rows: Rows, alpha: Array) -> _Answer:
        def compute() -> _Answer:
            if 0 in rows.p.shape:
                return _Answer(None, rows.p * 1)
            names = (name for name, _ in _side_parameters(self.function))
            side = {name: rows.side[name] for name in names if name in rows.side}
            answer = (self._all_at_once if self.batched else self._one_by_one)(rows, alpha, side)
            if answer.adjusted is not None:
                rows.faults.append((Status.BAD_ANSWER, _implausible(rows, answer.adjusted, alpha)))
                undefined = (answer.adjusted != answer.adjusted) & (rows.p == rows.p)
                rows.doubts.append((Status.FAILED, rows.xp.any(undefined, axis=-1, keepdims=True)))
            return answer

        return rows.once((id(self), id(alpha)), lambda: (compute(), self, alpha))[0]

    def _all_at_once(self, rows: Rows, alpha: Array, side: dict[str, Array]) -> _Answer:
        xp = rows.xp
        # The function gets copies, because other methods see the same arrays.
        copies = {name: xp.astype(x, x.dtype, copy=True) for name, x in side.items()}
        with self._blamed(rows, None):
            result = self.function(rows.p * 1, alpha * 1, **copies)
        result = self._checked(result, tuple(rows.p.shape), rows, None)
        result = rows.ops.asarray(result, rows.p)
        if result.dtype == xp.bool:
            return _Answer(result, None)
        return _Answer(None, rows.real(result))

    def _one_by_one(self, rows: Rows, alpha: Array, side: dict[str, Array]) -> _Answer:
        ops, shape = rows.ops, rows.p.shape
        if not all(map(ops.is_concrete, (rows.p, alpha, *side.values()))):
            raise TypeError(
                f"{self._name(rows)} takes one family at a time, so it cannot be traced; write it "
                "for whole arrays, and pass fdrx.methods.Custom(function, batched=True)"
            )

        def matrix(x: Array) -> HostArray:
            return np.broadcast_to(ops.to_numpy(x), shape).reshape(-1, shape[-1])

        p = matrix(rows.p)
        levels = matrix(alpha)
        parts = {name: rows.side.by_family(name, ops, len(p)) for name in side}
        masks, values = np.zeros(p.shape, np.bool_), np.ones_like(p)
        kinds = set()
        for i, row in enumerate(p):
            tested = row == row
            # A family with a bad value is reported as that, and the function must not meet it.
            if not tested.any() or np.any((row < 0) | (row > 1)):
                continue
            level = float(str(levels[i, 0]))  # Give 0.05 for float32's 0.05, and not 0.0500000007.
            with self._blamed(rows, i):
                result = self.function(
                    row[tested], level, **{name: x(i, tested) for name, x in parts.items()}
                )
            result = self._checked(result, (int(tested.sum()),), rows, i)
            kinds.add(result.dtype.kind)
            (masks if result.dtype.kind == "b" else values)[i, tested] = result
        return _Answer(
            ops.asarray(masks.reshape(shape), rows.p) if "b" in kinds else None,
            None if kinds == {"b"} else rows.real(values.reshape(shape)),
        )

    def _checked(self, result: Any, shape: tuple[int, ...], rows: Rows, row: int | None) -> Native:
        """`result` as an array of booleans or floats with this shape."""

        def complaint(what: str) -> str:
            return (
                f"{self._name(rows)} returned {what}{rows.place(row)}. It must return a boolean "
                f"mask or adjusted p-values, of shape {shape}"
            )

        if isinstance(result, tuple) or not (isinstance(result, list) or hasattr(result, "shape")):
            hint = "; pick one item, as with [0]" if isinstance(result, tuple) else ""
            raise TypeError(complaint("None" if result is None else type(result).__name__) + hint)
        isdtype = rows.xp.isdtype
        if not (self.batched and is_foreign_array(result)):
            isdtype, result = np.isdtype, np.asanyarray(result)
        if not isdtype(result.dtype, ("bool", "real floating")):
            raise TypeError(complaint(f"values of type {result.dtype}"))
        if tuple(result.shape) != shape:
            raise ValueError(complaint(f"shape {tuple(result.shape)}"))
        if np.ma.isMA(result):
            return result.filled(False if result.dtype.kind == "b" else np.nan)
        return result

    def _name(self, rows: Rows) -> str:
        return f"the method {rows.label or settings.brief(self.function)}"

    @contextmanager
    def _blamed(self, rows: Rows, row: int | None) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            error.add_note(f"Raised by {self._name(rows)}{rows.place(row)}.")
            raise


def _side_parameters(function: Callable[..., Any]) -> tuple[tuple[str, bool], ...]:
    """The side data that a function takes, and whether it requires each."""
    try:
        signature = inspect.signature(function)
    except ValueError:  # Compiled code may have no signature.
        return ()
    try:
        taken = signature.bind_partial(None, None).arguments
    except TypeError:
        raise TypeError(
            f"a method must take (p, alpha), but {settings.brief(function)} takes "
            f"({', '.join(signature.parameters)})"
        ) from None
    return tuple(
        (name, x.default is x.empty)
        for name, x in signature.parameters.items()
        if name not in taken
        and x.kind in (x.POSITIONAL_OR_KEYWORD, x.KEYWORD_ONLY)
        and (x.default is x.empty or x.default is None)
    )


def adjusted_values(procedure: Procedure, rows: Rows, alpha: Array) -> Array | None:
    """What a function returned, unless that was a mask, or the procedure is no function."""
    return procedure._answer(rows, alpha).adjusted if isinstance(procedure, Custom) else None  # noqa: SLF001


def _implausible(rows: Rows, adjusted: Array, alpha: Array) -> Array:
    """The families whose values are negative, or a mask of floats, which would read backwards."""
    xp, adjusted = rows.xp, rows.xp.where(rows.p == rows.p, adjusted, 1.0)
    binary = xp.all((adjusted == 0) | (adjusted == 1), axis=-1, keepdims=True)
    wrong = (adjusted < 0) | (binary & (adjusted == 0) & (rows.p > alpha))
    return xp.any(wrong, axis=-1, keepdims=True)
