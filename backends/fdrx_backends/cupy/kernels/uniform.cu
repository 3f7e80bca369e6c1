// The random stream that threefry.py defines.

extern "C" __global__ void uniform(const unsigned* key, const i64* ids, i64 n, i64 m, T below_one,
                                   T* out) {
    const int rotations[2][4] = {{13, 15, 26, 6}, {17, 29, 16, 24}};
    const unsigned keys[3] = {key[0], key[1], key[0] ^ key[1] ^ 0x1BD11BDAu};
    const T word = (T)(1.0 / 4294967296.0);
    FOR_EACH_TILE(n, m) FOR_EACH_COLUMN(m) {
        unsigned a = (unsigned)ids[row] + keys[0], b = (unsigned)column + keys[1];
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
        const T u = (T)a * word + ((T)b + (T)0.5) * word * word;
        out[row * m + column] = u < 1 ? u : below_one;
    }
}
