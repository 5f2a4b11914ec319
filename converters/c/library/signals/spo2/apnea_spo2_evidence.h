/* Evidence that SpO2 could have shown desaturations: signals/spo2/spo2_evidence.py.
 * It starts as zeros. */
#ifndef APNEA_SPO2_EVIDENCE_H
#define APNEA_SPO2_EVIDENCE_H

#include "apnea_grid.h"

/* The time in holds: in all, near a step, in long ones, and on the outermost levels. */
typedef struct {
    int32_t total_s, changing_s, still_s;
    int32_t highest, highest_s, lowest, lowest_s;
} apnea_spo2_holds;

typedef struct {
    apnea_spo2_holds holds;
    int32_t level, hold_s; /* of the hold under way */
    int32_t step;          /* the last one, in points */
    int32_t steps, single_steps, turn_sum, blind_s;
    int32_t swings, brief_swings, steep_swings;
    /* Of the swing under way: the hold before it, its steps, and the time between those. */
    int32_t lead_s, swing_steps, swing_s;
    int32_t fast_steps, falling_s, rising_s;
    /* Of the desaturations: the last one's peak, the changes of peak, and the depths. */
    int32_t peak;
    uint32_t peak_change, depth_sum;
} apnea_spo2_evidence;

/* Takes the next second that has a reading, in hundredths of a point. */
void apnea_spo2_evidence_add(apnea_spo2_evidence *evidence, int32_t reading);

/* Takes the next desaturation of 3 points. */
void apnea_spo2_evidence_add_fall(apnea_spo2_evidence *evidence, int32_t peak, int32_t low);

/* Warns of the gravest lack of evidence in a night with so many seconds of readings, and
 * so many desaturations of 3 points. Says whether SpO2 lies at the top of the scale. */
bool apnea_spo2_evidence_judge(const apnea_spo2_evidence *evidence, int32_t valid_s,
                               int32_t desaturations, apnea_measures *measures);

#endif
