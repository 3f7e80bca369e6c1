// What the library exports. It is compiled once for each instruction set.
//
// A kernel implements a primitive of portable/primitives.py, which defines it, or one step of one.

#include "buckets.hpp"
#include "counting.hpp"
#include "crossing.hpp"
#include "curves.hpp"
#include "exceedances.hpp"
#include "feedback.hpp"
#include "indexing.hpp"
#include "normal.hpp"
#include "scans.hpp"
#include "sorting.hpp"
#include "stream.hpp"
#include "totals.hpp"
#include "weights.hpp"

#ifdef __x86_64__
#include <cpuid.h>
#endif

EXPORT void fdrx_connect(const binding::Python* functions) { binding::python = *functions; }

#define TEXT(x) #x
#define TEXT_OF(x) TEXT(x)
EXPORT const char* fdrx_stamp() { return TEXT_OF(FDRX_STAMP); }

// The instruction sets that this processor and its system can run, from the best down.
EXPORT const char* fdrx_instruction_sets() {
#if defined(_WIN32) && !defined(__clang__)
    return "baseline";  // MinGW's GCC does not align the stack for AVX, so its vectors would crash.
#elif defined(__x86_64__)
    const auto has = [](u32 bits, u32 wanted) { return (bits & wanted) == wanted; };
    u32 a, b, c, d, saved;
    constexpr u32 FIRST = bit_FMA | bit_MOVBE | bit_POPCNT | bit_OSXSAVE | bit_AVX | bit_F16C;
    if (!__get_cpuid(1, &a, &b, &c, &d) || !has(c, FIRST)) return "baseline";
    __asm__("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));  // The registers that the system saves.
    if (!__get_cpuid_count(7, 0, &a, &b, &c, &d)) return "baseline";
    if (!has(saved, 0x6) || !has(b, bit_AVX2 | bit_BMI | bit_BMI2)) return "baseline";
    constexpr u32 WIDE = bit_AVX512F | bit_AVX512DQ | bit_AVX512CD | bit_AVX512BW | bit_AVX512VL;
    return has(saved, 0xE0) && has(b, WIDE) ? "avx512 avx2 baseline" : "avx2 baseline";
#elif defined(__aarch64__)
    return "neon baseline";
#else
    return "baseline";
#endif
}

// clang-format off
FOR_FLOATS(count_and_check) FOR_FLOATS(at_most) FOR_FLOATS(count)
FOR_FLOATS(keep) FOR_FLOATS(keep_padded) FOR_FLOATS(largest) FOR_FLOATS(masked)
FOR_FLOATS(last_crossing)
FOR_FLOATS(sort_with_order) FOR_FLOATS(bh_adjustment)
FOR_FLOATS(plan_buckets) FOR_FLOATS(assign_buckets) FOR_FLOATS(scatter) FOR_FLOATS(gather)
FOR_NUMBERS(running_max) FOR_NUMBERS(running_min)
FOR_FLOATS(monotone_adjustment) FOR_FLOATS(ar1_filter) FOR_FLOATS(running_limits)
FOR_NUMBERS(take) FOR_NUMBERS(unsort) FOR_FLOATS(transpose) FOR_NUMBERS(search)
FOR_FLOATS(exponential) FOR_FLOATS(ndtr) FOR_FLOATS(ndtri)
FOR_FLOATS(uniform) FOR_FLOATS(resample) FOR_INTEGERS(count_resampled)
FOR_FLOATS(polynomials) FOR_FLOATS(binned) FOR_FLOATS(interpolated)
FOR_FLOATS(lower_hull) FOR_FLOATS(tangents)
FOR_FLOATS(relative_weights) FOR_FLOATS(divide_by_weights)
FOR_FLOATS(tabulate_limits) FOR_FLOATS(tally)
KERNEL(exact_sums, TRY(exact_sums, double)) KERNEL(total, TRY(total, bool))
    // clang-format on
