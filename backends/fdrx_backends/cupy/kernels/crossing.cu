// The step-up count without a sort: bin each value by the first k at which it is under the line,
// take a running sum of the bins, and find the last k whose sum reaches k.

extern "C" __global__ void fill_bins(const T* STRIDED(x), i64 n, i64 m, const T* slopes,
                                     const T* caps, int* bins) {
    FOR_EACH_TILE(n, m) {
        const T slope = slopes[row], cap = caps[row];
        FOR_EACH_COLUMN(m) {
            const T value = AT(x, row, column);
            if (!(value <= cap && value <= slope * (T)m)) continue;
            // The quotient is only a guess; the comparisons are those of the portable primitive.
            const T guess = value / slope;
            i64 k = guess > 1 ? (guess < (T)m ? (i64)guess : m) : 1;
            while (k > 1 && value <= slope * (T)(k - 1)) --k;
            while (k < m && value > slope * (T)k) ++k;
            atomicAdd(&bins[row * m + k - 1], 1);
        }
    }
}

extern "C" __global__ void last_reached(const int* sums, i64 n, i64 m, int* last) {
    __shared__ int best;
    FOR_EACH_TILE(n, m) {
        if (threadIdx.x == 0) best = 0;
        __syncthreads();
        int mine = 0;
        FOR_EACH_COLUMN(m) if (sums[row * m + column] > column) mine = (int)column + 1;
        if (mine) atomicMax(&best, mine);
        __syncthreads();
        if (threadIdx.x == 0 && best) atomicMax(&last[row], best);
    }
}
