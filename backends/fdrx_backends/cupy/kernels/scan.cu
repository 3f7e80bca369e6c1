// Running minimum, maximum or sum: the launcher defines COMBINE(a, b). Each tile is scanned on its
// own, then the tiles' totals are scanned, and then carried into the tiles that follow.

extern "C" __global__ void scan_tiles(const T* STRIDED(x), i64 n, i64 m, T* STRIDED(out),
                                      T* totals) {
    __shared__ T values[MAX_THREADS * ITEMS];
    __shared__ T partial[MAX_THREADS];
    const int me = threadIdx.x;
    FOR_EACH_TILE(n, m) {
        const i64 first = tile * tile_width;
        // Padding comes after the last column, so it reaches no result that is used.
        for (int i = me; i < tile_width; i += blockDim.x)
            values[i] = first + i < m ? AT(x, row, first + i) : (T)0;
        __syncthreads();
        T* mine = values + me * ITEMS;
        for (int i = 1; i < ITEMS; ++i) mine[i] = COMBINE(mine[i - 1], mine[i]);
        partial[me] = mine[ITEMS - 1];
        __syncthreads();
        for (int reach = 1; reach < (int)blockDim.x; reach *= 2) {
            const T joined = me >= reach ? COMBINE(partial[me - reach], partial[me]) : partial[me];
            __syncthreads();
            partial[me] = joined;
            __syncthreads();
        }
        if (me > 0)
            for (int i = 0; i < ITEMS; ++i) mine[i] = COMBINE(partial[me - 1], mine[i]);
        __syncthreads();
        FOR_EACH_COLUMN(m) AT(out, row, column) = values[column - first];
        if (me == 0) totals[job] = values[tile_width - 1];
        __syncthreads();
    }
}

extern "C" __global__ void carry(const T* totals, i64 n, i64 m, T* STRIDED(out)) {
    FOR_EACH_TILE(n, m) {
        if (tile == 0) continue;
        const T before = totals[job - 1];
        FOR_EACH_COLUMN(m) AT(out, row, column) = COMBINE(before, AT(out, row, column));
    }
}
