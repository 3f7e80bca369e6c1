// Just enough of CUDA to run a kernel's source under the sanitizers, with a thread of the system for
// each thread of a block. Blocks run one after another, so shared memory can be static.
#include <math.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <type_traits>
#include <utility>

struct Dimensions { unsigned x, y; };
static Dimensions blockDim, gridDim;
static thread_local Dimensions threadIdx, blockIdx;
static void* dynamic_shared;
static void (*run_kernel)();
// Barriers are used in turns. With one, the sanitizer takes a thread that wakes late to come after
// those that have reached it again, and misses their races.
static pthread_barrier_t of_block[2], of_warp[2 * 32];
static thread_local unsigned block_turn, warp_turn;

#define __global__
#define __device__
#define __launch_bounds__(...)
#define __shared__ static
#define DYNAMIC_SHARED(type, name) type* name = (type*)dynamic_shared

static void __syncthreads() { pthread_barrier_wait(&of_block[block_turn ^= 1]); }

static void __syncwarp() {
    const unsigned warp = (threadIdx.y * blockDim.x + threadIdx.x) / 32;
    pthread_barrier_wait(&of_warp[2 * warp + (warp_turn ^= 1)]);
}

static double __longlong_as_double(long long bits) { return __builtin_bit_cast(double, bits); }
static float __int_as_float(int bits) { return __builtin_bit_cast(float, bits); }
static int __float_as_int(float x) { return __builtin_bit_cast(int, x); }
static long long __double_as_longlong(double x) { return __builtin_bit_cast(long long, x); }

template <class V> V atomicAdd(V* cell, V value) {
    return __atomic_fetch_add(cell, value, __ATOMIC_RELAXED);
}

template <class V> V atomicMax(V* cell, V value) {
    V seen = __atomic_load_n(cell, __ATOMIC_RELAXED);
    while (seen < value &&
           !__atomic_compare_exchange_n(cell, &seen, value, true, __ATOMIC_RELAXED, __ATOMIC_RELAXED)) {}
    return seen;
}

static void* run_thread(void* number) {
    threadIdx = {unsigned((size_t)number % blockDim.x), unsigned((size_t)number / blockDim.x)};
    for (blockIdx.x = 0; blockIdx.x < gridDim.x; ++blockIdx.x) {
        run_kernel();
        __syncthreads();
    }
    return nullptr;
}

static void run_grid() {
    const size_t size = blockDim.x * blockDim.y;
    pthread_t threads[1024];
    for (auto& barrier : of_block) pthread_barrier_init(&barrier, nullptr, size);
    for (auto& barrier : of_warp) pthread_barrier_init(&barrier, nullptr, 32);
    for (size_t t = 0; t < size; ++t) pthread_create(&threads[t], nullptr, run_thread, (void*)t);
    for (size_t t = 0; t < size; ++t) pthread_join(threads[t], nullptr);
    for (auto& barrier : of_block) pthread_barrier_destroy(&barrier);
    for (auto& barrier : of_warp) pthread_barrier_destroy(&barrier);
}

// Arguments arrive as they do for cuLaunchKernel: an array of pointers to their values.
template <class... A, size_t... I>
static void call(void (*kernel)(A...), void** arguments, std::index_sequence<I...>) {
    kernel(*static_cast<A*>(arguments[I])...);
}

// A type's size, and whether it is a float or a pointer. sanitizers.py gives those of the arguments.
template <class A> constexpr int code_of() {
    using V = std::remove_cv_t<std::remove_pointer_t<A>>;
    return 100 * std::is_pointer_v<A> + 10 * std::is_floating_point_v<V> + sizeof(V);
}

template <auto kernel, int... CODES, class... A>
static void launch(void (*)(A...), unsigned blocks, unsigned x, unsigned y, unsigned shared,
                   void** given) {
    static_assert(((CODES == code_of<A>()) && ...), "the arguments have the wrong types");
    static void** arguments;
    arguments = given;
    gridDim = {blocks, 1};
    blockDim = {x, y};
    dynamic_shared = memset(malloc(shared), 0x55, shared);
    run_kernel = [] { call(kernel, arguments, std::index_sequence_for<A...>{}); };
    run_grid();
    free(dynamic_shared);
}

// A file's bytes, in memory of exactly their size, so that an overrun is seen.
static char* load(const char* name, size_t size) {
    char* memory = (char*)malloc(size);
    FILE* file = fopen(name, "rb");
    if (fread(memory, 1, size, file) != size) abort();
    fclose(file);
    return memory;
}
