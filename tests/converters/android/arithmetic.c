/* Linked with aeabi.c in place of the compiler's own helpers. Prints what each makes of two numbers. */
#include <inttypes.h>
#include <stdio.h>

int main(void)
{
    int64_t a, b;
    while (scanf("%" SCNd64 " %" SCNd64, &a, &b) == 2) {
        const uint64_t ua = (uint64_t)a, ub = (uint64_t)b;
        const int32_t c = (int32_t)(a >> 33), d = (int32_t)b | 1;
        printf("%" PRId64 " %" PRId64 " %" PRIu64 " %" PRIu64, a / b, a % b, ua / ub, ua % ub);
        printf(" %" PRId32 " %" PRId32 " %" PRIu32, c / d, c % d, (uint32_t)c % (uint32_t)d);
        printf(" %a %a", (double)a, (double)ua);
        printf(" %" PRId64 " %" PRIu64 "\n", (int64_t)((double)a / 3), (uint64_t)((double)ua * 0.7));
    }
    return 0;
}
