"""A model as code that can be pasted."""

import dataclasses
from typing import Any

import numpy as np

from .. import models
from .._inputs import settings
from ..models._matrix import Matrix


def source_of(value: Any) -> str:
    """It needs only `import fdrx`, unless the value holds a user's code."""
    if isinstance(value, Matrix):
        return _matrix(value.values)
    name = type(value).__name__
    if getattr(models, name, None) is not type(value):
        return settings.brief(value)
    given = ((field, getattr(value, field.name)) for field in dataclasses.fields(value))
    arguments = (f"{field.name}={source_of(x)}" for field, x in given if x != field.default)
    return f"fdrx.models.{name}({', '.join(arguments)})"


def _matrix(values: Any) -> str:
    size, rho = len(values), values[0, -1]
    if size <= 2 or not np.allclose(values, np.where(np.eye(size), 1, rho), rtol=1e-12, atol=0):
        return str(values.tolist())
    if rho == 1:
        return f"[[1] * {size}] * {size}"
    return f"[[1 if i == j else {rho:.10g} for j in range({size})] for i in range({size})]"
