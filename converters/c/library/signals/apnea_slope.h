/* From quarter-second means to a smooth slope: signals/slope.py. */
#ifndef APNEA_SLOPE_H
#define APNEA_SLOPE_H

#include "apnea_grid.h"

#define APNEA_FILTER_TAPS 9 /* at most */

typedef struct {
    apnea_hold hold;
    int64_t last;
    bool known;
} apnea_steps;

/* The latest steps, the newest first. Several filters can read them. */
typedef struct {
    int64_t steps[APNEA_FILTER_TAPS];
} apnea_filter;

/* The change from the bin before, which is 0 into and across a gap. Sets `known` for this bin. */
static inline int64_t apnea_step(apnea_steps *steps, int64_t mean)
{
    const int64_t level = apnea_hold_fill(&steps->hold, APNEA_SLOPE_HOLD_BINS,
                                          mean == APNEA_MISSING ? APNEA_EMPTY : mean);
    const int64_t step = level != APNEA_MISSING && steps->known ? level - steps->last : 0;
    steps->last = level;
    steps->known = level != APNEA_MISSING;
    return APNEA_CLIP(step, APNEA_SLOPE_LARGEST_STEP);
}

static inline void apnea_filter_push(apnea_filter *filter, int64_t step)
{
    for (int tap = APNEA_FILTER_TAPS - 1; tap; tap--)
        filter->steps[tap] = filter->steps[tap - 1];
    filter->steps[0] = step;
}

/* Taps that are not given are 0. */
static inline int64_t apnea_filter_read(const apnea_filter *filter,
                                        const int8_t taps[APNEA_FILTER_TAPS])
{
    int64_t sum = 0;
    for (int tap = 0; tap < APNEA_FILTER_TAPS; tap++)
        sum += filter->steps[tap] * taps[tap];
    return sum;
}

#endif
