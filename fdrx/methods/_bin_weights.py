"""Learning a weight for each bin of a covariate, from its share of small p-values.

Arrays have the bins on their last axis. When effects are few, the shares are mostly noise, and
weights that followed them would lose discoveries. So they are shrunk until only what stands clear
of the noise is left, which for a useless covariate is usually nothing.
"""

from collections.abc import Iterator

from fdrx_backends import Array, Namespace

_DEGREE = 3
#: A term of the trend counts once its squared z-score is above this, times its degree.
_TREND_NOISE = 2.5
#: The rest counts once its chi-square is this many standard deviations above its mean.
_SCATTER_NOISE = 3.0
#: The least weight, as a share of the mean.
_FLOOR = 0.1


def bin_weights(xp: Namespace, place: Array, n: Array, small: Array, level: Array) -> Array:
    """Positive weights of any scale, for bins in which `small` of `n` p-values are ≤ `level`.

    A weight is the bin's estimated excess of small p-values, plus one standard error.
    """
    size = xp.maximum(total(xp, n), 1.0)
    share = (total(xp, small) + 0.5) / (size + 1)
    error = xp.sqrt(share * (1 - share) / xp.maximum(n, 1.0))
    z = (small - n * total(xp, small) / size) / xp.maximum(n, 1.0) / error
    fitted = share + error * _shrunk(xp, z, place, n)
    typical_error = xp.sqrt(share * (1 - share) * _bins(xp, n) / size)
    w = xp.maximum(fitted - level, 0.0) + typical_error
    return xp.maximum(w, _FLOOR * total(xp, w * n) / size)


def total(xp: Namespace, x: Array) -> Array:
    return xp.sum(x, axis=-1, keepdims=True)


def _bins(xp: Namespace, n: Array) -> Array:
    return xp.maximum(total(xp, xp.astype(n > 0, n.dtype)), 1.0)


def _shrunk(xp: Namespace, z: Array, place: Array, n: Array) -> Array:
    """The bins' z-scores as a smooth trend and a scatter about it, each shrunk towards 0.

    The scatter is what serves categories, which have no order.
    """

    def kept(squares: Array, noise: Array | float) -> Array:
        return xp.where(squares > noise, 1 - noise / squares, 0.0)

    trend, rest = xp.zeros_like(z), z
    for degree, unit in enumerate(_polynomials(xp, place, n), 1):
        term = total(xp, unit * rest)
        trend = trend + unit * term * kept(term * term, _TREND_NOISE * degree)
        rest = rest - unit * term
    df = xp.maximum(_bins(xp, n) - 1 - _DEGREE, 1.0)
    return trend + rest * kept(total(xp, rest * rest), df + _SCATTER_NOISE * xp.sqrt(2 * df))


def _polynomials(xp: Namespace, place: Array, n: Array) -> Iterator[Array]:
    """Orthonormal polynomials of `place` for z-scores, from degree 1; zero if bins are too few."""
    units = [xp.sqrt(n / xp.maximum(total(xp, n), 1.0))]
    centred = place - total(xp, place * units[0] ** 2)
    for degree in range(1, _DEGREE + 1):
        unit = centred * units[-1]
        for other in units:
            unit = unit - other * total(xp, other * unit)
        units.append(xp.where(_bins(xp, n) > degree, unit / xp.sqrt(total(xp, unit * unit)), 0.0))
        yield units[-1]
