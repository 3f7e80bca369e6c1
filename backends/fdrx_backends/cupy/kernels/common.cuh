// Shared by every kernel. The launcher defines the element type T, ITEMS and MAX_THREADS.
//
// A matrix of n rows and m columns is cut into tiles of `span` columns, and teams of blockDim.x
// threads take tiles in turn. So many short rows and a few long ones both fill the device. A team is
// a whole block, or else one warp of a block that blockDim.y teams share. Strides count elements and
// may be negative; all offsets are 64-bit.

typedef long long i64;
typedef unsigned long long u64;

#define TILED i64 n, i64 m, i64 span
#define STRIDED(x) x, i64 x##_down, i64 x##_across
#define AT(x, row, column) x[(row) * x##_down + (column) * x##_across]
#define HUGE_T ((T)__longlong_as_double(0x7FF0000000000000LL))
#ifndef DYNAMIC_SHARED
#define DYNAMIC_SHARED(type, name) extern __shared__ type name[]
#endif

// A cell of shared memory for each thread of the team.
#define TEAM_CELLS(type, name)                    \
    __shared__ type name##_of_block[MAX_THREADS]; \
    type* const name = name##_of_block + threadIdx.y * blockDim.x

// The team's part of the shared memory that the launch asked for.
#define TEAM_MEMORY(type, name, bytes)    \
    DYNAMIC_SHARED(u64, name##_of_block); \
    type* const name = (type*)(name##_of_block + threadIdx.y * (((bytes) + 7) / 8))

__device__ inline void sync_team() {
    if (blockDim.y > 1) __syncwarp();
    else __syncthreads();
}

struct Tile { i64 number, row, first, end; };

__device__ inline Tile tile_of(i64 number, i64 m, i64 span) {
    if (span >= m) return {number, number, 0, m};  // One tile a row: skip the slow division.
    const i64 tiles = (m + span - 1) / span, first = number % tiles * span;
    return {number, number / tiles, first, first + span < m ? first + span : m};
}

#define FOR_EACH_TILE                                                                     \
    for (Tile tile = tile_of(blockIdx.x * blockDim.y + threadIdx.y, m, span); tile.row < n; \
         tile = tile_of(tile.number + gridDim.x * blockDim.y, m, span))

// Neighbouring threads take neighbouring columns.
#define FOR_EACH_COLUMN \
    for (i64 column = tile.first + threadIdx.x; column < tile.end; column += blockDim.x)

struct Min { template <class V> __device__ V operator()(V a, V b) const { return b < a ? b : a; } };
struct Max { template <class V> __device__ V operator()(V a, V b) const { return b > a ? b : a; } };
struct Sum { template <class V> __device__ V operator()(V a, V b) const { return a + b; } };

// Leave in cells[t] the join of the values of threads 0 to t. Every thread must call it.
template <class V, class Join> __device__ void scan_team(V mine, V* cells, Join join) {
    const unsigned me = threadIdx.x;
    for (unsigned reach = 1;; reach *= 2) {
        sync_team();  // Others may still be reading the cells.
        cells[me] = mine;
        sync_team();
        if (reach >= blockDim.x) return;
        if (me >= reach) mine = join(cells[me - reach], mine);
    }
}

// The join of all the threads' values.
template <class V, class Join> __device__ V join_team(V mine, V* cells, Join join) {
    scan_team(mine, cells, join);
    return cells[blockDim.x - 1];
}

// A tile's share of a row's count. Unless the tile is the whole row, the count starts as zero.
__device__ inline void contribute(u64* count, int share, bool whole) {
    if (whole) *count = share;
    else if (share) atomicAdd(count, (u64)share);
}

// Count the values at most each limit. `visit(column, tally)` calls `tally` with a column's values.
// A thread keeps ITEMS limits and counts in registers.
template <class V, class Limit, class Visit>
__device__ void count_tile(Tile tile, bool whole, i64 n_limits, Limit limit_of, Visit visit,
                           u64* counts) {
    TEAM_CELLS(int, found);
    const int me = threadIdx.x;
    for (i64 start = 0; start < n_limits; start += ITEMS) {
        V limits[ITEMS];
        int mine[ITEMS] = {};
#pragma unroll
        for (int j = 0; j < ITEMS; ++j) limits[j] = limit_of(Min()(start + j, n_limits - 1));
        FOR_EACH_COLUMN visit(column, [&](V value) {
#pragma unroll
            for (int j = 0; j < ITEMS; ++j) mine[j] += value <= limits[j];
        });
        if (me < ITEMS) found[me] = 0;
        sync_team();
#pragma unroll
        for (int j = 0; j < ITEMS; ++j)
            if (mine[j] && start + j < n_limits) atomicAdd(&found[j], mine[j]);
        sync_team();
        if (me < ITEMS && start + me < n_limits)
            contribute(&counts[tile.row * n_limits + start + me], found[me], whole);
    }
}
