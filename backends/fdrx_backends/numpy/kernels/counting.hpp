// Kernels that count, compare and select.
#pragma once

#include "binding.hpp"

// So many values stay in the first cache, and no count of them overflows a lane.
constexpr i64 SLICE = 2048;

template <class T> INLINE Mask<T> counted(Mask<T> total, Mask<T> found) {
    return found ? total + 1 : total;
}

template <class T>
i64 count_and_check(In<T> x, double low, double high, Out<i64, 'n', '1'> present,
                    Out<bool, 'n', '1'> outside) {
    const Vector<T> lows = splat(T(low)), highs = splat(T(high));
    for (i64 i = 0; i < x.rows; ++i) {
        const T* row = x[i];
        i64 count = 0;
        u32 beyond = 0;
        each_vector<T>(x.columns, [&](i64 j, int n) INLINED {
            look_ahead(row + j);
            const Vector<T> v = load(row + j, n, NOT_A_NUMBER<T>);
            const u32 known = bits_at_most<T>(v, v);
            count += count_bits(known);
            beyond |= known ^ (bits_at_most<T>(lows, v) & bits_at_most<T>(v, highs));
        });
        *present[i] = count;
        *outside[i] = beyond;
    }
    return 0;
}

// Eight flags at a time. The counts of 31 words add up within one byte.
template <class Flag> i64 total(In<Flag> mask, Out<i64, 'n', '1'> out) {
    constexpr u64 ONES = 0x0101010101010101, LOW = 0x7F * ONES;
    for (i64 i = 0; i < mask.rows; ++i) {
        const u8* row = (const u8*)mask[i];
        i64 count = 0, j = 0;
        while (j + 8 <= mask.columns) {
            u64 counts = 0, word;
            for (const i64 end = min(mask.columns, j + 31 * 8); j + 8 <= end; j += 8) {
                memcpy(&word, row + j, 8);
                counts += (((word & LOW) + LOW) | word) >> 7 & ONES;  // Any byte but 0 is true.
            }
            count += counts * ONES >> 56;
        }
        for (; j < mask.columns; ++j) count += row[j] != 0;
        *out[i] = count;
    }
    return 0;
}

template <class T> INLINE void mark(const T* x, i64 size, T limit, bool* out) {
    each_vector<T>(size, [&](i64 j, int n) INLINED {
        look_ahead(x + j);
        store_flags<T>(out + j, n, bits_at_most<T>(load(x + j, n, T(0)), splat(limit)));
    });
}

template <class T> i64 at_most(In<T> x, PerRow<T> limit, Out<bool> out) {
    for (i64 i = 0; i < x.rows; ++i) mark(x[i], x.columns, *limit[i], out[i]);
    return 0;
}

// Adds the counts at K limits, for one load of each value.
template <int K, class T> INLINE void count_at(const T* x, i64 size, const T* limits, i64* out) {
    Mask<T> totals[K] = {};
    each_vector<T>(size, [&](i64 j, int n) INLINED {
        look_ahead(x + j);
        const Vector<T> v = load(x + j, n, NOT_A_NUMBER<T>);
#pragma GCC unroll 8
        for (int k = 0; k < K; ++k) totals[k] = counted<T>(totals[k], v <= limits[k]);
    });
#pragma GCC unroll 8
    for (int k = 0; k < K; ++k) out[k] += reduce(totals[k], plus);
}

template <class T> i64 count(In<T> x, In<T, 'n', 'k'> limits, Out<i64, 'n', 'k'> out) {
    for (i64 i = 0; i < x.rows; ++i) {
        for (i64 k = 0; k < out.columns; ++k) out[i][k] = 0;
        for (i64 start = 0; start < x.columns; start += SLICE) {
            const T* slice = x[i] + start;
            const i64 size = min(SLICE, x.columns - start);
            i64 k = 0;
            for (; k + 6 <= out.columns; k += 6)
                count_at<6>(slice, size, limits[i] + k, out[i] + k);
            for (; k + 3 <= out.columns; k += 3)
                count_at<3>(slice, size, limits[i] + k, out[i] + k);
            for (; k < out.columns; ++k) count_at<1>(slice, size, limits[i] + k, out[i] + k);
        }
    }
    return 0;
}

// Copies the values at most `limit` to the front of `out`, which may be `x`, and counts them.
template <class T> INLINE i64 filter(const T* x, i64 size, T limit, T* out) {
    i64 kept = 0;
    each_vector<T>(size, [&](i64 j, int n) INLINED {
        look_ahead(x + j);
        const Vector<T> v = load(x + j, n, NOT_A_NUMBER<T>);
        const u32 bits = bits_at_most<T>(v, splat(limit));
        store(out + kept, n, compress<T>(v, bits));
        kept += count_bits(bits);
    });
    return kept;
}

// `filter` for each row, into `out` as wide as `x`. Returns the most that any row has.
template <class T> i64 keep(In<T> x, PerRow<T> limit, Out<T> out) {
    i64 most = 0;
    for (i64 i = 0; i < x.rows; ++i) most = max(most, filter(x[i], x.columns, *limit[i], out[i]));
    return most;
}

// `filter` for each row, padded with +inf to the width of `out`.
template <class T>
i64 keep_padded(In<T> x, PerRow<T> limit, Out<T, '1', 'm'> kept, Out<T, 'n', 'k'> out) {
    for (i64 i = 0; i < x.rows; ++i) {
        const i64 n = filter(x[i], x.columns, *limit[i], kept.data);
        if (n > out.columns) return BAD_SIZE;
        memcpy(out[i], kept.data, n * sizeof(T));
        for (i64 j = n; j < out.columns; ++j) out[i][j] = INF<T>;
    }
    return 0;
}

template <class T> i64 largest(In<T> x, In<bool> chosen, Out<T, 'n', '1'> out) {
    for (i64 i = 0; i < x.rows; ++i) {
        Vector<T> best = splat(-INF<T>);
        each_vector<T>(x.columns, [&](i64 j, int n) INLINED {
            const Vector<T> v = load(x[i] + j, n, T(0));
            best = max(best, load_flags<T>(chosen[i] + j, n) ? v : splat(-INF<T>));
        });
        *out[i] = reduce(best, greater);
    }
    return 0;
}

template <class T> i64 masked(In<T> x, In<bool> chosen, Out<T> out) {
    for (i64 i = 0; i < x.rows; ++i)
        each_vector<T>(x.columns, [&](i64 j, int n) INLINED {
            const Vector<T> v = load(x[i] + j, n, T(0));
            store(out[i] + j, n, load_flags<T>(chosen[i] + j, n) ? v : splat(NOT_A_NUMBER<T>));
        });
    return 0;
}
