"""Names for what the backends pass around."""

from typing import Any, TypeAlias

#: An array of any library. They share no type that a checker could hold them to.
Array: TypeAlias = Any
Arrays: TypeAlias = dict[str, Array]
Outputs: TypeAlias = tuple[Array, ...]
