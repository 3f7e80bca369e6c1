// A stable sort of a row, with the column that each value came from.
//
// Each value gets a key, mostly of 32 bits: roughly where it belongs, and then its column. A
// counting sort puts them in about as many buckets as there are values, and swapping neighbours, a
// vector at a time, orders the buckets. Insertion then mends what the keys could not tell apart. A
// crowded bucket is first sorted by the bits of its values, so no input is slow. The keys of
// a short row go through a sorting network instead, unless they crowd.
#pragma once

#include "binding.hpp"
#include "network.hpp"

// A longer row would leave too few of 32 bits for the value, so its keys have 64.
constexpr i64 LONGEST_WITH_32_BITS = 1 << 15;
// A float32 tells so many places apart.
constexpr int PLACE_BITS = 24;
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
    const u64 bits = u64(bit_cast<Int<T>>(x)) << (64 - 8 * sizeof(T));
    return bits >> 63 ? ~bits : bits | u64(1) << 63;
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
    // Each scratch row has m + PADDING columns. The rows of `words` serve in pairs.
    Sorter(Matrix<T> floats, Matrix<Int<T>> integers, Matrix<u32> words, i64 m)
        : sorted{floats[0], integers[0]}, spare{floats[1], integers[1]}, keys(words[0]),
          sorted_keys(words[2]), starts(words[4]), m(m) {}

    static bool has_room(Matrix<T> floats, Matrix<u32> words, i64 m) {
        return floats.rows == 2 && words.rows == 6 && uintptr_t(words.data) % 8 == 0 &&
               floats.columns >= m + PADDING && m <= INT32_MAX;
    }

    const Pairs<T> sorted;

    // Fills `sorted`, and puts +inf after it. `needed_next` is a row to bring into the cache.
    void sort(const T* x, const void* needed_next) {
        store(sorted.values + m, splat(INF<T>));
        m <= LONGEST_WITH_32_BITS ? sort_by_keys<u32>(x, needed_next)
                                  : sort_by_keys<u64>(x, needed_next);
        insert();
    }

  private:
    const Pairs<T> spare;
    u32 *const keys, *const sorted_keys, *const starts;
    const i64 m;

    template <class Key> void sort_by_keys(const T* x, const void* needed_next) {
        const int column_bits = max(bit_length(m - 1), 8);
        const int bucket_bits = min(max(bit_length(m * 3 / 4), 1), PLACE_BITS);
        const int shift = 8 * sizeof(Key) - bucket_bits;
        const i64 n = i64(1) << bucket_bits;
        Key *const given = (Key*)keys, *const ordered = (Key*)sorted_keys;
        make_keys(x, min(int(8 * sizeof(Key)) - column_bits, PLACE_BITS), given);
        u32 fullest = 0;
        if (m <= MOST_IN_A_NETWORK) sort_by_network(keys, m, sorted_keys);
        if (m > MOST_IN_A_NETWORK || is_crowded(sorted_keys))
            fullest = sort_by_buckets(given, shift, n, ordered);
        const T* const values = spare.values;
        const Pairs<T> to = sorted;
        const Key column = (Key(1) << column_bits) - 1;
        each_vector<T>(m, [&, values, to](i64 j, int size) INLINED {
            look_ahead<2>(needed_next, j * sizeof(T));
            look_ahead<2>(x + m, j * sizeof(T));
            store(to.columns + j, convert<Int<T>>(load<Key, LANES<T>>(ordered + j) & column));
#pragma GCC unroll 16
            for (i64 k = j; k < j + size; ++k) to.values[k] = values[ordered[k] & column];
        });
        if (fullest > CROWDED) sort_crowds(0, m, n);
    }

    // Whether many of a network's keys share a place, where insertion would be slow. They have 8
    // bits for the column. +inf is in order already.
    bool is_crowded(const u32* ordered) const {
        for (i64 j = 0; j + CROWDED / 2 < m; j += CROWDED / 2)
            if (ordered[j] >> 8 == ordered[j + CROWDED / 2] >> 8 &&
                spare.values[ordered[j] & 255] < INF<T>)
                return true;
        return false;
    }

    // Nearly. Returns the size of the fullest bucket.
    template <class Key>
    INLINE u32 sort_by_buckets(const Key* given, int shift, i64 n, Key* ordered) {
        const u32 fullest = count(given, m, shift, n);
        u32* const next = starts;
#pragma GCC unroll 8
        for (i64 j = 0; j < m; ++j) ordered[next[given[j] >> shift]++] = given[j];
        store(ordered + m, splat(~Key(0)));
        store(ordered + m + LANES<Key>, splat(~Key(0)));
        for (int round = 0; round < CROWDED / 2; ++round) {
            swap_neighbours(ordered, m);
            if (swap_neighbours(ordered + 1, m - 1) <= m / 64) break;
        }
        return fullest;
    }

    // Values are scaled to a t in [0, 1]. They often crowd near 0, so their place is a mix of t,
    // its fourth root and its logarithm. Shifting a float's bits gives a rough version of either.
    template <class Key> void make_keys(const T* x, int place_bits, Key* key) {
        T* const values = spare.values;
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
        const T last = T((1 << place_bits) - 1), top = last * (1 - max(T(3) / T(m + 3), T(1e-5)));
        auto column = convert<Key>(lane_numbers<Int<T>>());
        for (i64 j = 0, size = m; j < size; j += LANES<T>, column += LANES<T>) {
            const Vector<T> v = load(values + j), scaled = (v - low) * scale;
            const Vector<T> t = min(scaled > 0 ? scaled : 0, splat(T(1)));
            const auto root = Vector<T>((Mask<T>(t) >> 2) + (one - one / 4));
            const auto log = Vector<T>((Mask<T>(t) >> (sizeof(T) == 8 ? 10 : 7)) + one) - 1;
            const Vector<T> mix =
                t * (T(0.55) * top) + root * (T(0.35) * top) + log * (T(0.1) * top);
            const auto place = convert<Key>(convert<i32>(v < INF<T> ? mix : last));
            store(key + j, place << (8 * sizeof(Key) - place_bits) | column);
        }
    }

    // Where each of n buckets starts, for the keys `>> shift`. Returns the size of the fullest.
    template <class Key> u32 count(const Key* key, i64 size, int shift, i64 n) {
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
        // Sorting a crowded bucket overwrites `starts`, so first note each one's end in `keys`.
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
    template <class Key> static INLINE i64 swap_neighbours(Key* key, i64 size) {
        const auto is_left = (lane_numbers<Key>() & 1) == 0;
        Vector<Key> moved = {};
        for (i64 j = 0; j < size; j += LANES<Key>) {
            const Vector<Key> v = load(key + j), other = shuffle<partner, 1>(v);
            const Vector<Key> ordered = is_left ? min(v, other) : max(v, other);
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
i64 bh_adjustment(In<T> x, PerRow<T> scales, PerRow<T> caps, i64 first, Out<T, 's', 'w'> floats,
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
