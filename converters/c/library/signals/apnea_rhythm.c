#include "apnea_rhythm.h"

bool apnea_rhythm_process(apnea_rhythm *rhythm, const int64_t *slope)
{
    int8_t *const signs = rhythm->signs + APNEA_RHYTHM_LONGEST_LAG;
    int16_t likeness[APNEA_RHYTHM_LONGEST_LAG + 1];
    bool rhythmic = false;
    memmove(rhythm->signs, rhythm->signs + APNEA_SLOPE_PER_WINDOW, APNEA_RHYTHM_LONGEST_LAG);
    for (int bin = 0; bin < APNEA_SLOPE_PER_WINDOW; bin++)
        signs[bin] = (int8_t)((slope[bin] > 0) - (slope[bin] < 0));
    for (int lag = 1; lag <= APNEA_RHYTHM_LONGEST_LAG; lag++) {
        int32_t sum = 0;
        for (int bin = 0; bin < APNEA_SLOPE_PER_WINDOW; bin++)
            sum += signs[bin] * signs[bin - lag];
        likeness[lag] = (int16_t)sum;
    }
    for (int lag = APNEA_RHYTHM_SHORTEST_LAG; lag <= APNEA_RHYTHM_LONGEST_LAG; lag++) {
        const int32_t score = (rhythm->scores[lag] >> 1) + likeness[lag] - likeness[lag / 2];
        rhythm->scores[lag] = (int16_t)score;
        rhythmic |= score >= APNEA_RHYTHM_RHYTHMIC;
    }
    return rhythmic && likeness[1] >= APNEA_RHYTHM_SLOW;
}

void apnea_breaths_step(apnea_breaths *breaths, int32_t wave, bool usable)
{
    breaths->bins_left = usable ? APNEA_MAX(breaths->bins_left - 1, -1) : -1;
    if (wave > APNEA_RHYTHM_SWING && breaths->low) {
        if (breaths->bins_left >= 0)
            breaths->lengths[APNEA_RHYTHM_LONGEST_BREATH - breaths->bins_left]++;
        breaths->bins_left = APNEA_RHYTHM_LONGEST_BREATH;
    }
    if (APNEA_ABS(wave) > APNEA_RHYTHM_SWING)
        breaths->low = wave < 0;
}

/* From the breaths near the median length, which leaves out pauses and stray swings. */
void apnea_breaths_rate(const apnea_breaths *breaths, double *per_minute)
{
    int32_t total = 0, median = 0, near = 0, bins = 0;
    for (int length = 0; length <= APNEA_RHYTHM_LONGEST_BREATH; length++)
        total += breaths->lengths[length];
    for (int32_t below = breaths->lengths[0]; 2 * below < total;)
        below += breaths->lengths[++median];
    for (int length = 0; length <= APNEA_RHYTHM_LONGEST_BREATH; length++) {
        if (APNEA_ABS(length - median) * 3 <= median) {
            near += breaths->lengths[length];
            bins += breaths->lengths[length] * length;
        }
    }
    if (near >= APNEA_RHYTHM_FEWEST_BREATHS)
        *per_minute = apnea_round(60.0 * APNEA_SLOPE_RATE_HZ * near / bins, 10);
}
