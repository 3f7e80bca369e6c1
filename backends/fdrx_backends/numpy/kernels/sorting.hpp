// A stable sort of a row that fits the cache, with the column that each value came from.
//
// A counting sort puts the values in twice as many buckets as there are values, which leaves each
// close to its place. Neighbours are then swapped, a vector at a time, and insertion finishes. A
// crowded bucket is sorted in the same way first, by the bits of its values, so no input is slow.
#pragma once

#include "binding.hpp"

constexpr i64 MOST_BUCKETS = 1 << 18, CROWDED = 32;
// Each scratch row has so many spare values at its end.
constexpr i64 PADDING = 64;

template <class T> struct Pairs {
    T* values;
    Int<T>* columns;
    Pairs operator+(i64 offset) const { return {values + offset, columns + offset}; }
};

// An integer that sorts like the float.
template <class T> INLINE u64 sort_key(T x) {
    const i64 bits = bit_cast<Int<T>>(x);
    return bits < 0 ? ~(bits << (64 - 8 * sizeof(T))) : bits << (64 - 8 * sizeof(T)) | u64(1) << 63;
}

// With NaN as +inf, and -0 as 0.
template <class V> INLINE V sortable(V v) {
    const V infinite = INF<float> - V{};
    return v < infinite ? v + 0 : infinite;
}

template <int STEP = 1> INLINE Vector<u32> running_sum(Vector<u32> v) {
    if constexpr (STEP < LANES<u32>)
        return running_sum<2 * STEP>(v +
                                     (lane_numbers<u32>() >= STEP ? shuffle<earlier, STEP>(v) : 0));
    else return v;
}

template <class T> class Sorter {
  public:
    // Each scratch row has m + PADDING columns. The last two rows of `words` serve as one.
    Sorter(Matrix<T> floats, Matrix<Int<T>> integers, Matrix<u32> words, i64 m)
        : sorted{floats[0], integers[0]}, spare{floats[1], integers[1]}, buckets(words[0]),
          starts(words[1]), m(m) {}

    static bool has_room(Matrix<T> floats, Matrix<u32> words, i64 m) {
        return floats.rows == 2 && words.rows == 3 && floats.columns >= m + PADDING &&
               m <= INT32_MAX;
    }

    const Pairs<T> sorted;

    // Fills `sorted`, and puts +inf after it. `needed_next` is a row to bring into the cache.
    void sort(const T* x, const void* needed_next) {
        const i64 n = min(2 * m, MOST_BUCKETS);
        bucket_by_value(x, n);
        const u32 fullest = count(buckets, m, n);
        const T* values = spare.values;
        const auto [to_values, to_columns] = sorted;
        u32* const next = starts;
        const u32* const bucket = buckets;
        each_vector<double>(m, [&](i64 start, int size) INLINED {
            look_ahead(needed_next, start * sizeof(T));
            look_ahead(x, (m + start) * sizeof(T));
#pragma GCC unroll 8
            for (i64 j = start; j < start + size; ++j) {
                const u32 place = next[bucket[j]]++;
                to_values[place] = values[j];
                to_columns[place] = Int<T>(j);
            }
        });
        store(sorted.values + m, splat(INF<T>));
        store(sorted.values + m + LANES<T>, splat(INF<T>));
        if (fullest > CROWDED) sort_crowds(0, m, n);
        finish();
    }

  private:
    const Pairs<T> spare;
    u32 *const buckets, *const starts;
    const i64 m;

    // Values are scaled to [0, 1], and get buckets by 0.6 t + 0.4 t^(1/4): they often crowd near
    // their low end. A quarter of a float's bits, plus a constant, is a rough fourth root.
    void bucket_by_value(const T* x, i64 n) {
        T* const values = spare.values;
        u32* const bucket = buckets;
        Vector<T> lows = splat(INF<T>), highs = -lows;
        each_vector<T>(m, [&](i64 j, int size) INLINED {
            const Vector<T> v = sortable(load(x + j, size, INF<T>));
            store(values + j, v);
            lows = min(lows, v > -INF<T> ? v : INF<T>);
            highs = max(highs, v < INF<T> ? v : -INF<T>);
        });
        const T low = reduce(lows, lesser), scale = 1 / (reduce(highs, greater) - low);
        const Int<T> one = bit_cast<Int<T>>(T(1));
        const T last = T(n - 1), top = T(max<i64>(n - 2, 0));
        for (i64 j = 0; j < m; j += LANES<T>) {
            const Vector<T> v = load(values + j), scaled = (v - low) * scale;
            const Vector<T> t = min(scaled > 0 ? scaled : 0, splat(T(1)));
            const auto root = Vector<T>((Mask<T>(t) >> 2) + (one - one / 4));
            const Vector<T> place = t * (T(0.6) * top) + root * (T(0.4) * top);
            store(bucket + j, convert<i32>(v < INF<T> ? place : last));
        }
    }

    // From each value's bucket, where each of n buckets starts. Returns the largest count.
    u32 count(const u32* bucket, i64 size, i64 n) {
        u32* const counts = starts;
        memset(counts, 0, (n + LANES<u32>)*sizeof(u32));
#pragma GCC unroll 8
        for (i64 j = 0; j < size; ++j) ++counts[bucket[j]];
        Vector<u32> before = {}, fullest = {};
        for (i64 b = 0; b < n; b += LANES<u32>) {
            const Vector<u32> own = load(counts + b), sums = running_sum(own);
            store(counts + b, before + sums - own);
            before += shuffle<later, LANES<u32>>(sums);
            fullest = max(fullest, own);
        }
        return reduce(fullest, greater);
    }

    // After a scatter into `size` places from `first` on, `starts` holds the ends of its n buckets.
    void sort_crowds(i64 first, i64 size, i64 n) {
        // Each crowd needs `starts` for itself, so its end is noted at its own first place.
        u32* const ends = buckets + first;
        memset(ends, 0, size * sizeof(u32));
        for (i64 b = 0, start = 0; b < n; start = starts[b++])
            if (starts[b] - start > CROWDED) ends[start] = starts[b];
        for (i64 start = 0; start < size;) {
            const i64 end = ends[start];
            if (end) sort_crowd(first + start, end - start);
            start = end ? end : start + 1;
        }
    }

    // By the leading bits in which its values differ. Each level uses up at least six.
    void sort_crowd(i64 first, i64 size) {
        const Pairs<T> own = sorted + first;
        u64 low = ~u64(0), high = 0;
        bool ascends = true;
        for (i64 j = 0; j < size; ++j) {
            const u64 key = sort_key(own.values[j]);
            ascends &= key >= high;
            low = min(low, key);
            high = max(high, key);
        }
        if (ascends) return;
        const int bits = 64 - __builtin_clzll(min(2 * size, MOST_BUCKETS) / 2 - 1);
        const int shift = max(64 - __builtin_clzll(high - low) - bits, 0);
        const i64 n = ((high - low) >> shift) + 1;
        memcpy(spare.values, own.values, size * sizeof(T));
        memcpy(spare.columns, own.columns, size * sizeof(T));
        u32* const bucket = buckets + first;
        for (i64 j = 0; j < size; ++j) bucket[j] = (sort_key(own.values[j]) - low) >> shift;
        const u32 fullest = count(bucket, size, n);
        for (i64 j = 0; j < size; ++j) {
            const u32 place = starts[bucket[j]]++;
            own.values[place] = spare.values[j];
            own.columns[place] = spare.columns[j];
        }
        if (fullest > CROWDED) sort_crowds(first, size, n);
    }

    // Puts each pair in order, from `first` on. Returns the number of swaps.
    INLINE i64 swap_neighbours(i64 first) {
        const auto [values, columns] = sorted;
        const auto is_left = (lane_numbers<Int<T>>() & 1) == 0;
        Mask<T> moved = {};
        for (i64 j = first; j < m; j += LANES<T>) {
            const Vector<T> v = load(values + j), other = shuffle<partner, 1>(v);
            const Vector<T> ordered = is_left ? min(v, other) : max(v, other);
            const Mask<T> c = load(columns + j), swapped = ordered != v;
            store(values + j, ordered);
            store(columns + j, swapped ? shuffle<partner, 1>(c) : c);
            moved = swapped ? moved + 1 : moved;
        }
        return reduce(moved, plus) / 2;
    }

    void finish() {
        do swap_neighbours(0);
        while (swap_neighbours(1) > m / 32);
        const auto [values, columns] = sorted;
        for (i64 start = 0; start < m; start += LANES<T>) {
            const u32 ascents = bits_at_most<T>(load(values + start), load(values + start + 1));
            if (count_bits(ascents) == LANES<T>) continue;
            const i64 end = min(start + LANES<T> + 1, m);
            for (i64 j = start + 1 + __builtin_ctz(~ascents); j < end; ++j) {
                const T value = values[j];
                const Int<T> column = columns[j];
                i64 k = j;
                for (; k > 0 && value < values[k - 1]; --k) {
                    values[k] = values[k - 1];
                    columns[k] = columns[k - 1];
                }
                values[k] = value;
                columns[k] = column;
            }
        }
    }
};

template <class T>
i64 sort_with_order(In<T> x, Out<T, 's', 'w'> floats, Out<Int<T>, 's', 'w'> integers,
                    Out<u32, '*', 'w'> words, Out<T> ordered, Out<i64> order) {
    if (!Sorter<T>::has_room(floats, words, x.columns)) return BAD_SIZE;
    Sorter<T> sorter(floats, integers, words, x.columns);
    for (i64 i = 0; i < x.rows && x.columns; ++i) {
        sorter.sort(x[i], order[i]);
        const auto [values, columns] = sorter.sorted;
        memcpy(ordered[i], values, x.columns * sizeof(T));
        each_vector<i64>(x.columns, [&, columns = columns](i64 j, int n) INLINED {
            store(order[i] + j, n, convert<i64>(load<Int<T>, LANES<i64>>(columns + j)));
        });
    }
    return 0;
}

// first, first + 1, ..., each rounded once.
template <class T> INLINE Vector<T> ranks(i64 first) {
    if (first < i64(1) << (sizeof(T) == 8 ? 53 : 24)) return T(first) + lane_numbers<T>();
    Vector<T> rounded = {};
    for (int i = 0; i < LANES<T>; ++i) rounded[i] = T(first + i);
    return rounded;
}

// `first` is the number of smaller values that lie outside these rows. `out` may be `x`.
template <class T>
i64 lowest_ratio(In<T> x, PerRow<T> scales, PerRow<T> caps, i64 first, Out<T, 's', 'w'> floats,
                 Out<Int<T>, 's', 'w'> integers, Out<u32, '*', 'w'> words, Out<T> out) {
    if (!Sorter<T>::has_room(floats, words, x.columns)) return BAD_SIZE;
    Sorter<T> sorter(floats, integers, words, x.columns);
    T* const values = sorter.sorted.values;
    const Int<T>* const columns = sorter.sorted.columns;
    for (i64 i = 0; i < x.rows && x.columns; ++i) {
        T* const row = out[i];
        sorter.sort(x[i], row);
        const T scale = *scales[i], cap = *caps[i];
        Vector<T> lowest = splat(T(1));
        each_vector_backwards<T>(x.columns, [&](i64 j, int) INLINED {
            const Vector<T> v = load(values + j), ratio = v * scale / ranks<T>(first + j + 1);
            const Vector<T> own = fold<later>(v == 0                  ? 0
                                              : v <= cap && ratio < 1 ? ratio
                                                                      : 1,
                                              lesser);
            store(values + j, v < INF<T> ? min(own, lowest) : NOT_A_NUMBER<T>);
            lowest = min(lowest, shuffle<earlier, LANES<T>>(own));
        });
#pragma GCC unroll 8
        for (i64 j = 0; j < x.columns; ++j) row[columns[j]] = values[j];
    }
    return 0;
}
