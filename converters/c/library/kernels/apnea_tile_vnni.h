/* The inner loops with AVX-512 VNNI, on sixteen filters at once. VPDPBUSD multiplies a quad of
 * unsigned bytes by one of signed bytes. So 128 is added to the inputs, and 128 times the sum of
 * the weights is taken off again. Masks keep each load and store within its array. */
#include <immintrin.h>

#define DENSE_UNITS 8
#define ALL_128 UINT32_C(0x80808080)

APNEA_INLINE uint32_t unsigned_quad(const int8_t *quad)
{
    uint32_t word;
    memcpy(&word, quad, 4);
    return word ^ ALL_128;
}

APNEA_INLINE void spread(const int8_t *quad, uint32_t *words)
{
    words[0] = unsigned_quad(quad);
}

APNEA_INLINE __m512i add_pixel(__m512i sums, uint32_t quad, __m512i weights)
{
    return _mm512_dpbusd_epi32(sums, _mm512_set1_epi32((int32_t)quad), weights);
}

typedef struct {
    __m512i biases, multipliers, half, bits, zero;
    __mmask16 filters;
} block;

APNEA_INLINE void store_pixel(const block *ends, __m512i products, int8_t *out)
{
    const __m512i nudge = _mm512_set1_epi64(1 << 30);
    const __m512i sums = _mm512_add_epi32(products, ends->biases);
    const __m512i even = _mm512_add_epi64(_mm512_mul_epi32(sums, ends->multipliers), nudge);
    const __m512i odd = _mm512_add_epi64(
        _mm512_mul_epi32(_mm512_srli_epi64(sums, 32), _mm512_srli_epi64(ends->multipliers, 32)),
        nudge);
    const __m512i high =
        _mm512_mask_blend_epi32(0xAAAA, _mm512_srli_epi64(even, 31), _mm512_add_epi64(odd, odd));
    const __m512i steps = _mm512_srav_epi32(
        _mm512_add_epi32(_mm512_add_epi32(high, ends->half), _mm512_srai_epi32(high, 31)),
        ends->bits);
    const __m128i bytes = _mm512_cvtsepi32_epi8(_mm512_add_epi32(steps, ends->zero));
    _mm_mask_storeu_epi8(out, ends->filters, bytes);
}

APNEA_INLINE void multiply_tile(const apnea_conv_layer *layer, const uint32_t *patch, int8_t *out,
                                int32_t pixels)
{
    const int32_t filters = layer->filters, quads = layer->quads;
    for (int32_t first = 0; first < filters; first += 16) {
        const int32_t left = filters - first;
        const __mmask16 mask = (__mmask16)(left < 16 ? (1 << left) - 1 : 0xFFFF);
        const int8_t *weights = layer->weights + 4 * first;
        const uint32_t *words = patch;
        __m512i a = _mm512_setzero_si512(), b = a, c = a, d = a, excess = a;
        for (int32_t quad = 0; quad < quads; quad++, words += QUAD_WORDS) {
            const __m512i row =
                _mm512_maskz_loadu_epi32(mask, weights + (intptr_t)quad * 4 * filters);
            excess = add_pixel(excess, ALL_128, row);
            a = add_pixel(a, words[0], row);
            b = add_pixel(b, words[2], row);
            c = add_pixel(c, words[4], row);
            d = add_pixel(d, words[6], row);
        }
        const __m512i bits = _mm512_abs_epi32(
            _mm512_cvtepi8_epi32(_mm_maskz_loadu_epi8(mask, layer->shifts + first)));
        const block ends = {
            _mm512_sub_epi32(_mm512_maskz_loadu_epi32(mask, layer->biases + first), excess),
            _mm512_maskz_loadu_epi32(mask, layer->multipliers + first),
            _mm512_srli_epi32(_mm512_sllv_epi32(_mm512_set1_epi32(1), bits), 1),
            bits,
            _mm512_set1_epi32(layer->output_zero),
            mask};
        store_pixel(&ends, a, out + first);
        if (pixels > 1)
            store_pixel(&ends, b, out + filters + first);
        if (pixels > 2)
            store_pixel(&ends, c, out + 2 * filters + first);
        if (pixels > 3)
            store_pixel(&ends, d, out + 3 * filters + first);
    }
}

APNEA_INLINE void dense_sums(const int8_t *weights, int32_t step, const int8_t *in, int32_t quads,
                             int32_t *sums)
{
    const __m256i zero = _mm256_setzero_si256(), all_128 = _mm256_set1_epi32((int32_t)ALL_128);
    __m256i total = zero;
    for (intptr_t quad = 0; quad < quads; quad++) {
        const __m256i row = _mm256_loadu_si256((const void *)(weights + quad * step));
        const __m256i inputs = _mm256_set1_epi32((int32_t)unsigned_quad(in + 4 * quad));
        /* Each product starts from zero, so that it need not wait for the one before. */
        total = _mm256_add_epi32(total, _mm256_sub_epi32(_mm256_dpbusd_epi32(zero, inputs, row),
                                                         _mm256_dpbusd_epi32(zero, all_128, row)));
    }
    _mm256_storeu_si256((void *)sums, total);
}
