// A bitonic sort (Batcher 1968) of each row, in shared memory. It is stable, and puts NaN last.
//
// Each merge starts by pairing a run with its mirror image, so every exchange moves the larger value
// to the right. The padding up to a power of two would then never move, and needs no memory.

// NaN is sorted as +inf, with this added to its column so that it loses ties.
constexpr int MISSING = 1 << 15;

extern "C" __global__ void __launch_bounds__(1024)
sort_rows(TILED, const T* STRIDED(x), i64 with_values, T* ordered, i64 with_order, i64* order) {
    TEAM_MEMORY(T, keys, m * (sizeof(T) + 2));
    unsigned short* columns = (unsigned short*)(keys + m);
    const int size = m;  // Columns of 64 bits would take registers, and make some compilers spill.
    FOR_EACH_TILE {
        for (int column = threadIdx.x; column < size; column += blockDim.x) {
            const T value = AT(x, tile.row, column);
            keys[column] = value == value ? value : HUGE_T;
            columns[column] = value == value ? column : column + MISSING;
        }
        sync_team();
        for (int run = 2; run < 2 * size; run *= 2) for (int gap = run / 2; gap; gap /= 2) {
            for (int pair = threadIdx.x;; pair += blockDim.x) {
                const int i = 2 * pair - (pair & (gap - 1));
                const int j = 2 * gap == run ? i ^ (run - 1) : i + gap;
                if (i >= size) break;
                if (j >= size) continue;
                const T a = keys[i], b = keys[j];
                const unsigned short c = columns[i], d = columns[j];
                if (b < a || (b == a && d < c))
                    keys[i] = b, keys[j] = a, columns[i] = d, columns[j] = c;
            }
            sync_team();  // The next step reads what this one wrote.
        }
        for (int column = threadIdx.x; column < size; column += blockDim.x) {
            if (with_values) ordered[tile.row * m + column] = keys[column];
            if (with_order) order[tile.row * m + column] = columns[column] % MISSING;
        }
    }
}
