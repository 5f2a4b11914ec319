#include "apnea_kernels.h"

#include <string.h>

/* A convolution works on a tile of four pixels, so that each weight is loaded once for all four.
 * Their inputs are first spread into a patch, which is [quad][pixel][2 words] but for Helium. */
#define TILE 4
#define LANES 8
#ifndef APNEA_HELIUM
#define PIXEL_WORDS 2
#define QUAD_WORDS (PIXEL_WORDS * TILE)
#define PATCH_WORD(quad) ((quad) * QUAD_WORDS)
#endif

/* A factor with a shift of -30 to -1, made ready for many sums. */
typedef struct {
    int32_t multiplier, half, bits;
} divisor;

APNEA_INLINE divisor divisor_of(int32_t multiplier, int32_t shift)
{
    const divisor ready = {multiplier, 1 << (-shift - 1), -shift};
    return ready;
}

/* The same as apnea_scale, where the generator has left room to add the half. */
APNEA_INLINE int8_t scale_down(int32_t sum, divisor by, int32_t zero)
{
#ifdef APNEA_DSP
    /* Twice the multiplier loses 2^32. Adding the sum to the product's high word puts that back. */
    __asm__("smmlar %0, %0, %1, %0" : "+r"(sum) : "r"((uint32_t)by.multiplier << 1));
#else
    sum = apnea_high_product(sum, by.multiplier);
#endif
    return apnea_saturate(((sum + (sum >> 31) + by.half) >> by.bits) + zero);
}

/* Neighbouring pixels of a depthwise layer. `offsets` leads from a pixel's corner to its taps. */
typedef struct {
    const int8_t *corner;
    const int32_t *offsets;
    int8_t *out;
    int32_t pixels;
} pixel_run;

/* Each of these files brings:
 *   spread(quad, words)                    one quad of input, in the form that its tile wants
 *   multiply_tile(layer, patch, out, n)    every filter for the first n pixels of a patch
 *   dense_sums(weights, step, in, n, sums) the sums of DENSE_UNITS units over n quads
 * and may bring one of:
 *   depthwise_block(layer, first, run)     DEPTHWISE_CHANNELS channels of a run of pixels
 *   channel_sums(corner, offsets, ...)     only the sums for that, of four channels of one pixel
 */
#if defined(APNEA_PORTABLE) || defined(__ARM_BIG_ENDIAN)
#include "apnea_tile_portable.h"
#elif defined(__AVX512VNNI__) && defined(__AVX512BW__) && defined(__AVX512VL__)
#include "apnea_tile_vnni.h"
#elif defined(__AVX2__)
#include "apnea_tile_avx2.h"
#elif defined(__aarch64__) && defined(__ARM_NEON)
#include "apnea_tile_neon.h"
#elif defined(APNEA_HELIUM)
#include "apnea_tile_helium.h"
#elif defined(APNEA_DSP)
#include "apnea_tile_dsp.h"
#else
#include "apnea_tile_portable.h"
#endif

/* A quad that may reach into the padding. `at` counts bytes from the start of the row. */
APNEA_INLINE void spread_edge(const int8_t *row, int32_t row_bytes, int32_t at, int32_t zero,
                              uint32_t *words)
{
    int8_t quad[4];
    for (int32_t i = 0; i < 4; i++)
        quad[i] = at + i >= 0 && at + i < row_bytes ? row[at + i] : (int8_t)zero;
    spread(quad, words);
}

static void spread_pixel(const apnea_conv_layer *layer, const int8_t *in, int32_t top, int32_t left,
                         uint32_t *words)
{
    const int32_t row_bytes = layer->x.size * layer->channels, run_quads = layer->run_quads;
    int32_t quad = 0;
    for (int32_t tap = 0, y = top; tap < layer->y.taps; tap++, y += layer->y.dilation) {
        const int32_t readable = y >= 0 && y < layer->y.size ? row_bytes : 0;
        const int8_t *row = readable ? in + y * row_bytes : in;
        for (int32_t run = 0; run < layer->runs; run++) {
            int32_t at = (left + run * layer->x.dilation) * layer->channels;
            for (const int32_t end = quad + run_quads; quad < end; quad++, at += 4) {
                if (at >= 0 && at + 4 <= readable)
                    spread(row + at, words + PATCH_WORD(quad));
                else
                    spread_edge(row, readable, at, layer->input_zero, words + PATCH_WORD(quad));
            }
        }
    }
}

/* The usual case, without any checks: a tile of neighbours that is clear of the padding. */
static void spread_tile(const apnea_conv_layer *layer, const int8_t *corner, uint32_t *patch)
{
    const intptr_t step = layer->x.stride * layer->channels, quads = layer->run_quads;
    const intptr_t row_step = layer->y.dilation * layer->x.size * layer->channels;
    intptr_t count = 0;
    for (intptr_t tap = 0, taps = layer->y.taps; tap < taps; tap++) {
        const int8_t *quad = corner + tap * row_step, *const end = quad + 4 * quads;
        for (; quad != end; quad += 4, count++) {
            uint32_t *words = patch + PATCH_WORD(count);
            spread(quad, words);
            spread(quad + step, words + PIXEL_WORDS);
            spread(quad + 2 * step, words + 2 * PIXEL_WORDS);
            spread(quad + 3 * step, words + 3 * PIXEL_WORDS);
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
                spread_pixel(layer, in, top, left, patch + PIXEL_WORDS * pixels++);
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
            spread_pixel(layer, in, 0, 0, patch + PIXEL_WORDS * spare);
        multiply_tile(layer, patch, out, pixels);
    }
}

#ifndef DEPTHWISE_CHANNELS
#define DEPTHWISE_CHANNELS 4

#ifndef HAS_CHANNEL_SUMS
APNEA_INLINE void channel_sums(const int8_t *corner, const int32_t *offsets, const int8_t *weights,
                               int32_t count, int32_t sums[4])
{
    for (int32_t tap = 0; tap < count; tap++, weights += LANES) {
        const int8_t *inputs = corner + offsets[tap];
        sums[0] += inputs[0] * weights[0];
        sums[1] += inputs[1] * weights[1];
        sums[2] += inputs[2] * weights[2];
        sums[3] += inputs[3] * weights[3];
    }
}
#endif

static void depthwise_block(const apnea_depthwise_layer *layer, int32_t first, pixel_run run)
{
    const int32_t taps = layer->taps, channels = layer->channels, zero = layer->output_zero;
    const int32_t step = layer->x.stride * channels, *biases = layer->biases + first;
    const int8_t *weights = layer->weights + (first & ~7) * taps + (first & 7);
    const int8_t *corner = run.corner + first;
    int8_t *out = run.out + first;
    divisor by[4];
    for (int32_t i = 0; i < 4; i++)
        by[i] = divisor_of(layer->multipliers[first + i], layer->shifts[first + i]);
    for (; run.pixels; run.pixels--, corner += step, out += channels) {
        int32_t sums[4] = {biases[0], biases[1], biases[2], biases[3]};
        channel_sums(corner, run.offsets, weights, taps, sums);
        out[0] = scale_down(sums[0], by[0], zero);
        out[1] = scale_down(sums[1], by[1], zero);
        out[2] = scale_down(sums[2], by[2], zero);
        out[3] = scale_down(sums[3], by[3], zero);
    }
}
#endif

/* Copies the taps of a pixel that reaches into the padding. */
static void copy_taps(const apnea_depthwise_layer *layer, const int8_t *in, int32_t top,
                      int32_t left, int8_t *patch)
{
    const size_t channels = (size_t)layer->channels;
    for (int32_t i = 0, y = top; i < layer->y.taps; i++, y += layer->y.dilation) {
        for (int32_t j = 0, x = left; j < layer->x.taps; j++, x += layer->x.dilation) {
            if (y >= 0 && y < layer->y.size && x >= 0 && x < layer->x.size)
                memcpy(patch, in + (y * layer->x.size + x) * layer->channels, channels);
            else
                memset(patch, layer->input_zero, channels);
            patch += channels;
        }
    }
}

/* A last block of too few channels spills into the next pixel. Going through the blocks backwards
 * overwrites that. */
void apnea_depthwise(const apnea_depthwise_layer *layer, const int8_t *in, int8_t *out,
                     int8_t *patch)
{
    const int32_t last_top = layer->y.size - 1 - (layer->y.taps - 1) * layer->y.dilation;
    const int32_t last_left = layer->x.size - 1 - (layer->x.taps - 1) * layer->x.dilation;
    const int32_t last_block = (layer->channels - 1) & -DEPTHWISE_CHANNELS;
    for (int32_t y = 0; y < layer->y.outputs; y++) {
        const int32_t top = y * layer->y.stride - layer->y.padding;
        for (int32_t x = 0; x < layer->x.outputs;) {
            const int32_t left = x * layer->x.stride - layer->x.padding;
            pixel_run run = {patch, layer->offsets + layer->taps, out, 1};
            if (top >= 0 && top <= last_top && left >= 0 && left <= last_left) {
                const int32_t clear = (last_left - left) / layer->x.stride + 1;
                run.corner = in + (top * layer->x.size + left) * layer->channels;
                run.offsets = layer->offsets;
                run.pixels = clear < layer->x.outputs - x ? clear : layer->x.outputs - x;
            } else {
                copy_taps(layer, in, top, left, patch);
            }
            for (int32_t first = last_block; first >= 0; first -= DEPTHWISE_CHANNELS)
                depthwise_block(layer, first, run);
            x += run.pixels;
            out += run.pixels * layer->channels;
        }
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

/* Rounds once, with halves away from zero. A factor under 1/2 needs only the high word. */
APNEA_INLINE int8_t scale_dense(int32_t sum, uint64_t mantissa, int32_t shift, int32_t zero)
{
    const uint32_t size = sum < 0 ? 0 - (uint32_t)sum : (uint32_t)sum;
    const uint32_t carry = (uint32_t)((uint64_t)size * (uint32_t)mantissa >> 32);
    const uint64_t product = (uint64_t)size * (uint32_t)(mantissa >> 32) + carry;
    uint32_t twice;
    if (shift > 32)
        twice = (uint32_t)(product >> 32) >> (shift - 33);
    else
        twice = product >> (shift - 1) > 512 ? 512 : (uint32_t)(product >> (shift - 1));
    const int32_t steps = (int32_t)((twice + 1) >> 1);
    return apnea_saturate(zero + (sum < 0 ? -steps : steps));
}

void apnea_dense(const apnea_dense_layer *layer, const int8_t *in, int8_t *restrict out)
{
    const int32_t units = layer->units, quads = (layer->inputs + 3) / 4;
    for (int32_t row = 0; row < layer->rows; row++, in += layer->inputs, out += units) {
        for (int32_t first = 0; first < units; first += DENSE_UNITS) {
            int32_t sums[DENSE_UNITS];
            dense_sums(layer->weights + 4 * first, 4 * units, in, quads, sums);
#ifdef APNEA_HELIUM
            if (layer->scales_down) {
                scale_units(layer, first, sums, out + first);
                continue;
            }
#endif
            for (int32_t unit = first; unit < first + DENSE_UNITS && unit < units; unit++)
                out[unit] = scale_dense(sums[unit - first] + layer->biases[unit],
                                        layer->mantissas[unit], layer->shifts[unit],
                                        layer->output_zero);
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
                const int8_t *a_row = a + apnea_offset(walk->a_steps, i, j, k);
                const int8_t *b_row = b + apnea_offset(walk->b_steps, i, j, k);
                for (int32_t n = 0; n < walk->counts[3]; n++)
                    *out++ = product_sum(layer, a_row + n * walk->a_steps[3],
                                         b_row + n * walk->b_steps[3]);
            }
        }
    }
}

void apnea_copy(const apnea_walk *walk, const int8_t *in, int8_t *out)
{
    for (int32_t i = 0; i < walk->counts[0]; i++) {
        for (int32_t j = 0; j < walk->counts[1]; j++) {
            for (int32_t k = 0; k < walk->counts[2]; k++) {
                const int8_t *from = in + apnea_offset(walk->a_steps, i, j, k);
                int8_t *to = out + apnea_offset(walk->b_steps, i, j, k);
                for (int32_t n = 0; n < walk->counts[3]; n++)
                    to[n * walk->b_steps[3]] = from[n * walk->a_steps[3]];
            }
        }
    }
}
