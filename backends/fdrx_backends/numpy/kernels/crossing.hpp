// The last k whose kth smallest value is at most min(slope * k, cap), found without a sort.
//
// Iterating k <- #{x <= slope * k} from above ends there, and each pass keeps only the values that
// still count. That is quadratic on a staircase just above the line, so bins take over if it is
// slow.
#pragma once

#include "counting.hpp"

// How many times over a row may be filtered. long_row.py has the same budget.
constexpr i64 FILTER_BUDGET = 8;

// From the first k at which each value counts. `bins` has room for n + 1.
template <class T> i64 crossing_by_bins(const T* x, i64 n, T slope, i64* bins) {
    memset(bins, 0, (n + 1) * sizeof(i64));
    for (i64 j = 0; j < n; ++j) {
        const double guess = double(x[j]) / slope;
        i64 k = guess > 1 ? i64(min(guess, double(n))) : 1;
        while (k > 1 && x[j] <= slope * T(k - 1)) --k;
        while (k <= n && x[j] > slope * T(k)) ++k;
        if (k <= n) ++bins[k];
    }
    i64 last = 0, below = 0;
    for (i64 k = 1; k <= n; ++k) {
        below += bins[k];
        if (below >= k) last = k;
    }
    return last;
}

template <class T> struct Crossing {
    i64 count;
    T value;
};

// For so few values that they stay in registers.
constexpr int FEW_VECTORS = 3;

template <class T> INLINE Crossing<T> crossing_of_few(const T* x, i64 size, T slope, T cap) {
    Vector<T> v[FEW_VECTORS], best = splat(-INF<T>);
#pragma GCC unroll 4
    for (int j = 0; j < FEW_VECTORS; ++j) {
        const i64 start = min<i64>(j * LANES<T>, size);
        v[j] = load(x + start, int(min<i64>(size - start, LANES<T>)), NOT_A_NUMBER<T>);
    }
    for (i64 k = size; k;) {
        const Vector<T> limit = splat(min(slope * T(k), cap));
        i64 below = 0;
#pragma GCC unroll 4
        for (int j = 0; j < FEW_VECTORS; ++j) below += count_bits(bits_at_most<T>(v[j], limit));
        if (below == k) {
#pragma GCC unroll 4
            for (int j = 0; j < FEW_VECTORS; ++j) best = v[j] <= limit ? max(best, v[j]) : best;
            return {k, reduce(best, greater)};
        }
        k = below;
    }
    return {0, -INF<T>};
}

// `kept` holds `size` values that are under the cap. It is filtered, and `size` follows.
template <class T> INLINE Crossing<T> crossing(T* kept, i64& size, T slope, i64 m, i64* bins) {
    for (i64 budget = FILTER_BUDGET * m; size > FEW_VECTORS * LANES<T>; budget -= size) {
        const i64 k = budget > 0 ? size : crossing_by_bins(kept, size, slope, bins);
        size = k ? filter(kept, size, slope * T(k), kept) : 0;
        if (size == k) {
            Vector<T> best = splat(-INF<T>);
            each_vector<T>(size, [&](i64 j, int n)
                                     INLINED { best = max(best, load(kept + j, n, -INF<T>)); });
            return {k, reduce(best, greater)};
        }
    }
    return crossing_of_few(kept, size, slope, INF<T>);
}

// `turns` lists each row's lines from the steepest down. What is under a line is under any higher
// one, so each search starts where the last one ended. Unless `marks` has no columns, it flags what
// counts for the last line, while the row is in cache.
template <class T>
i64 last_crossing(In<T> x, In<T, 'n', 'k'> slopes, In<T, 'n', 'k'> caps, In<i64, 'n', 'k'> turns,
                  Out<T, '1', 'm'> kept, Scratch<i64> bins, Out<i64, 'n', 'k'> counts,
                  Out<T, 'n', 'k'> values, Out<bool, 'n', '*'> marks) {
    const i64 m = x.columns;
    if (bins.columns <= m || (marks.columns && marks.columns != m)) return BAD_SIZE;
    for (i64 i = 0; i < x.rows; ++i) {
        i64 size = 0;
        T reach = NOT_A_NUMBER<T>;
        Crossing<T> found = {0, -INF<T>};
        for (i64 turn = 0; turn < turns.columns; ++turn) {
            const i64 line = turns[i][turn];
            if (u64(line) >= u64(turns.columns)) return BAD_INDEX;
            const T slope = slopes[i][line], top = min(slope * T(m), caps[i][line]);
            if (m <= FEW_VECTORS * LANES<T>) {
                found = crossing_of_few(x[i], m, slope, top);
            } else {
                size = top <= reach ? filter(kept.data, size, top, kept.data)
                                    : filter(x[i], m, top, kept.data);
                reach = top;
                found = crossing(kept.data, size, slope, m, bins.data);
            }
            counts[i][line] = found.count;
            values[i][line] = found.value;
        }
        if (marks.columns) mark(x[i], m, found.value, marks[i]);
    }
    return 0;
}
