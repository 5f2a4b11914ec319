/* The respiration front end, for any gain, sign and offset: signals/resp.py. */
#ifndef APNEA_RESP_H
#define APNEA_RESP_H

#include "apnea_breathing.h"
#include "apnea_slope.h"

typedef struct {
    int64_t high, low; /* a sum of 60-bit values would overflow, so it is kept in two parts */
    int32_t count, bin;
    apnea_steps steps;
    apnea_filter filter;
    apnea_breathing breathing; /* its wave holds the means while a window fills */
} apnea_resp;

void apnea_resp_init(apnea_resp *front, int32_t apnea_percent);
void apnea_resp_add(apnea_resp *front, int32_t time_us, const double *values);
int32_t apnea_resp_process(apnea_resp *front, int32_t first_s, apnea_judge *judge,
                           apnea_quality *quality);
void apnea_resp_measure(const apnea_resp *front, apnea_measures *measures);

#endif
