/* The accelerometer front end, which makes three axes into one waveform: signals/accel.py. */
#ifndef APNEA_ACCEL_H
#define APNEA_ACCEL_H

#include "apnea_breathing.h"

/* Tells movement from rest by the activity of each second against the usual. */
typedef struct {
    int64_t usual, before, earlier;
    int32_t age_s, still_s;
} apnea_stillness;

typedef struct {
    uint64_t sums[3]; /* of the open bin */
    apnea_open_bin open;
    apnea_slope axes[3];
    /* Of the second so far: the slopes, their sizes, and those of the steps' second differences. */
    int64_t slopes[APNEA_SLOPE_RATE_HZ][3], sway, bends;
    apnea_stillness stillness;
    int64_t quiet;    /* the jerk of the quietest seconds */
    int64_t swing[3]; /* the sum of the slopes, each flipped to the side of the sum so far */
    /* Of the window so far: */
    int64_t roughness;
    apnea_breathing_flags flags;
    apnea_breathing breathing;
} apnea_accel;

void apnea_accel_init(apnea_accel *front, int32_t apnea_percent);

/* Turns the bins before that of `time_us` into slopes. */
void apnea_accel_settle(apnea_accel *front, int32_t time_us);

/* A sample counts only with all of its axes. */
static inline void apnea_accel_add(apnea_accel *front, int32_t time_us, const double *values)
{
    int64_t x, y, z;
    if (time_us >= front->open.end_us)
        apnea_accel_settle(front, time_us);
    if (apnea_truncate(values, APNEA_ACCEL_UNIT_BITS, APNEA_ACCEL_LARGEST_BITS, &x)
        && apnea_truncate(values + 1, APNEA_ACCEL_UNIT_BITS, APNEA_ACCEL_LARGEST_BITS, &y)
        && apnea_truncate(values + 2, APNEA_ACCEL_UNIT_BITS, APNEA_ACCEL_LARGEST_BITS, &z)) {
        front->sums[0] += (uint64_t)x;
        front->sums[1] += (uint64_t)y;
        front->sums[2] += (uint64_t)z;
        front->open.count++;
    }
}

int32_t apnea_accel_process(apnea_accel *front, int32_t first_s, apnea_judge *judge,
                            apnea_quality *quality);
void apnea_accel_measure(const apnea_accel *front, apnea_measures *measures);

#endif
