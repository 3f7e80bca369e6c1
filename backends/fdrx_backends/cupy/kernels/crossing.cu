// The step-up count without a sort: bin each value by the first k at which it is under the line,
// take a running sum of the bins, and find the last k whose sum reaches k.

// That k, or 0 if there is none.
__device__ inline int first_rank(T value, T slope, T cap, int m) {
    if (!(value <= cap && value <= slope * (T)m)) return 0;
    // The quotient is only a guess; the comparisons are those of the portable primitive.
    const T guess = value / slope;
    int k = guess > 1 ? (guess < (T)m ? (int)guess : m) : 1;
    while (k > 1 && value <= slope * (T)(k - 1)) --k;
    while (k < m && value > slope * (T)k) ++k;
    return k;
}

// A short row is one tile. Its bins have 16 bits each, and stay in shared memory.
extern "C" __global__ void cross_rows(TILED, const T* STRIDED(x), const T* STRIDED(slopes),
                                      const T* STRIDED(caps), i64 n_lines, i64* counts, T* values,
                                      i64 marked, bool* marks) {
    TEAM_MEMORY(unsigned, bins, m * 2);
    TEAM_CELLS(int, sums);
    TEAM_CELLS(T, maxima);
    const int me = threadIdx.x, share = (m + blockDim.x - 1) / blockDim.x;
    const int from = me * share, to = Min()(from + share, (int)m);
    FOR_EACH_TILE for (i64 line = 0; line < n_lines; ++line) {
        const T slope = AT(slopes, tile.row, line), cap = AT(caps, tile.row, line);
        for (int i = me; 2 * i < m; i += blockDim.x) bins[i] = 0;
        sync_team();
        FOR_EACH_COLUMN {
            const int i = first_rank(AT(x, tile.row, column), slope, cap, m) - 1;
            if (i >= 0) atomicAdd(&bins[i / 2], 1u << i % 2 * 16);
        }
        sync_team();  // Wait until every thread has added its values.

        int mine = 0, last = 0;
        for (int i = from; i < to; ++i) mine += bins[i / 2] >> i % 2 * 16 & 0xFFFF;
        scan_team(mine, sums, Sum());
        for (int i = from, below = sums[me] - mine; i < to; ++i) {
            below += bins[i / 2] >> i % 2 * 16 & 0xFFFF;
            if (below > i) last = i + 1;
        }
        last = join_team(last, sums, Max());

        const T limit = Min()(slope * (T)last, cap);
        T best = -HUGE_T;
        if (last) FOR_EACH_COLUMN {
            const T value = AT(x, tile.row, column);
            if (value <= limit && value > best) best = value;
        }
        best = join_team(best, maxima, Max());
        if (me == 0) {
            counts[tile.row * n_lines + line] = last;
            values[tile.row * n_lines + line] = best;
        }
        if (marked) FOR_EACH_COLUMN marks[tile.row * m + column] = AT(x, tile.row, column) <= best;
    }
}

// A long row's bins are in device memory, and are summed between these two kernels.
extern "C" __global__ void fill_bins(TILED, const T* STRIDED(x), const T* STRIDED(slopes),
                                     const T* STRIDED(caps), int* bins) {
    FOR_EACH_TILE {
        const T slope = AT(slopes, tile.row, 0), cap = AT(caps, tile.row, 0);
        FOR_EACH_COLUMN {
            const int k = first_rank(AT(x, tile.row, column), slope, cap, m);
            if (k) atomicAdd(&bins[tile.row * m + k - 1], 1);
        }
    }
}

extern "C" __global__ void last_reached(TILED, const int* sums, int* last) {
    TEAM_CELLS(int, cells);
    FOR_EACH_TILE {
        int mine = 0;
        FOR_EACH_COLUMN if (sums[tile.row * m + column] > column) mine = (int)column + 1;
        mine = join_team(mine, cells, Max());
        if (threadIdx.x == 0 && mine) atomicMax(&last[tile.row], mine);
    }
}
