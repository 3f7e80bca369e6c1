// The random stream that threefry.py defines.

struct Words { unsigned high, low; };

__device__ inline Words encrypt(const unsigned* key, i64 id, i64 column) {
    const int rotations[2][4] = {{13, 15, 26, 6}, {17, 29, 16, 24}};
    const unsigned keys[3] = {key[0], key[1], key[0] ^ key[1] ^ 0x1BD11BDAu};
    unsigned a = (unsigned)id + keys[0], b = (unsigned)column + keys[1];
#pragma unroll
    for (int group = 1; group <= 5; ++group) {
#pragma unroll
        for (int i = 0; i < 4; ++i) {
            const int bits = rotations[(group - 1) % 2][i];
            a += b;
            b = (b << bits | b >> (32 - bits)) ^ a;
        }
        a += keys[group % 3];
        b += keys[(group + 1) % 3] + group;
    }
    return {a, b};
}

extern "C" __global__ void uniform(TILED, const unsigned* key, const i64* ids, T below_one, T* out) {
    const T word = (T)(1.0 / 4294967296.0);
    FOR_EACH_TILE FOR_EACH_COLUMN {
        const Words words = encrypt(key, ids[tile.row], column);
        const T u = (T)words.high * word + ((T)words.low + (T)0.5) * word * word;
        out[tile.row * m + column] = u < 1 ? u : below_one;
    }
}

// A row here is one resample of one of `n_sources` rows, and a column is two of its draws.
extern "C" __global__ void count_resampled(TILED, const unsigned* key, const i64* ids,
                                           i64 n_sources, const i64* STRIDED(sizes),
                                           const i64* STRIDED(heads), i64 n_heads, u64* counts) {
    FOR_EACH_TILE {
        const i64 id = ids[tile.row / n_sources], source = tile.row % n_sources;
        const i64 size = AT(sizes, source, 0);
        count_tile<int>(
            tile, span >= m, n_heads, [&](i64 j) { return (int)AT(heads, source, j) - 1; },
            [&](i64 column, auto tally) {
                const Words words = encrypt(key, id, column);
                if (2 * column < size) tally((u64)words.high * size >> 32);
                if (2 * column + 1 < size) tally((u64)words.low * size >> 32);
            },
            counts);
    }
}
