// Totals of long rows, in integers. Each tile adds its share to results that start as zero.

__device__ inline double power_of_two(int exponent) {
    return __longlong_as_double((i64)(exponent + 1023) << 52);
}

// A thread holds all its values of a tile at once. They are split into digits, from the highest.
extern "C" __global__ void exact_sums(TILED, const double* STRIDED(x), i64 places, u64* sums) {
    TEAM_CELLS(i64, cells);
    FOR_EACH_TILE {
        double rest[ITEMS];
        i64 exponent = 0;
#pragma unroll
        for (int i = 0; i < ITEMS; ++i) {
            const i64 column = tile.first + i * blockDim.x + threadIdx.x;
            rest[i] = column < tile.end ? AT(x, tile.row, column) : 0;
            exponent = Max()(exponent, __double_as_longlong(rest[i]) >> 52 & 0x7FF);
        }
        exponent = Min()(join_team(exponent, cells, Max()) - 1023, (i64)1023);
        for (int digit = exponent >> 5; digit >= -places; --digit) {
            i64 mine = 0;
#pragma unroll
            for (int i = 0; i < ITEMS; ++i) {
                const double whole = trunc(rest[i] * power_of_two(-32 * digit));
                rest[i] -= whole * power_of_two(32 * digit);
                mine += (i64)whole;
            }
            mine = join_team(mine, cells, Sum());
            if (threadIdx.x == 0 && mine)
                atomicAdd(&sums[tile.row * (places + 32) + places + digit], (u64)mine);
        }
    }
}

extern "C" __global__ void histogram(TILED, const i64* STRIDED(x), i64 n_bins, u64* counts) {
    TEAM_MEMORY(int, bins, n_bins * sizeof(int));
    FOR_EACH_TILE {
        for (int i = threadIdx.x; i < n_bins; i += blockDim.x) bins[i] = 0;
        sync_team();
        FOR_EACH_COLUMN {
            const u64 bin = AT(x, tile.row, column);
            if (bin < (u64)n_bins) atomicAdd(&bins[bin], 1);
        }
        sync_team();
        for (int i = threadIdx.x; i < n_bins; i += blockDim.x)
            contribute(&counts[tile.row * n_bins + i], bins[i], false);
    }
}
