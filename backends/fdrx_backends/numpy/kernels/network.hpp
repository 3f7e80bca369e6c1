// A bitonic sort (Batcher 1968) of so few keys that they stay in registers.
#pragma once

#include "vectors.hpp"

// Narrower vectors need too many steps.
constexpr i64 MOST_IN_A_NETWORK = LANES<u32> >= 8 ? 128 : 0;

// Key i meets key i ^ STEP, and the smaller goes to the left.
template <int STEP, int N> INLINE void exchange(Vector<u32> (&v)[N]) {
    constexpr int WITHIN = STEP % LANES<u32>, ACROSS = STEP / LANES<u32>;
#pragma GCC unroll 16
    for (int i = 0; i < N; ++i) {
        const Vector<u32> own = v[i], other = shuffle<partner, WITHIN>(v[i ^ ACROSS]);
        if (!ACROSS) {
            const auto is_left = lane_numbers<u32>() < (lane_numbers<u32>() ^ WITHIN);
            v[i] = is_left ? min(own, other) : max(own, other);
        } else if (i < (i ^ ACROSS)) {
            v[i] = min(own, other);
            v[i ^ ACROSS] = shuffle<partner, WITHIN>(max(own, other));
        }
    }
}

// Merges runs of SIZE / 2, starting with each one's mirror image; and then ever longer ones.
template <int SIZE, int GAP = SIZE / 2, int N> INLINE void merge(Vector<u32> (&v)[N]) {
    exchange<GAP == SIZE / 2 ? SIZE - 1 : GAP>(v);
    if constexpr (GAP > 1) merge<SIZE, GAP / 2>(v);
    else if constexpr (SIZE < N * LANES<u32>) merge<2 * SIZE>(v);
}

// It reads and writes up to the next power of two, and at least a vector.
template <int N = 1> void sort_by_network(const u32* keys, i64 m, u32* ordered) {
    constexpr int L = LANES<u32>;
    if constexpr (N * L < MOST_IN_A_NETWORK)
        if (m > N * L) return sort_by_network<2 * N>(keys, m, ordered);
    Vector<u32> v[N];
#pragma GCC unroll 16
    for (int i = 0; i < N; ++i)
        v[i] = lane_numbers<i32>() < i32(m - i * L) ? load(keys + i * L) : splat(~u32(0));
    merge<2>(v);
#pragma GCC unroll 16
    for (int i = 0; i < N; ++i) store(ordered + i * L, v[i]);
}
