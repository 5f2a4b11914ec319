#include "apnea_breathing.h"

void apnea_breathing_init(apnea_breathing *breathing, int32_t apnea_percent)
{
    breathing->finder.apnea_percent = apnea_percent;
    apnea_pauses_forget(&breathing->finder);
    breathing->trust_s = APNEA_BREATHING_FIRST_TRUST_S;
}

/* Takes one second of the slope, and returns the span of the latest few. */
static int64_t span_of(apnea_breathing *breathing, int32_t second, const int64_t *slope,
                       bool *changing)
{
    int64_t low = slope[0], high = slope[0];
    for (int bin = 1; bin < APNEA_SLOPE_RATE_HZ; bin++) {
        low = APNEA_MIN(low, slope[bin]);
        high = APNEA_MAX(high, slope[bin]);
    }
    *changing = low || high;
    breathing->lows[second % APNEA_BREATHING_SPAN_S] = low;
    breathing->highs[second % APNEA_BREATHING_SPAN_S] = high;
    for (int i = 0; i < APNEA_BREATHING_SPAN_S; i++) {
        low = APNEA_MIN(low, breathing->lows[i]);
        high = APNEA_MAX(high, breathing->highs[i]);
    }
    return high - low;
}

/* A jolt moves the mean no further than the highest percentage of it would. */
static int32_t against_mean(apnea_breathing *breathing, int64_t span)
{
    const int64_t bound = breathing->mean * (APNEA_PAUSES_HIGHEST / 100) + APNEA_BREATHING_MEAN_S;
    breathing->mean_s =
        breathing->mean ? APNEA_MIN(breathing->mean_s + 1, APNEA_BREATHING_MEAN_S) : 1;
    const int64_t bounded = breathing->mean_s == 1 ? span : APNEA_MIN(span, bound);
    breathing->mean += apnea_floor_div(bounded - breathing->mean, breathing->mean_s);
    const int64_t percent = span * 100 / (breathing->mean ? breathing->mean : 1);
    return (int32_t)APNEA_MIN(percent, APNEA_PAUSES_HIGHEST);
}

/* For a second that is present: sets its amplitude, if it has one, and says if it is monitored. */
static bool step(apnea_breathing *breathing, int32_t second, int64_t span, bool changing,
                 apnea_value *amplitude, apnea_judge *judge)
{
    apnea_pauses *finder = &breathing->finder;
    breathing->flat_s = changing ? 0 : breathing->flat_s + 1;
    breathing->railed = breathing->flat_s >= APNEA_BREATHING_RAIL_S
                        && (breathing->railed || !finder->baseline
                            || apnea_pauses_percent(finder, span) >= APNEA_BREATHING_JUMP);
    if (breathing->railed || breathing->flat_s > APNEA_BREATHING_DEAD_S) {
        finder->closed = true; /* the fall under way is the sensor's doing */
        breathing->whole_s = 0;
        return false;
    }

    if (++breathing->whole_s >= APNEA_BREATHING_WHOLE_S) {
        *amplitude = against_mean(breathing, span);
        const int32_t deep_s = apnea_pauses_step(finder, second, span, judge);
        if (deep_s)
            breathing->trust_s = deep_s < APNEA_PAUSES_LONGEST_S ? APNEA_BREATHING_TRUST_S : 0;
    }
    if (breathing->flat_s > APNEA_BREATHING_FLAT_S)
        return false;
    if (!breathing->trust_s) {
        breathing->doubted_s++;
        return false;
    }
    breathing->trust_s--;
    return true;
}

int32_t apnea_breathing_process(apnea_breathing *breathing, int32_t first_s, uint32_t present,
                                uint32_t restart, apnea_judge *judge)
{
    apnea_pauses *finder = &breathing->finder;
    const bool rhythmic = apnea_rhythm_process(&breathing->rhythm, breathing->wave);
    int32_t valid_s = 0;
    for (int32_t i = 0; i < APNEA_WINDOW_S; i++) {
        apnea_value *slope = breathing->wave + i * APNEA_SLOPE_RATE_HZ;
        bool changing, valid = false;
        const int64_t span = span_of(breathing, first_s + i, slope, &changing);
        breathing->amplitude[i] = APNEA_MISSING;
        if (restart >> i & 1) {
            apnea_pauses_forget(finder);
            breathing->whole_s = breathing->mean_s = 0;
        }
        if (present >> i & 1) {
            valid = step(breathing, first_s + i, span, changing, &breathing->amplitude[i], judge);
        } else {
            apnea_pauses_interrupt(finder, first_s + i, judge);
            breathing->whole_s = 0;
        }
        valid_s += valid;

        const int64_t baseline = finder->baseline ? finder->baseline : span ? span : 1;
        for (int bin = 0; bin < APNEA_SLOPE_RATE_HZ; bin++) {
            const int64_t percent = apnea_floor_div(slope[bin] * 100, baseline);
            const int32_t wave = (int32_t)APNEA_CLIP(percent, APNEA_PAUSES_HIGHEST);
            apnea_breaths_step(&breathing->breaths, wave, valid);
            slope[bin] = valid ? wave : APNEA_MISSING;
        }
    }
    if (rhythmic) {
        breathing->trust_s = APNEA_BREATHING_TRUST_S;
        breathing->proven = true;
    }
    return valid_s;
}

void apnea_breathing_measure(const apnea_breathing *breathing, apnea_measures *measures)
{
    if (breathing->doubted_s >= APNEA_BREATHING_TRUST_S)
        measures->warnings |= APNEA_WARN_NO_RHYTHM;
    if ((breathing->proven || !breathing->doubted_s) && measures->breaths_per_min < 0)
        apnea_breaths_rate(&breathing->breaths, &measures->breaths_per_min);
}
