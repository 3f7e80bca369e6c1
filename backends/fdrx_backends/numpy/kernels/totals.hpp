// Sums that do not round.
#pragma once

#include "counting.hpp"

INLINE double power_of_two(i64 exponent) { return bit_cast<double>((exponent + 1023) << 52); }

// The whole part of values below 2^51.
INLINE Vector<double> truncated(Vector<double> v) {
    const auto size = max(v, -v), nearest = size + 0x1p52 - 0x1p52;
    const auto whole = nearest > size ? nearest - 1 : nearest;
    return v < 0 ? -whole : whole;
}

// Peels a slice of values a digit at a time, from their highest, until nothing is left. The digits
// of so few values add up exactly as floats. `sums` points to the place of the units.
INLINE i64 add_digits(const double* x, i64 size, i64 places, i64* sums) {
    constexpr int N = LANES<double>;
    Vector<double> rest[SLICE / N];
    Mask<double> top = {};
    each_vector<double>(size, [&](i64 j, int n) INLINED {
        rest[j / N] = load(x + j, n, 0.0);
        top = max(top, Mask<double>(rest[j / N]) & INT64_MAX);
    });
    const i64 exponent = (reduce(top, greater) >> 52) - 1023;
    if (exponent > 1023) return BAD_SIZE;
    for (i64 digit = exponent >> 5; digit >= -places; --digit) {
        const double unit = power_of_two(32 * digit), inverse = power_of_two(-32 * digit);
        Vector<double> total = {};
        Mask<double> left = {};
        for (i64 j = 0; j * N < size; ++j) {
            const Vector<double> whole = truncated(rest[j] * inverse);
            total += whole;
            rest[j] -= whole * unit;
            left |= Mask<double>(rest[j]);
        }
        sums[digit] += i64(reduce(total, plus));
        if (!reduce(left & INT64_MAX, greater)) break;
    }
    return 0;
}

template <class T> i64 exact_sums(In<T> x, Out<i64, 'n', 'k'> sums) {
    const i64 places = sums.columns - 32;
    if (places < 0 || places > 31) return BAD_SIZE;
    for (i64 i = 0; i < x.rows; ++i) {
        memset(sums[i], 0, sums.columns * sizeof(i64));
        for (i64 start = 0; start < x.columns; start += SLICE)
            if (add_digits(x[i] + start, min(SLICE, x.columns - start), places, sums[i] + places))
                return BAD_SIZE;
    }
    return 0;
}
