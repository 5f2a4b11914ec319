/* Apneas and hypopneas by the amplitude rule, one second at a time: signals/pauses.py. */
#ifndef APNEA_PAUSES_H
#define APNEA_PAUSES_H

#include "apnea_events.h"

typedef struct {
    int64_t baseline;
    int64_t history[APNEA_PAUSES_BASELINE_S]; /* in order of size */
    uint8_t turns[APNEA_PAUSES_BASELINE_S];   /* when each came, counted in a ring */
    int32_t history_s, turn;
    int32_t apnea_percent, entry, free_s;
    int32_t fall_s, lead_s, reduced_s, deep_s, apnea_s, lowest;
    bool closed; /* the fall has been reported or ruled out */
} apnea_pauses;

int32_t apnea_pauses_percent(const apnea_pauses *finder, int64_t amplitude);

/* Takes a second with signal. Returns the length of a deep fall that ends here, or else 0. */
int32_t apnea_pauses_step(apnea_pauses *finder, int32_t second, int64_t amplitude,
                          apnea_judge *judge);

/* Reports the fall under way as it stands. Whatever follows of it is no second event. */
void apnea_pauses_interrupt(apnea_pauses *finder, int32_t second, apnea_judge *judge);

/* Drops the fall under way, and learns the baseline anew. */
void apnea_pauses_forget(apnea_pauses *finder);

#endif
