#include "apnea_spo2.h"

static const apnea_spo2_totals nothing = {0, 0, 0, APNEA_SPO2_HIGHEST, 0, 0};

APNEA_RARE
void apnea_spo2_init(apnea_spo2 *front, int32_t event_depth)
{
    static const int32_t depths[] = APNEA_SPO2_ODI_DEPTHS;
    apnea_finder_init(&front->odi3, depths[0]);
    apnea_finder_init(&front->odi4, depths[1]);
    apnea_finder_init(&front->events, event_depth);
    apnea_artefacts_init(&front->artefacts);
    front->last = APNEA_MISSING;
    front->night = front->trusted = nothing;
}

void apnea_spo2_add(apnea_spo2 *front, apnea_spo2_section *section, int32_t time_us,
                    const double *values)
{
    (void)section;
    const apnea_value fixed = apnea_to_fixed(*values, 100);
    const bool usable = fixed >= APNEA_SPO2_LOWEST && fixed <= APNEA_SPO2_HIGHEST;
    apnea_bins_add(&front->bins, front->spo2, APNEA_WINDOW_S, time_us,
                   usable ? APNEA_MIN(fixed, 10000) : APNEA_MISSING);
}

static void add_up(apnea_spo2_totals *totals, int32_t value)
{
    totals->valid_s++;
    totals->total += value;
    totals->low_s += value < APNEA_SPO2_LOW;
    totals->lowest = APNEA_MIN(totals->lowest, value);
}

int32_t apnea_spo2_process(apnea_spo2 *front, apnea_spo2_section *section, int32_t first_s,
                           apnea_judge *judge, apnea_quality *quality)
{
    apnea_spo2_totals *night = &front->night;
    int32_t valid_s = 0;
    apnea_bins_settle(&front->bins, front->spo2, APNEA_WINDOW_S);
    *quality = apnea_spo2_quality_judge(&front->quality, front->spo2);
    for (int32_t i = 0; i < APNEA_WINDOW_S; i++) {
        const int32_t second = first_s + i;
        const apnea_value mean =
            apnea_artefacts_clean(&front->artefacts, &section->locked_s, second, front->spo2[i]);
        const apnea_value value = apnea_hold_fill(&front->hold, APNEA_SPO2_HOLD_S, mean);
        apnea_value coarse = APNEA_MISSING;
        if (value != APNEA_MISSING) {
            add_up(night, (int32_t)value);
            if (*quality != APNEA_QUALITY_NOISY)
                apnea_spo2_evidence_add(&section->evidence, (int32_t)value);
            coarse = ((int32_t)value + APNEA_SPO2_STEP / 2) / APNEA_SPO2_STEP * APNEA_SPO2_STEP;
        }
        if (coarse != front->last || i == APNEA_WINDOW_S - 1) {
            const apnea_value peak = front->odi3.peak, low = front->odi3.low;
            if (apnea_finder_follow(&front->odi3, second, coarse, NULL)) {
                night->falls3++;
                apnea_spo2_evidence_add_fall(&section->evidence, (int32_t)peak, (int32_t)low);
            }
            night->falls4 += apnea_finder_follow(&front->odi4, second, coarse, NULL);
            apnea_finder_follow(&front->events, second, coarse, judge);
        }
        const int32_t low_s = front->events.low_s;
        valid_s +=
            value != APNEA_MISSING || (low_s && second - low_s < APNEA_DESATURATION_WATCHED_S);
        front->spo2[i] = value;
        front->last = coarse;
    }
    if (*quality == APNEA_QUALITY_GOOD)
        front->trusted = *night;
    else if (*quality >= APNEA_FIRST_FAULT)
        *night = front->trusted;
    return valid_s;
}

APNEA_RARE
void apnea_spo2_measure(const apnea_spo2 *front, const apnea_spo2_section *section,
                        apnea_measures *measures)
{
    const apnea_spo2_totals *night = &front->night;
    if (!night->valid_s)
        return;
    measures->mean_spo2 = apnea_round((double)night->total / night->valid_s / 100, 100);
    measures->lowest_spo2 = night->lowest / 100.0;
    measures->t90_s = night->low_s;
    measures->dropouts = front->events.dropouts;
    const bool saturated =
        apnea_spo2_evidence_judge(&section->evidence, night->valid_s, night->falls3, measures);
    measures->warnings |= apnea_spo2_quality_warnings(&front->quality, saturated);
    if (night->low_s >= APNEA_SPO2_LOW_OXYGEN_S)
        measures->warnings |= APNEA_WARN_LOW_OXYGEN;
    if (night->valid_s >= APNEA_SPO2_QUALITY_JUDGED_S) {
        const double hours = night->valid_s / 3600.0;
        measures->odi3 = apnea_round(night->falls3 / hours, 10);
        measures->odi4 = apnea_round(night->falls4 / hours, 10);
        if (front->events.dropouts * INT64_C(3600) >= APNEA_SPO2_MANY_DROPOUTS * night->valid_s)
            measures->warnings |= APNEA_WARN_DROPOUTS;
    }
}
