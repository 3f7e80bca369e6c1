"""The number of threads."""

from fdrx_backends import threads

from .._core import settings


def set_threads(n: int | None) -> int | None:
    """Set how many threads fdrx uses on the CPU, and return the previous setting.

    None, the initial setting, means the environment variable ``FDRX_NUM_THREADS``, or else one for
    each core that the process may use, within ``OMP_NUM_THREADS``, a container's CPU quota and the
    share of a joblib or Dask worker. Results do not depend on it.
    """
    return threads.set_count(None if n is None else settings.integer("n", n, 1, 1024))
