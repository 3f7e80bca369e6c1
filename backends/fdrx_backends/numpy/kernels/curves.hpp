// Kernels for curves: tables of polynomials, even grids, and lower convex hulls.
#pragma once

#include "binding.hpp"

// `x` held to [0, top], with NaN as 0.
template <class V> INLINE V clamp(V x, V top) { return x > 0 ? min(x, top) : V{}; }

// `coefficients` has a row for each piece. Several values go side by side, since each step waits.
template <class T>
i64 polynomials(In<T, '1'> x, In<T, '*', '*'> coefficients, double start, double per_unit,
                Out<T, '1'> out) {
    if (!coefficients.rows || coefficients.rows >> 24) return BAD_SIZE;
    const T low = T(start), scale = T(per_unit), last = T(coefficients.rows - 1);
    each_vector<T>(x.columns, [&](i64 j, int n) INLINED {
        const Vector<T> v = load(x.data + j, n, low);
        const auto piece = convert<i32>(clamp((v - low) * scale, splat(last)));
        const Vector<T> within = (v - ((convert<T>(piece) + T(0.5)) / scale + low)) * scale;
        const T* own[LANES<T>];
        for (int i = 0; i < LANES<T>; ++i) own[i] = coefficients[piece[i]];
        T values[LANES<T>] = {};
        for (i64 power = 0; power < coefficients.columns; ++power)
#pragma GCC unroll 16
            for (int i = 0; i < LANES<T>; ++i) values[i] = values[i] * within[i] + own[i][power];
        store(out.data + j, n, load(values));
    });
    return 0;
}

// Calls `visit(j, cell, share)` with the point to the left of each value, and how far beyond it
// lies.
template <class T, class Visit>
INLINE void on_grid(const T* x, i64 size, T low, T step, i64 points, Visit visit) {
    each_vector<T>(size, [&](i64 j, int n) INLINED {
        const Vector<T> position = clamp((load(x + j, n, low) - low) / step, splat(T(points - 1)));
        const auto cell = convert<i32>(position);
        const Vector<T> share = position - convert<T>(cell);
        for (int i = 0; i < n; ++i) visit(j + i, cell[i], share[i]);
    });
}

template <class T>
i64 binned(In<T> x, PerRow<i64> counts, PerRow<T> low, PerRow<T> step, Out<T, 'n', '*'> out) {
    if (!out.columns || out.columns >> 24) return BAD_SIZE;
    for (i64 i = 0; i < x.rows; ++i) {
        if (u64(*counts[i]) > u64(x.columns)) return BAD_INDEX;
        i64 point = 0, first = 0;
        T total = 0, before = 0, from_left = 0;
        const auto close_up_to = [&](i64 cell, i64 j) INLINED {
            for (; point < cell; ++point, first = j, before = total) {
                out[i][point] = T(j - first) - (total - before) + from_left;
                from_left = total - before;
            }
        };
        on_grid(x[i], *counts[i], *low[i], *step[i], out.columns,
                [&](i64 j, i64 cell, T share) INLINED {
                    close_up_to(cell, j);
                    total += share;
                });
        close_up_to(out.columns, *counts[i]);
    }
    return 0;
}

template <class T>
i64 interpolated(In<T> x, In<T, 'n', '*'> heights, PerRow<T> low, PerRow<T> step, Out<T> out) {
    const i64 points = heights.columns;
    if (!points || points >> 24) return BAD_SIZE;
    for (i64 i = 0; i < x.rows; ++i) {
        const T* own = heights[i];
        T* const row = out[i];
        on_grid(x[i], x.columns, *low[i], *step[i], points, [&](i64 j, i64 cell, T share) INLINED {
            row[j] = own[cell] + (own[min(cell + 1, points - 1)] - own[cell]) * share;
        });
    }
    return 0;
}

// Adds the point j to a hull whose corners are on the stack, and returns their new number.
template <class T> INLINE i64 push_corner(const T* y, i64 j, i64* stack, i64 top) {
    for (; top > 1; --top) {
        const i64 a = stack[top - 2], b = stack[top - 1];
        if ((double(y[b]) - y[a]) * (j - b) < (double(y[j]) - y[b]) * (b - a)) break;
    }
    stack[top] = j;
    return top + 1;
}

// Puts the corners on a stack that has room for 2n + 2, and counts them. The hull of a few of the
// points comes first, since only what is under that can be a corner.
template <class T> i64 corners(const T* y, i64 n, i64* stack) {
    if (!n) return 0;
    i64 *const rough = stack + n, size = 0, top = 0;
    for (i64 j = 0; j < n - 1; j += 32) size = push_corner(y, j, rough, size);
    size = push_corner(y, n - 1, rough, size);
    for (i64 edge = 0; edge < size - 1; ++edge) {
        const i64 a = rough[edge], b = rough[edge + 1];
        const double slope = (double(y[b]) - y[a]) / (b - a);
        for (i64 j = a; j < b; ++j)
            if (y[j] <= y[a] + slope * (j - a)) top = push_corner(y, j, stack, top);
    }
    return push_corner(y, n - 1, stack, top);
}

template <class T> i64 lower_hull(In<T> y, PerRow<i64> counts, Scratch<i64> stack, Out<bool> out) {
    if (stack.columns < 2 * y.columns + 2) return BAD_SIZE;
    for (i64 i = 0; i < y.rows; ++i) {
        if (u64(*counts[i]) > u64(y.columns)) return BAD_INDEX;
        memset(out[i], 0, y.columns);
        const i64 top = corners(y[i], *counts[i], stack.data);
        for (i64 k = 0; k < top; ++k) out[i][stack.data[k]] = true;
    }
    return 0;
}

template <class T> i64 tangents(In<T> y, PerRow<i64> counts, Scratch<i64> stack, Out<T> out) {
    if (stack.columns < 2 * y.columns + 2) return BAD_SIZE;
    for (i64 i = 0; i < y.rows; ++i) {
        const i64 n = *counts[i];
        if (u64(n) > u64(y.columns)) return BAD_INDEX;
        const T* row = y[i];
        const i64 *corner = stack.data, *const last = corner + corners(row, n, stack.data) - !!n;
        for (i64 c = 0; c < n; ++c) {
            for (; corner < last; ++corner) {
                const i64 j = corner[0], next = corner[1];
                if (j >= c && !(row[next] * (j + 1.0 - c) <= row[j] * (next + 1.0 - c))) break;
            }
            out[i][c] = row[c] ? row[*corner] / (*corner + 1.0 - c) : 0;
        }
        for (i64 c = n; c < y.columns; ++c) out[i][c] = INF<T>;
    }
    return 0;
}
