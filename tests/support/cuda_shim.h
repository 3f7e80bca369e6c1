// Just enough of CUDA to run a kernel's source on the CPU. Blocks run one after another, so shared
// memory can be static. A block's threads are fibres that take turns from barrier to barrier, or
// with REAL_THREADS, which the sanitizers need, threads of the system.
#include <pthread.h>
#include <setjmp.h>
#include <stdlib.h>
#include <string.h>
#include <ucontext.h>

#include <type_traits>
#include <utility>

struct Dimension { unsigned x; };
static Dimension blockDim, gridDim;
static void* dynamic_shared;
static void (*run_kernel)();

#define __global__
#define __device__
#define __shared__ static
#define DYNAMIC_SHARED(type, name) type* name = (type*)dynamic_shared

static void run_member();

#ifdef REAL_THREADS
static thread_local Dimension threadIdx, blockIdx;
static pthread_barrier_t barrier;

static void __syncthreads() { pthread_barrier_wait(&barrier); }

static void run_team() {
    pthread_t team[1024];
    pthread_barrier_init(&barrier, nullptr, blockDim.x);
    for (size_t t = 0; t < blockDim.x; ++t)
        pthread_create(&team[t], nullptr, [](void* me) -> void* {
            threadIdx.x = (size_t)me;
            run_member();
            return nullptr;
        }, (void*)t);
    for (size_t t = 0; t < blockDim.x; ++t) pthread_join(team[t], nullptr);
    pthread_barrier_destroy(&barrier);
}
#else
static Dimension threadIdx, blockIdx;
static struct { jmp_buf place; bool born; char stack[1 << 15]; } fibres[1024];
static jmp_buf scheduler;
static unsigned finished;

static void __syncthreads() {
    if (!_setjmp(fibres[threadIdx.x].place)) _longjmp(scheduler, 1);
}

static void take_turn() {
    auto& fibre = fibres[threadIdx.x];
    if (_setjmp(scheduler)) return;
    if (fibre.born) _longjmp(fibre.place, 1);
    ucontext_t context;
    getcontext(&context);
    context.uc_stack = {fibre.stack, 0, sizeof fibre.stack};
    fibre.born = true;
    makecontext(&context, +[] { for (;; __syncthreads()) run_member(), ++finished; }, 0);
    setcontext(&context);
}

static void run_team() {
    for (finished = 0; !finished;)
        for (threadIdx.x = 0; threadIdx.x < blockDim.x; ++threadIdx.x) take_turn();
    if (finished < blockDim.x) abort();  // The threads did not all meet the same barriers.
}
#endif

static void run_member() {
    for (unsigned b = gridDim.x; b-- > 0;) {  // Backwards: no kernel may rely on their order.
        blockIdx.x = b;
        run_kernel();
        __syncthreads();
    }
}

static double __longlong_as_double(long long bits) { return __builtin_bit_cast(double, bits); }

template <class V> V atomicAdd(V* cell, V value) {
    return __atomic_fetch_add(cell, value, __ATOMIC_RELAXED);
}

template <class V> V atomicMax(V* cell, V value) {
    V seen = __atomic_load_n(cell, __ATOMIC_RELAXED);
    while (seen < value &&
           !__atomic_compare_exchange_n(cell, &seen, value, true, __ATOMIC_RELAXED, __ATOMIC_RELAXED)) {}
    return seen;
}

// Arguments arrive as they do for cuLaunchKernel: an array of pointers to their values.
template <class... A, size_t... I>
static void call(void (*kernel)(A...), void** arguments, std::index_sequence<I...>) {
    kernel(*static_cast<A*>(arguments[I])...);
}

// Each parameter's type, for the caller to check: its size, and whether it is a float or a pointer.
template <class A> constexpr int code_of() {
    using V = std::remove_cv_t<std::remove_pointer_t<A>>;
    return 100 * std::is_pointer_v<A> + 10 * std::is_floating_point_v<V> + sizeof(V);
}

template <class... A> static int describe(void (*)(A...), int* codes) {
    int n = 0;
    ((codes[n++] = code_of<A>()), ...);
    return n;
}

template <auto kernel, class... A>
static void launch(void (*)(A...), unsigned blocks, unsigned threads, unsigned shared, void** given) {
    static void** arguments;
    arguments = given;
    gridDim.x = blocks;
    blockDim.x = threads;
    dynamic_shared = memset(malloc(shared), 0x55, shared);
    run_kernel = [] { call(kernel, arguments, std::index_sequence_for<A...>{}); };
    run_team();
    free(dynamic_shared);
}

#define EXPORT(kernel)                                                                           \
    extern "C" void launch_##kernel(unsigned blocks, unsigned threads, unsigned shared, void** x) { \
        launch<kernel>(kernel, blocks, threads, shared, x);                                      \
    }                                                                                            \
    extern "C" int describe_##kernel(int* codes) { return describe(kernel, codes); }
