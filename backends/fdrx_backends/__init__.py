"""Array primitives for fdrx. Private: nothing here is a public promise.

`portable.Backend` defines every primitive in plain Array API code. The other backends subclass it
and override what their library does faster. None of them knows any statistics.
"""

from ._select import NAMES, backend_named, backend_of, describe_backends
from .portable import Array, Backend

__all__ = ["NAMES", "Array", "Backend", "backend_named", "backend_of", "describe_backends"]
