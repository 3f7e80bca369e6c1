"""What the public functions take and return, spelt out for editors and type checkers."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray
from typing_extensions import TypeVar

from .marked import Marked

#: What a result with a value for each test is: an array like the input, or for a list, NumPy's.
Floats = TypeVar("Floats", covariant=True, default=NDArray[Any])
Mask = TypeVar("Mask", covariant=True, default=NDArray[Any])
#: A result that has lost an axis. Like NumPy's sums, it may be an array or a scalar.
Reduced: TypeAlias = Any


class ArrayLike(Protocol):
    """An array of any library, or a pandas or xarray object."""

    @property
    def shape(self) -> Any: ...

    @property
    def ndim(self) -> int: ...


class _Operand(Protocol[Floats, Mask]):
    """An array whose operators show a type checker what its library's floats and booleans are."""

    @property
    def shape(self) -> Any: ...

    def __mul__(self, other: float, /) -> Floats: ...
    def __lt__(self, other: float, /) -> Mask: ...


#: Like `Numbers`, for the argument whose type the result has.
Values: TypeAlias = _Operand[Floats, Mask] | float | Sequence[Any]
#: An array, a number, or lists of them. None is a missing value.
Numbers: TypeAlias = ArrayLike | float | Sequence[ArrayLike | float | Sequence[Any] | None]
#: Values that go with the p-values, by name. Unless marked, they have a number for each test.
SideData: TypeAlias = Mapping[str, ArrayLike | Sequence[Any] | Marked]
#: Names, numbers or categories.
Labels: TypeAlias = ArrayLike | Sequence[Any]
#: A position, the name of a dimension, a tuple of those, or None for everything.
Axis: TypeAlias = int | str | tuple[int | str, ...] | None
#: An integer, which may be traced; a JAX key; or NumPy's `Generator` or `SeedSequence`.
Seed: TypeAlias = "int | ArrayLike | np.random.Generator | np.random.SeedSequence"
NanPolicy: TypeAlias = Literal["omit", "raise", "propagate"]
