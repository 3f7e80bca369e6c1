"""Side data that built-in methods read, with the faults that it can have."""

from fdrx_backends import Array

from .._engine.family import Family
from .._engine.faults import Status
from .._engine.rows import rows_of
from .._engine.side import numbers_of


def e_values(family: Family) -> Array:
    """The side data `e`, with NaN just where a test is missing."""
    rows = rows_of(family)
    xp, e = rows.xp, rows.real(numbers_of(rows.side, "e"))
    rows.faults.append((Status.BAD_E, xp.any(rows.tested & (e < 0), axis=-1, keepdims=True)))
    return xp.where(rows.tested, xp.where(e > 0, e, 0.0), xp.nan)


def supports(family: Family) -> Array:
    """The side data `support`, as (..., tests, values), ascending, with +inf in place of NaN."""
    rows = rows_of(family)
    owner, item = rows.side.form("support")
    if owner != "test" or len(item) != 1 or not item[0]:
        raise ValueError(
            "the side data 'support' must be laid out as p is, with one more axis for the values "
            "that each test can take"
        )
    xp, p, given = rows.xp, rows.p[..., None], rows.real(rows.side["support"])
    is_there = xp.any(xp.abs(given - p) <= tolerance(rows) * p, axis=-1)
    is_continuous = ~xp.any(given == given, axis=-1)
    wrong = ~(is_there | is_continuous | (rows.p == 0))
    wrong = rows.tested & (wrong | xp.any((given < 0) | (given > 1 + tolerance(rows)), axis=-1))
    rows.faults.append((Status.BAD_SUPPORT, xp.any(wrong, axis=-1, keepdims=True)))
    return rows.ops.sort(given)


def tolerance(family: Family) -> float:
    """Two tables can share a p-value that is computed in two ways, so near values are ties."""
    return max(1e-9, 16 * float(family.xp.finfo(family.p.dtype).eps))
