/* What a translated kernel sees of the machine. Every register is 64 raw bits. */
#include <fenv.h>
#include <math.h>
#include <stdint.h>
#include <string.h>

typedef uint8_t u8, pred;
typedef uint16_t u16;
typedef uint32_t u32;
typedef uint64_t u64;
typedef int8_t s8;
typedef int16_t s16;
typedef int32_t s32;
typedef int64_t s64;
typedef float f32;
typedef double f64;
typedef unsigned __int128 u128;
typedef __int128 s128;

enum { INSTRUCTIONS, FLOAT64, GLOBAL_ACCESSES, BARRIERS, KINDS_OF_WORK };
enum { READ, WRITE, ATOMIC };

typedef struct {
    u32 tid[3], laneid;
    u64 work[KINDS_OF_WORK];
} Thread;

typedef struct {
    void (*run)(void **parameters);
    const u8 *constants, *constants_end;
} Kernel;

extern Thread *thread;
extern u32 ntid[3], ctaid[3], nctaid[3];
extern u8 *memory; /* Shared memory comes first, and its addresses count from here. */

void *reach(u64 address, u32 size, int access);
void barrier(u32 place);
const u32 *warp_values(u32 members, u32 own);
_Noreturn void fault(const char *what);

#define INLINE static inline __attribute__((always_inline))
#define WHOLE(T) \
    INLINE T as_##T(u64 bits) { return bits; } \
    INLINE u64 of_##T(T value) { return value; }
#define REAL(T, BITS) \
    INLINE T as_##T(u64 bits) { return (union { BITS from; T to; }){bits}.to; } \
    INLINE u64 of_##T(T value) { return (union { T from; BITS to; }){value}.to; }
WHOLE(u8) WHOLE(u16) WHOLE(u32) WHOLE(u64) WHOLE(s8) WHOLE(s16) WHOLE(s32) WHOLE(s64)
REAL(f32, u32) REAL(f64, u64)
INLINE pred as_pred(u64 bits) { return bits & 1; }
INLINE u64 of_pred(pred value) { return value & 1; }

#define FLUSHED(x) (fpclassify(x) == FP_SUBNORMAL ? 0 * (x) : (x))
#define CLAMPED(x, low, high) ((x) != (x) ? 0 : (x) <= (low) ? (low) : (x) >= (high) ? (high) : (x))

INLINE u64 low_bits(u32 count) { return count > 63 ? ~0ull : (1ull << count) - 1; }

INLINE u64 reversed(u64 x, u32 bits) {
    u64 result = 0;
    for (u32 k = 0; k < bits; k++) result = result << 1 | (x >> k & 1);
    return result;
}

INLINE u32 permuted(u32 low, u32 high, u32 choices) {
    u32 result = 0;
    for (u32 k = 0; k < 4; k++, choices >>= 4) {
        s8 byte = ((u64)high << 32 | low) >> 8 * (choices & 7);
        result |= (u32)(u8)(choices & 8 ? byte >> 7 : byte) << 8 * k;
    }
    return result;
}

INLINE u32 ballot(u32 members, pred own) {
    const u32 *votes = warp_values(members, own);
    u32 result = 0;
    for (u32 lane = 0; lane < 32; lane++) result |= (votes[lane] & 1) << lane;
    return result & members;
}
