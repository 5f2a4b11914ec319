/* The inner loops with AVX2, on eight filters at once. VPMADDWD multiplies pairs of 16-bit values,
 * so a quad is split into its even and odd bytes. */
#include <immintrin.h>

#define DENSE_UNITS 8

typedef struct {
    __m256i even, odd;
} halves;

APNEA_INLINE __m256i load(const void *from)
{
    return _mm256_loadu_si256((const __m256i *)from);
}

APNEA_INLINE __m128i load_quad(const int8_t *quad)
{
    int32_t word;
    memcpy(&word, quad, 4);
    return _mm_cvtsi32_si128(word);
}

APNEA_INLINE halves split(__m256i quads)
{
    const halves parts = {_mm256_srai_epi16(_mm256_slli_epi16(quads, 8), 8),
                          _mm256_srai_epi16(quads, 8)};
    return parts;
}

APNEA_INLINE void spread(const int8_t *quad, uint32_t *words)
{
    const __m128i wide = _mm_cvtepi8_epi16(load_quad(quad));
    _mm_storel_epi64((__m128i *)(void *)words, _mm_shufflelo_epi16(wide, _MM_SHUFFLE(3, 1, 2, 0)));
}

APNEA_INLINE __m256i add_products(__m256i sums, halves a, halves b)
{
    return _mm256_add_epi32(
        sums, _mm256_add_epi32(_mm256_madd_epi16(a.even, b.even), _mm256_madd_epi16(a.odd, b.odd)));
}

APNEA_INLINE __m256i add_pixel(__m256i sums, halves weights, const uint32_t *words)
{
    const halves inputs = {_mm256_set1_epi32((int32_t)words[0]),
                           _mm256_set1_epi32((int32_t)words[1])};
    return add_products(sums, weights, inputs);
}

APNEA_INLINE __m256i scale_sums(__m256i sums, __m256i multipliers, __m256i half, __m256i bits)
{
    const __m256i nudge = _mm256_set1_epi64x(1 << 30);
    const __m256i even = _mm256_add_epi64(_mm256_mul_epi32(sums, multipliers), nudge);
    const __m256i odd = _mm256_add_epi64(
        _mm256_mul_epi32(_mm256_srli_epi64(sums, 32), _mm256_srli_epi64(multipliers, 32)), nudge);
    const __m256i high =
        _mm256_blend_epi32(_mm256_srli_epi64(even, 31), _mm256_add_epi64(odd, odd), 0xAA);
    return _mm256_srav_epi32(
        _mm256_add_epi32(_mm256_add_epi32(high, half), _mm256_srai_epi32(high, 31)), bits);
}

/* A last block of under eight filters spills into the next pixel. Going through the blocks
 * backwards overwrites that. */
APNEA_INLINE void multiply_tile(const apnea_conv_layer *layer, const uint32_t *patch, int8_t *out,
                                int32_t pixels)
{
    const int32_t filters = layer->filters, quads = layer->quads;
    const __m256i zero = _mm256_set1_epi16((int16_t)layer->output_zero);
    for (int32_t first = (filters - 1) & ~7; first >= 0; first -= 8) {
        const int8_t *weights = layer->weights + 4 * first;
        const uint32_t *words = patch;
        __m256i a = load(layer->biases + first), b = a, c = a, d = a;
        for (int32_t quad = 0; quad < quads; quad++, words += QUAD_WORDS) {
            const halves parts = split(load(weights + (intptr_t)quad * 4 * filters));
            a = add_pixel(a, parts, words);
            b = add_pixel(b, parts, words + 2);
            c = add_pixel(c, parts, words + 4);
            d = add_pixel(d, parts, words + 6);
        }
        const __m256i multipliers = load(layer->multipliers + first);
        const __m256i bits = _mm256_abs_epi32(_mm256_cvtepi8_epi32(
            _mm_loadl_epi64((const __m128i *)(const void *)(layer->shifts + first))));
        const __m256i half = _mm256_srli_epi32(_mm256_sllv_epi32(_mm256_set1_epi32(1), bits), 1);
        const __m256i ab = _mm256_packs_epi32(scale_sums(a, multipliers, half, bits),
                                              scale_sums(b, multipliers, half, bits));
        const __m256i cd = _mm256_packs_epi32(scale_sums(c, multipliers, half, bits),
                                              scale_sums(d, multipliers, half, bits));
        const __m256i bytes =
            _mm256_packs_epi16(_mm256_adds_epi16(ab, zero), _mm256_adds_epi16(cd, zero));
        int8_t rows[TILE][8];
        _mm256_storeu_si256(
            (__m256i *)(void *)rows,
            _mm256_permutevar8x32_epi32(bytes, _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7)));
        for (int32_t pixel = 0; pixel < pixels; pixel++)
            memcpy(out + pixel * filters + first, rows[pixel], 8);
    }
}

APNEA_INLINE void dense_sums(const int8_t *weights, int32_t step, const int8_t *in, int32_t quads,
                             int32_t *sums)
{
    __m256i total = _mm256_setzero_si256();
    for (intptr_t quad = 0; quad < quads; quad++)
        total = add_products(total, split(load(weights + quad * step)),
                             split(_mm256_broadcastd_epi32(load_quad(in + 4 * quad))));
    _mm256_storeu_si256((__m256i *)(void *)sums, total);
}
