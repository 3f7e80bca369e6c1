"""The incomplete beta function and its inverse, with their derivatives.

JAX has no inverse, and its own `betainc` cannot be lowered inside `shard_map`.
"""

from typing import Any

import jax
from jax import lax
from jax.custom_derivatives import SymbolicZero

from ..aliases import NativeOutputs
from ..portable.beta import IncompleteBeta
from ..portable.primitives import Primitives


def differentiable_beta(ops: Primitives) -> dict[str, Any]:
    """Both functions, by their names in SciPy."""
    beta = IncompleteBeta(ops, lax.lgamma)
    value, inverse = jax.custom_jvp(beta.value), jax.custom_jvp(beta.inverse)

    def change(point: NativeOutputs, tangents: NativeOutputs) -> Any:
        slopes = beta.slope_in_a, beta.slope_in_b, beta.density
        pairs = zip(slopes, tangents, strict=False)
        return sum(slope(*point) * d for slope, d in pairs if not isinstance(d, SymbolicZero))

    # JAX traces these rules later, when the call and its scope have ended.

    @ops.scope(None)  # type: ignore[operator]
    def value_rule(point: NativeOutputs, tangents: NativeOutputs) -> NativeOutputs:
        return value(*point), change(point, tangents)

    @ops.scope(None)  # type: ignore[operator]
    def inverse_rule(primals: NativeOutputs, tangents: NativeOutputs) -> NativeOutputs:
        (a, b, _), du, x = primals, tangents[2], inverse(*primals)
        inside = (x > 0) & (x < 1)
        point = a, b, ops.xp.where(inside, x, 0.5)
        rise = (0.0 if isinstance(du, SymbolicZero) else du) - change(point, tangents[:2])
        return x, rise * ops.xp.where(inside, 1 / beta.density(*point), 0.0)

    value.defjvp(value_rule, symbolic_zeros=True)
    inverse.defjvp(inverse_rule, symbolic_zeros=True)
    return {"betainc": value, "betaincinv": inverse}
