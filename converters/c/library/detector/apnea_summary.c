/* The night's index and severity, and the words that go with them: streaming/grading.py. */
#include "apnea.h"

static const uint8_t bounds[] = APNEA_RESULTS_SEVERITY_BOUNDS;

static apnea_severity severity_of(double index)
{
    int severity = APNEA_NORMAL;
    while (severity < APNEA_SEVERE && index >= bounds[severity])
        severity++;
    return (apnea_severity)severity;
}

static void grade(apnea_summary *summary, int64_t duration_us)
{
    const double rei = apnea_round(summary->event_count * 3600.0 / summary->valid_s, 10);
    summary->rei = rei;
    summary->severity = severity_of(rei);
    if (summary->valid_s * INT64_C(10000000) < duration_us * 7)
        summary->warnings |= APNEA_WARN_GAPS;
#ifdef APNEA_SPREAD_PER_HOUR
    volatile const double share = APNEA_SPREAD_SHARE * rei; /* rounded before it is added */
    const double spread = APNEA_SPREAD_PER_HOUR + share;
    summary->rei_low = rei > spread ? apnea_round(rei - spread, 10) : 0;
    summary->rei_high = apnea_round(rei + spread, 10);
    if (severity_of(summary->rei_low) != severity_of(summary->rei_high))
        summary->warnings |= APNEA_WARN_BORDERLINE;
#endif
    if (summary->severity == APNEA_NORMAL && summary->odi3 >= 2 * bounds[0])
        summary->warnings |= APNEA_WARN_MANY_FALLS;
    if (APNEA_OXIMETRY_ONLY && summary->severity < APNEA_MODERATE)
        summary->warnings |= APNEA_WARN_OXIMETRY;
}

void apnea_summarize(const apnea_detector *detector, apnea_summary *summary)
{
    const apnea_state *state = &detector->state;
    apnea_measures measures = {APNEA_UNKNOWN, APNEA_UNKNOWN, APNEA_UNKNOWN, APNEA_UNKNOWN,
                               APNEA_UNKNOWN, APNEA_UNKNOWN, false,         false};
    apnea_lanes_measure(&state->lanes, &measures);
    summary->duration_s = (int32_t)(state->settled_us / 1000000);
    summary->valid_s = state->valid_s;
    summary->event_count = state->event_count;
    summary->severity = APNEA_NO_SEVERITY;
    summary->rei = summary->rei_low = summary->rei_high = APNEA_UNKNOWN;
    summary->odi3 = measures.odi3;
    summary->odi4 = measures.odi4;
    summary->mean_spo2 = measures.mean_spo2;
    summary->lowest_spo2 = measures.lowest_spo2;
    summary->t90_s = measures.t90_s;
    summary->breaths_per_min = measures.breaths_per_min;
    summary->warnings = (measures.stuck ? APNEA_WARN_STUCK : 0u)
                        | (measures.no_rhythm ? APNEA_WARN_NO_RHYTHM : 0u)
                        | (state->late ? APNEA_WARN_LATE : 0u);
    for (int signal = 0; signal < APNEA_SIGNALS; signal++)
        if (apnea_is_slow(&state->paces[signal]))
            summary->warnings |= APNEA_WARN_SLOW;
    if (!state->valid_s)
        summary->warnings |= APNEA_WARN_NOTHING_SCORED;
    if (state->valid_s < APNEA_GRADING_MIN_INDEX_S)
        summary->warnings |= APNEA_WARN_SHORT;
    else if (!(summary->warnings & APNEA_WARN_SLOW))
        grade(summary, state->settled_us);
}

const char *apnea_kind_name(apnea_kind kind)
{
    static const char names[][13] = {"apnea", "desaturation", "hypopnea", "minute"};
    return (unsigned)kind <= APNEA_MINUTE ? names[kind] : "unknown";
}

const char *apnea_severity_name(apnea_severity severity)
{
    static const char names[][9] = {"normal", "mild", "moderate", "severe"};
    return (unsigned)severity <= APNEA_SEVERE ? names[severity] : "unknown";
}
