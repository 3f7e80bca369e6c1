// Shared by every kernel. The launcher defines the element type T, ITEMS and MAX_THREADS.
//
// A matrix of n rows and m columns is cut into tiles of blockDim.x * ITEMS columns, and blocks take
// tiles in turn. So many short rows and a few long ones both fill the device. Strides count
// elements and may be negative; all offsets are 64-bit.

typedef long long i64;
typedef unsigned long long u64;

#define STRIDED(x) x, i64 x##_down, i64 x##_across
#define AT(x, row, column) x[(row) * x##_down + (column) * x##_across]

#define FOR_EACH_TILE(n, m)                                                        \
    for (i64 tile_width = (i64)blockDim.x * ITEMS,                                 \
             tiles = ((m) + tile_width - 1) / tile_width, job = blockIdx.x,        \
             row = job / tiles, tile = job % tiles;                                \
         job < (n) * tiles; job += gridDim.x, row = job / tiles, tile = job % tiles)

// Neighbouring threads take neighbouring columns.
#define FOR_EACH_COLUMN(m)                                                         \
    for (i64 column = tile * tile_width + threadIdx.x;                             \
         column < (m) && column < (tile + 1) * tile_width; column += blockDim.x)
