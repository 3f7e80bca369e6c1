// A stable sort that puts NaN last. Each tile is sorted in shared memory, and a long row's are merged.
//
// A tile's values are dealt into buckets by size, and each then counts those of its own bucket that
// come before it. If ties crowd the buckets, a bitonic sort (Batcher 1968) takes over.

// The two sorts cost alike if a value shares its bucket with so many, on average.
constexpr int CROWDED = 128;
// In the bitonic sort NaN is +inf, with this added to its column so that it loses ties.
constexpr int MISSING = 1 << 15;
// Larger values do not stretch the buckets, so that the range is a finite float.
constexpr float LARGEST = 1e37f;

typedef unsigned short Column;

// Integers in the order of the floats. Done twice, it gives the float's bits back.
__device__ inline int in_order(int bits) { return bits < 0 ? bits ^ 0x7FFFFFFF : bits; }

// Values are scaled to a t in [0, 1]. They often crowd near 0, so their place is a mix of t, its
// fourth root and its logarithm. Shifting a float's bits gives a rough version of either.
struct Buckets {
    float low, scale;
    int n, size;

    // After the others, +inf and then NaN have buckets of their own, by column.
    __device__ int of(T value, int column) const {
        const int spare = n / 8, own = n - 2 * spare, one = __float_as_int(1);
        if (!(value < HUGE_T)) return own + (value == value ? 0 : spare) + column * spare / size;
        const float scaled = ((float)value - low) * scale, t = scaled > 0 ? Min()(scaled, 1.0f) : 0;
        const float root = __int_as_float((__float_as_int(t) >> 2) + (one - one / 4));
        const float log = __int_as_float((__float_as_int(t) >> 7) + one) - 1;
        return Min()((int)((0.55f * t + 0.35f * root + 0.1f * log) * own), own - 1);
    }
};

// Turns the sizes of n buckets into their starts, and adds their squares to `work`.
__device__ void place_buckets(int* counts, int n, int* work, Column* cells) {
    const int each = (n - 1) / blockDim.x + 1, first = threadIdx.x * each;
    const int end = Min()(first + each, n);
    int total = 0, squares = 0;
    for (int i = first; i < end; ++i) total += counts[i], squares += counts[i] * counts[i];
    atomicAdd(work, squares);
    scan_team((Column)total, cells, Sum());
    for (int i = end - 1, start = cells[threadIdx.x]; i >= first; --i) counts[i] = start -= counts[i];
    sync_team();
}

// Each merge starts by pairing a run with its mirror image, so every exchange moves the larger value
// to the right. The padding up to a power of two would then never move, and needs no memory.
__device__ void bitonic_sort(T* keys, Column* columns, int size) {
    for (int column = threadIdx.x; column < size; column += blockDim.x) {
        const bool is_missing = keys[column] != keys[column];
        if (is_missing) keys[column] = HUGE_T;
        columns[column] = column + (is_missing ? MISSING : 0);
    }
    sync_team();
    for (int run = 2; run < 2 * size; run *= 2) for (int gap = run / 2; gap; gap /= 2) {
        for (int pair = threadIdx.x;; pair += blockDim.x) {
            const int i = 2 * pair - (pair & (gap - 1));
            const int j = 2 * gap == run ? i ^ (run - 1) : i + gap;
            if (i >= size) break;
            if (j >= size) continue;
            const T a = keys[i], b = keys[j];
            const Column c = columns[i], d = columns[j];
            if (b < a || (b == a && d < c))
                keys[i] = b, keys[j] = a, columns[i] = d, columns[j] = c;
        }
        sync_team();  // The next step reads what this one wrote.
    }
}

// Where sorted values go, with the columns that they came from. In the end NaN becomes +inf.
struct Results {
    T* values;
    i64* order;
    bool final;

    __device__ void put(i64 place, T value, i64 column) const {
        if (values) values[place] = final && value != value ? HUGE_T : value;
        if (order) order[place] = column;
    }
};

// The launch gives it `bytes` of shared memory: see `_sort_tiles`. Unless told that one block
// at a time will do, NVRTC 13.0 spills registers to make room for two.
extern "C" __global__ void __launch_bounds__(1024, 1)
sort_tiles(TILED, const T* STRIDED(x), i64 bytes, i64 n_buckets, i64 with_values, T* ordered,
           i64 with_order, i64* order) {
    TEAM_MEMORY(T, keys, bytes);
    int *const ends = (int*)(keys + span), *const highest = ends + n_buckets;
    int *const lowest = highest + 1, *const work = highest + 2;
    Column* const columns = (Column*)(work + 1);
    const Results out = {with_values ? ordered : nullptr, with_order ? order : nullptr, span >= m};
    const int me = threadIdx.x;
    FOR_EACH_TILE {
        // Columns of 64 bits would take registers, and make some compilers spill.
        const int size = tile.end - tile.first, nothing = in_order(__float_as_int(-LARGEST));
        const i64 first = tile.row * m + tile.first;
        sync_team();  // Others may still be reading the last tile.
        for (int i = me; i < n_buckets; i += blockDim.x) ends[i] = 0;
        if (!me) *highest = *lowest = nothing, *work = 0;
        sync_team();

        float high = -LARGEST, low = LARGEST;
        for (int i = me; i < size; i += blockDim.x) {
            const float value = keys[i] = AT(x, tile.row, tile.first + i);
            if (value > -LARGEST && value < LARGEST) high = Max()(high, value), low = Min()(low, value);
        }
        atomicMax(highest, in_order(__float_as_int(high)));
        atomicMax(lowest, in_order(__float_as_int(-low)));
        sync_team();
        high = __int_as_float(in_order(*highest)), low = -__int_as_float(in_order(*lowest));
        const Buckets buckets = {low, high > low ? 1 / (high - low) : 1, (int)n_buckets, size};
        for (int i = me; i < size; i += blockDim.x) atomicAdd(&ends[buckets.of(keys[i], i)], 1);
        sync_team();
        place_buckets(ends, n_buckets, work, columns);

        if (*work > CROWDED * size) {
            bitonic_sort(keys, columns, size);
            for (int i = me; i < size; i += blockDim.x) {
                const T value = columns[i] < MISSING ? keys[i] : HUGE_T * 0;
                out.put(first + i, value, tile.first + columns[i] % MISSING);
            }
            continue;
        }
        for (int i = me; i < size; i += blockDim.x)
            columns[atomicAdd(&ends[buckets.of(keys[i], i)], 1)] = i;
        sync_team();
        for (int i = me; i < size; i += blockDim.x) {
            const int column = columns[i];
            const T value = keys[column];
            const int bucket = buckets.of(value, column), start = bucket ? ends[bucket - 1] : 0;
            int place = start;
            for (int j = start, end = ends[bucket]; j < end; ++j) {
                const T other = keys[columns[j]];
                place += other < value || (!(value < other) && columns[j] < column);
            }
            out.put(first + place, value, tile.first + column);
        }
    }
}

// The first place from `low` to `high` whose key comes after `value`.
__device__ inline int bisect(const T* keys, unsigned low, unsigned high, T value, bool loses_ties) {
    if (value != value && loses_ties) return high;
    if (value != value) value = HUGE_T, loses_ties = true;
    while (low < high) {
        const unsigned middle = (low + high) / 2;
        if (loses_ties ? keys[middle] <= value : keys[middle] < value) low = middle + 1;
        else high = middle;
    }
    return low;
}

// Merges the `ways` sorted runs of each row of `width`. A value's place is its own in its run, plus
// the values of the other runs that come before it. A tile is a piece of one run. The runs take
// turns, so that teams that work at the same time write near each other, and share the cache.
extern "C" __global__ void merge_runs(TILED, i64 width, i64 run, i64 ways, const T* keys,
                                      const i64* columns, i64 with_values, T* ordered,
                                      i64 with_order, i64* order) {
    TEAM_CELLS(int, bounds);
    const Results out = {with_values ? ordered : nullptr, with_order ? order : nullptr, true};
    const auto edge = [&](int way) { return Min()(way * (int)run, (int)width); };
    FOR_EACH_TILE {
        const int turn = tile.first / span, own = turn % ways;
        const int first = edge(own) + turn / ways * span;
        const int end = Min()(first + (int)span, edge(own + 1));
        if (first >= end) continue;
        const T* const row = keys + tile.row * width;
        sync_team();  // Others may still be reading the last tile's bounds.
        if (const int way = threadIdx.x / 2; way < ways) {
            const T value = row[threadIdx.x % 2 ? end - 1 : first];
            bounds[threadIdx.x] = bisect(row, edge(way), edge(way + 1), value, way < own);
        }
        sync_team();
        for (int i = first + threadIdx.x; i < end; i += blockDim.x) {
            const T value = row[i];
            int place = 0;
            for (int way = 0; way < ways; ++way) {
                const int low = bounds[2 * way], high = bounds[2 * way + 1];
                place += (way == own ? i : bisect(row, low, high, value, way < own)) - edge(way);
            }
            out.put(tile.row * width + place, value, with_order ? columns[tile.row * width + i] : 0);
        }
    }
}
