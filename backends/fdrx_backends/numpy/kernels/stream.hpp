// The random stream that threefry.py defines.
#pragma once

#include "binding.hpp"

using Words = Vector<u32>;
using Key = In<i32, '1', '*'>;

struct Block {
    Words high, low;
};

template <int... BITS> INLINE void rounds(Words& a, Words& b) {
    ((a += b, b = (b << BITS | b >> (32 - BITS)) ^ a), ...);
}

// Encrypts the counters (id, first), (id, first + 1) and so on.
INLINE Block threefry(const i32* key, i64 id, i64 first) {
    const u32 keys[] = {u32(key[0]), u32(key[1]), u32(key[0] ^ key[1] ^ 0x1BD11BDA)};
    Words a = splat(u32(id) + keys[0]), b = lane_numbers<u32>() + (u32(first) + keys[1]);
#pragma GCC unroll 5
    for (u32 group = 1; group <= 5; ++group) {
        group % 2 ? rounds<13, 15, 26, 6>(a, b) : rounds<17, 29, 16, 24>(a, b);
        a += keys[group % 3];
        b += keys[(group + 1) % 3] + group;
    }
    return {a, b};
}

// Each round waits for the one before, so this many blocks are encrypted side by side.
constexpr i64 RUN = 2 * LANES<u32>;

// The words of the counters from `first` on: `size` of them, rounded up to a whole RUN.
INLINE void fill_words(const i32* key, i64 id, i64 first, i64 size, u32* high, u32* low) {
    for (i64 j = 0; j < size; j += RUN) {
        const Block a = threefry(key, id, first + j), b = threefry(key, id, first + j + RUN / 2);
        store(high + j, a.high), store(high + j + RUN / 2, b.high);
        store(low + j, a.low), store(low + j + RUN / 2, b.low);
    }
}

// Words as floats, rounded once. Only signed integers convert quickly everywhere.
template <class T> INLINE Vector<T> as_floats(const u32* words) {
    const auto v = load<u32, LANES<T>>(words);
    using Signed = Vector<i32, LANES<T>>;
    if constexpr (sizeof(T) == 8) return convert<T>(Signed(v ^ 0x80000000u)) + 0x1p31;
    else return convert<T>(Signed(v >> 16)) * 0x1p16f + convert<T>(Signed(v & 0xFFFF));
}

template <class T> i64 uniform(Out<T> out, Key key, In<i64, '1', 'n'> ids) {
    if (key.columns != 2) return BAD_SIZE;
    constexpr i64 STEP = 256;
    constexpr T BELOW_ONE = sizeof(T) == 8 ? 1 - 0x1p-53 : 1 - 0x1p-24;
    u32 high[STEP], low[STEP];
    for (i64 i = 0; i < out.rows; ++i)
        for (i64 first = 0; first < out.columns; first += STEP) {
            const i64 size = min(STEP, out.columns - first);
            T* const target = out[i] + first;
            fill_words(key.data, ids.data[i], first, size, high, low);
            each_vector<T>(size, [&](i64 j, int n) INLINED {
                const Vector<T> fine = (as_floats<T>(low + j) + T(0.5)) * T(0x1p-64);
                store(target + j, n,
                      min(as_floats<T>(high + j) * T(0x1p-32) + fine, splat(BELOW_ONE)));
            });
        }
    return 0;
}

// Two rows of words, with room for `pairs`.
using WordScratch = Out<u32, '*', '*'>;
INLINE bool has_room(WordScratch words, i64 pairs) {
    return words.rows == 2 && words.columns >= pairs + RUN;
}

// `out` has all the rows of `x` for the first id, then for the second, and so on.
template <class T>
i64 resample(In<T> x, Key key, In<i64, '1', '*'> ids, PerRow<i64> sizes, i64 block,
             WordScratch words, Out<T, '*', 'm'> out) {
    if (key.columns != 2 || block < 1 || out.rows != ids.columns * x.rows) return BAD_SIZE;
    const i64 pairs = (x.columns + 2 * block - 1) / (2 * block);
    if (!has_room(words, pairs) || x.columns > INT32_MAX) return BAD_SIZE;
    const u32 *high = words[0], *low = words[1];
    for (i64 draw = 0; draw < ids.columns; ++draw) {
        fill_words(key.data, ids.data[draw], 0, pairs, words[0], words[1]);
        for (i64 i = 0; i < x.rows; ++i) {
            const i64 n = *sizes[i], starts = max<i64>(n - block + 1, 1);
            if (n < 0 || n > x.columns) return BAD_INDEX;
            const T* row = x[i];
            T* const target = out[draw * x.rows + i];
            i64 run = 0;
            for (; block == 1 && run + 2 <= n; run += 2) {
                target[run] = row[high[run >> 1] * starts >> 32];
                target[run + 1] = row[low[run >> 1] * starts >> 32];
            }
            for (; run * block < n; ++run) {
                const T* from = row + (words[run % 2][run / 2] * starts >> 32);
                for (i64 j = 0; j < min(block, n - run * block); ++j)
                    target[run * block + j] = from[j];
            }
            for (i64 j = n; j < x.columns; ++j) target[j] = NOT_A_NUMBER<T>;
        }
    }
    return 0;
}

// A position is below h exactly if its word is below h 2^32 / m, so none needs computing.
template <class T>
i64 count_resampled(In<T, 'n', 'k'> heads, Key key, In<i64, '1', '*'> ids, PerRow<i64> sizes,
                    i64 width, WordScratch words, Out<i64, '*', 'k'> out) {
    if (key.columns != 2 || out.rows != ids.columns * heads.rows) return BAD_SIZE;
    if (width < 0 || width > INT32_MAX || !has_room(words, (width + 1) / 2)) return BAD_SIZE;
    for (i64 draw = 0; draw < ids.columns; ++draw) {
        fill_words(key.data, ids.data[draw], 0, (width + 1) / 2, words[0], words[1]);
        for (i64 i = 0; i < heads.rows; ++i)
            for (i64 k = 0; k < heads.columns; ++k) {
                const i64 m = *sizes[i], head = min(heads[i][k], m);
                if (m < 0 || m > width) return BAD_INDEX;
                const u32 last = head > 0 ? ((head << 32) - 1) / m : 0;
                Mask<u32> above = {};
                for (int half = 0; half < 2; ++half)
                    each_vector<u32>((m + 1 - half) / 2, [&](i64 j, int n) INLINED {
                        above = load(words[half] + j, n, 0u) > last ? above + 1 : above;
                    });
                out[draw * heads.rows + i][k] = head > 0 ? m - reduce(above, plus) : 0;
            }
    }
    return 0;
}
