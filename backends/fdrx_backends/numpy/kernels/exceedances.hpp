// Comparing a stream of values with ascending limits.
//
// A value finds its place among the limits from a table of equal cells. The cells are equal in the
// root of the value, which spreads out the squares that crowd near zero.
#pragma once

#include "indexing.hpp"

template <class T> class RootCells {
  public:
    RootCells(const T* limits, i64 m, i64 cells) : last(T(cells - 1)) {
        i64 first = 0;
        while (first < m - 1 && !(limits[first] > -INF<T>)) ++first;
        while (m - 1 > first && !(limits[m - 1] < INF<T>)) --m;
        low = root(splat(limits[first]))[0];
        scale = last / max(root(splat(limits[m - 1]))[0] - low, T(1e-30));
    }

    // It never falls as the value rises, and is 0 for NaN.
    INLINE auto of(Vector<T> v) const {
        const Vector<T> place = (root(v) - low) * scale;
        return convert<i32>(v == v && place > 0 ? min(place, splat(last)) : 0);
    }

  private:
    T last, low, scale;

    // Half of a float's bits, plus a constant, is a rough square root.
    static INLINE Vector<T> root(Vector<T> v) {
        const auto size = Vector<T>((Mask<T>(max(v, -v) + 0) >> 1) + bit_cast<Int<T>>(T(1)) / 2);
        return v < 0 ? -size : size;
    }
};

// The limits of each row end in three NaN. A float32 holds the number of cells exactly.
template <class T> INLINE bool is_table(In<T, 'n', 'k'> limits, i64 columns) {
    return limits.columns > 3 && limits.columns <= INT32_MAX && columns > 1 && !(columns >> 24);
}

// How many limits lie before each cell.
template <class T> i64 tabulate_limits(In<T, 'n', 'k'> limits, Out<i32, 'n', '*'> tables) {
    if (!is_table(limits, tables.columns)) return BAD_SIZE;
    const i64 m = limits.columns - 3;
    for (i64 i = 0; i < limits.rows; ++i) {
        const RootCells<T> cells(limits[i], m, tables.columns - 1);
        i32* const table = tables[i];
        memset(table, 0, tables.columns * sizeof(i32));
        each_vector<T>(m, [&](i64 j, int n) INLINED {
            const auto cell = cells.of(load(limits[i] + j, n, T(0)));
            for (int lane = 0; lane < n; ++lane) ++table[cell[lane] + 1];
        });
        for (i64 cell = 1; cell < tables.columns; ++cell) table[cell] += table[cell - 1];
    }
    return 0;
}

// Adds a block of columns, from `first` on, to the counts of `exceedances`. `x` has the rows of one
// matrix after those of another, and `highest` the maxima so far. Each matrix has four rows of
// counts; the last is of the values that reach just so many limits.
template <class T>
i64 tally(In<T, 'n', 'k'> limits, In<i32, 'n', '*'> tables, In<T, 'r', 'w'> x, i64 first,
          i64 absolute, Out<T, 'n', 'b'> highest, Out<T, '1', 'w'> values, Scratch<i32> places,
          Out<i64, '*', 'k'> counts) {
    const i64 m = limits.columns - 3, width = x.columns;
    if (!is_table(limits, tables.columns) || x.rows != limits.rows * highest.columns)
        return BAD_SIZE;
    if (counts.rows != 4 * limits.rows || places.columns < width + LANES<T>) return BAD_SIZE;
    if (first < 0 || first + width > m) return BAD_INDEX;
    for (i64 i = 0; i < limits.rows; ++i) {
        const T *const all = limits[i], *const own = all + first;
        const i32* const table = tables[i];
        const RootCells<T> cells(all, m, tables.columns - 1);
        i64* const bins = counts[4 * i + 3];
        const auto add = [&](int kind, i64 j, int n, Mask<T> found) INLINED {
            i64* const to = counts[4 * i + kind] + first + j;
            if constexpr (sizeof(T) == 8) store(to, n, load(to, n, i64(0)) - found);
            else
                for (int lane = 0; lane < n; ++lane) to[lane] -= found[lane];
        };
        for (i64 b = 0; b < highest.columns; ++b) {
            const T* const row = x[i * highest.columns + b];
            Vector<T> best = splat(highest[i][b]);
            each_vector<T>(width, [&](i64 j, int n) INLINED {
                Vector<T> v = load(row + j, n, NOT_A_NUMBER<T>);
                if (absolute) v = max(v, -v);
                const Vector<T> limit = load(own + j, n, T(0));
                const Vector<T> running = fold<earlier>(v == v ? v : -INF<T>, greater);
                add(0, j, n, v == v);
                add(1, j, n, v >= limit);
                add(2, j, n, max(running, best) >= limit);
                best = max(best, shuffle<later, LANES<T>>(running));
                store(values.data + j, n, v);
                store(places.data + j, cells.of(v));
            });
            highest[i][b] = best[0];
            for (i64 j = 0; j < width; ++j) {
                const T value = values.data[j];
                const i32* const cell = table + places.data[j];
                i64 k = min<u64>(u32(cell[0]), m);
                k += (all[k] <= value) + (all[k + 1] <= value);
                if (all[k] <= value) k = bisect(all, value, k, max<i64>(min<i64>(cell[1], m), k));
                places.data[j] = i32(k);
            }
            for (i64 j = 0; j < width; ++j) ++bins[places.data[j]];
        }
    }
    return 0;
}
