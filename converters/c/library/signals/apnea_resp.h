/* The respiration front end, for any gain, sign and offset: signals/resp.py. */
#ifndef APNEA_RESP_H
#define APNEA_RESP_H

#include "apnea_breathing.h"

typedef struct {
    uint64_t high; /* a sum of 60-bit values would overflow, so it is kept in two parts */
    uint32_t low;
    apnea_open_bin open;
    apnea_slope slope;
    /* Of the window so far: */
    int64_t step_sizes, slope_sizes, smallest, largest;
    bool beyond_flicker;
    uint32_t absent; /* a bit for each second */
    apnea_breathing breathing;
} apnea_resp;

void apnea_resp_init(apnea_resp *front, int32_t apnea_percent);

/* Turns the bins before that of `time_us` into slopes. */
void apnea_resp_settle(apnea_resp *front, int32_t time_us);

static inline void apnea_resp_add(apnea_resp *front, int32_t time_us, const double *values)
{
    int64_t fixed;
    if (time_us >= front->open.end_us)
        apnea_resp_settle(front, time_us);
    if (apnea_truncate(values, APNEA_RESP_UNIT_BITS, APNEA_RESP_LARGEST_BITS, &fixed)) {
        front->high += (uint64_t)(fixed >> APNEA_RESP_LOW_BITS);
        front->low += (uint32_t)fixed % (1 << APNEA_RESP_LOW_BITS);
        front->open.count++;
    }
}

int32_t apnea_resp_process(apnea_resp *front, int32_t first_s, apnea_judge *judge,
                           apnea_quality *quality);
void apnea_resp_measure(const apnea_resp *front, apnea_measures *measures);

#endif
