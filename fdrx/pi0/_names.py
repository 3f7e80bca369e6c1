"""The names of the estimators, and the forms that an argument `pi0` can take."""

from collections.abc import Hashable
from typing import Any, TypeAlias

from fdrx_backends import trees

from .._inputs import settings
from .._inputs.types import Numbers
from ._base import Estimator, Given

#: An estimator, its name, or a known π0: one number, or one for each family.
Pi0: TypeAlias = str | Estimator | Numbers

#: Filled by the package's `__init__`, which is the registry.
ESTIMATORS: dict[str, Estimator] = {}


def as_estimator(value: Any) -> Estimator:
    """The estimator that `value` is or names."""
    if isinstance(value, str):
        return trees.fixed(settings.look_up("estimator of π0", value, ESTIMATORS))
    if not isinstance(value, Estimator):
        raise TypeError(f"expected an estimator of π0, such as 'storey' or Storey(), not {value!r}")
    if not isinstance(value, Hashable):
        raise TypeError(f"{type(value).__name__} must be hashable: use @dataclass(frozen=True)")
    return trees.checked(value)


def split_pi0(value: Any) -> tuple[Estimator, Any]:
    """An estimator, and the known values that it stands for, if `value` is a number or array."""
    if value is None or isinstance(value, (str, Estimator, type)):
        return as_estimator(value), None
    return Given(), value
