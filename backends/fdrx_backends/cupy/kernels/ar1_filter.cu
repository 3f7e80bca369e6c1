// y[0] = x[0], and y[i] = factor·y[i − 1] + gain·x[i]. Its passes are those of scan.cu.

// What a run of columns makes of the y before it: weight·y + value.
struct Run { T weight, value; };

extern "C" __global__ void ar1_filter(TILED, const T* STRIDED(x), T factor, T gain, i64 final,
                                      T* totals, T* out) {
    TEAM_CELLS(Run, cells);
    const auto then = [](Run a, Run b) { return Run{a.weight * b.weight, b.weight * a.value + b.value}; };
    FOR_EACH_TILE {
        Run carry = {1, final && tile.first > 0 ? totals[tile.number - 1] : 0};
        for (i64 start = tile.first; start < tile.end; start += blockDim.x * ITEMS) {
            const i64 from = start + threadIdx.x * ITEMS;
            T terms[ITEMS];
            Run mine = {1, 0};
#pragma unroll
            for (int i = 0; i < ITEMS; ++i) {
                terms[i] = from + i < tile.end ? AT(x, tile.row, from + i) * (from + i ? gain : 1) : 0;
                mine = then(mine, Run{factor, terms[i]});
            }
            const Run all = join_team(mine, cells, then);
            T y = threadIdx.x ? then(carry, cells[threadIdx.x - 1]).value : carry.value;
#pragma unroll
            for (int i = 0; i < ITEMS; ++i) {
                y = factor * y + terms[i];
                if (final && from + i < tile.end) out[tile.row * m + from + i] = y;
            }
            carry = then(carry, all);
        }
        if (!final && threadIdx.x == 0) totals[tile.number] = carry.value;
    }
}
