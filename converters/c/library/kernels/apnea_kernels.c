#include "apnea_kernels.h"

#include <string.h>

/* A convolution works on a tile of four pixels, so that each weight is loaded once for all four.
 * Their inputs are first spread into a patch: [quad][pixel][2 words]. */
#define TILE 4
#define QUAD_WORDS (2 * TILE)

/* Each of these files brings:
 *   spread(quad, words)                    one quad of input, in the form that its tile wants
 *   multiply_tile(layer, patch, out, n)    every filter for the first n pixels of a patch
 *   dense_sums(weights, step, in, n, sums) the sums of DENSE_UNITS units over n quads
 */
#if defined(APNEA_PORTABLE) || defined(__ARM_BIG_ENDIAN)
#include "apnea_tile_portable.h"
#elif defined(__AVX512VNNI__) && defined(__AVX512BW__) && defined(__AVX512VL__)
#include "apnea_tile_vnni.h"
#elif defined(__AVX2__)
#include "apnea_tile_avx2.h"
#elif defined(__aarch64__) && defined(__ARM_NEON)
#include "apnea_tile_neon.h"
#elif defined(__ARM_FEATURE_SIMD32) && defined(__thumb2__) && defined(__GNUC__)
#include "apnea_tile_dsp.h"
#else
#include "apnea_tile_portable.h"
#endif

/* A run that reaches into the padding. `at` counts bytes from the start of the row. */
static void spread_edge(const apnea_conv_layer *layer, const int8_t *row, int32_t row_bytes,
                        int32_t at, uint32_t *words)
{
    for (int32_t left = layer->run_quads; left; left--, at += 4, words += QUAD_WORDS) {
        int8_t quad[4];
        if (at >= 0 && at + 4 <= row_bytes) {
            spread(row + at, words);
            continue;
        }
        for (int32_t i = 0; i < 4; i++)
            quad[i] = at + i >= 0 && at + i < row_bytes ? row[at + i] : (int8_t)layer->input_zero;
        spread(quad, words);
    }
}

static void spread_pixel(const apnea_conv_layer *layer, const int8_t *in, int32_t top, int32_t left,
                         uint32_t *words)
{
    const int32_t row_bytes = layer->x.size * layer->channels, quads = layer->run_quads;
    const int32_t run_bytes = layer->runs == 1 ? layer->x.taps * layer->channels : layer->channels;
    for (int32_t tap = 0, y = top; tap < layer->y.taps; tap++, y += layer->y.dilation) {
        const int inside = y >= 0 && y < layer->y.size;
        const int8_t *row = inside ? in + y * row_bytes : in;
        for (int32_t run = 0; run < layer->runs; run++, words += quads * QUAD_WORDS) {
            const int32_t at = (left + run * layer->x.dilation) * layer->channels;
            if (inside && at >= 0 && at + run_bytes <= row_bytes) {
                for (int32_t quad = 0; quad < quads; quad++)
                    spread(row + at + 4 * quad, words + quad * QUAD_WORDS);
            } else {
                spread_edge(layer, row, inside ? row_bytes : 0, at, words);
            }
        }
    }
}

/* The usual case, without any checks: a tile of neighbours that is clear of the padding. */
static void spread_tile(const apnea_conv_layer *layer, const int8_t *corner, uint32_t *words)
{
    const intptr_t step = layer->x.stride * layer->channels, quads = layer->run_quads;
    const intptr_t row_step = layer->y.dilation * layer->x.size * layer->channels;
    for (intptr_t tap = 0, taps = layer->y.taps; tap < taps; tap++) {
        const int8_t *quad = corner + tap * row_step, *const end = quad + 4 * quads;
        for (; quad != end; quad += 4, words += QUAD_WORDS) {
            spread(quad, words);
            spread(quad + step, words + 2);
            spread(quad + 2 * step, words + 4);
            spread(quad + 3 * step, words + 6);
        }
    }
}

void apnea_conv(const apnea_conv_layer *layer, const int8_t *in, int8_t *out, uint32_t *patch)
{
    const int32_t last_top = layer->y.size - 1 - (layer->y.taps - 1) * layer->y.dilation;
    const int32_t last_left = layer->x.size - layer->x.taps - (TILE - 1) * layer->x.stride;
    int32_t pixels = 0;
    for (int32_t y = 0; y < layer->y.outputs; y++) {
        const int32_t top = y * layer->y.stride - layer->y.padding;
        const int clear = layer->runs == 1 && top >= 0 && top <= last_top;
        for (int32_t x = 0; x < layer->x.outputs;) {
            const int32_t left = x * layer->x.stride - layer->x.padding;
            if (clear && !pixels && left >= 0 && left <= last_left) {
                spread_tile(layer, in + (top * layer->x.size + left) * layer->channels, patch);
                pixels = TILE;
                x += TILE;
            } else {
                spread_pixel(layer, in, top, left, patch + 2 * pixels++);
                x++;
            }
            if (pixels == TILE) {
                multiply_tile(layer, patch, out, TILE);
                out += TILE * layer->filters;
                pixels = 0;
            }
        }
    }
    if (pixels) {
        /* The tile also multiplies the unused pixels, whose sums must not overflow either. */
        for (int32_t spare = pixels; spare < TILE; spare++)
            spread_pixel(layer, in, 0, 0, patch + 2 * spare);
        multiply_tile(layer, patch, out, pixels);
    }
}

static int32_t grouped_sum(const apnea_grouped_layer *layer, const int8_t *in, int32_t top,
                           int32_t left, const int8_t *weights, int32_t depth)
{
    int32_t sum = 0;
    for (int32_t i = 0, y = top; i < layer->y.taps; i++, y += layer->y.dilation) {
        for (int32_t j = 0, x = left; j < layer->x.taps; j++, x += layer->x.dilation) {
            if (y >= 0 && y < layer->y.size && x >= 0 && x < layer->x.size) {
                const int8_t *pixel = in + (y * layer->x.size + x) * layer->channels;
                for (int32_t channel = 0; channel < depth; channel++)
                    sum += weights[channel] * (pixel[channel] - layer->input_zero);
            }
            weights += depth;
        }
    }
    return sum;
}

void apnea_grouped(const apnea_grouped_layer *layer, const int8_t *in, int8_t *out)
{
    const int32_t depth = layer->channels / layer->groups;
    const int32_t per_group = layer->filters / layer->groups;
    const int32_t filter_bytes = layer->y.taps * layer->x.taps * depth;
    for (int32_t y = 0; y < layer->y.outputs; y++) {
        for (int32_t x = 0; x < layer->x.outputs; x++) {
            for (int32_t filter = 0; filter < layer->filters; filter++) {
                int32_t sum = grouped_sum(layer, in + filter / per_group * depth,
                                          y * layer->y.stride - layer->y.padding,
                                          x * layer->x.stride - layer->x.padding,
                                          layer->weights + filter * filter_bytes, depth);
                sum = apnea_scale(sum + layer->biases[filter], layer->factors[filter]);
                *out++ = apnea_saturate(sum + layer->output_zero);
            }
        }
    }
}

/* Rounds once, with halves away from zero. */
static int8_t scale_dense(int32_t sum, uint64_t mantissa, int32_t shift, int32_t zero)
{
    const uint64_t size = sum < 0 ? 0 - (uint32_t)sum : (uint32_t)sum;
    const uint64_t product = size * (mantissa >> 32) + (size * (uint32_t)mantissa >> 32);
    const uint64_t twice = product >> (shift - 1);
    const int32_t steps = twice > 512 ? 256 : ((int32_t)twice + 1) >> 1;
    return apnea_saturate(zero + (sum < 0 ? -steps : steps));
}

void apnea_dense(const apnea_dense_layer *layer, const int8_t *in, int8_t *out)
{
    const int32_t units = layer->units, quads = (layer->inputs + 3) / 4;
    for (int32_t row = 0; row < layer->rows; row++, in += layer->inputs) {
        for (int32_t first = 0; first < units; first += DENSE_UNITS) {
            int32_t sums[DENSE_UNITS];
            dense_sums(layer->weights + 4 * first, 4 * units, in, quads, sums);
            for (int32_t unit = first; unit < first + DENSE_UNITS && unit < units; unit++)
                *out++ = scale_dense(sums[unit - first] + layer->biases[unit],
                                     layer->mantissas[unit], layer->shifts[unit],
                                     layer->output_zero);
        }
    }
}

static int8_t combine(const apnea_binary_layer *layer, int32_t a, int32_t b)
{
    if (layer->operation == APNEA_MAXIMUM)
        return (int8_t)(a > b ? a : b);
    if (layer->operation == APNEA_MINIMUM)
        return (int8_t)(a < b ? a : b);
    a -= layer->a_zero;
    b -= layer->b_zero;
    if (layer->operation == APNEA_MUL) {
        a *= b;
    } else {
        a = apnea_scale(a * (1 << 20), layer->a_factor);
        b = apnea_scale(b * (1 << 20), layer->b_factor);
        a += layer->operation == APNEA_ADD ? b : -b;
    }
    return apnea_saturate(apnea_scale(a, layer->output_factor) + layer->output_zero);
}

static int32_t offset(const int32_t steps[4], int32_t i, int32_t j, int32_t k)
{
    return i * steps[0] + j * steps[1] + k * steps[2];
}

void apnea_binary(const apnea_binary_layer *layer, const int8_t *a, const int8_t *b, int8_t *out)
{
    const apnea_walk *walk = &layer->walk;
    for (int32_t i = 0; i < walk->counts[0]; i++) {
        for (int32_t j = 0; j < walk->counts[1]; j++) {
            for (int32_t k = 0; k < walk->counts[2]; k++) {
                const int8_t *a_row = a + offset(walk->a_steps, i, j, k);
                const int8_t *b_row = b + offset(walk->b_steps, i, j, k);
                for (int32_t n = 0; n < walk->counts[3]; n++)
                    *out++ =
                        combine(layer, a_row[n * walk->a_steps[3]], b_row[n * walk->b_steps[3]]);
            }
        }
    }
}

static int8_t product_sum(const apnea_product_layer *layer, const int8_t *a, const int8_t *b)
{
    int32_t sum = 0;
    for (int32_t i = 0; i < layer->depth; i++)
        sum += (a[i * layer->a_step] - layer->a_zero) * (b[i * layer->b_step] - layer->b_zero);
    return apnea_saturate(apnea_scale(sum, layer->factor) + layer->output_zero);
}

void apnea_product(const apnea_product_layer *layer, const int8_t *a, const int8_t *b, int8_t *out)
{
    const apnea_walk *walk = &layer->walk;
    for (int32_t i = 0; i < walk->counts[0]; i++) {
        for (int32_t j = 0; j < walk->counts[1]; j++) {
            for (int32_t k = 0; k < walk->counts[2]; k++) {
                const int8_t *a_row = a + offset(walk->a_steps, i, j, k);
                const int8_t *b_row = b + offset(walk->b_steps, i, j, k);
                for (int32_t n = 0; n < walk->counts[3]; n++)
                    *out++ = product_sum(layer, a_row + n * walk->a_steps[3],
                                         b_row + n * walk->b_steps[3]);
            }
        }
    }
}

/* value * 2^bits, held within 32 bits. */
static int32_t raised(int32_t value, int32_t bits)
{
    const int64_t wide = value * (INT64_C(1) << bits);
    return wide > INT32_MAX ? INT32_MAX : wide < INT32_MIN ? INT32_MIN : (int32_t)wide;
}

/* 1 / sqrt(x): five Newton steps from 1, with 28 fraction bits, on x brought to 1/4 to 1. */
static apnea_factor inverse_root(int32_t x)
{
    apnea_factor root = {INT32_MAX, 0};
    int32_t guess = 1 << 28;
    if (x <= 1)
        return root;
    for (root.shift = -11; x >= 1 << 29; x /= 4)
        root.shift--;
    for (; x < 1 << 27; x *= 4)
        root.shift++;
    const int32_t half = apnea_round_off(x >> 1, 1);
    for (int step = 0; step < 5; step++) {
        const int32_t cube = raised(apnea_high_product(apnea_high_product(guess, guess), guess), 6);
        guess = raised(apnea_high_product(3 << 27, guess) - apnea_high_product(half, cube), 3);
    }
    root.multiplier = apnea_high_product(guess, 1518500250); /* sqrt(2) / 2 */
    if (root.shift > 0) {
        root.multiplier <<= root.shift;
        root.shift = 0;
    }
    return root;
}

void apnea_normalize(int32_t rows, int32_t depth, int32_t zero, const int8_t *in, int8_t *out)
{
    for (int32_t row = 0; row < rows; row++, in += depth) {
        int32_t squares = 0;
        for (int32_t i = 0; i < depth; i++)
            squares += (in[i] - zero) * (in[i] - zero);
        apnea_factor factor = inverse_root(squares);
        factor.shift += 7; /* the output has 128 steps to 1 */
        for (int32_t i = 0; i < depth; i++)
            *out++ = apnea_saturate(apnea_scale(in[i] - zero, factor));
    }
}

void apnea_copy(const apnea_walk *walk, const int8_t *in, int8_t *out)
{
    for (int32_t i = 0; i < walk->counts[0]; i++) {
        for (int32_t j = 0; j < walk->counts[1]; j++) {
            for (int32_t k = 0; k < walk->counts[2]; k++) {
                const int8_t *from = in + offset(walk->a_steps, i, j, k);
                int8_t *to = out + offset(walk->b_steps, i, j, k);
                for (int32_t n = 0; n < walk->counts[3]; n++)
                    to[n * walk->b_steps[3]] = from[n * walk->a_steps[3]];
            }
        }
    }
}

void apnea_lookup(const int8_t table[256], int32_t size, const int8_t *in, int8_t *out)
{
    for (int32_t i = 0; i < size; i++)
        out[i] = table[in[i] + 128];
}

void apnea_clamp(int32_t low, int32_t high, int32_t size, int8_t *values)
{
    for (int32_t i = 0; i < size; i++)
        values[i] = (int8_t)(values[i] < low ? low : values[i] > high ? high : values[i]);
}

/* 1 / x for x from 1 to 2, both with 31 fraction bits: three Newton steps on x / 2 from the line
 * 48/17 - 32/17 x, with 29 fraction bits. */
static int32_t reciprocal(uint32_t x)
{
    const int32_t half = (int32_t)(x >> 1);
    int32_t guess = 1515870810 + apnea_high_product(half, -1010580540);
    for (int step = 0; step < 3; step++)
        guess += 4 * apnea_high_product(guess, (1 << 29) - apnea_high_product(half, guess));
    return guess >= 1 << 30 ? INT32_MAX : 2 * guess;
}

static int32_t power(const apnea_softmax_layer *layer, int32_t below)
{
    return below < layer->reach ? layer->powers[below] : 0;
}

void apnea_softmax(const apnea_softmax_layer *layer, const int8_t *in, int8_t *out)
{
    for (int32_t row = 0; row < layer->rows; row++, in += layer->classes) {
        int32_t largest = -128, bits = 35, inverse;
        uint32_t sum = 0; /* with 19 fraction bits */
        for (int32_t i = 0; i < layer->classes; i++)
            largest = in[i] > largest ? in[i] : largest;
        for (int32_t i = 0; i < layer->classes; i++)
            sum += (uint32_t)apnea_round_off(power(layer, largest - in[i]), 12);
        for (; !(sum >> 31); sum <<= 1)
            bits--;
        inverse = reciprocal(sum);
        for (int32_t i = 0; i < layer->classes; i++) {
            const int32_t share = apnea_high_product(inverse, power(layer, largest - in[i]));
            *out++ = apnea_saturate(apnea_round_off(share, bits) - 128);
        }
    }
}
