/* Find falls in SpO2, in hundredths of a point: signals/desaturation.py. */
#ifndef APNEA_DESATURATION_H
#define APNEA_DESATURATION_H

#include "apnea_events.h"

typedef struct {
    int32_t depth, count;
    apnea_value last, peak, low; /* the last usable value, and the ends of a fall under way */
    int32_t peak_s, low_s, lost_s;
} apnea_finder;

void apnea_finder_init(apnea_finder *finder, int32_t depth);

/* Takes the value wherever it changes, and at the end of each window. Counts each fall, and
 * proposes it if there is a judge. */
void apnea_finder_follow(apnea_finder *finder, int32_t second, apnea_value value,
                         apnea_judge *judge);

#endif
