#include "apnea_spo2_evidence.h"

/* Counts a hold, unless it is so long that it is a fault, and no part of the night. */
APNEA_RARE
static void add_hold(apnea_spo2_holds *holds, int32_t level, int32_t hold_s)
{
    if (hold_s >= APNEA_SPO2_QUALITY_FROZEN_S)
        return;
    holds->total_s += hold_s;
    holds->changing_s += APNEA_MIN(hold_s, APNEA_SPO2_EVIDENCE_CHANGING_S);
    if (hold_s >= APNEA_SPO2_EVIDENCE_STILL_S)
        holds->still_s += hold_s;
    if (hold_s < APNEA_SPO2_EVIDENCE_LEVEL_S)
        return;
    if (level > holds->highest) {
        holds->highest = level;
        holds->highest_s = 0;
    }
    if (level < holds->lowest || !holds->lowest) {
        holds->lowest = level;
        holds->lowest_s = 0;
    }
    if (level == holds->highest)
        holds->highest_s += hold_s;
    if (level == holds->lowest)
        holds->lowest_s += hold_s;
}

APNEA_RARE
static void take_step(apnea_spo2_evidence *evidence, int32_t step, int32_t hold_s)
{
    const int32_t turn = -step * evidence->step;
    evidence->steps++;
    if (APNEA_ABS(step) == 1)
        evidence->single_steps++;
    else if (hold_s > APNEA_SPO2_EVIDENCE_LONG_HOLD_S && hold_s < APNEA_SPO2_QUALITY_FROZEN_S)
        evidence->blind_s += hold_s;
    evidence->step = step;
    evidence->turn_sum += APNEA_CLIP(turn, APNEA_SPO2_EVIDENCE_LARGEST_TURN);
    if (APNEA_ABS(step) == 2 || (turn < 0 && hold_s <= APNEA_SPO2_EVIDENCE_FAST_S))
        evidence->fast_steps++;
    if (turn < 0) {
        int32_t *time_s = step < 0 ? &evidence->falling_s : &evidence->rising_s;
        if (hold_s < APNEA_SPO2_EVIDENCE_STILL_S)
            *time_s += hold_s;
        evidence->swing_steps++;
        evidence->swing_s += hold_s;
        return;
    }
    if (turn > 0) {
        evidence->swings++;
        if (evidence->lead_s + evidence->swing_s + hold_s <= APNEA_SPO2_EVIDENCE_BRIEF_S)
            evidence->brief_swings++;
        else if (evidence->swing_steps >= APNEA_SPO2_EVIDENCE_STEEP_STEPS
                 && evidence->swing_s <= APNEA_SPO2_EVIDENCE_STEEP_S)
            evidence->steep_swings++;
    }
    evidence->lead_s = hold_s;
    evidence->swing_steps = 1;
    evidence->swing_s = 0;
}

void apnea_spo2_evidence_add(apnea_spo2_evidence *evidence, int32_t reading)
{
    const int32_t level = (reading + 50) / 100;
    if (level != evidence->level) {
        if (evidence->level) {
            add_hold(&evidence->holds, evidence->level, evidence->hold_s);
            take_step(evidence, level - evidence->level, evidence->hold_s);
        }
        evidence->level = level;
        evidence->hold_s = 0;
    }
    evidence->hold_s++;
}

APNEA_RARE
void apnea_spo2_evidence_add_fall(apnea_spo2_evidence *evidence, int32_t peak, int32_t low)
{
    if (evidence->peak)
        evidence->peak_change += (uint32_t)APNEA_ABS(peak - evidence->peak);
    evidence->peak = peak;
    evidence->depth_sum += (uint32_t)(peak - low);
}

static bool is_at_ceiling(const apnea_spo2_holds *holds)
{
    return holds->highest_s * 100 >= holds->total_s * APNEA_SPO2_EVIDENCE_CEILING_PERCENT;
}

/* Names what makes the count of events meaningless, whether it is low or high. */
static apnea_warning_id find_distortion(const apnea_spo2_evidence *evidence,
                                        const apnea_spo2_holds *holds, bool many_desaturations)
{
    const int32_t quick_swings = evidence->brief_swings + evidence->steep_swings;
    if (evidence->swings < APNEA_SPO2_EVIDENCE_LEAST_SWINGS)
        return APNEA_NO_WARNING;
    if (evidence->single_steps * 100 < evidence->steps * APNEA_SPO2_EVIDENCE_SINGLE_PERCENT)
        return APNEA_WARNING_COARSE_STEPS;
    if (quick_swings * 100 < evidence->swings * APNEA_SPO2_EVIDENCE_QUICK_PERCENT)
        return APNEA_WARNING_TOO_SLOW;
    if (evidence->turn_sum * 10 >= evidence->steps * APNEA_SPO2_EVIDENCE_ROUGH_TENTHS
        && !is_at_ceiling(holds))
        return APNEA_WARNING_ROUGH;
    const bool symmetric =
        evidence->falling_s * 100 < evidence->rising_s * APNEA_SPO2_EVIDENCE_FALLING_PERCENT;
    const bool uneven = evidence->peak_change * INT64_C(100)
                        > (int64_t)evidence->depth_sum * APNEA_SPO2_EVIDENCE_UNEVEN_PERCENT;
    if (many_desaturations && symmetric && uneven)
        return APNEA_WARNING_ROUGH;
    return APNEA_NO_WARNING;
}

/* Names what could have hidden events. */
static apnea_warning_id find_blindness(const apnea_spo2_evidence *evidence,
                                       const apnea_spo2_holds *holds, int32_t valid_s,
                                       int32_t desaturations)
{
    if (holds->lowest < holds->highest
        && holds->lowest_s * 100 >= holds->total_s * APNEA_SPO2_EVIDENCE_FLOOR_PERCENT)
        return APNEA_WARNING_AT_FLOOR;
    if (is_at_ceiling(holds))
        return APNEA_WARNING_AT_CEILING;
    if (evidence->blind_s * 100 >= holds->total_s * APNEA_SPO2_EVIDENCE_BLIND_PERCENT
        || holds->still_s * 100 >= holds->total_s * APNEA_SPO2_EVIDENCE_STILL_PERCENT)
        return APNEA_WARNING_FREEZES;
    const int64_t expected_brief = (int64_t)desaturations * holds->total_s
                                   * APNEA_SPO2_EVIDENCE_BRIEF_TENTHS / (10 * (int64_t)valid_s);
    if (evidence->brief_swings < APNEA_MAX(expected_brief, APNEA_SPO2_EVIDENCE_LEAST_BRIEF))
        return APNEA_WARNING_UNPROVEN;
    const int32_t onward_steps = evidence->steps - evidence->swings;
    if (desaturations >= APNEA_SPO2_EVIDENCE_LEAST_FALLS
        && evidence->fast_steps * 100 < onward_steps * APNEA_SPO2_EVIDENCE_FAST_PERCENT)
        return APNEA_WARNING_UNPROVEN;
    return APNEA_NO_WARNING;
}

APNEA_RARE
bool apnea_spo2_evidence_judge(const apnea_spo2_evidence *evidence, int32_t valid_s,
                               int32_t desaturations, apnea_measures *measures)
{
    apnea_spo2_holds holds = evidence->holds;
    add_hold(&holds, evidence->level, evidence->hold_s);
    if (holds.total_s < APNEA_SPO2_EVIDENCE_LEAST_S) {
        /* Only a night that an older release saved has more signal than evidence. */
        if (valid_s >= 2 * APNEA_SPO2_EVIDENCE_LEAST_S)
            apnea_warn(&measures->raised, APNEA_WARNING_UNPROVEN);
        return false;
    }
    const bool many = desaturations * INT64_C(3600) >= valid_s * APNEA_SPO2_EVIDENCE_MANY_PER_HOUR;
    apnea_warning_id cause = find_distortion(evidence, &holds, many);
    if (cause == APNEA_NO_WARNING)
        cause = find_blindness(evidence, &holds, valid_s, desaturations);
    if (cause == APNEA_NO_WARNING) {
        measures->changing_percent = APNEA_MAX(holds.changing_s * 100 / holds.total_s, 1);
        return false;
    }
    apnea_warn(&measures->raised, cause);
    measures->spo2_floor = holds.lowest;
    return cause == APNEA_WARNING_AT_CEILING
           && holds.highest * 100 >= APNEA_SPO2_QUALITY_TOP_OF_SCALE;
}
