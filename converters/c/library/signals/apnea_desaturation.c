#include "apnea_desaturation.h"

void apnea_finder_init(apnea_finder *finder, int32_t depth)
{
    const apnea_finder fresh = {depth, 0, APNEA_MISSING, APNEA_MISSING, APNEA_MISSING, 0, 0, -1};
    *finder = fresh;
}

void apnea_finder_follow(apnea_finder *finder, int32_t second, apnea_value value,
                         apnea_judge *judge)
{
    if (value == APNEA_MISSING) {
        if (finder->lost_s < 0)
            finder->lost_s = second;
        return;
    }
    if (finder->lost_s >= 0) {
        if (second - finder->lost_s > APNEA_DESATURATION_LONGEST_DROPOUT_S)
            finder->last = finder->peak = finder->low = APNEA_MISSING;
        finder->lost_s = -1;
    }
    const bool drifting = second - finder->peak_s > APNEA_DESATURATION_LONGEST_FALL_S;
    if (finder->low == APNEA_MISSING) {
        if (finder->last == finder->peak || drifting) {
            finder->peak = finder->last;
            finder->peak_s = second - 1;
        }
        if (value > finder->peak) {
            finder->peak = value;
        } else if (finder->peak - value >= finder->depth) {
            finder->low = value;
            finder->low_s = second;
        }
    } else if (value < finder->low && !drifting) {
        finder->low = value;
        finder->low_s = second;
    } else if (value - finder->low >= APNEA_MIN(finder->depth, APNEA_DESATURATION_RECOVERY)
               || second - finder->low_s > APNEA_DESATURATION_LONGEST_TROUGH_S) {
        finder->count++;
        if (judge)
            apnea_judge_propose(judge, finder->peak_s, finder->low_s - finder->peak_s,
                                APNEA_DESATURATION, second, false);
        finder->peak = value;
        finder->low = APNEA_MISSING;
    }
    finder->last = value;
}
