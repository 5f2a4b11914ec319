/* What a compiler calls on 32-bit ARM, which has no division and no 64-bit conversions. The names
 * and registers are those of Arm's run-time ABI. Other processors need none of it. */
#include <stdint.h>

#include "string.h"

#ifdef __arm__

#define TWO_TO_32 4294967296.0

/* Both results come back in registers, as a vector's lanes do. */
typedef uint64_t division __attribute__((vector_size(16)));

division __aeabi_uldivmod(uint64_t rest, uint64_t divisor)
{
    uint64_t quotient = 0;
    if (divisor && rest >= divisor) {
        for (int bit = __builtin_clzll(divisor) - __builtin_clzll(rest); bit >= 0; bit--) {
            quotient <<= 1;
            if (rest >= divisor << bit) {
                rest -= divisor << bit;
                quotient |= 1;
            }
        }
    }
    return (division){quotient, rest};
}

static uint64_t negated_if(int negative, uint64_t value)
{
    return negative ? 0 - value : value;
}

division __aeabi_ldivmod(int64_t dividend, int64_t divisor)
{
    const division sizes = __aeabi_uldivmod(negated_if(dividend < 0, (uint64_t)dividend),
                                            negated_if(divisor < 0, (uint64_t)divisor));
    return (division){negated_if((dividend < 0) != (divisor < 0), sizes[0]),
                      negated_if(dividend < 0, sizes[1])};
}

/* The quotient is the low half, and the remainder the high. */
static uint64_t narrowed(division both)
{
    return both[1] << 32 | (uint32_t)both[0];
}

uint64_t __aeabi_uidivmod(uint32_t a, uint32_t b) { return narrowed(__aeabi_uldivmod(a, b)); }
uint64_t __aeabi_idivmod(int32_t a, int32_t b) { return narrowed(__aeabi_ldivmod(a, b)); }
uint32_t __aeabi_uidiv(uint32_t a, uint32_t b) { return (uint32_t)__aeabi_uidivmod(a, b); }
int32_t __aeabi_idiv(int32_t a, int32_t b) { return (int32_t)__aeabi_idivmod(a, b); }

/* Each half is exact as a double, so the sum rounds once. */
double __aeabi_l2d(int64_t value) { return (int32_t)(value >> 32) * TWO_TO_32 + (uint32_t)value; }
double __aeabi_ul2d(uint64_t value) { return (uint32_t)(value >> 32) * TWO_TO_32 + (uint32_t)value; }

uint64_t __aeabi_d2ulz(double value)
{
    const uint32_t high = (uint32_t)(value / TWO_TO_32);
    return (uint64_t)high << 32 | (uint32_t)(value - high * TWO_TO_32);
}

int64_t __aeabi_d2lz(double value)
{
    return (int64_t)negated_if(value < 0, __aeabi_d2ulz(value < 0 ? -value : value));
}

/* Each comes in three forms, by the alignment that the caller promises. */
#define MEMORY(aligned)                                                                           \
    void __aeabi_memcpy##aligned(void *to, const void *from, size_t n) { memcpy(to, from, n); }   \
    void __aeabi_memmove##aligned(void *to, const void *from, size_t n) { memmove(to, from, n); } \
    void __aeabi_memset##aligned(void *to, size_t n, int value) { memset(to, value, n); }         \
    void __aeabi_memclr##aligned(void *to, size_t n) { memset(to, 0, n); }
MEMORY()
MEMORY(4)
MEMORY(8)

#endif
