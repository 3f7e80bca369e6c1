"""Running procedures, by the quickest way that gives what their `rejects` would."""

from typing import NamedTuple, TypeGuard

from fdrx_backends import Array

from .._core.rows import Rows
from .._core.steps import Cut
from ._base import Procedure
from ._lines import Linear, slope_and_cap
from ._steps import Stepwise, cut_of


class Decision(NamedTuple):
    n_rejected: Array
    threshold: Array
    rejected: Array


def decide(procedure: Procedure, rows: Rows, alpha: Array, given: Array) -> Decision:
    """The threshold is among the `given` p-values, which `rows` may have weighted."""
    xp, ops = rows.xp, rows.ops
    if rows.log:
        # A logarithm's rounding error grows with its size.
        limit = xp.log(alpha) + rows.slack * (2 - xp.log(alpha))
        rejected = procedure.adjusted(rows, alpha) <= limit
        return Decision(ops.total(rejected), ops.largest(given, rejected), rejected)
    if _crosses_a_line(procedure):
        found = Decision(*ops.marked_crossing(rows.p, *slope_and_cap(procedure, rows, alpha)))
    elif isinstance(cut := cut_or_mask(procedure, rows, alpha), Cut):
        found = Decision(*cut, ops.at_most(rows.p, cut.threshold))
    else:
        return Decision(ops.total(cut), ops.largest(given, cut), cut)
    if given is rows.p:
        return found
    return found._replace(threshold=ops.largest(given, found.rejected))


def cut_or_mask(procedure: Procedure, rows: Rows, alpha: Array) -> Cut | Array:
    """What a procedure rejects: every p-value up to a cut, or those that a mask marks."""
    if isinstance(procedure, Stepwise) and type(procedure).rejects in _INHERITED:
        return cut_of(procedure, rows, alpha)
    mask = procedure.rejects(rows, alpha)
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
        and procedure.steps_up
        and type(procedure).rejects is Linear.rejects
    )
