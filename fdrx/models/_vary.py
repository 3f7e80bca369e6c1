"""Grids of models."""

import copy
import dataclasses
import inspect
from collections.abc import Callable
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np

from .._inputs import settings
from ._base import Model

# A model carries these beside its fields, so that they survive when lists are joined or filtered.
_ARGUMENTS, _LABEL = "_varied_arguments", "_varied_label"


def vary(factory: Callable[..., Model], /, **settings: object) -> list[Model]:
    """A model for each combination of the settings, the last varying fastest.

    A list, a range or a NumPy vector gives several values; anything else, a tuple too, is one.
    `factory` is a model's class, or a function that returns a model. Each of its arguments becomes
    a column of the study's records.

    Parameters
    ----------
    factory
        A model's class, or a function that returns a model.
    **settings
        Its arguments, each with one value or several.

    Returns
    -------
    list of Model
        The grid.

    Examples
    --------
    >>> from fdrx.models import AR1, Gaussian, vary
    >>> len(vary(Gaussian, m=100, pi0=[0.5, 0.9], effect=[2, 3, 4]))
    6
    >>> def chain(pi0, rho):
    ...     return Gaussian(100, pi0, dependence=AR1(rho))
    >>> vary(chain, pi0=0.8, rho=[0, 0.5])[1].dependence
    AR1(rho=0.5)
    """
    grid = {name: _values(name, value) for name, value in settings.items()}
    return [_built(factory, dict(zip(grid, x, strict=True))) for x in product(*grid.values())]


def varied(value: object) -> dict[str, Any]:
    """The arguments of the function that `vary` built a model with, if it did."""
    return dict(getattr(value, _ARGUMENTS, {}))


def label_of(model: Model) -> str:
    return getattr(model, _LABEL, None) or settings.brief(model)


def _values(name: str, value: Any) -> list[Any]:
    if isinstance(value, np.ndarray) and value.ndim == 1:
        value = value.tolist()
    if not isinstance(value, list | range):
        return [value]
    if not value:
        raise ValueError(f"{name} has no values")
    return list(value)


def _built(factory: Callable[..., Model], given: dict[str, Any]) -> Model:
    model = factory(**given)
    if not isinstance(model, Model):
        raise TypeError(f"{settings.brief(factory)} must return a model, not {model!r}")
    if isinstance(factory, type) and dataclasses.is_dataclass(factory):
        return model  # Its fields already hold the arguments.
    defaults = {}
    with suppress(ValueError):  # Compiled code may have no signature.
        parameters = inspect.signature(factory).parameters.values()
        defaults = {x.name: x.default for x in parameters if x.default is not x.empty}
    name = getattr(factory, "__name__", "")
    shown = ", ".join(f"{key}={settings.brief(value)}" for key, value in given.items())
    model = copy.copy(model)
    vars(model)[_ARGUMENTS] = given | {k: x for k, x in defaults.items() if k not in given}
    vars(model)[_LABEL] = f"{name if name.isidentifier() else type(model).__name__}({shown})"
    return model
