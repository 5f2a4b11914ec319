/* The accelerometer front end, which makes three axes into one waveform: signals/accel.py. */
#ifndef APNEA_ACCEL_H
#define APNEA_ACCEL_H

#include "apnea_breathing.h"
#include "apnea_slope.h"

/* Tells movement from rest by the activity of each second against the usual. */
typedef struct {
    int64_t usual, before, earlier;
    int32_t age_s, still_s;
} apnea_stillness;

typedef struct {
    struct {
        apnea_bins bins;
        apnea_steps steps;
        apnea_filter filter;
        apnea_value means[APNEA_SLOPE_PER_WINDOW];
    } axes[3];
    apnea_stillness stillness;
    int64_t swing[3]; /* the sum of the slopes, each flipped to the side of the sum so far */
    apnea_breathing breathing;
} apnea_accel;

void apnea_accel_init(apnea_accel *front, int32_t apnea_percent);
void apnea_accel_add(apnea_accel *front, int32_t time_us, const double *values);
int32_t apnea_accel_process(apnea_accel *front, int32_t first_s, apnea_judge *judge,
                            apnea_quality *quality);
void apnea_accel_measure(const apnea_accel *front, apnea_measures *measures);

#endif
