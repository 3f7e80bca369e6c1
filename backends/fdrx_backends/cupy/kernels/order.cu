// Sorting short rows, and what follows from a row's order.

// A bitonic sort (Batcher 1968) of a row, padded to `size`, a power of two. NaN counts as +inf, and
// ties go by column, so that the padding comes last.
extern "C" __global__ void sort_rows(TILED, const T* STRIDED(x), i64 size, i64 with_values,
                                     T* ordered, i64 with_order, i64* order) {
    DYNAMIC_SHARED(T, keys);
    unsigned short* columns = (unsigned short*)(keys + size);
    FOR_EACH_TILE {
        for (int i = threadIdx.x; i < size; i += blockDim.x) {
            const T value = i < m ? AT(x, tile.row, i) : HUGE_T;
            keys[i] = value == value ? value : HUGE_T;
            columns[i] = i;
        }
        __syncthreads();
        for (int run = 2; run <= size; run *= 2) for (int gap = run / 2; gap; gap /= 2) {
            for (int pair = threadIdx.x; pair < size / 2; pair += blockDim.x) {
                const int i = 2 * pair - (pair & (gap - 1)), j = i + gap;
                const T a = keys[i], b = keys[j];
                const unsigned short c = columns[i], d = columns[j];
                if ((b < a || (b == a && d < c)) != !(i & run)) continue;
                keys[i] = b, keys[j] = a, columns[i] = d, columns[j] = c;
            }
            __syncthreads();  // The step is done.
        }
        FOR_EACH_COLUMN {
            if (with_values) ordered[tile.row * m + column] = keys[column];
            if (with_order) order[tile.row * m + column] = columns[column];
        }
    }
}

// Gather in order, divide by rank, take minima from the right, and scatter back. Its passes are
// those of scan.cu, from the right.
extern "C" __global__ void lowest_ratio(TILED, const T* STRIDED(x), const i64* order,
                                        const T* STRIDED(scales), const T* STRIDED(caps), i64 final,
                                        T* minima, T* out) {
    __shared__ T cells[MAX_THREADS];
    FOR_EACH_TILE {
        const T scale = AT(scales, tile.row, 0), cap = AT(caps, tile.row, 0);
        T carry = final && tile.end < m ? minima[tile.number + 1] : 1;
        for (i64 top = tile.end; top > tile.first; top -= blockDim.x * ITEMS) {
            const i64 highest = top - threadIdx.x * ITEMS;
            T mine[ITEMS], lowest = carry;
            int columns[ITEMS];
#pragma unroll
            for (int i = 0; i < ITEMS; ++i) {
                const i64 rank = highest - i;
                if (rank <= tile.first) continue;
                columns[i] = order[tile.row * m + rank - 1];
                const T value = AT(x, tile.row, columns[i]);
                if (value <= cap) lowest = Min()(lowest, value == 0 ? 0 : value * scale / (T)rank);
                mine[i] = value == value ? lowest : value;
            }
            carry = join_block(lowest, cells, Min());
#pragma unroll
            for (int i = 0; i < ITEMS; ++i)
                if (final && highest - i > tile.first)
                    out[tile.row * m + columns[i]] =
                        threadIdx.x ? Min()(mine[i], cells[threadIdx.x - 1]) : mine[i];
        }
        if (!final && threadIdx.x == 0) minima[tile.number] = carry;
    }
}
