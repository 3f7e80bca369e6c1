"""Write the polynomials behind the kernels' normal functions. It needs mpmath.

    python tools/normal_coefficients.py > backends/fdrx_backends/numpy/kernels/coefficients.hpp

They are part of the random stream, so there should be no reason to run it again. normal.hpp says
what each approximates.
"""

import mpmath as mp
from numpy.polynomial import chebyshev

mp.mp.dps = 60
TERMS = 25


def lower_quantile(log_u):
    """−Φ⁻¹(u), for u below a half."""
    return mp.findroot(lambda x: mp.log(mp.ncdf(-x)) - log_u, mp.sqrt(-2 * log_u) - 1)


def scaled_tail(t):
    a = 3.75 * (1 + t) / (1 - t)
    return mp.erfc(a) * mp.exp(a * a) * (a + 3.75) / 2


def central_quantile(t):
    y = mp.sqrt(-mp.expm1(-(t + 1) * 6.25 / 2))
    return mp.sqrt(2) * mp.erfinv(y) / y


def tail_quantile(t):
    depth = mp.exp(mp.mpf(35) / 8 + t * mp.mpf(19) / 8)
    return lower_quantile(-depth) / mp.sqrt(depth)


def fit(function, n=128):
    """The start of its Chebyshev series on [−1, 1], as coefficients of powers."""
    angles = [mp.pi * (j + 0.5) / n for j in range(n)]
    values = [function(mp.cos(angle)) for angle in angles]
    series = [mp.fdot(values, [mp.cos(k * x) for x in angles]) * 2 / n for k in range(TERMS)]
    return chebyshev.cheb2poly([series[0] / 2, *series[1:]])


print("// Written by tools/normal_coefficients.py. The lowest power comes first.\n#pragma once\n")
print("// clang-format off")
for function in (scaled_tail, central_quantile, tail_quantile):
    coefficients = [float(x).hex() for x in fit(function)]
    print(f"constexpr double {function.__name__.upper()}[{TERMS}] = {{")
    for i in range(0, TERMS, 3):
        print("    " + " ".join(f"{x}," for x in coefficients[i : i + 3]))
    print("};")
print("// clang-format on")
