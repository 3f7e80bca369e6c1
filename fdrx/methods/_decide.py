"""Running procedures, by the quickest way that gives what their `rejects` would."""

from typing import TypeAlias, cast

from fdrx_backends import Array

from .._engine.lending import lend
from .._engine.rows import Rows
from .._engine.steps import Cut
from ._base import Way
from ._lines import Linear, slope_and_cap
from ._rule import Rule
from ._steps import Stepwise, cut_of

#: The number of rejections, the largest rejected p-value, and the mask.
Decision: TypeAlias = tuple[Array, Array, Array]


def decide(rule: Rule, rows: Rows, alpha: Array, given: Array) -> Decision:
    """The threshold is among the `given` p-values, which `rows` may have weighted."""
    ops = rows.ops
    if rows.log:
        return _decide_by_logs(rule, rows, alpha, given)
    if rule.way is Way.LINE:
        count, threshold, mask = ops.marked_crossing(rows.p, *line_of(rule, rows, alpha))
    elif isinstance(cut := cut_or_mask(rule, rows, alpha), Cut):
        count, threshold, mask = *cut, ops.at_most(rows.p, cut.threshold)
    else:
        return ops.total(cut), ops.largest(given, cut), cut
    return count, threshold if given is rows.values else ops.largest(given, mask), mask


def _decide_by_logs(rule: Rule, rows: Rows, alpha: Array, given: Array) -> Decision:
    xp, ops, procedure = rows.xp, rows.ops, rule.procedure
    room = rows.slack * (2 - xp.log(alpha))  # A logarithm's rounding error grows with its size.

    def by_adjusted_values() -> tuple[Array, Array]:
        rejected = procedure.adjusted(lend(rows, procedure), alpha) <= xp.log(alpha) + room
        return ops.total(rejected), rejected

    def by_line() -> tuple[tuple[Array, Array], Array]:
        """A p-value that underflows is under any line that rises at all."""
        slope, cap = line_of(rule, rows, alpha)
        count, _, rejected = ops.marked_crossing(
            ops.quick("exp", rows.values), slope * (1 + room), cap
        )
        return (count, rejected), slope > float(xp.finfo(slope.dtype).smallest_normal)

    if rule.way is Way.LINE:
        count, rejected = ops.shortcut(by_line, by_adjusted_values)
    else:
        count, rejected = by_adjusted_values()
    return count, ops.largest(given, rejected), rejected


def cut_or_mask(rule: Rule, rows: Rows, alpha: Array) -> Cut | Array:
    """What a procedure rejects: every p-value up to a cut, or those that a mask marks."""
    procedure = rule.procedure
    if rule.way is not Way.MASK:
        return cut_of(cast(Stepwise, procedure), rows, alpha)
    mask = procedure.rejects(lend(rows, procedure), alpha)
    shape = tuple(rows.values.shape)
    if getattr(mask, "dtype", None) != rows.xp.bool or mask.shape != shape:
        raise TypeError(
            f"the method {rows.label or type(procedure).__name__} must reject with booleans of "
            f"shape {shape}, not {getattr(mask, 'dtype', type(mask).__name__)} of "
            f"shape {tuple(getattr(mask, 'shape', ()))}{rows.place(None)}"
        )
    return mask & rows.tested


def line_of(rule: Rule, rows: Rows, alpha: Array) -> tuple[Array, Array]:
    """The slope and cap of a rule whose way is a line. Many lines can share one search."""
    return slope_and_cap(cast(Linear, rule.procedure), rows, alpha)
