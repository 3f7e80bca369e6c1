// What follows from a row's order.

// Gather in order, divide by rank, take minima from the right, and scatter back. Its passes are
// those of scan.cu, from the right.
extern "C" __global__ void bh_adjustment(TILED, const T* STRIDED(x), const i64* order,
                                         const T* STRIDED(scales), const T* STRIDED(caps),
                                         i64 final, T* minima, T* out) {
    TEAM_CELLS(T, cells);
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
            carry = join_team(lowest, cells, Min());
#pragma unroll
            for (int i = 0; i < ITEMS; ++i)
                if (final && highest - i > tile.first)
                    out[tile.row * m + columns[i]] =
                        threadIdx.x ? Min()(mine[i], cells[threadIdx.x - 1]) : mine[i];
        }
        if (!final && threadIdx.x == 0) minima[tile.number] = carry;
    }
}
