// Vectors of the widest size that this build's instruction set has.
//
// They are the vector extensions of GCC and Clang, so arithmetic, comparisons and `?:` work on
// them. Only the few operations at the end of this file need code for each instruction set.
#pragma once

#include <stdint.h>
#include <string.h>

#if defined(FDRX_AVX512) || defined(FDRX_AVX2)
#include <immintrin.h>
#elif defined(FDRX_NEON)
#include <arm_neon.h>
#endif

#define INLINE inline __attribute__((always_inline))
#define INLINED __attribute__((always_inline))

using i64 = int64_t;
using u64 = uint64_t;
using i32 = int32_t;
using u32 = uint32_t;
using u8 = uint8_t;

#if defined(FDRX_AVX512)
constexpr int VECTOR_BYTES = 64;
#elif defined(FDRX_AVX2)
constexpr int VECTOR_BYTES = 32;
#else
constexpr int VECTOR_BYTES = 16;
#endif

template <class T> constexpr int LANES = VECTOR_BYTES / sizeof(T);
template <class T> constexpr T INF = T(__builtin_inf());
template <class T> constexpr T NOT_A_NUMBER = T(__builtin_nan(""));

template <class T, int N> struct VectorOf {
    typedef T type __attribute__((vector_size(N * sizeof(T))));
};
template <class T, int N = LANES<T>> using Vector = typename VectorOf<T, N>::type;

// The signed integer as wide as T. A comparison gives a vector of them, each 0 or -1.
template <int BYTES> struct IntOf {
    using type = i32;
};
template <> struct IntOf<8> {
    using type = i64;
};
template <class T> using Int = typename IntOf<sizeof(T)>::type;
template <class T> using Mask = Vector<Int<T>>;

template <class T> INLINE T min(T a, T b) { return b < a ? b : a; }
template <class T> INLINE T max(T a, T b) { return a < b ? b : a; }

template <class To, class From> INLINE To bit_cast(From from) {
    static_assert(sizeof(To) == sizeof(From));
    To to;
    memcpy(&to, &from, sizeof to);
    return to;
}

template <class T> INLINE Vector<T> splat(T value) { return value - Vector<T>{}; }

template <class T, int N = LANES<T>> INLINE Vector<T, N> load(const T* from) {
    Vector<T, N> v;
    memcpy(&v, from, sizeof v);
    return v;
}

template <class T, class V> INLINE void store(T* to, V v) { memcpy(to, &v, sizeof v); }

// Each lane of `v` as a T.
template <class T, class V> INLINE auto convert(V v) {
    return __builtin_convertvector(v, Vector<T, sizeof(V) / sizeof(v[0])>);
}

// Moving lanes

template <int... I> struct Sequence {};
template <int N, int... I> struct Count : Count<N - 1, N - 1, I...> {};
template <int... I> struct Count<0, I...> : Sequence<I...> {};

template <class T, int... I> INLINE Vector<T> numbers(Sequence<I...>) { return Vector<T>{T(I)...}; }

// 0, 1, 2, ...
template <class T> INLINE Vector<T> lane_numbers() { return numbers<T>(Count<LANES<T>>{}); }

constexpr int partner(int lane, int step, int) { return lane ^ step; }
constexpr int earlier(int lane, int step, int) { return lane < step ? 0 : lane - step; }
constexpr int later(int lane, int step, int n) { return lane + step < n ? lane + step : n - 1; }

template <auto source, int STEP, class V, int... I> INLINE V shuffle(V v, Sequence<I...>) {
#ifdef __clang__
    return __builtin_shufflevector(v, v, source(I, STEP, sizeof...(I))...);
#else
    return __builtin_shuffle(v, decltype(v < v){source(I, STEP, sizeof...(I))...});
#endif
}

// Each lane gets the value of its `partner`, or of the one STEP lanes `earlier` or `later`.
template <auto source, int STEP, class V> INLINE V shuffle(V v) {
    return shuffle<source, STEP>(v, Count<sizeof(V) / sizeof(v[0])>{});
}

// Joins each lane with all its sources. With `partner` that is all the lanes; with `earlier` or
// `later` it is a running minimum or maximum.
template <auto source, int STEP = 1, class V, class Join> INLINE V fold(V v, Join join) {
    if constexpr (STEP < sizeof(V) / sizeof(v[0]))
        return fold<source, 2 * STEP>(join(v, shuffle<source, STEP>(v)), join);
    else return v;
}

constexpr auto lesser = [](auto a, auto b) { return min(a, b); };
constexpr auto greater = [](auto a, auto b) { return max(a, b); };
constexpr auto plus = [](auto a, auto b) { return a + b; };

template <class V, class Join> INLINE auto reduce(V v, Join join) {
    return fold<partner>(v, join)[0];
}

// Rows, a vector at a time

// The first n lanes are read, and the others are `fill`.
template <class T> INLINE Vector<T> load(const T* from, int n, T fill) {
    if (n == LANES<T>) return load(from);
    Vector<T> v = splat(fill);
#if defined(FDRX_AVX512)
    const __mmask64 bytes = (u64(1) << (n * sizeof(T))) - 1;
    v = Vector<T>(_mm512_mask_loadu_epi8(__m512i(v), bytes, from));
#elif defined(FDRX_AVX2)
    const auto wanted = lane_numbers<Int<T>>() < n;
    v = wanted ? Vector<T>(_mm256_maskload_epi32((const int*)from, __m256i(wanted))) : v;
#else
    for (int i = 0; i < n; ++i) v[i] = from[i];
#endif
    return v;
}

// Only the first n lanes are written.
template <class T> INLINE void store(T* to, int n, Vector<T> v) {
    if (n == LANES<T>) return store(to, v);
#if defined(FDRX_AVX512)
    _mm512_mask_storeu_epi8(to, (u64(1) << (n * sizeof(T))) - 1, __m512i(v));
#else
    for (int i = 0; i < n; ++i) to[i] = v[i];
#endif
}

// Calls `visit(start, n)` for each vector of a row. All but the last have n = LANES.
template <class T, class Visit> INLINE void each_vector(i64 size, Visit visit) {
    i64 start = 0;
    for (; start + LANES<T> <= size; start += LANES<T>) visit(start, LANES<T>);
    if (start < size) visit(start, int(size - start));
}

template <class T, class Visit> INLINE void each_vector_backwards(i64 size, Visit visit) {
    i64 start = size - size % LANES<T>;
    if (start < size) visit(start, int(size - start));
    while ((start -= LANES<T>) >= 0) visit(start, LANES<T>);
}

// The processor's own prefetching stops at the end of each page. LEVEL 3 fetches into the first
// cache, and 2 into the second.
template <int LEVEL = 3> INLINE void look_ahead(const void* from, i64 bytes = 4096) {
    __builtin_prefetch((const void*)(uintptr_t(from) + bytes), 0, LEVEL);
}

// Masks

// A bit for each lane in which a <= b.
template <class T> INLINE u32 bits_at_most(Vector<T> a, Vector<T> b) {
#if defined(FDRX_AVX512)
    if constexpr (sizeof(T) == 8) return _mm512_cmp_pd_mask(a, b, _CMP_LE_OQ);
    else return _mm512_cmp_ps_mask(a, b, _CMP_LE_OQ);
#elif defined(FDRX_AVX2)
    if constexpr (sizeof(T) == 8) return _mm256_movemask_pd(__m256d(a <= b));
    else return _mm256_movemask_ps(__m256(a <= b));
#else
    return reduce((a <= b) & (1 << lane_numbers<Int<T>>()), plus);
#endif
}

INLINE int count_bits(u32 bits) {
    if constexpr (VECTOR_BYTES > 16) return __builtin_popcount(bits);
    return 0x4332322132212110 >> 4 * bits & 7;  // A digit for each pattern of four bits.
}

// For each pattern of eight bits: the bits as bytes, and the places of those that are set.
struct BitTables {
    u8 flags[256][8] = {}, places[256][8] = {};
    constexpr BitTables() {
        for (int bits = 0; bits < 256; ++bits)
            for (int i = 0, n = 0; i < 8; ++i)
                if ((flags[bits][i] = bits >> i & 1)) places[bits][n++] = i;
    }
};
constexpr BitTables BIT_TABLES;

template <class T> INLINE void store_flags(bool* to, int n, u32 bits) {
#if defined(FDRX_AVX512)
    const __m128i flags = _mm_maskz_set1_epi8(bits, 1);
    if (n == LANES<T>) memcpy(to, &flags, LANES<T>);
    else _mm_mask_storeu_epi8(to, (1 << n) - 1, flags);
#else
    if (n == LANES<T>) memcpy(to, BIT_TABLES.flags[bits], LANES<T>);
    else
        for (int i = 0; i < n; ++i) to[i] = bits >> i & 1;
#endif
}

template <class T> INLINE Mask<T> load_flags(const bool* from, int n) {
    Mask<T> flags = {};
#if defined(FDRX_AVX512) || defined(FDRX_AVX2)
    if (n == LANES<T>) {
        __m128i bytes = {};
        memcpy(&bytes, from, LANES<T>);
#if defined(FDRX_AVX512)
        return Mask<T>(sizeof(T) == 8 ? _mm512_maskz_cvtepu8_epi64(-1, bytes)
                                      : _mm512_maskz_cvtepu8_epi32(-1, bytes)) != 0;
#else
        return Mask<T>(sizeof(T) == 8 ? _mm256_cvtepu8_epi64(bytes)
                                      : _mm256_cvtepu8_epi32(bytes)) != 0;
#endif
    }
#endif
    for (int i = 0; i < n; ++i) flags[i] = ((const u8*)from)[i];
    return flags != 0;
}

// The lanes whose bits are set, moved to the front. What follows them is of no use.
template <class T> INLINE Vector<T> compress(Vector<T> v, u32 bits) {
#if defined(FDRX_AVX512)
    if constexpr (sizeof(T) == 8) return _mm512_mask_compress_pd(v, bits, v);
    else return _mm512_mask_compress_ps(v, bits, v);
#elif defined(FDRX_AVX2)
    // A double is two lanes of 32 bits, so its bit is doubled: a digit for each pair of bits.
    if constexpr (sizeof(T) == 8)
        bits = (0xFC30 >> (bits & 3) * 4 & 15) | (0xFC30 >> (bits & 12) & 15) << 4;
    const __m128i places = _mm_loadl_epi64((const __m128i*)BIT_TABLES.places[bits]);
    return Vector<T>(_mm256_permutevar8x32_ps(__m256(v), _mm256_cvtepu8_epi32(places)));
#elif defined(FDRX_NEON)
    const auto byte = lane_numbers<u8>();
    const auto places = uint8x16_t(vcombine_u8(vld1_u8(BIT_TABLES.places[bits]), vdup_n_u8(0)));
    const auto lane = Vector<u8>(vqtbl1q_u8(places, uint8x16_t(byte / u8(sizeof(T)))));
    const auto source = lane * u8(sizeof(T)) + byte % u8(sizeof(T));
    return Vector<T>(vqtbl1q_u8(uint8x16_t(v), uint8x16_t(source)));
#else
    Vector<T> kept = v;
    for (int i = 0; i < LANES<T>; ++i) kept[i] = v[BIT_TABLES.places[bits][i]];
    return kept;
#endif
}
