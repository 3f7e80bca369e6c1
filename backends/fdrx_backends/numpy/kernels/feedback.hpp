// Limits that rise after each value that passes, and then decay.
//
// What the earlier passes add is worked out for a block of the clock's readings at a time. The
// blocks and the order of each sum do not depend on the row's length, so no limit does.
#pragma once

#include "binding.hpp"

constexpr i64 READINGS = 512, PASSES_IN_CACHE = 256;
// `decay` has so many values to spare.
constexpr i64 DECAY_PADDING = 64;

struct Passes {
    i64* reading;
    double* weight;
    i64 size;
};

// What the passes add at `size` readings from `start`, or a few more.
static void add_earlier(Passes passes, const double* decay, i64 start, i64 size, double* sums) {
    constexpr int VECTORS = 8, TILE = VECTORS * LANES<double>;
    static_assert(READINGS % TILE == 0 && TILE <= DECAY_PADDING);
    for (i64 first = 0; first < passes.size; first += PASSES_IN_CACHE) {
        const i64 last = min(first + PASSES_IN_CACHE, passes.size);
        for (i64 tile = 0; tile < size; tile += TILE) {
            Vector<double> held[VECTORS];
            memcpy(held, sums + tile, sizeof held);
            for (i64 j = first; j < last; ++j) {
                const double* from = decay + (start + tile - passes.reading[j]);
#pragma GCC unroll 8
                for (int k = 0; k < VECTORS; ++k)
                    held[k] += passes.weight[j] * load(from + k * LANES<double>);
            }
            memcpy(sums + tile, held, sizeof held);
        }
    }
}

// `terms` holds the start, the weight of the first pass, and the cap.
template <class T>
i64 running_limits(In<T> x, In<i64, 'n', 'k'> clock, In<T, 'n', 'k'> gain,
                   In<double, 'n', '*'> decay, In<T, 'n', '*'> terms, Scratch<i64> readings,
                   Scratch<double> weights, Out<T, 'n', 'k'> out) {
    const i64 n = x.columns;
    if (clock.columns != n + 1 || decay.columns < n + 1 + DECAY_PADDING || terms.columns != 3 ||
        min(readings.columns, weights.columns) < n + 1)
        return BAD_SIZE;
    for (i64 i = 0; i < x.rows; ++i) {
        const i64* now = clock[i];
        for (i64 t = 0; t <= n; ++t)
            if (now[t] < (t ? now[t - 1] : 0) || now[t] > t) return BAD_INDEX;
        Passes passes{readings.data, weights.data, 0};
        double sums[READINGS], weight = terms[i][0], next_weight = terms[i][1];
        i64 start = -READINGS, size = 0;
        for (i64 t = 0; t <= n; ++t) {
            if (now[t] >= start + READINGS) {
                start = now[t] - now[t] % READINGS;
                size = min(READINGS, now[n] + 1 - start);
                memset(sums, 0, sizeof sums);
                add_earlier(passes, decay[i], start, size, sums);
            }
            double* here = sums + (now[t] - start);
            if (weight != 0) {
                each_vector<double>(sums + size - here, [&](i64 j, int lanes) INLINED {
                    const auto added = weight * load(decay[i] + j, lanes, 0.0);
                    store(here + j, lanes, load(here + j, lanes, 0.0) + added);
                });
                if (!passes.size || passes.reading[passes.size - 1] != now[t]) {
                    passes.reading[passes.size] = now[t];
                    passes.weight[passes.size++] = 0;
                }
                passes.weight[passes.size - 1] += weight;
            }
            out[i][t] = min(T(gain[i][t] * *here), terms[i][2]);
            weight = 0;
            if (t < n && x[i][t] <= out[i][t]) weight = next_weight, next_weight = 1;
        }
    }
    return 0;
}
