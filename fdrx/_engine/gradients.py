"""Warnings of a gradient that is taken through a count, and so misses its steps."""

from dataclasses import fields
from functools import partial
from typing import Any

from fdrx_backends import primitives_of, trees

from . import faults

#: The settings of methods and estimators that p-values or ranks are compared with.
_THRESHOLDS = ("lam", "tau", "kappa", "alpha", "alpha1", "fdp")


def warn_of_steps(what: str, *inputs: Any) -> None:
    """Warn if JAX differentiates in an input that `what` only counts, or counts with."""
    message = (
        f"the gradient of {what} is misleading: it rests on a count, which moves in steps that no "
        "gradient sees. Use a wide finite difference, or jax.lax.stop_gradient on that input"
    )
    for x in filter(trees.is_traced, inputs):
        primitives_of(x).on_gradient(x, partial(faults.warn, message))


def warn_of_thresholds(node: Any) -> None:
    """`warn_of_steps`, for the settings of a built-in method or estimator."""
    for field in fields(node) if trees.is_node(node) else ():
        value = getattr(node, field.name, None)
        if field.name in _THRESHOLDS:
            warn_of_steps(f"{type(node).__name__} in {field.name}", value)
        warn_of_thresholds(value)
