"""What the public functions take, spelt out for editors and type checkers."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np


class ArrayLike(Protocol):
    """An array of any library, or a pandas or xarray object."""

    @property
    def shape(self) -> Any: ...

    @property
    def ndim(self) -> int: ...


#: An array, a number, or lists of them. None is a missing value.
Numbers: TypeAlias = ArrayLike | float | Sequence[ArrayLike | float | Sequence[Any] | None]
#: Values that go with the p-values, one for each test, by name.
SideData: TypeAlias = Mapping[str, ArrayLike | Sequence[Any]]
#: Names, numbers or categories.
Labels: TypeAlias = ArrayLike | Sequence[Any]
#: A position, the name of a dimension, a tuple of those, or None for everything.
Axis: TypeAlias = int | str | tuple[int | str, ...] | None
#: An integer, which may be traced; a JAX key; or NumPy's `Generator` or `SeedSequence`.
Seed: TypeAlias = "int | ArrayLike | np.random.Generator | np.random.SeedSequence"
NanPolicy: TypeAlias = Literal["omit", "raise", "propagate"]
