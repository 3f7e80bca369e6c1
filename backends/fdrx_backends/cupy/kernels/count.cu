// One pass that reduces each row to a few numbers.

extern "C" __global__ void count(TILED, const T* STRIDED(x), const T* STRIDED(limits),
                                 i64 n_limits, u64* counts) {
    FOR_EACH_TILE count_tile<T>(
        tile, span >= m, n_limits, [&](i64 j) { return AT(limits, tile.row, j); },
        [&](i64 column, auto tally) { tally(AT(x, tile.row, column)); }, counts);
}

extern "C" __global__ void count_and_check(TILED, const T* STRIDED(x), T low, T high, u64* present,
                                           bool* outside) {
    TEAM_CELLS(int, cells);
    FOR_EACH_TILE {
        int seen = 0, wrong = 0;
        FOR_EACH_COLUMN {
            const T value = AT(x, tile.row, column);
            seen += value == value;
            wrong |= value < low || value > high;
        }
        seen = join_team(seen, cells, Sum());
        wrong = join_team(wrong, cells, Max());
        if (threadIdx.x > 0) continue;
        contribute(&present[tile.row], seen, span >= m);
        if (wrong || span >= m) outside[tile.row] = wrong;
    }
}

// Each tile's largest value that is at most its row's limit.
extern "C" __global__ void largest(TILED, const T* STRIDED(x), const T* STRIDED(limits), T* out) {
    TEAM_CELLS(T, cells);
    FOR_EACH_TILE {
        const T limit = AT(limits, tile.row, 0);
        T best = -HUGE_T;
        FOR_EACH_COLUMN {
            const T value = AT(x, tile.row, column);
            if (value <= limit && value > best) best = value;
        }
        best = join_team(best, cells, Max());
        if (threadIdx.x == 0) out[tile.number] = best;
    }
}
