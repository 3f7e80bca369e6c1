// The random stream that threefry.py defines.
#pragma once

#include "binding.hpp"

using Words = Vector<u32>;
using Key = In<i32, '1', '*'>;

struct Block {
    Words high, low;
};

constexpr int rotated_byte(int lane, int step, int) {
    return lane - lane % 4 + (lane + 4 - step) % 4;
}

template <int BITS> INLINE Words rotated(Words v) {
#ifdef FDRX_AVX2  // AVX2 has no rotation, but one shuffle rotates by whole bytes.
    if constexpr (BITS % 8 == 0) return Words(shuffle<rotated_byte, BITS / 8>(Vector<u8>(v)));
#endif
    return v << BITS | v >> (32 - BITS);
}

template <int... BITS> INLINE void rounds(Words& a, Words& b) {
    ((a += b, b = rotated<BITS>(b) ^ a), ...);
}

// Encrypts the counter (id, column) of each lane.
INLINE Block threefry(const i32* key, Words ids, Words columns) {
    const u32 keys[] = {u32(key[0]), u32(key[1]), u32(key[0] ^ key[1] ^ 0x1BD11BDA)};
    Words a = ids + keys[0], b = columns + keys[1];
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

// Writes `size` counters of one id, from the column `first` on, rounded up to a whole vector.
INLINE void fill_counters(i64 id, i64 first, i64 size, u32* ids, u32* columns) {
    for (i64 j = 0; j < size; j += LANES<u32>) {
        store(ids + j, splat(u32(id)));
        store(columns + j, lane_numbers<u32>() + u32(first + j));
    }
}

// Turns `size` counters, rounded up to a whole RUN, into their words.
INLINE void encrypt(const i32* given_key, i64 size, u32* high, u32* low) {
    // No store can alias a local copy, so it stays in registers.
    const i32 key[] = {given_key[0], given_key[1]};
    for (i64 j = 0, k = RUN / 2; j < size; j += RUN, k += RUN) {
        const Block a = threefry(key, load(high + j), load(low + j));
        const Block b = threefry(key, load(high + k), load(low + k));
        store(high + j, a.high), store(high + k, b.high);
        store(low + j, a.low), store(low + k, b.low);
    }
}

INLINE void fill_words(const i32* key, i64 id, i64 size, u32* high, u32* low) {
    fill_counters(id, 0, size, high, low);
    encrypt(key, size, high, low);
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
    u32 high[STEP + RUN] = {}, low[STEP + RUN] = {};
    // A step runs on from one row into the next, so that short rows waste no lanes.
    const i64 total = out.rows * out.columns;
    for (i64 start = 0, row = 0, column = 0; start < total; start += STEP) {
        const i64 size = min(STEP, total - start);
        for (i64 filled = 0; filled < size;) {
            const i64 part = min(size - filled, out.columns - column);
            fill_counters(ids.data[row], column, part, high + filled, low + filled);
            filled += part;
            if ((column += part) == out.columns) ++row, column = 0;
        }
        encrypt(key.data, size, high, low);
        each_vector<T>(size, [&](i64 j, int n) INLINED {
            const Vector<T> fine = (as_floats<T>(low + j) + T(0.5)) * T(0x1p-64);
            const Vector<T> u = as_floats<T>(high + j) * T(0x1p-32) + fine;
            store(out.data + start + j, n, min(u, splat(BELOW_ONE)));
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
        fill_words(key.data, ids.data[draw], pairs, words[0], words[1]);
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
        fill_words(key.data, ids.data[draw], (width + 1) / 2, words[0], words[1]);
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
