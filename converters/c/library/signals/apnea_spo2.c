#include "apnea_spo2.h"

void apnea_spo2_init(apnea_spo2 *front, int32_t event_depth)
{
    static const int32_t depths[] = APNEA_SPO2_ODI_DEPTHS;
    apnea_finder_init(&front->odi3, depths[0]);
    apnea_finder_init(&front->odi4, depths[1]);
    apnea_finder_init(&front->events, event_depth);
    front->good = front->seen = front->last = APNEA_MISSING;
    front->lost_s = -APNEA_SPO2_DOUBT_S;
    front->lowest = APNEA_SPO2_HIGHEST;
}

void apnea_spo2_add(apnea_spo2 *front, int32_t time_us, const double *values)
{
    const apnea_value fixed = apnea_to_fixed(*values, 100);
    const bool usable = fixed >= APNEA_SPO2_LOWEST && fixed <= APNEA_SPO2_HIGHEST;
    apnea_bins_add(&front->bins, front->spo2, APNEA_WINDOW_S, time_us,
                   usable ? APNEA_MIN(fixed, 10000) : APNEA_MISSING);
}

/* Marks falls that no body produces, and the slopes out of a dropout, as missing. */
static apnea_value drop_artefact(apnea_spo2 *front, int32_t second, apnea_value value)
{
    if (value == front->good && !front->unsettled) {
        front->good_s = APNEA_MAX(front->good_s, second - APNEA_SPO2_REPEAT_S);
    } else if (value == APNEA_MISSING) {
        front->unsettled = true;
        front->lost_s = second;
    } else if (value != APNEA_EMPTY) {
        const apnea_value fall = front->good - value;
        const int64_t possible =
            APNEA_SPO2_FALL_AT_ONCE + (int64_t)APNEA_SPO2_FALL_PER_S * (second - front->good_s);
        const bool doubtful =
            fall > APNEA_SPO2_DOUBTFUL && second - front->lost_s < APNEA_SPO2_DOUBT_S;
        const bool moving = APNEA_ABS(value - front->seen) > APNEA_SPO2_SETTLED;
        front->unsettled = fall > possible || (front->unsettled && (moving || doubtful));
        front->seen = value;
        if (front->unsettled)
            return APNEA_MISSING;
        front->good = value;
        front->good_s = second;
    }
    return value;
}

static void tally(apnea_spo2 *front, apnea_value value)
{
    front->valid_s++;
    front->total += value;
    front->t90_s += value < 9000;
    front->lowest = APNEA_MIN(front->lowest, value);
    front->highest = APNEA_MAX(front->highest, value);
}

int32_t apnea_spo2_process(apnea_spo2 *front, int32_t first_s, apnea_judge *judge)
{
    const int32_t valid_before_s = front->valid_s;
    apnea_bins_settle(&front->bins, front->spo2, APNEA_WINDOW_S);
    for (int32_t i = 0; i < APNEA_WINDOW_S; i++) {
        const int32_t second = first_s + i;
        const apnea_value value = apnea_hold_fill(&front->hold, APNEA_SPO2_HOLD_S,
                                                  drop_artefact(front, second, front->spo2[i]));
        apnea_value coarse = APNEA_MISSING;
        if (value != APNEA_MISSING) {
            tally(front, value);
            coarse = ((int32_t)value + APNEA_SPO2_STEP / 2) / APNEA_SPO2_STEP * APNEA_SPO2_STEP;
        }
        if (coarse != front->last || i == APNEA_WINDOW_S - 1) {
            apnea_finder_follow(&front->odi3, second, coarse, NULL);
            apnea_finder_follow(&front->odi4, second, coarse, NULL);
            apnea_finder_follow(&front->events, second, coarse, judge);
        }
        front->spo2[i] = value;
        front->last = coarse;
    }
    return front->valid_s - valid_before_s;
}

void apnea_spo2_measure(const apnea_spo2 *front, apnea_measures *measures)
{
    if (!front->valid_s)
        return;
    measures->mean_spo2 = apnea_round((double)front->total / front->valid_s / 100, 100);
    measures->lowest_spo2 = (int32_t)front->lowest / 100.0;
    measures->t90_s = front->t90_s;
    if (front->valid_s >= 3600) {
        const double hours = front->valid_s / 3600.0;
        measures->odi3 = apnea_round(front->odi3.count / hours, 10);
        measures->odi4 = apnea_round(front->odi4.count / hours, 10);
        measures->stuck = front->lowest == front->highest;
    }
}
