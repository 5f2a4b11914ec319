/* Operators on single values, on pairs of values, and on each row by a sum over it. */
#include "apnea_kernels.h"

#define HEADROOM (1 << 20) /* LiteRT adds two tensors with 20 fraction bits */

/* The arithmetic is written once, for `lanes`: four values with Helium, and one elsewhere. */
#ifdef APNEA_HELIUM
#include "apnea_vectors_helium.h"
#define LANES 4
typedef int32x4_t lanes;

APNEA_INLINE lanes load(const int8_t *first, int32_t step, int32_t left)
{
    return vldrbq_gather_offset_z_s32(first, multiples_of(step), vctp32q((uint32_t)left));
}

APNEA_INLINE lanes scale(lanes values, apnea_factor factor)
{
    if (factor.shift >= 0)
        return vqrdmulhq_n_s32(vshlq_r_s32(values, factor.shift), factor.multiplier);
    return vrshlq_n_s32(before_rounding(vqrdmulhq_n_s32(values, factor.multiplier)), factor.shift);
}

APNEA_INLINE void store(int8_t *out, lanes values)
{
    vstrbq_s32(out, saturate_lanes(values));
}
#else
#define LANES 1
typedef int32_t lanes;

#define load(first, step, left) ((lanes) * (first))

/* The same as apnea_scale, for values under 2^30, which leave room to add the half. */
APNEA_INLINE lanes scale(lanes value, apnea_factor factor)
{
    if (factor.shift >= 0)
        return apnea_high_product((int32_t)((uint32_t)value << factor.shift), factor.multiplier);
    const int32_t high = apnea_high_product(value, factor.multiplier);
    return (high + (high >> 31) + (1 << (-factor.shift - 1))) >> -factor.shift;
}

APNEA_INLINE void store(int8_t *out, lanes value)
{
    *out = apnea_saturate(value);
}
#endif

static void compute_row(const apnea_binary_layer *layer, const int8_t *a_row, const int8_t *b_row,
                        int8_t *restrict out)
{
    const int32_t a_step = layer->walk.a_steps[3], b_step = layer->walk.b_steps[3];
    const int32_t count = layer->walk.counts[3];
    for (int32_t n = 0; n < count; n += LANES) {
        lanes a = load(a_row + n * a_step, a_step, count - n) - layer->a_zero;
        lanes b = load(b_row + n * b_step, b_step, count - n) - layer->b_zero;
        if (layer->operation == APNEA_MUL) {
            a *= b;
        } else {
            a = scale(a * HEADROOM, layer->a_factor);
            b = scale(b * HEADROOM, layer->b_factor);
            a = layer->operation == APNEA_ADD ? a + b : a - b;
        }
        store(out + n, scale(a, layer->output_factor) + layer->output_zero);
    }
}

static void choose_row(const apnea_binary_layer *layer, const int8_t *a_row, const int8_t *b_row,
                       int8_t *restrict out)
{
    for (int32_t n = 0; n < layer->walk.counts[3]; n++) {
        const int8_t a = a_row[n * layer->walk.a_steps[3]], b = b_row[n * layer->walk.b_steps[3]];
        out[n] = (a > b) == (layer->operation == APNEA_MAXIMUM) ? a : b;
    }
}

void apnea_binary(const apnea_binary_layer *layer, const int8_t *a, const int8_t *b, int8_t *out)
{
    const apnea_walk *walk = &layer->walk;
    const int chooses = layer->operation == APNEA_MAXIMUM || layer->operation == APNEA_MINIMUM;
    for (int32_t i = 0; i < walk->counts[0]; i++) {
        for (int32_t j = 0; j < walk->counts[1]; j++) {
            for (int32_t k = 0; k < walk->counts[2]; k++, out += walk->counts[3]) {
                const int8_t *a_row = a + apnea_offset(walk->a_steps, i, j, k);
                const int8_t *b_row = b + apnea_offset(walk->b_steps, i, j, k);
                if (chooses)
                    choose_row(layer, a_row, b_row, out);
                else
                    compute_row(layer, a_row, b_row, out);
            }
        }
    }
}

void apnea_lookup(const int8_t table[256], int32_t size, const int8_t *in, int8_t *out)
{
#ifdef APNEA_HELIUM
    for (int32_t i = 0; i < size; i += 16) {
        const mve_pred16_t wanted = vctp8q((uint32_t)(size - i));
        const uint8x16_t places = vaddq_n_u8(vldrbq_z_u8((const uint8_t *)in + i, wanted), 128);
        vstrbq_p_s8(out + i, vldrbq_gather_offset_s8(table, places), wanted);
    }
#else
    for (int32_t i = 0; i < size; i++)
        out[i] = table[in[i] + 128];
#endif
}

void apnea_clamp(int32_t low, int32_t high, int32_t size, int8_t *values)
{
    for (int32_t i = 0; i < size; i++) {
        const int32_t raised = values[i] < low ? low : values[i];
        values[i] = (int8_t)(raised > high ? high : raised);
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
        int32_t largest = -128, bits = 31, inverse;
        uint32_t sum = 0; /* with 19 fraction bits */
        for (int32_t i = 0; i < layer->classes; i++)
            largest = in[i] > largest ? in[i] : largest;
        for (int32_t i = 0; i < layer->classes; i++)
            sum += (uint32_t)apnea_round_off(power(layer, largest - in[i]), 12);
        for (sum <<= 4; !(sum >> 31); sum <<= 1) /* the limit on classes leaves those 4 bits free */
            bits--;
        inverse = reciprocal(sum);
        for (int32_t i = 0; i < layer->classes; i++) {
            const int32_t share = apnea_high_product(inverse, power(layer, largest - in[i]));
            *out++ = apnea_saturate(apnea_round_off(share, bits) - 128);
        }
    }
}
