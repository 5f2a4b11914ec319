/* The SpO2 front end, with one clean value a second in hundredths of a point: signals/spo2.py. */
#ifndef APNEA_SPO2_H
#define APNEA_SPO2_H

#include "apnea_desaturation.h"

typedef struct {
    apnea_bins bins;
    apnea_hold hold;
    apnea_finder odi3, odi4, events;
    apnea_value good, seen, last, lowest, highest;
    int32_t good_s, lost_s, valid_s, t90_s;
    int64_t total;
    bool unsettled;
    apnea_value spo2[APNEA_WINDOW_S]; /* the means while a window fills, and then its trace */
} apnea_spo2;

/* Every front end has these four. It starts as zeros, is given the samples of a window with their
 * times in it, and then processes that window and returns its seconds with signal. */
void apnea_spo2_init(apnea_spo2 *front, int32_t event_depth);
void apnea_spo2_add(apnea_spo2 *front, int32_t time_us, const double *values);
int32_t apnea_spo2_process(apnea_spo2 *front, int32_t first_s, apnea_judge *judge);
void apnea_spo2_measure(const apnea_spo2 *front, apnea_measures *measures);

#endif
