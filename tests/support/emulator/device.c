// Runs a grid of blocks, one thread at a time.
//
// Where a kernel has barriers, each thread of a block is a fibre, which runs until it must wait.
// Blocks and warps go backwards, and a warp runs as far as it can before the next one starts. So a
// kernel that relies on their order, or lacks a barrier, is likely to give a wrong result.

#include "device.h"

#include <fenv.h>
#include <setjmp.h>
#include <string.h>
#include <ucontext.h>

enum { WARP = 32, MOST_THREADS = 1024, MOST_SHARED = 1 << 18, STACK_BYTES = 1 << 17 };

Launch cuda_launch;
Dimensions cuda_block;
Thread cuda_thread;
_Alignas(16) char cuda_shared[MOST_SHARED];

typedef struct {
    State state;
    int has_started;
    jmp_buf place;
} Fibre;

static Fibre fibres[MOST_THREADS], *running;
static char stacks[MOST_THREADS][STACK_BYTES];
static Thread threads[MOST_THREADS];
static jmp_buf scheduler, caller;
static void (*kernel)(void**);
static void** parameters;
static const char* failure;

void cuda_fail(const char* fault) {
    failure = fault;
    _longjmp(caller, 1);
}

void cuda_round(Rounding rounding) {
    fesetround((int[]){FE_TONEAREST, FE_TOWARDZERO, FE_DOWNWARD, FE_UPWARD}[rounding]);
}

void cuda_wait(State barrier) {
    running->state = barrier;
    if (!_setjmp(running->place)) _longjmp(scheduler, 1);
}

// `limits` holds the last lane of a segment of the warp, and the mask of the segment's number.
u32 cuda_shuffle(Shuffle kind, u32 value, u32 step, u32 limits, int* found) {
    static u32 offered[WARP];
    const int lane = cuda_thread.lane, by = step % WARP, segment = limits >> 8 & 31;
    const int first = lane & segment, limit = first | (limits & 31 & ~segment);
    const int source = (int[]){lane - by, lane + by, lane ^ by, first | (by & ~segment)}[kind];
    *found = kind == UP ? source >= limit : source <= limit;
    offered[lane] = value;
    cuda_wait(FOR_WARP);
    value = offered[*found ? source : lane];
    cuda_wait(FOR_WARP);
    return value;
}

// A fibre outlives its kernel, because making one is slow.
static void run_kernels(void) {
    for (;;) {
        kernel(parameters);
        cuda_wait(FINISHED);
    }
}

static void resume(int t) {
    cuda_thread = threads[t];
    running = &fibres[t];
    if (_setjmp(scheduler)) return;
    if (running->has_started) _longjmp(running->place, 1);
    running->has_started = 1;
    // The stacks end at different offsets, or they would all share the same few lines of cache.
    ucontext_t context;
    getcontext(&context);
    context.uc_stack = (stack_t){.ss_sp = stacks[t], .ss_size = STACK_BYTES - t % 64 * 512};
    makecontext(&context, run_kernels, 0);
    setcontext(&context);
}

// Lets the threads in a range pass a barrier, and says whether any was waiting there.
static int release(int first, int end, State barrier) {
    int waiting = 0;
    for (int t = first; t < end; ++t)
        if (fibres[t].state == barrier) fibres[t].state = READY, waiting = 1;
    return waiting;
}

static void run_warp(int first, int end) {
    do {
        for (int t = first; t < end; ++t)
            if (fibres[t].state == READY) resume(t);
    } while (release(first, end, FOR_WARP));
}

static void run_block(int size, int has_barriers) {
    memset(cuda_shared, 0x55, cuda_launch.shared_bytes);
    if (!has_barriers) {
        for (int t = size; t--;) cuda_thread = threads[t], kernel(parameters);
        return;
    }
    for (int t = 0; t < size; ++t) fibres[t].state = READY;
    do {
        for (int first = (size - 1) / WARP * WARP; first >= 0; first -= WARP)
            run_warp(first, first + WARP < size ? first + WARP : size);
    } while (release(0, size, FOR_BLOCK));
}

// Returns what went wrong, or null.
const char* cuda_run(void (*function)(void**), const Launch* launch, void** given, int has_barriers) {
    const Dimensions grid = launch->grid, block = launch->block;
    const u32 size = block.x * block.y * block.z;
    if (!size || size > MOST_THREADS || !grid.x || grid.y > 65535 || grid.z > 65535)
        return "a launch beyond the device's limits";
    kernel = function, parameters = given, cuda_launch = *launch;
    for (u32 t = 0; t < size; ++t)
        threads[t] = (Thread){{t % block.x, t / block.x % block.y, t / block.x / block.y}, t % WARP};
    if (_setjmp(caller)) {
        memset(fibres, 0, sizeof fibres);  // They were left in the middle of a kernel.
        return failure;
    }
    for (cuda_block.z = grid.z; cuda_block.z--;)
        for (cuda_block.y = grid.y; cuda_block.y--;)
            for (cuda_block.x = grid.x; cuda_block.x--;) run_block(size, has_barriers);
    return 0;
}
