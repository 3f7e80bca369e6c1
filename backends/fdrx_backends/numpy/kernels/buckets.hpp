// Scattering a row that is too long for the cache into buckets by value, and gathering it again.
//
// A table has a cell for each run of sort keys, and says at which bucket the cell starts. It is
// made from a sample, so that the buckets hold about equally many values.
#pragma once

#include "sorting.hpp"

constexpr int CELL_BITS = 14, FRACTION_BITS = 16;

// In a row of `CELLS + 1` starts.
constexpr i64 CELLS = 1 << CELL_BITS;

struct Cells {
    u64 low, span;
    int shift;

    template <class T>
    Cells(T least, T greatest)
        : low(sort_key(least)), span(max(sort_key(greatest), low) - low),
          shift(__builtin_clzll(span | 1)) {}

    // A value's cell, and then its place within the cell. It never falls as the value rises.
    template <class T> INLINE u64 place(T value) const {
        const u64 offset = min(max(sort_key(value + 0), low) - low, span);
        return offset << shift >> (64 - CELL_BITS - FRACTION_BITS);
    }
};

// `sample` ascends. The starts are in units of 2^-FRACTION_BITS of a bucket.
template <class T> i64 plan_buckets(In<T, '1', 'k'> sample, i64 buckets, Scratch<u32> starts) {
    const i64 k = sample.columns;
    if (!k || starts.columns != CELLS + 1 || buckets < 1 || buckets >> 15) return BAD_SIZE;
    const Cells cells(sample.data[0], sample.data[k - 1]);
    for (i64 cell = 0, j = 0; cell <= CELLS; ++cell) {
        while (j < k && i64(cells.place(sample.data[j]) >> FRACTION_BITS) < cell) ++j;
        starts.data[cell] = ((buckets << FRACTION_BITS) - 1) * j / k;
    }
    return 0;
}

// Each value's bucket, and the buckets' sizes. The last is for NaN and +inf.
template <class T>
i64 assign_buckets(In<T, '1'> x, In<T, '1', 'k'> sample, In<u32, '1', '*'> starts,
                   Out<u32, '1'> buckets, Scratch<i64> sizes) {
    if (!sample.columns || starts.columns != CELLS + 1 || !sizes.columns) return BAD_SIZE;
    const Cells cells(sample.data[0], sample.data[sample.columns - 1]);
    const u64 last = sizes.columns - 1;
    memset(sizes.data, 0, sizes.columns * sizeof(i64));
    for (i64 j = 0; j < x.columns; ++j) {
        const T value = x.data[j];
        const u64 place = cells.place(value), within = place & ((1 << FRACTION_BITS) - 1);
        const u32* start = starts.data + (place >> FRACTION_BITS);
        const u64 fine = start[0] + ((start[1] - start[0]) * within >> FRACTION_BITS);
        const u64 bucket = min(value < INF<T> ? fine >> FRACTION_BITS : last, last);
        buckets.data[j] = u32(bucket);
        ++sizes.data[bucket];
    }
    return 0;
}

// Calls `move(j, place)` for each value, where its bucket's cursor gives the next place.
template <class T, class Move>
INLINE i64 follow(In<u32, '1'> buckets, Scratch<i64> cursors, const Matrix<T>& whole, Move move) {
    for (i64 j = 0; j < buckets.columns; ++j) {
        if (buckets.data[j] >= cursors.columns) return BAD_INDEX;
        const i64 place = cursors.data[buckets.data[j]]++;
        if (u64(place) >= u64(whole.columns)) return BAD_INDEX;
        look_ahead(whole.data + place, 64);
        move(j, place);
    }
    return 0;
}

// Unless `columns` is empty, it gets the column of each value, counting from `first`.
template <class T>
i64 scatter(In<T, '1'> x, i64 first, In<u32, '1'> buckets, Scratch<i64> cursors, Scratch<T> whole,
            Scratch<i64> columns) {
    if (columns.columns && columns.columns != whole.columns) return BAD_SIZE;
    return follow(buckets, cursors, whole, [=](i64 j, i64 at) INLINED {
        whole.data[at] = x.data[j];
        if (!columns.columns) return;
        look_ahead(columns.data + at, 64);
        columns.data[at] = first + j;
    });
}

// Undoes `scatter`, and holds each value to its bucket's ceiling. NaN stays NaN.
template <class T>
i64 gather(In<T, '1', '*'> whole, In<u32, '1'> buckets, Scratch<i64> cursors,
           In<T, '1', '*'> ceilings, Out<T, '1'> out) {
    if (ceilings.columns != cursors.columns) return BAD_SIZE;
    return follow(buckets, cursors, whole, [&](i64 j, i64 at) {
        out.data[j] = min(whole.data[at], ceilings.data[buckets.data[j]]);
    });
}
