"""The constants that IBHsum's guarantee rests on."""

import numpy as np
import pytest
from scipy import integrate, special

import fdrx
from fdrx._engine.rows import Rows
from fdrx.pi0 import _sums
from fdrx_backends import primitives_of
from support import reference


def constants(m):
    """C(m) and s(m), as the procedure uses them."""
    factor = fdrx.reject(np.ones(m), method="ibh_sum").pi0
    return factor, round(fdrx.reject(np.zeros(m), method="ibh_sum").pi0 * m / factor)


def cdf_of_twice_the_sum(n, t):
    """By inverting the characteristic function (sin w/w)ⁿ, unlike the table's generator."""
    reach = 9 * np.sqrt(n / 3) + 1
    step = np.pi / (2 * reach)
    w = np.arange(0.5, min(np.pi, 9 * np.sqrt(3 / n)) / step) * step
    x = np.clip(t - n, -reach, reach)
    near = np.abs(x) < reach
    cdf = (x > 0) * 1.0
    cdf[near] = 0.5 + np.sin(x[near][:, None] * w) @ (np.sinc(w / np.pi) ** n / w) * step / np.pi
    return cdf


@pytest.mark.slow
def test_ibh_constants_bound_g_for_every_m_up_to_1000():
    nodes, weights = special.roots_sh_legendre(6)
    t = np.arange(1, 1000)[:, None] + nodes
    integrals = np.zeros((1000, 1001))
    for n in range(1000):
        if n < 20:
            integrals[n, 2:] = np.cumsum(
                [reference._irwin_hall_integral(n, k) for k in range(1, 1000)]
            )
        else:
            integrals[n, 2:] = np.cumsum(cdf_of_twice_the_sum(n, t) / t**2 @ weights)
    for m in range(1, 1001):
        factor, s = constants(m)
        g = np.arange(1, m + 1) * (1 / m + integrals[:m, m] - integrals[:m, s])
        assert g.max() <= factor <= g[-1] + 1e-9, m
        if s > 1:
            assert (
                np.argmax(np.arange(1, m + 1) * (1 / m + integrals[:m, m] - integrals[:m, s - 1]))
                < m - 1
            )


@pytest.mark.parametrize("m", [1001, 3170, 10_000, 54_321])
def test_ibh_constants_bound_g_between_the_entries_of_the_table(m):
    factor, s = constants(m)

    def g(m0):
        low, high = np.clip(m0 + np.array([-9, 9]) * np.sqrt(m0 / 3), s, m)
        return m0 * (
            1 / high
            + integrate.fixed_quad(
                lambda t: cdf_of_twice_the_sum(m0 - 1, t) / t**2, low, high, n=80
            )[0]
        )

    assert max(map(g, [*range(s, s + 100), m // 2, m - 1, m])) <= factor <= g(m) + 1e-6


@pytest.mark.parametrize(
    ("m", "factor", "s"),
    [
        (10, 1.181245, 5),
        (20, 1.097927, 10),
        (50, 1.048818, 21),
        (100, 1.030671, 35),
        (500, 1.011715, 98),
    ],
)
def test_exact_ibh_constants(m, factor, s):
    assert constants(m) == (pytest.approx(factor, abs=5e-7), s)


@pytest.mark.parametrize(
    ("m", "factor", "s"),
    [(1000, 1.007968, 147), (10_000, 1.002366, 521), (100_000, 1.000734, 1731)],
)
def test_the_authors_ibh_constants(m, factor, s):
    # Zeisel, Zuk and Domany (2011) used a normal approximation, which puts C a little too low.
    ours = constants(m)
    assert 0 <= ours[0] - factor <= 0.0025 * (factor - 1)
    assert abs(ours[1] - s) <= 1


@pytest.mark.parametrize(("dtype", "largest"), [("float32", 2**22), ("float64", 2**33)])
def test_every_entry_of_the_table_is_found(dtype, largest):
    sizes, factors, floors = _sums._table()
    beside = np.concatenate([sizes - 1, sizes, sizes + 1, (sizes[1:] + sizes[:-1]) // 2])
    m = beside[(beside >= 1) & (beside <= largest), None]
    p = np.zeros(m.shape, dtype)
    family = Rows(primitives_of(p), p, np.ones(m.shape, "int64"), n_tests=m.astype("int64"))
    factor, floor = _sums.ibh_constants(family)
    np.testing.assert_array_equal(floor, floors[np.searchsorted(sizes, m)])
    np.testing.assert_allclose(factor, np.interp(m, sizes, factors), rtol=2 * np.finfo(dtype).eps)
