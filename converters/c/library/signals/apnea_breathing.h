/* From the slope of any breathing waveform to traces, events and a rate: signals/breathing.py. */
#ifndef APNEA_BREATHING_H
#define APNEA_BREATHING_H

#include "apnea_pauses.h"
#include "apnea_rhythm.h"

typedef struct {
    apnea_pauses finder;
    apnea_rhythm rhythm;
    apnea_breaths breaths;
    int64_t lows[APNEA_BREATHING_SPAN_S], highs[APNEA_BREATHING_SPAN_S]; /* by second, in a ring */
    int64_t mean;
    int32_t mean_s, whole_s, flat_s, doubted_s, trust_s;
    bool railed, proven;
    apnea_value amplitude[APNEA_WINDOW_S];
    apnea_value wave[APNEA_SLOPE_PER_WINDOW]; /* holds the slope until the window is processed */
} apnea_breathing;

void apnea_breathing_init(apnea_breathing *breathing, int32_t apnea_percent);

/* `present` and `restart` have a bit for each second. Returns the seconds with signal. */
int32_t apnea_breathing_process(apnea_breathing *breathing, int32_t first_s, uint32_t present,
                                uint32_t restart, apnea_judge *judge);
void apnea_breathing_measure(const apnea_breathing *breathing, apnea_measures *measures);

#endif
