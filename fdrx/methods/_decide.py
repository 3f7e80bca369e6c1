"""Running procedures, by the quickest way that gives what their `rejects` would."""

from functools import partial
from typing import NamedTuple, TypeGuard

from fdrx_backends import Array

from .._engine.lending import lend
from .._engine.rows import Rows
from .._engine.steps import Cut
from ._base import Procedure
from ._lines import Linear, slope_and_cap, steps_up_a_line
from ._steps import Stepwise, cut_of


class Decision(NamedTuple):
    n_rejected: Array
    threshold: Array
    rejected: Array


def decide(procedure: Procedure, rows: Rows, alpha: Array, given: Array) -> Decision:
    """The threshold is among the `given` p-values, which `rows` may have weighted."""
    ops = rows.ops
    if rows.log:
        return _decide_by_logs(procedure, rows, alpha, given)
    if _crosses_a_line(procedure):
        found = Decision(*ops.marked_crossing(rows.p, *slope_and_cap(procedure, rows, alpha)))
    elif isinstance(cut := cut_or_mask(procedure, rows, alpha), Cut):
        found = Decision(*cut, ops.at_most(rows.p, cut.threshold))
    else:
        return Decision(ops.total(cut), ops.largest(given, cut), cut)
    if given is rows.p:
        return found
    return found._replace(threshold=ops.largest(given, found.rejected))


def _decide_by_logs(procedure: Procedure, rows: Rows, alpha: Array, given: Array) -> Decision:
    xp, ops = rows.xp, rows.ops
    room = rows.slack * (2 - xp.log(alpha))  # A logarithm's rounding error grows with its size.

    def by_adjusted_values() -> tuple[Array, Array]:
        rejected = procedure.adjusted(lend(rows, procedure), alpha) <= xp.log(alpha) + room
        return ops.total(rejected), rejected

    def by_line(line: Linear) -> tuple[tuple[Array, Array], Array]:
        """A p-value that underflows is under any line that rises at all."""
        slope, cap = slope_and_cap(line, rows, alpha)
        count, _, rejected = ops.marked_crossing(
            ops.quick("exp", rows.values), slope * (1 + room), cap
        )
        return (count, rejected), slope > float(xp.finfo(slope.dtype).smallest_normal)

    if _crosses_a_line(procedure):
        count, rejected = ops.shortcut(partial(by_line, procedure), by_adjusted_values)
    else:
        count, rejected = by_adjusted_values()
    return Decision(count, ops.largest(given, rejected), rejected)


def cut_or_mask(procedure: Procedure, rows: Rows, alpha: Array) -> Cut | Array:
    """What a procedure rejects: every p-value up to a cut, or those that a mask marks."""
    if isinstance(procedure, Stepwise) and type(procedure).rejects in _INHERITED:
        return cut_of(procedure, rows, alpha)
    mask = procedure.rejects(lend(rows, procedure), alpha)
    if getattr(mask, "dtype", None) != rows.xp.bool or mask.shape != rows.p.shape:
        raise TypeError(
            f"the method {rows.label or type(procedure).__name__} must reject with booleans of "
            f"shape {tuple(rows.p.shape)}, not {getattr(mask, 'dtype', type(mask).__name__)} of "
            f"shape {tuple(getattr(mask, 'shape', ()))}{rows.place(None)}"
        )
    return mask & (rows.p == rows.p)


def line_of(procedure: Procedure, rows: Rows, alpha: Array) -> tuple[Array, Array] | None:
    """Its slope and cap, if it steps up along a line. Many lines can share one search."""
    return slope_and_cap(procedure, rows, alpha) if _crosses_a_line(procedure) else None


_INHERITED = (Stepwise.rejects, Linear.rejects)


def _crosses_a_line(procedure: Procedure) -> TypeGuard[Linear]:
    return (
        isinstance(procedure, Linear)
        and steps_up_a_line(procedure)
        and type(procedure).rejects is Linear.rejects
    )
