/* The inner loops with the DSP instructions of Cortex-M4, M7 and M33, and of Thumb on Cortex-A.
 * SMLAD multiplies two pairs of 16-bit values, so a quad is split into its even and odd bytes. */
#include <arm_acle.h>

#define DENSE_UNITS 4

typedef struct {
    int32_t even, odd;
} halves;

APNEA_INLINE halves split(const int8_t *quad)
{
    halves parts;
    int32_t word;
    memcpy(&word, quad, 4);
    parts.even = __sxtb16(word);
    __asm__("sxtb16 %0, %1, ror #8" : "=r"(parts.odd) : "r"(word)); /* GCC would rotate apart */
    return parts;
}

APNEA_INLINE void spread(const int8_t *quad, uint32_t *words)
{
    const halves parts = split(quad);
    words[0] = (uint32_t)parts.even;
    words[1] = (uint32_t)parts.odd;
}

APNEA_INLINE int32_t add_products(int32_t sum, halves a, halves b)
{
    return __smlad(a.odd, b.odd, __smlad(a.even, b.even, sum));
}

/* One statement, or the compiler loads all four pixels first and runs out of registers. */
APNEA_INLINE int32_t add_pixel(int32_t sum, halves weights, const uint32_t **words)
{
    int32_t even, odd;
    __asm__("ldrd %[even], %[odd], [%[words]], #8\n\t"
            "smlad %[sum], %[even], %[a], %[sum]\n\t"
            "smlad %[sum], %[odd], %[b], %[sum]"
            : [sum] "+r"(sum), [words] "+r"(*words), [even] "=&r"(even), [odd] "=&r"(odd)
            : [a] "r"(weights.even), [b] "r"(weights.odd)
            : "memory");
    return sum;
}

/* `doubled` is twice the multiplier, less the 2^32 that does not fit. Adding the sum to the high
 * word of the product puts that back. */
APNEA_INLINE int8_t scale_sum(int32_t sum, int32_t doubled, int32_t half, int32_t bits,
                              int32_t zero)
{
    __asm__("smmlar %0, %0, %1, %0" : "+r"(sum) : "r"(doubled));
    sum = ((sum + (sum >> 31) + half) >> bits) + zero;
    __asm__("ssat %0, #8, %0" : "+r"(sum));
    return (int8_t)sum;
}

static void multiply_tile(const apnea_conv_layer *layer, const uint32_t *patch, int8_t *out,
                          int32_t pixels)
{
    const int32_t filters = layer->filters;
    const uint32_t *const end = patch + layer->quads * QUAD_WORDS;
    for (int32_t filter = 0; filter < filters; filter++) {
        const int8_t *weights = layer->weights + 4 * filter;
        const uint32_t *words = patch;
        int32_t a = layer->biases[filter], b = a, c = a, d = a;
        for (;; weights += 4 * filters) {
            const halves quad = split(weights);
            a = add_pixel(a, quad, &words);
            b = add_pixel(b, quad, &words);
            c = add_pixel(c, quad, &words);
            d = add_pixel(d, quad, &words);
            if (words == end)
                break;
        }
        const int32_t doubled = (int32_t)((uint32_t)layer->multipliers[filter] << 1);
        const int32_t bits = -layer->shifts[filter], half = 1 << (bits - 1);
        const int32_t zero = layer->output_zero;
        int8_t *to = out + filter;
        switch (pixels) {
        case 4:
            to[3 * filters] = scale_sum(d, doubled, half, bits, zero);
            __attribute__((fallthrough));
        case 3:
            to[2 * filters] = scale_sum(c, doubled, half, bits, zero);
            __attribute__((fallthrough));
        case 2:
            to[filters] = scale_sum(b, doubled, half, bits, zero);
            __attribute__((fallthrough));
        default:
            to[0] = scale_sum(a, doubled, half, bits, zero);
        }
    }
}

static void dense_sums(const int8_t *weights, int32_t step, const int8_t *in, int32_t quads,
                       int32_t *sums)
{
    const int8_t *const end = in + 4 * quads;
    int32_t a = 0, b = 0, c = 0, d = 0;
    for (;; weights += step) {
        const halves inputs = split(in);
        a = add_products(a, inputs, split(weights));
        b = add_products(b, inputs, split(weights + 4));
        c = add_products(c, inputs, split(weights + 8));
        d = add_products(d, inputs, split(weights + 12));
        if ((in += 4) == end)
            break;
    }
    sums[0] = a;
    sums[1] = b;
    sums[2] = c;
    sums[3] = d;
}
