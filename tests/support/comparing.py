"""Awkward rows, and a backend's primitives on them beside the portable ones."""

import numpy as np

from fdrx_backends import Primitives

PORTABLE = Primitives(np)


def awkward_rows(m, dtype):
    rng, rank = np.random.default_rng(m), np.arange(1, m + 1)
    line = (rank * (0.05 / m)).astype(dtype)
    rows = [
        rng.random(m) ** 4,
        rng.integers(0, 21, m) / 20,
        np.where(rng.random(m) < 0.3, np.nan, rng.random(m) ** 8),
        line,
        np.nextafter(line, 1),
        (rank + 0.5) * 0.05 / m * (rank > m // 10),  # A staircase, on which iteration crawls.
        0.01 + rng.integers(0, 5000, m) * np.finfo(dtype).eps / 128,  # Packed keys tie.
        np.where(rank % 2, 0.0, -0.0),
        np.full(m, np.nan),
        np.where(rank % 4, rng.random(m) ** 8, np.copysign(np.nan, -1)),  # As from 0/0.
        # The staircase again, down to a crossing that has just enough values under it.
        np.where(rank > m // 10, rank + 0.5, rank - 0.5) * 0.05 / m,
    ]
    return rng.permuted(np.array(rows, dtype), axis=1)


def calls(x):
    """Each primitive's name and arguments."""
    n, m = x.shape
    slopes, caps = np.full((n, 1), 0.05 / m, x.dtype), np.ones((n, 1), x.dtype)
    limits = np.tile(np.arange(20, dtype=x.dtype) / 20, (n, 1))
    yield "count_and_check", (x, 0.0, 0.5)
    yield "at_most", (x, slopes * 100)
    yield "count", (x, limits)
    yield "largest_at_most", (x, slopes * 100)
    yield "sort", (x,)
    for factor in (0.0, -0.5, 0.9995):
        yield "ar1_filter", (np.nan_to_num(x), factor, (1 - factor**2) ** 0.5)
    yield "running_max", (np.nan_to_num(x),)
    yield "running_min", (np.nan_to_num(x),)
    for slope, cap in (
        (slopes, caps),
        (slopes, caps / 50),
        (slopes * 0, caps),
        (slopes + np.inf, caps / 2),
    ):
        yield "last_crossing", (x, slope, cap)
        yield "marked_crossing", (x, slope, cap)
    factors = np.array([[1, 8, 0.5, 8, 1, 0], [1, 0.01, 0.02, 1, 0.002, 1]], x.dtype)
    yield "last_crossing", (x, slopes * factors[0], caps * factors[1])
    for scale, cap in ((caps * m, caps), (caps * m / 2, caps / 2), (caps * np.inf, caps)):
        yield "bh_adjustment", (x, scale, cap)


def compare(backend, x, library=None, rtol=0):
    move, back = (library.move, library.back) if library else (np.asarray, np.asarray)
    for name, arguments in calls(x):
        with np.errstate(all="ignore"):
            wanted = getattr(PORTABLE, name)(*arguments)
            got = getattr(backend, name)(
                *(move(a) if isinstance(a, np.ndarray) else a for a in arguments)
            )
        for a, b in zip(*(r if isinstance(r, tuple) else (r,) for r in (got, wanted)), strict=True):
            margin = 2000 * np.finfo(x.dtype).eps * np.abs(b).max() if name == "ar1_filter" else 0
            np.testing.assert_allclose(
                back(a), b, rtol=rtol if name == "bh_adjustment" else 0, atol=margin, err_msg=name
            )
    head = back(backend.smallest(move(x), move(x[:, :1] / 9)))
    wanted = PORTABLE.smallest(x, x[:, :1] / 9)
    np.testing.assert_array_equal(head, wanted[:, : head.shape[1]])
    assert np.isinf(wanted[:, head.shape[1] :]).all()
    ordered, order = map(back, backend.sort_with_order(move(x)))
    np.testing.assert_array_equal(ordered, PORTABLE.sort(x))
    np.testing.assert_array_equal(
        back(backend.unsort(move(ordered), move(order))), np.nan_to_num(x, nan=np.inf)
    )
