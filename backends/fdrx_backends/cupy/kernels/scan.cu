// Running minimum, maximum or sum: the launcher defines Join. A row of several tiles takes two
// passes. The first finds each tile's total, and the second starts from the totals before it.

extern "C" __global__ void scan(TILED, const T* STRIDED(x), i64 final, T* totals, T* STRIDED(out)) {
    TEAM_CELLS(T, cells);
    const Join join;
    FOR_EACH_TILE {
        bool carrying = final && tile.first > 0;
        T carry = carrying ? totals[tile.number - 1] : 0;
        for (i64 start = tile.first; start < tile.end; start += blockDim.x * ITEMS) {
            const i64 from = start + threadIdx.x * ITEMS;
            T mine[ITEMS];
#pragma unroll
            for (int i = 0; i < ITEMS; ++i) {
                // Padding comes only after a row's last column, so it reaches no result in use.
                mine[i] = from + i < tile.end ? AT(x, tile.row, from + i) : 0;
                if (i > 0) mine[i] = join(mine[i - 1], mine[i]);
                else if (carrying && threadIdx.x == 0) mine[i] = join(carry, mine[i]);
            }
            carry = join_team(mine[ITEMS - 1], cells, join);
            carrying = true;
#pragma unroll
            for (int i = 0; i < ITEMS; ++i)
                if (final && from + i < tile.end)
                    AT(out, tile.row, from + i) =
                        threadIdx.x ? join(cells[threadIdx.x - 1], mine[i]) : mine[i];
        }
        if (!final && threadIdx.x == 0) totals[tile.number] = carry;
    }
}
