"""A plain function as a procedure."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import numpy as np

from fdrx_backends import Array, HostArray, Native

from .._engine.family import Family
from .._engine.faults import Status
from .._engine.rows import Rows, rows_of
from .._engine.side import copy_of
from .._inputs import settings
from .._inputs.floats import is_foreign_array
from ._base import Needs, Procedure

#: The parameters that fdrx fills itself, if they have no default and no side data has their name.
_SUPPLIED = ("random", "model")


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
        defaults are left alone. Without a default, it may also name `random`, for random numbers
        that follow the seed, and in a study, `model`. If the model has no p-values, p is None.
    batched
        If False, it gets one family at a time, on one thread: a NumPy vector of the tests that are
        present, `alpha` as a float, and NumPy's `Generator` as `random`. If True, it gets the
        backend's arrays, with the tests along the last axis and NaN for missing ones, `alpha` as an
        array that broadcasts against them, and a `fdrx.models.Random`. It may then be called from
        several threads, and on JAX it is traced.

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
        _parameters(self.function)

    def __needs__(self) -> Needs:
        named = _parameters(self.function).items()
        side = tuple((name, required and name not in _SUPPLIED) for name, required in named)
        needs = Needs(side, not self.batched, plain_level=True)
        return needs if settings.inherits(self, "needs_side") else needs.requiring(self.needs_side)

    def __passes_numpy__(self) -> bool:
        return not self.batched

    @property
    def needs_side(self) -> tuple[str, ...]:
        required = (name for name, is_so in _parameters(self.function).items() if is_so)
        return tuple(name for name in required if name not in _SUPPLIED)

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
            if 0 in rows.values.shape:
                return _Answer(None, rows.values * 1)
            named = _parameters(self.function)
            required = (name for name in rows.side.offered if named.get(name))
            side = {name: rows.side[name] for name in (*named.keys() & rows.side, *required)}
            wanted = (name for name in _SUPPLIED if named.get(name) and name not in side)
            supplied = {name: self._supply(name, rows) for name in wanted}
            run = self._all_at_once if self.batched else self._one_by_one
            answer = run(rows, alpha, side, supplied)
            if answer.adjusted is not None:
                rows.faults.append((Status.BAD_ANSWER, _implausible(rows, answer.adjusted, alpha)))
                undefined = (answer.adjusted != answer.adjusted) & rows.tested
                rows.doubts.append((Status.FAILED, rows.xp.any(undefined, axis=-1, keepdims=True)))
            return answer

        return rows.once((id(self), id(alpha)), lambda: (compute(), self, alpha))[0]

    def _supply(self, name: str, rows: Rows) -> Any:
        if name == "random":
            return rows.random
        if rows.context.model is None:
            raise ValueError(
                f"{self._name(rows)} names model, which only a study has. Here it needs side "
                "data: pass side={'model': fdrx.shared(model)}"
            )
        return rows.context.model

    def _all_at_once(
        self, rows: Rows, alpha: Array, side: dict[str, Array], supplied: dict[str, Any]
    ) -> _Answer:
        xp = rows.xp
        # The function gets copies, because other methods see the same arrays.
        copies = {name: copy_of(xp, x) for name, x in side.items()}
        with self._blamed(rows, None):
            p = rows.p * 1 if rows.has_p else None
            result = self.function(p, alpha * 1, **copies, **supplied)
        result = self._checked(result, tuple(rows.values.shape), rows, None)
        result = rows.ops.asarray(result, rows.values)
        if result.dtype == xp.bool:
            return _Answer(result, None)
        return _Answer(None, rows.real(result))

    def _one_by_one(
        self, rows: Rows, alpha: Array, side: dict[str, Array], supplied: dict[str, Any]
    ) -> _Answer:
        ops, shape = rows.ops, rows.values.shape
        p = rows.p if rows.has_p else rows.values
        key = [supplied["random"].key] if "random" in supplied else []
        if not all(map(ops.is_concrete, (p, alpha, *side.values(), *key))):
            raise TypeError(
                f"{self._name(rows)} takes one family at a time, so it cannot be traced; write it "
                "for whole arrays, and pass fdrx.methods.Custom(function, batched=True)"
            )

        def matrix(x: Array) -> HostArray:
            return np.broadcast_to(ops.to_numpy(x), shape).reshape(-1, shape[-1])

        families, levels = matrix(p), matrix(alpha)
        parts = {name: rows.side.by_family(name, ops, len(families)) for name in side}
        generator_of = supplied["random"].generator_maker() if key else None
        masks, values = np.zeros(families.shape, np.bool_), np.ones_like(families)
        kinds = set()
        for i, row in enumerate(families):
            tested = row == row
            # A family with a bad value is reported as that, and the function must not meet it.
            if not tested.any() or np.any((row < 0) | (row > 1)):
                continue
            level = float(str(levels[i, 0]))  # Give 0.05 for float32's 0.05, and not 0.0500000007.
            named = supplied | {name: part(i, tested) for name, part in parts.items()}
            if generator_of:
                named["random"] = generator_of(i)
            try:
                with self._blamed(rows, i):
                    result = self.function(row[tested] if rows.has_p else None, level, **named)
            except Exception as error:
                if isinstance(error, MemoryError) or not rows.context.counts_errors:
                    raise
                result = np.full(tested.sum(), np.nan)
            result = self._checked(result, (int(tested.sum()),), rows, i)
            kinds.add(result.dtype.kind)
            (masks if result.dtype.kind == "b" else values)[i, tested] = result
        return _Answer(
            ops.asarray(masks.reshape(shape), p) if "b" in kinds else None,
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
            if not rows.has_p:
                error.add_note("If it needs p-values: the model gives None.")
            raise


def _parameters(function: Callable[..., Any]) -> dict[str, bool]:
    return settings.further_parameters(function, "method", "p, alpha")


def adjusted_values(procedure: Procedure, rows: Rows, alpha: Array) -> Array | None:
    """What a function returned, unless that was a mask, or the procedure is no function."""
    return procedure._answer(rows, alpha).adjusted if isinstance(procedure, Custom) else None  # noqa: SLF001


def _implausible(rows: Rows, adjusted: Array, alpha: Array) -> Array:
    """The families whose values are negative, or a mask of floats, which would read backwards."""
    xp, adjusted = rows.xp, rows.xp.where(rows.tested, adjusted, 1.0)
    binary = xp.all((adjusted == 0) | (adjusted == 1), axis=-1, keepdims=True)
    is_large = rows.p > alpha if rows.has_p else rows.tested
    wrong = (adjusted < 0) | (binary & (adjusted == 0) & is_large)
    return xp.any(wrong, axis=-1, keepdims=True)
