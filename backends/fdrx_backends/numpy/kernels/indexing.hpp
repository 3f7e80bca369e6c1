// Kernels that move values by index, or find their indices.
#pragma once

#include "binding.hpp"

// A negative index counts from the end.
template <class T> i64 take(In<T> x, In<i64, 'n', 'k'> indices, Out<T, 'n', 'k'> out) {
    for (i64 i = 0; i < x.rows; ++i) {
        const T* row = x[i];
        const i64* places = indices[i];
        T* target = out[i];
        for (i64 j = 0; j < out.columns; ++j) {
            const i64 place = places[j] < 0 ? places[j] + x.columns : places[j];
            if (u64(place) >= u64(x.columns)) return BAD_INDEX;
            target[j] = row[place];
        }
    }
    return 0;
}

template <class T> i64 unsort(In<T> x, In<i64> order, Out<T> out) {
    for (i64 i = 0; i < x.rows; ++i) {
        const T* row = x[i];
        const i64* places = order[i];
        T* target = out[i];
        for (i64 j = 0; j < x.columns; ++j) {
            if (u64(places[j]) >= u64(x.columns)) return BAD_INDEX;
            target[places[j]] = row[j];
        }
    }
    return 0;
}

// `span` runs from the first value of a matrix to its last, and the columns start `stride` apart.
// Eight of them are read at a time, so that the lines of the cache fill at once.
template <class T> i64 transpose(In<T, '1', '*'> span, i64 stride, Out<T> out) {
    if (stride < 0 || (out.columns - 1) * stride + out.rows != span.columns) return BAD_SIZE;
    const Matrix<const T> columns = {span.data, out.columns, out.rows, stride};
    i64 j = 0;
    for (; j + 8 <= out.columns; j += 8) {
        for (i64 ahead = j + 16; ahead < min(j + 24, out.columns); ++ahead)
            for (i64 i = 0; i < out.rows + 7; i += 8) look_ahead(columns[ahead], i * sizeof(T));
        for (i64 i = 0; i < out.rows; ++i) {
            look_ahead(out[i] + j, 128);
#pragma GCC unroll 8
            for (int k = 0; k < 8; ++k) out[i][j + k] = columns[j + k][i];
        }
    }
    for (; j < out.columns; ++j)
        for (i64 i = 0; i < out.rows; ++i) out[i][j] = columns[j][i];
    return 0;
}

// The number of values at most `limit` in an ascending row, which is known to be from low to high.
template <class T, class Limit> INLINE i64 bisect(const T* row, Limit limit, i64 low, i64 high) {
    i64 size = high - low;
    for (; size > 1; size -= size / 2) low += row[low + size / 2 - 1] <= limit ? size / 2 : 0;
    return low + (size == 1 && row[low] <= limit);
}

// Bisection, from a table of equal cells between a row's least and greatest finite values.
template <class T>
i64 search(In<T> ordered, In<T, 'n', 'k'> limits, Scratch<i64> scratch, Out<i64, 'n', 'k'> out) {
    const i64 m = ordered.columns, cells = scratch.columns - 2;
    i64* const table = scratch.data;
    if (cells < 0 || !m) return BAD_SIZE;
    for (i64 i = 0; i < ordered.rows; ++i) {
        const T* row = ordered[i];
        const double low = row[0], range = row[max<i64>(bisect(row, 1e300, 0, m) - 1, 0)] - low;
        const double scale = range > 1e-300 && range < INF<double> ? cells / range : 0;
        table[0] = 0;
        table[cells + 1] = m;
        for (i64 cell = 1; cell <= cells; ++cell)
            table[cell] = scale ? bisect(row, low + cell / scale, table[cell - 1], m) : m;
        for (i64 j = 0; j < out.columns; ++j) {
            const T limit = limits[i][j];
            const double place = (limit - low) * scale;
            const i64 cell = place > 0 ? i64(min(place, double(cells))) : 0;
            i64 start = table[cell], stop = table[cell + 1];
            // Rounding can put a limit in the cell beside its own.
            if (start > 0 && !(row[start - 1] <= limit)) start = 0;
            if (stop < m && row[stop] <= limit) stop = m;
            out[i][j] = bisect(row, limit, start, stop);
        }
    }
    return 0;
}
