// Kernels that run along a row: running minima and maxima, and a recurrence.
#pragma once

#include "binding.hpp"

// The maximum of each value and all those before it. `out` may be `x`.
template <class T> INLINE void scan_max(const T* x, i64 size, T* out) {
    if (!size) return;
    Vector<T> best = splat(x[0]);
    each_vector<T>(size, [&](i64 j, int n) INLINED {
        const Vector<T> own = fold<earlier>(load(x + j, n, T(0)), greater);
        store(out + j, n, max(own, best));
        best = max(best, shuffle<later, LANES<T>>(own));
    });
}

// The minimum of each value and all those after it. `out` may be `x`.
template <class T> INLINE void scan_min(const T* x, i64 size, T* out) {
    if (!size) return;
    const T last = x[size - 1];
    Vector<T> best = splat(last);
    each_vector_backwards<T>(size, [&](i64 j, int n) INLINED {
        const Vector<T> own = fold<later>(load(x + j, n, last), lesser);
        store(out + j, n, min(own, best));
        best = min(best, shuffle<earlier, LANES<T>>(own));
    });
}

template <class T> i64 running_max(In<T> x, Out<T> out) {
    for (i64 i = 0; i < x.rows; ++i) scan_max(x[i], x.columns, out[i]);
    return 0;
}

template <class T> i64 running_min(In<T> x, Out<T> out) {
    for (i64 i = 0; i < x.rows; ++i) scan_min(x[i], x.columns, out[i]);
    return 0;
}

template <class T>
i64 monotone_adjustment(In<T> ordered, In<T> levels, In<i64> order, PerRow<i64> counts,
                        double limit, i64 up, Out<T, '1', 'm'> scratch, Out<T> out) {
    const T top = T(limit);
    T* const own = scratch.data;
    const i64 m = ordered.columns;
    for (i64 i = 0; i < ordered.rows; ++i) {
        const i64 size = *counts[i];
        if (size < 0 || size > m) return BAD_INDEX;
        const T *values = ordered[i], *given = levels[i];
        T* const row = out[i];
        each_vector<T>(size, [&](i64 j, int n) INLINED {
            look_ahead(row + j, 0);
            const Vector<T> level = load(given + j, n, top);
            store(own + j, n, level <= top ? level : top);
        });
        up ? scan_min(own, size, own) : scan_max(own, size, own);
        // Of a run of ties, only the last keeps its result, which then spreads back over the run.
        each_vector<T>(max<i64>(size - 1, 0), [&](i64 j, int n) INLINED {
            const auto is_last = load(values + j, n, top) < load(values + j + 1, n, top);
            store(own + j, n, is_last ? load(own + j, n, top) : top);
        });
        scan_min(own, size, own);
        for (i64 j = size; j < m; ++j) own[j] = NOT_A_NUMBER<T>;
        const i64* const columns = order[i];
#pragma GCC unroll 4
        for (i64 j = 0; j < m; ++j) {
            if (u64(columns[j]) >= u64(m)) return BAD_INDEX;
            row[columns[j]] = own[j];
        }
    }
    return 0;
}

// Each step waits for the one before, so several rows go side by side.
template <int ROWS, class T>
INLINE void autoregress_rows(In<T> x, i64 first, T factor, T gain, Out<T> out) {
    T y[ROWS];
    for (int i = 0; i < ROWS; ++i) out[first + i][0] = y[i] = x[first + i][0];
    for (i64 j = 1; j < x.columns; ++j)
#pragma GCC unroll 4
        for (int i = 0; i < ROWS; ++i)
            out[first + i][j] = y[i] = factor * y[i] + gain * x[first + i][j];
}

template <class T> i64 ar1_filter(In<T> x, double factor, double gain, Out<T> out) {
    if (!x.columns) return 0;
    i64 i = 0;
    for (; i + 4 <= x.rows; i += 4) autoregress_rows<4>(x, i, T(factor), T(gain), out);
    for (; i < x.rows; ++i) autoregress_rows<1>(x, i, T(factor), T(gain), out);
    return 0;
}
