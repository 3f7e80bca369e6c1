// exp, and the normal distribution function and its inverse, in float64.
//
// They use only the four operations and square roots, in a fixed order and never fused, so they
// give the same bits on every processor. That keeps a seed's draws the same.
#pragma once

#include "binding.hpp"
#include "coefficients.hpp"

using Doubles = Vector<double>;
using Bits = Vector<u64>;

constexpr double LN2 = 0x1.62e42fefa39efp-1;
// ln 2 in two parts. The first has few enough bits that its multiples are exact.
constexpr double LN2_HIGH = 0x1.62e42ff000000p-1, LN2_LOW = -0x1.718432a1b0e26p-35;
// Adding it rounds to a whole number, which the low bits then hold.
constexpr double ROUNDER = 0x1.8p52;

// c[0] + c[1] t + ... + c[N - 1] t^(N - 1), in Estrin's order, where few steps wait for another.
template <int N> INLINE Doubles estrin(const double* c, const Doubles* powers) {
    if constexpr (N == 1) {
        return splat(c[0]);
    } else {
        constexpr int level = N > 16 ? 4 : N > 8 ? 3 : N > 4 ? 2 : N > 2 ? 1 : 0, half = 1 << level;
        return estrin<half>(c, powers) + estrin<N - half>(c + half, powers) * powers[level];
    }
}

template <int N> INLINE Doubles polynomial(const double (&c)[N], Doubles t) {
    const Doubles t2 = t * t, t4 = t2 * t2, t8 = t4 * t4, powers[] = {t, t2, t4, t8, t8 * t8};
    return c[0] + t * estrin<N - 1>(c + 1, powers);
}

constexpr double EXP_SERIES[] = {
    1.0,
    1.0,
    1.0 / 2,
    1.0 / 6,
    1.0 / 24,
    1.0 / 120,
    1.0 / 720,
    1.0 / 5040,
    1.0 / 40320,
    1.0 / 362880,
    1.0 / 3628800,
    1.0 / 39916800,
    1.0 / 479001600,
    1.0 / 6227020800,
};
constexpr double ATANH_SERIES[] = {
    2.0 / 3, 2.0 / 5, 2.0 / 7, 2.0 / 9, 2.0 / 11, 2.0 / 13, 2.0 / 15, 2.0 / 17, 2.0 / 19, 2.0 / 21,
};

// exp(y) = 2^k exp(y - k ln 2), for y up to 700.
INLINE Doubles exp_of(Doubles y) {
    y = y < -1400 ? -1400 : y;
    const Doubles shifted = y * (1 / LN2) + ROUNDER, k = shifted - ROUNDER;
    // 2^k comes in two factors, since it can be too small for a normal float.
    const Bits power = Bits(shifted) - Bits(splat(ROUNDER)) + 2046, half = (power & 0xFFF) >> 1;
    const Doubles rest = polynomial(EXP_SERIES, y - k * LN2_HIGH - k * LN2_LOW);
    return rest * Doubles(half << 52) * Doubles((power - half) << 52);
}

// log(s) = k ln 2 + 2 atanh((f - 1) / (f + 1)), where s = 2^k f is a normal float and f is near 1.
INLINE Doubles log_of(Doubles s) {
    const Bits biased = (Bits(s) + (Bits(splat(1.0)) - Bits(splat(0x1.6a09e667f3bcdp-1)))) >> 52;
    const Doubles f = Doubles(Bits(s) - ((biased - 1023) << 52));
    const Doubles k = Doubles(biased + Bits(splat(ROUNDER))) - (ROUNDER + 1023);
    const Doubles ratio = (f - 1) / (f + 1), t = ratio * ratio;
    return k * LN2 + (2 * ratio + ratio * t * polynomial(ATANH_SERIES, t));
}

// Shepherd and Laframboise (1981): (a + K) erfcx(a) is smooth in (a - K) / (a + K).
INLINE Doubles density_part(Doubles x) { return exp_of(-0.5 * x * x); }

INLINE Doubles ndtr_of(Doubles x, Doubles density) {
    constexpr double K = 3.75;
    const Doubles inverse = 1 / (max(x, -x) * 0x1.6a09e667f3bcdp-1 + K);
    const Doubles tail = density * inverse * polynomial(SCALED_TAIL, 1 - 2 * K * inverse);
    return x < 0 ? tail : 1 - tail;
}

// With d = -log u, the quantile over the root of d is smooth in log d, which is from 2 to 6.75.
static Doubles ndtri_of_tail(Doubles u) {
    const Doubles least = min(u, 1 - u);
    const auto is_tiny = least < 0x1p-1000;
    const Doubles depth = is_tiny ? 64 * LN2 - log_of(least * 0x1p64) : -log_of(least);
    Doubles size = polynomial(TAIL_QUANTILE, (log_of(depth) - 4.375) / 2.375);
    for (int i = 0; i < LANES<double>; ++i) size[i] *= __builtin_sqrt(depth[i]);
    size = least > 0 ? size : least == 0 ? splat(INF<double>) : splat(NOT_A_NUMBER<double>);
    return u < 0.5 ? -size : size;
}

// Giles (2011): the quantile over 2u - 1 is smooth in w = -log(4u(1 - u)), up to about 6.25. That
// leaves one uniform in a thousand to the tails.
INLINE Doubles log_of_spread(Doubles u) { return log_of(4 * u * (1 - u)); }

INLINE Doubles ndtri_of(Doubles u, Doubles log_spread) {
    constexpr double LEAST_SPREAD = 0.0019304541362277093;  // exp(-6.25)
    const Doubles spread = 4 * u * (1 - u);
    const Doubles x = (2 * u - 1) * polynomial(CENTRAL_QUANTILE, -log_spread * (2 / 6.25) - 1);
    const u32 central = bits_at_most<double>(splat(LEAST_SPREAD), spread);
    if (__builtin_expect(count_bits(central) == LANES<double>, true)) return x;
    return spread >= LEAST_SPREAD ? x : ndtri_of_tail(u);
}

// `finish(x, begin(x))`. Either half is a long chain of steps that wait for each other. In a loop
// of its own, the processor can work on several vectors' chains at once.
template <auto begin, auto finish, class T> INLINE i64 elementwise(In<T> x, Out<T> out) {
    constexpr i64 N = LANES<double>, STEP = 32 * N;
    const i64 total = x.rows * x.columns;
    T padded[STEP];
    Doubles begun[STEP / N];
    for (i64 start = 0; start < total; start += STEP) {
        // The last step goes by way of a buffer, so that the long formulas are compiled only once.
        const i64 size = min(STEP, total - start);
        const T* from = size < STEP ? padded : x.data + start;
        T* to = size < STEP ? padded : out.data + start;
        if (size < STEP)
            for (i64 j = 0; j < STEP; ++j) padded[j] = x.data[start + min(j, size - 1)];
        for (i64 j = 0; j < size; j += N)
            begun[j / N] = begin(convert<double>(load<T, N>(from + j)));
        for (i64 j = 0; j < size; j += N)
            store(to + j, convert<T>(finish(convert<double>(load<T, N>(from + j)), begun[j / N])));
        if (size < STEP) memcpy(out.data + start, padded, size * sizeof(T));
    }
    return 0;
}

INLINE Doubles as_begun(Doubles, Doubles begun) { return begun; }

template <class T> i64 exponential(In<T> x, Out<T> out) {
    return elementwise<exp_of, as_begun>(x, out);
}
template <class T> i64 ndtr(In<T> x, Out<T> out) {
    return elementwise<density_part, ndtr_of>(x, out);
}
template <class T> i64 ndtri(In<T> x, Out<T> out) {
    return elementwise<log_of_spread, ndtri_of>(x, out);
}
