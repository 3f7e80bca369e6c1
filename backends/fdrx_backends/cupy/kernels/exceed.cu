// The results of `exceedances`. A job is a tile of columns in a band of `depth` rows of a matrix, so
// that a thread can keep its columns' counts in registers. With several tiles there are two passes,
// and the first finds each tile's maximum in each row.

extern "C" __global__ void exceed(TILED, const T* x, i64 n_rows, i64 depth, i64 absolute,
                                  const T* limits, i64 final, T* maxima, u64* counts) {
    TEAM_CELLS(T, cells);
    const i64 bands = (n_rows + depth - 1) / depth, tiles = (m + span - 1) / span;
    FOR_EACH_TILE {
        const i64 matrix = tile.row / bands, top = tile.row % bands * depth;
        const i64 from = tile.first + threadIdx.x * ITEMS;
        const T* bounds = limits + matrix * m;
        u64* out = counts + matrix * 4 * m;
        int present[ITEMS] = {}, reached[ITEMS] = {}, overtaken[ITEMS] = {};
        for (i64 row = top; row < top + depth && row < n_rows; ++row) {
            const i64 line = matrix * n_rows + row, place = line * tiles + tile.first / span;
            T mine[ITEMS], best = final && tile.first > 0 ? maxima[place - 1] : -HUGE_T;
#pragma unroll
            for (int i = 0; i < ITEMS; ++i) {
                if (from + i >= tile.end) continue;
                T value = x[line * m + from + i];
                if (absolute && value < 0) value = -value;
                mine[i] = best = Max()(best, value);
                if (!final || value != value) continue;
                ++present[i];
                reached[i] += value >= bounds[from + i];
                int low = 0;  // Bisect for the number of limits that it reaches.
                for (int high = m; low < high;) {
                    const int middle = low + (high - low) / 2;
                    if (bounds[middle] <= value) low = middle + 1;
                    else high = middle;
                }
                if (low) atomicAdd(&out[3 * m + low - 1], (u64)1);
            }
            best = join_team(best, cells, Max());
            if ((!final || tiles == 1) && threadIdx.x == 0) maxima[place] = best;
            const T before = threadIdx.x ? cells[threadIdx.x - 1] : -HUGE_T;
#pragma unroll
            for (int i = 0; i < ITEMS; ++i)
                if (from + i < tile.end) overtaken[i] += Max()(before, mine[i]) >= bounds[from + i];
        }
#pragma unroll
        for (int i = 0; i < ITEMS; ++i) {
            if (!final || from + i >= tile.end) continue;
            contribute(&out[from + i], present[i], false);
            contribute(&out[m + from + i], reached[i], false);
            contribute(&out[2 * m + from + i], overtaken[i], false);
        }
    }
}
