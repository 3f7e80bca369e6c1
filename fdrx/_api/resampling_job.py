"""What a backend runs for `bootstrap`."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from fdrx_backends import Array, Arrays, Outputs, runner_of

from .._engine import doubts
from .._engine.faults import Status
from .._engine.rows import Rows
from .._engine.side import copy_of
from .._inputs import settings
from .._statistics.resamples import Resampler, Scheme, summary, taken
from ..pi0 import Estimator, QvalueBootstrap, RightBoundary, Smoother, Storey
from ..pi0._base import final_estimate, pi0_of

# These estimators only count p-values at fixed points, so their resamples need not be built.
_COUNTING = (Storey, Smoother, QvalueBootstrap, RightBoundary)
#: With fewer blocks in a family, or more fallbacks among its resamples, it warns.
_FEWEST_BLOCKS, _MOST_FALLBACKS = 3, 0.01


def run(family: Rows, given: Arrays, statistic: Any, scheme: Scheme, confidence: float) -> Outputs:
    """The estimate, the outputs of `summary`, and each point's resampled values, end to end.

    Before them come the first four at the first point alone, for a statistic that is a number.
    """
    xp, ops = family.xp, family.ops
    # A family with a bad value is reported and blanked later; the statistic must not meet it.
    p = xp.minimum(xp.maximum(family.p, 0.0), 1.0)
    is_estimator = isinstance(statistic, Estimator)
    measure = _Measure(family, p, statistic)
    estimate = pi0_of(statistic, family) if is_estimator else measure.of_data(scheme)
    resampled = _resampled(family, measure, given["key"], scheme)
    with doubts.unexamined(), doubts.unreported():
        values = runner_of(p).map_range(resampled, scheme.n_resamples, measure.widest)
    values = ops.contiguous(xp.moveaxis(values, 0, -1))
    if is_estimator:
        fell_back = ops.total(values[..., 0, :] < 0) > int(_MOST_FALLBACKS * scheme.n_resamples)
        family.doubts.append((Status.RESAMPLES_FELL_BACK, fell_back & (family.m > 0)))
        values = xp.abs(values)
    error, *ends = summary(ops, values, confidence)
    if scheme.block > 1:
        is_short = (family.m > 0) & (family.m < _FEWEST_BLOCKS * scheme.block)
        family.doubts.append((Status.FEW_BLOCKS, is_short))
    if family.examined and not (is_estimator and settings.is_built_in(statistic)):
        family.doubts.append((Status.READS_ORDER, _reads_order(measure, scheme, estimate, error)))
    flat = xp.reshape(values, (*values.shape[:-2], values.shape[-2] * values.shape[-1]))
    outputs = estimate, error, *ends, flat
    return *(x[..., :1] for x in outputs[:4]), *outputs


class _Measure:
    """Gives the statistic of some versions of the families, as (versions, ..., points).

    An estimate of π0 that has fallen back to 1 is given as −1.
    """

    def __init__(self, family: Rows, p: Array, statistic: Any) -> None:
        self.family, self.p, self.statistic = family, p, statistic
        self._own = [name for name in family.side if family.side.form(name).owner == "test"]

    @property
    def widest(self) -> Array:
        """The largest array that a version has a copy of."""
        return max([self.p, *map(self.family.side.__getitem__, self._own)], key=_size)

    def of_data(self, scheme: Scheme) -> Array:
        side = {x: copy_of(self.family.xp, self.family.side[x][None, ...]) for x in self._own}
        value = self(self.p[None, ...], side)[0, ...]
        if value.shape[-1] == self.p.shape[-1] > 1 and not scheme.n_groups:
            with suppress(Exception), doubts.unexamined():
                # A curve that merely has as many points keeps them with a test fewer.
                but_first = (*[slice(None)] * self.p.ndim, slice(1, None), ...)
                fewer = {name: x[but_first] for name, x in side.items()}
                if self(self.p[None, ...][but_first], fewer).shape == (1, *value.shape):
                    return value
            raise ValueError(
                "statistic must reduce the last axis, but it gave a value for each test. A "
                "resample has other tests in those places; give values at fixed thresholds"
            )
        return value

    def in_order(self, order: Array) -> Callable[[Array], Array]:
        """What gives the statistic of the tests at some places in this order of them."""
        ops, side = self.family.ops, self.family.side
        arrays = self.p, *map(side.__getitem__, self._own)
        pools = [taken(ops, x, order[None, ...])[0, ...] for x in arrays]

        def at(places: Array) -> Array:
            p, *rest = (taken(ops, x, places) for x in pools)
            return self(p, dict(zip(self._own, rest, strict=True)))

        return at

    def __call__(self, p: Array, per_test: Arrays) -> Array:
        family, xp = self.family, self.family.xp
        if isinstance(self.statistic, Estimator):
            return _signed(self.statistic, Rows(family.ops, p, family.ops.total(p == p)))
        side = dict(per_test)
        for name in family.side.keys() - per_test.keys():
            x, is_shared = family.side[name], family.side.form(name).owner == "all"
            side[name] = copy_of(xp, x if is_shared else xp.broadcast_to(x, (p.shape[0], *x.shape)))
        value = self.statistic(p, **side)
        shape = tuple(getattr(value, "shape", (None,)))
        leading, points = shape[: p.ndim - 1], shape[p.ndim - 1 :]
        if leading != tuple(p.shape[:-1]) or len(points) > 1 or 0 in points:
            raise ValueError(_complaint(p, value))
        return family.real(value if points else value[..., None])


def _size(x: Array) -> int:
    return math.prod(x.shape)


def _signed(estimator: Estimator, rows: Rows) -> Array:
    pi0, _, fell_back = final_estimate(estimator, rows)
    return rows.xp.where(fell_back, -pi0, pi0)


def _complaint(p: Array, value: Any) -> str:
    fields = ", ".join(f".{name}" for name in getattr(value, "_fields", ()))
    return (
        f"statistic must reduce the last axis: given shape {tuple(p.shape)}, it returned "
        f"{getattr(value, 'shape', type(value).__name__)}, not an array of shape "
        f"{tuple(p.shape[:-1])}, with one more axis for a curve"
        + (f". Return one of its fields: {fields}" if fields else "")
    )


class _Counted(Rows):
    """Resamples that can only be counted. Of a sorted family, a count is of its first positions."""

    def __init__(self, source: Rows, key: Array, ids: Array) -> None:
        copies = (source.xp.broadcast_to(x, (ids.shape[0], *x.shape)) for x in (source.p, source.m))
        super().__init__(source.ops, *copies)
        self._source, self._key, self._ids = source, key, ids

    def count_exactly(self, limits: Array) -> Array:
        heads = self._source.count_exactly(limits)
        return self.ops.count_resampled(self._key, self._ids, self._source.m, self.width, heads)


def _resampled(
    family: Rows, measure: _Measure, key: Array, scheme: Scheme
) -> Callable[[Array], Array]:
    """What gives the statistic of the resamples with some ids."""
    ops, p, resampler = family.ops, measure.p, Resampler(family, measure.p, scheme)
    if scheme.paired is not None or len(family.side):
        order, n = resampler.pool()
        at = measure.in_order(order)
        return lambda ids: at(resampler.places(key, ids, n))
    if resampler.by_rank and type(measure.statistic) in _COUNTING:
        return lambda ids: _signed(measure.statistic, _Counted(family, key, ids))
    pool = ops.sort(p) if resampler.by_rank else ops.take(p, resampler.pool()[0])
    return lambda ids: measure(ops.resample(key, ids, pool, family.m, scheme.block), {})


def _reads_order(measure: _Measure, scheme: Scheme, estimate: Array, error: Array) -> Array:
    """The families whose statistic moves when their tests are sorted, up or down.

    With blocks it may read neighbours, so the tests are only moved along, and it must move more.
    """
    family, xp = measure.family, measure.family.xp
    order, m = Resampler(family, measure.p, scheme._replace(paired=None)).pool()
    column = family.rank - 1
    if scheme.block == 1:
        others, share = [column + 0 * m, m - 1 - column], 0.01
    else:
        others, share = [(column + m // x) % xp.maximum(m, 1) for x in (2, 3)], 0.5
    places = xp.where(column < m, xp.stack(others), column)
    with doubts.unexamined(), doubts.unreported():
        values = measure.in_order(order)(places)
    values = xp.abs(values) if isinstance(measure.statistic, Estimator) else values
    room = share * xp.where(error == error, error, 0.0) + 64 * family.slack * xp.abs(estimate)
    return xp.any(xp.abs(values - estimate) > room, axis=(0, -1))[..., None]
