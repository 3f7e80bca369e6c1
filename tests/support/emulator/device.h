// What a translated kernel uses. It includes no other header, since it is compiled very often.

#define INLINE static inline __attribute__((always_inline))

typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned u32;
typedef unsigned long long u64;
typedef unsigned __int128 u128;
typedef signed char s8;
typedef short s16;
typedef int s32;
typedef long long s64;
typedef __int128 s128;
typedef float f32;
typedef double f64;

// On a little-endian host, a narrow member is the low end of a wide one.
typedef union {
    u64 u64; u32 u32; u16 u16; u8 u8;
    s64 s64; s32 s32; s16 s16; s8 s8;
    f64 f64; f32 f32;
} Register;

f64 fma(f64, f64, f64), fmin(f64, f64), fmax(f64, f64), copysign(f64, f64), fabs(f64), sqrt(f64),
    exp2(f64), log2(f64), rint(f64), trunc(f64), floor(f64), ceil(f64);
f32 fmaf(f32, f32, f32);

// device.c defines these.

typedef struct { u32 x, y, z; } Dimensions;
typedef struct { Dimensions grid, block; u32 shared_bytes; } Launch;
typedef struct { Dimensions index; u32 lane; } Thread;
typedef enum { READY, FOR_WARP, FOR_BLOCK, FINISHED } State;
typedef enum { UP, DOWN, BUTTERFLY, INDEXED } Shuffle;
typedef enum { TO_NEAREST, TOWARD_ZERO, DOWNWARD, UPWARD } Rounding;

extern Launch cuda_launch;
extern Dimensions cuda_block;
extern Thread cuda_thread;
extern char cuda_shared[];

void cuda_wait(State barrier);
u32 cuda_shuffle(Shuffle kind, u32 value, u32 step, u32 limits, int* found);
void cuda_round(Rounding rounding);
_Noreturn void cuda_fail(const char* fault);

INLINE void* aligned(u64 address, u32 size) {
    if (address & (size - 1)) cuda_fail("a misaligned address");
    return (void*)address;
}

INLINE void* in_shared(u32 offset, u32 size) {
    if ((u64)offset + size > cuda_launch.shared_bytes) cuda_fail("an overrun of shared memory");
    return aligned((u64)cuda_shared + offset, size);
}

INLINE f32 flush(f32 x) { return fabs(x) < 0x1p-126 ? copysign(0, x) : x; }

INLINE u64 saturate(f64 whole, f64 low, u64 high) {
    if (whole >= (f64)high) return high;
    return whole < 0 ? (u64)(s64)fmax(whole, low) : (u64)whole;
}

// Each digit of `choice` picks one of the eight bytes; with 8 added, it spreads that byte's sign.
INLINE u32 permute_bytes(u32 low, u32 high, u32 choice) {
    u32 result = 0;
    for (int i = 0; i < 4; ++i, choice >>= 4) {
        const s8 byte = ((u64)high << 32 | low) >> 8 * (choice & 7);
        result |= (u32)(u8)(choice & 8 ? byte >> 7 : byte) << 8 * i;
    }
    return result;
}
