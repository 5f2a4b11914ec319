/* Whether a waveform has the rhythm of breathing, and how fast that is: signals/rhythm.py. */
#ifndef APNEA_RHYTHM_H
#define APNEA_RHYTHM_H

#include "apnea_grid.h"

typedef struct {
    int8_t signs[APNEA_RHYTHM_LONGEST_LAG + APNEA_SLOPE_PER_WINDOW]; /* the latest window last */
    int16_t scores[APNEA_RHYTHM_LONGEST_LAG + 1];                    /* by lag */
} apnea_rhythm;

typedef struct {
    int32_t lengths[APNEA_RHYTHM_LONGEST_BREATH + 1]; /* a histogram */
    int32_t bins_left; /* until the breath under way is too long to count */
    bool low;
} apnea_breaths;

/* Takes a window of the slope. Says whether it and those just before it have a rhythm. */
bool apnea_rhythm_process(apnea_rhythm *rhythm, const int64_t *slope);

/* `wave` is in percent of the baseline. A breath across an unusable bin does not count. */
void apnea_breaths_step(apnea_breaths *breaths, int32_t wave, bool usable);

/* Leaves `per_minute` as it is if there are too few breaths. */
void apnea_breaths_rate(const apnea_breaths *breaths, double *per_minute);

#endif
