"""The NumPy backend: plain NumPy for small arrays, Numba kernels for large ones."""

from functools import cache

from .plain import PlainBackend

# Importing Numba and reading its cache takes most of a second; later calls are cheap.
_WORTH_LOADING = 1 << 19
_WORTH_CALLING = 1 << 12

_plain = PlainBackend()


def for_size(size: int) -> PlainBackend:
    """The faster backend for an array of this size. Both give the same answers."""
    if size >= _WORTH_LOADING or (size >= _WORTH_CALLING and load.cache_info().currsize):
        return load()
    return _plain


@cache
def load() -> PlainBackend:
    """The backend with kernels, or the plain one if Numba is missing or switched off."""
    try:
        import numba
    except ImportError:
        return _plain
    if numba.config.DISABLE_JIT:
        return _plain
    from .tuned import TunedBackend

    return TunedBackend()
