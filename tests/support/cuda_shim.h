// Just enough of CUDA to run a kernel's source on the CPU. A block is a team of real threads with a
// real barrier; blocks run one after another, so shared memory can be static.
#include <pthread.h>

#include <type_traits>
#include <utility>

struct Dimension { unsigned x; };
static thread_local Dimension threadIdx, blockIdx;
static Dimension blockDim, gridDim;
static pthread_barrier_t block_barrier;

#define __global__
#define __shared__ static

static void __syncthreads() { pthread_barrier_wait(&block_barrier); }

template <class V> V atomicAdd(V* cell, V value) {
    return __atomic_fetch_add(cell, value, __ATOMIC_SEQ_CST);
}

template <class V> V atomicMax(V* cell, V value) {
    V seen = __atomic_load_n(cell, __ATOMIC_SEQ_CST);
    while (seen < value &&
           !__atomic_compare_exchange_n(cell, &seen, value, true, __ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST)) {}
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

template <class... A>
static void launch(void (*kernel)(A...), unsigned blocks, unsigned threads, void** arguments) {
    struct Member { pthread_t thread; unsigned index; void (*kernel)(A...); void** arguments; };
    auto work = [](void* data) -> void* {
        Member* me = static_cast<Member*>(data);
        threadIdx.x = me->index;
        for (unsigned b = gridDim.x; b-- > 0;) {  // Backwards: no kernel may rely on their order.
            blockIdx.x = b;
            call(me->kernel, me->arguments, std::index_sequence_for<A...>{});
            __syncthreads();
        }
        return nullptr;
    };
    Member team[1024];
    gridDim.x = blocks;
    blockDim.x = threads;
    pthread_barrier_init(&block_barrier, nullptr, threads);
    for (unsigned t = 0; t < threads; ++t) {
        team[t] = {{}, t, kernel, arguments};
        pthread_create(&team[t].thread, nullptr, work, &team[t]);
    }
    for (unsigned t = 0; t < threads; ++t) pthread_join(team[t].thread, nullptr);
    pthread_barrier_destroy(&block_barrier);
}

#define EXPORT(kernel)                                                                      \
    extern "C" void launch_##kernel(unsigned blocks, unsigned threads, void** arguments) { \
        launch(kernel, blocks, threads, arguments);                                         \
    }                                                                                       \
    extern "C" int describe_##kernel(int* codes) { return describe(kernel, codes); }
