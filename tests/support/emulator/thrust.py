"""The orders that Thrust gives CuPy, after cupy/cuda/cupy_thrust.cu. All its sorts are stable."""

import numpy as np


def order_of(x):
    """Where each sorted value comes from, along the last axis."""
    by_radix = x.ndim == 1 and x.dtype in (np.float32, np.float64)
    # Otherwise values are compared, with every NaN last and the zeros equal, as NumPy does.
    return np.argsort(_radix_keys(x) if by_radix else x, axis=-1, kind="stable")


def _radix_keys(x):
    """CUB orders floats by their bits, so a NaN with a sign comes first. It takes −0 as +0."""
    bits = np.where(x == 0, 0, x).view(f"u{x.itemsize}")
    sign = bits.dtype.type(1 << 8 * x.itemsize - 1)
    return np.where(bits & sign, ~bits, bits | sign)
