"""A user's own rates: what each is given, and what it may return."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from fdrx_backends import Array

from .._engine.rows import Rows
from .._engine.side import copy_of
from .._inputs import settings

Metric = Callable[..., Array]
#: What a metric may name besides side data, which has the first claim on these names.
SUPPLIED = ("p", "model")
#: fdrx's own metrics that need not be shown the nulls.
OF_EFFECTS: list[Callable[..., Any]] = []


class Measure(NamedTuple):
    """A metric of a study."""

    label: str
    function: Metric
    #: Its parameters after `is_effect` that have no default.
    names: tuple[str, ...]

    @property
    def reads_only_effects(self) -> bool:
        return isinstance(self.function, partial) and self.function.func in OF_EFFECTS


def measures_of(metrics: Mapping[str, Metric]) -> tuple[Measure, ...]:
    def names(metric: Metric) -> tuple[str, ...]:
        named = settings.further_parameters(metric, "metric", "rejected, is_effect")
        return tuple(name for name, required in named.items() if required)

    return tuple(Measure(label, metric, names(metric)) for label, metric in metrics.items())


def measured(measure: Measure, rows: Rows, rejected: Array, is_effect: Array) -> Array:
    """The metric's values, as (replicates, k). It gets copies, which it may change."""
    xp, n = rows.xp, rows.values.shape[0]
    named = {name: _supplied(measure, name, rows) for name in measure.names}
    everywhere = xp.ones_like(rejected)
    try:
        values = measure.function(rejected & everywhere, is_effect & everywhere, **named)
    except Exception as error:
        error.add_note(f"Raised by the metric {measure.label!r}{rows.place(None)}.")
        raise
    shape = tuple(getattr(values, "shape", ()))
    if shape[:1] != (n,) or len(shape) > 2 or 0 in shape:
        raise ValueError(
            f"the metric {measure.label!r} must reduce the last axis to a number or a vector for "
            f"each replicate: given {tuple(rows.values.shape)}, it returned "
            f"{getattr(values, 'shape', type(values).__name__)}, not ({n},) or ({n}, k)"
        )
    return xp.reshape(rows.real(values), (n, -1))


def changed_length(label: str, first: int, second: int) -> ValueError:
    return ValueError(
        f"the metric {label!r} gave vectors of length {first} and of length {second} for one "
        "model. Give the same length each time, padded with NaN"
    )


def _supplied(measure: Measure, name: str, rows: Rows) -> Any:
    if name in rows.side.offered:
        return copy_of(rows.xp, rows.side[name])
    if name == "model":
        return rows.context.model
    if not rows.has_p:
        raise ValueError(f"the metric {measure.label!r} needs p-values, but the model gives None")
    return rows.p * 1
