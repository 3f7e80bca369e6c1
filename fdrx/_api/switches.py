"""Settings for the whole process."""

from fdrx_backends import switches, threads

from .._inputs import settings


def set_threads(n: int | None) -> int | None:
    """Set how many threads fdrx uses on the CPU, and return the previous setting.

    None, the initial setting, means the environment variable ``FDRX_NUM_THREADS``, or else one for
    each core that the process may use, within ``OMP_NUM_THREADS``, a container's CPU quota and the
    share of a joblib or Dask worker. Results do not depend on it.

    Parameters
    ----------
    n
        The number of threads, or None.

    Returns
    -------
    int or None
        The previous setting.

    Examples
    --------
    >>> import fdrx
    >>> previous = fdrx.set_threads(1)
    >>> fdrx.set_threads(previous)
    1
    """
    return threads.set_count(None if n is None else settings.integer("n", n, 1, 1024))


def set_host_callbacks(allowed: bool | None) -> bool | None:
    """Set whether compiled programs may call fdrx's CPU kernels, and return the previous setting.

    The kernels are many times faster than the compiler's own sort, but a program that calls them
    stays out of the compiler's persistent cache. The setting counts when a function is traced.
    None, the initial one, means True, unless the environment has ``FDRX_HOST_CALLBACKS=0``.

    Parameters
    ----------
    allowed
        True, False or None.

    Returns
    -------
    bool or None
        The previous setting.

    Examples
    --------
    >>> import fdrx
    >>> previous = fdrx.set_host_callbacks(False)
    >>> fdrx.set_host_callbacks(previous)
    False
    """
    chosen = None if allowed is None else settings.flag("allowed", allowed)
    return switches.set_host_callbacks(chosen)
