"""The normal functions as kernels."""

from ...aliases import Array
from .. import normal
from .compiler import kernel, use_wide_vectors
from .functions import formula

formula(normal.polynomial)
formula(normal.ndtr)
formula(normal.central_ndtri)


@kernel
def ndtr(x: Array, out: Array) -> None:
    use_wide_vectors()
    for j in range(x.size):
        out[j] = normal.ndtr(x[j])


@kernel
def central_ndtri(u: Array, out: Array) -> None:
    use_wide_vectors()
    for j in range(u.size):
        out[j] = normal.central_ndtri(u[j])
