// counts[row, j] += the number of values in the row that are at most limits[row, j].
extern "C" __global__ void count(const T* STRIDED(x), i64 n, i64 m, const T* STRIDED(limits),
                                 i64 n_limits, u64* counts) {
    __shared__ int found[MAX_LIMITS];
    FOR_EACH_TILE(n, m) {
        for (int j = threadIdx.x; j < n_limits; j += blockDim.x) found[j] = 0;
        __syncthreads();
        for (int j = 0; j < n_limits; ++j) {
            const T limit = AT(limits, row, j);
            int mine = 0;
            FOR_EACH_COLUMN(m) mine += AT(x, row, column) <= limit;
            if (mine) atomicAdd(&found[j], mine);
        }
        __syncthreads();
        for (int j = threadIdx.x; j < n_limits; j += blockDim.x)
            if (found[j]) atomicAdd(&counts[row * n_limits + j], (u64)found[j]);
        __syncthreads();
    }
}
