// Dividing values by weights.
#pragma once

#include "binding.hpp"

// Weights over the heaviest, with 0 for a missing value; and the faults of each row's weights.
template <class T>
i64 relative_weights(In<T> x, In<T> weights, Out<T> out, Out<bool, 'n', '1'> broken,
                     Out<bool, 'n', '1'> weightless) {
    for (i64 i = 0; i < x.rows; ++i) {
        T* const row = out[i];
        Vector<T> most = {};
        Mask<T> faults = {};
        each_vector<T>(x.columns, [&](i64 j, int n) INLINED {
            const Vector<T> v = load(x[i] + j, n, T(0));
            const Vector<T> w = v == v ? load(weights[i] + j, n, T(0)) : 0;
            store(row + j, n, w);
            most = max(most, w);
            faults = w >= 0 && w < INF<T> ? faults : 1;
        });
        const T heaviest = reduce(most, greater);
        *broken[i] = reduce(faults, plus);
        *weightless[i] = heaviest == 0;
        if (heaviest > 0)
            each_vector<T>(x.columns, [&](i64 j, int n) INLINED {
                store(row + j, n, load(row + j, n, T(0)) / heaviest);
            });
    }
    return 0;
}

// min(x / (w * scale), 1), or 1 where w is 0.
template <class T> i64 divide_by_weights(In<T> x, In<T> weights, PerRow<T> scale, Out<T> out) {
    for (i64 i = 0; i < x.rows; ++i)
        each_vector<T>(x.columns, [&](i64 j, int n) INLINED {
            look_ahead(x[i] + j);
            const Vector<T> v = load(x[i] + j, n, T(0)), w = load(weights[i] + j, n, T(1));
            const Vector<T> ratio = v / (w * *scale[i]);
            store(out[i] + j, n, v != v ? v : ratio < 1 && w > 0 ? ratio : 1);
        });
    return 0;
}
