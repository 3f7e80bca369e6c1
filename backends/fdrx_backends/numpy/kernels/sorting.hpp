// A stable sort of a row, with the column that each value came from.
//
// Each value gets a key of 32 bits: roughly where it belongs, and then its column. Those fit the
// first cache. A counting sort puts them in about as many buckets as there are values, and swapping
// neighbours, a vector at a time, orders the buckets. Insertion then mends what the keys could not
// tell apart. A crowded bucket is first sorted by the bits of its values, so no input is slow.
#pragma once

#include "binding.hpp"

// A longer row leaves too few bits of a key for the value, and is treated as one crowd.
constexpr i64 LONGEST_WITH_KEYS = 1 << 15;
constexpr i64 MOST_BUCKETS = 1 << 16, CROWDED = 32;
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

INLINE int bit_length(u64 x) { return x ? 64 - __builtin_clzll(x) : 0; }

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
        : sorted{floats[0], integers[0]}, spare{floats[1], integers[1]}, keys(words[0]),
          starts(words[1]), m(m) {}

    static bool has_room(Matrix<T> floats, Matrix<u32> words, i64 m) {
        return floats.rows == 2 && words.rows == 3 && floats.columns >= m + PADDING &&
               m <= INT32_MAX;
    }

    const Pairs<T> sorted;

    // Fills `sorted`, and puts +inf after it. `needed_next` is a row to bring into the cache.
    void sort(const T* x, const void* needed_next) {
        store(sorted.values + m, splat(INF<T>));
        if (m <= LONGEST_WITH_KEYS) {
            sort_by_keys(x, needed_next);
        } else {
            for (i64 j = 0; j < m; ++j) sorted.values[j] = sortable(x[j]), sorted.columns[j] = j;
            sort_crowd(0, m);
        }
        insert();
    }

  private:
    const Pairs<T> spare;
    u32 *const keys, *const starts;
    const i64 m;

    void sort_by_keys(const T* x, const void* needed_next) {
        const int bucket_bits = max(bit_length(m * 3 / 4), 1), shift = 32 - bucket_bits;
        const int column_bits = max(bit_length(m - 1), 8);
        const i64 n = i64(1) << bucket_bits;
        make_keys(x, column_bits);
        const u32* const given = keys;
        u32 *const ordered = (u32*)spare.columns, *const next = starts;
        const u32 fullest = count(given, m, shift, n);
#pragma GCC unroll 8
        for (i64 j = 0; j < m; ++j) ordered[next[given[j] >> shift]++] = given[j];
        store(ordered + m, splat(UINT32_MAX));
        store(ordered + m + LANES<u32>, splat(UINT32_MAX));
        for (int round = 0; round < CROWDED / 2; ++round) {
            swap_neighbours(ordered, m);
            if (swap_neighbours(ordered + 1, m - 1) <= m / 64) break;
        }
        const T* const values = spare.values;
        const Pairs<T> to = sorted;
        each_vector<T>(m, [=](i64 j, int size) INLINED {
            look_ahead<2>(needed_next, j * sizeof(T));
            look_ahead<2>(x + m, j * sizeof(T));
            const auto column = load<u32, LANES<T>>(ordered + j) & ((1u << column_bits) - 1);
            store(to.columns + j, convert<Int<T>>(column));
#pragma GCC unroll 16
            for (i64 k = j; k < j + size; ++k)
                to.values[k] = values[ordered[k] & ((1u << column_bits) - 1)];
        });
        if (fullest > CROWDED) sort_crowds(0, m, n);
    }

    // Values are scaled to [0, 1], and placed by 0.6 t + 0.4 t^(1/4): they often crowd near their
    // low end. A quarter of a float's bits, plus a constant, is a rough fourth root.
    void make_keys(const T* x, int column_bits) {
        T* const values = spare.values;
        u32* const key = keys;
        Vector<T> lows = splat(INF<T>), highs = -lows;
        each_vector<T>(m, [&](i64 j, int size) INLINED {
            const Vector<T> v = sortable(load(x + j, size, INF<T>));
            store(values + j, v);
            lows = v > -INF<T> ? min(lows, v) : lows;
            highs = v < INF<T> ? max(highs, v) : highs;
        });
        const T low = reduce(lows, lesser), scale = 1 / (reduce(highs, greater) - low);
        const Int<T> one = bit_cast<Int<T>>(T(1));
        // +inf is apart at the end, where it is in order already.
        const T last = T((1 << (32 - column_bits)) - 1), top = last * (1 - T(3) / T(m + 3));
        auto column = convert<u32>(lane_numbers<Int<T>>());
        for (i64 j = 0, size = m; j < size; j += LANES<T>, column += LANES<T>) {
            const Vector<T> v = load(values + j), scaled = (v - low) * scale;
            const Vector<T> t = min(scaled > 0 ? scaled : 0, splat(T(1)));
            const auto root = Vector<T>((Mask<T>(t) >> 2) + (one - one / 4));
            const Vector<T> place = t * (T(0.6) * top) + root * (T(0.4) * top);
            store(key + j,
                  convert<u32>(convert<i32>(v < INF<T> ? place : last)) << column_bits | column);
        }
    }

    // Where each of n buckets starts, for the keys `>> shift`. Returns the size of the fullest.
    u32 count(const u32* key, i64 size, int shift, i64 n) {
        u32* const counts = starts;
        memset(counts, 0, sizeof(u32) * (n + LANES<u32>));
#pragma GCC unroll 8
        for (i64 j = 0; j < size; ++j) ++counts[key[j] >> shift];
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
        u32* const ends = keys + first;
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
        i64 j = 0;
        while (j + 1 < size && own.values[j] <= own.values[j + 1]) ++j;
        if (j + 1 == size) return;
        u64 low = UINT64_MAX, high = 0;
        for (j = 0; j < size; ++j) {
            low = min(low, sort_key(own.values[j]));
            high = max(high, sort_key(own.values[j]));
        }
        const int shift = max(bit_length(high - low) - bit_length(min(size, MOST_BUCKETS) - 1), 0);
        const i64 n = ((high - low) >> shift) + 1;
        memcpy(spare.values, own.values, size * sizeof(T));
        memcpy(spare.columns, own.columns, size * sizeof(T));
        u32* const bucket = keys + first;
        for (j = 0; j < size; ++j) bucket[j] = (sort_key(own.values[j]) - low) >> shift;
        const u32 fullest = count(bucket, size, 0, n);
        for (j = 0; j < size; ++j) {
            const u32 place = starts[bucket[j]]++;
            own.values[place] = spare.values[j];
            own.columns[place] = spare.columns[j];
        }
        if (fullest > CROWDED) sort_crowds(first, size, n);
    }

    // Puts each pair in order, and returns the number of swaps.
    static INLINE i64 swap_neighbours(u32* key, i64 size) {
        const auto is_left = (lane_numbers<u32>() & 1) == 0;
        Vector<u32> moved = {};
        for (i64 j = 0; j < size; j += LANES<u32>) {
            const Vector<u32> v = load(key + j), other = shuffle<partner, 1>(v);
            const Vector<u32> ordered = is_left ? min(v, other) : max(v, other);
            store(key + j, ordered);
            moved = ordered != v ? moved + 1 : moved;
        }
        return reduce(moved, plus) / 2;
    }

    void insert() {
        const auto [values, columns] = sorted;
        for (i64 start = 0, size = m; start < size; start += 4 * LANES<T>) {
            u64 descents = 0;
#pragma GCC unroll 4
            for (int k = 0; k < 4 * LANES<T>; k += LANES<T>) {
                if (start + k >= size) break;
                const T* at = values + start + k;
                descents |= u64(bits_at_most<T>(load(at), load(at + 1)) ^ ((1 << LANES<T>)-1)) << k;
            }
            // Moving a value back leaves a larger one in its place, so the next may have to follow.
            for (i64 j = 0; descents; descents &= descents - 1) {
                j = max(j, start + 1 + __builtin_ctzll(descents));
                for (; j < size && values[j] < values[j - 1]; ++j) {
                    const T value = values[j];
                    const Int<T> column = columns[j];
                    i64 k = j;
                    do {
                        values[k] = values[k - 1];
                        columns[k] = columns[k - 1];
                    } while (--k > 0 && value < values[k - 1]);
                    values[k] = value;
                    columns[k] = column;
                }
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
