// Just enough of CUDA to run a kernel's source on the CPU. A block is a team of real threads with a
// real barrier; blocks run one after another, so shared memory can be static.
#include <atomic>
#include <barrier>
#include <thread>
#include <utility>
#include <vector>

struct Dimension { unsigned x; };
static thread_local Dimension threadIdx, blockIdx;
static Dimension blockDim, gridDim;
static std::barrier<>* block_barrier;

#define __global__
#define __shared__ static

inline void __syncthreads() { block_barrier->arrive_and_wait(); }

template <class V> V atomicAdd(V* target, V value) { return std::atomic_ref<V>(*target).fetch_add(value); }

template <class V> V atomicMax(V* target, V value) {
    std::atomic_ref<V> cell(*target);
    V seen = cell.load();
    while (seen < value && !cell.compare_exchange_weak(seen, value)) {}
    return seen;
}

// Arguments arrive as they do for cuLaunchKernel: an array of pointers to their values.
template <class... A, size_t... I>
void call(void (*kernel)(A...), void** arguments, std::index_sequence<I...>) {
    kernel(*static_cast<A*>(arguments[I])...);
}

// Each parameter's type, for the caller to check: its size, and whether it is a float or a pointer.
template <class A> constexpr int code_of() {
    using V = std::remove_cv_t<std::remove_pointer_t<A>>;
    return 100 * std::is_pointer_v<A> + 10 * std::is_floating_point_v<V> + sizeof(V);
}

template <class... A> int describe(void (*)(A...), int* codes) {
    int n = 0;
    ((codes[n++] = code_of<A>()), ...);
    return n;
}

template <class... A> void launch(void (*kernel)(A...), unsigned blocks, unsigned threads, void** arguments) {
    std::barrier<> barrier(threads);
    block_barrier = &barrier;
    gridDim.x = blocks;
    blockDim.x = threads;
    std::vector<std::jthread> team;
    for (unsigned t = 0; t < threads; ++t)
        team.emplace_back([=] {
            threadIdx.x = t;
            for (unsigned b = blocks; b-- > 0;) {  // Backwards: no kernel may rely on their order.
                blockIdx.x = b;
                call(kernel, arguments, std::index_sequence_for<A...>{});
                __syncthreads();
            }
        });
}

#define EXPORT(kernel)                                                                      \
    extern "C" void launch_##kernel(unsigned blocks, unsigned threads, void** arguments) { \
        launch(kernel, blocks, threads, arguments);                                         \
    }                                                                                       \
    extern "C" int describe_##kernel(int* codes) { return describe(kernel, codes); }
