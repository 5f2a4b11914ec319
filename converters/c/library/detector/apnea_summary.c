/* The night's index and severity, and the words that go with them: streaming/grading.py. */
#include "apnea.h"
#include "apnea_lab_range.h"

static const uint8_t bounds[] = APNEA_RESULTS_SEVERITY_BOUNDS;

static apnea_severity severity_of(double index)
{
    int severity = APNEA_NORMAL;
    while (severity < APNEA_SEVERE && index >= bounds[severity])
        severity++;
    return (apnea_severity)severity;
}

/* What is left beside a frozen or loose sensor is signal. Other faults leave doubt. */
static bool is_mostly_junk(const apnea_model_tally *model)
{
    int32_t windows = -model->fault_windows[APNEA_QUALITY_FROZEN - APNEA_FIRST_FAULT]
                      - model->fault_windows[APNEA_QUALITY_NO_RHYTHM - APNEA_FIRST_FAULT];
    for (int fault = 0; fault < APNEA_FAULTS; fault++)
        windows += model->fault_windows[fault];
    return windows * APNEA_WINDOW_S >= model->valid_s;
}

static uint32_t fault_warnings(const apnea_tally *tally)
{
    uint32_t warnings = 0;
    for (int model = 0; model < APNEA_MODELS; model++)
        for (int fault = 0; fault < APNEA_FAULTS; fault++)
            if (tally->models[model].fault_windows[fault])
                warnings |= apnea_fault_warning((apnea_quality)(APNEA_FIRST_FAULT + fault));
    return warnings;
}

/* The warnings that depend on the night as a whole. */
static uint32_t doubts(const apnea_tally *tally, int64_t duration_us, apnea_severity severity,
                       double odi3)
{
    static const uint8_t too_many_falls[] = APNEA_GRADING_TOO_MANY_FALLS;
    uint32_t warnings = APNEA_WARN_MOSTLY_JUNK;
    for (int model = 0; model < APNEA_MODELS; model++)
        if (!is_mostly_junk(&tally->models[model]))
            warnings = 0;
    if (severity <= APNEA_MILD && odi3 >= too_many_falls[severity])
        warnings |= APNEA_WARN_SIGNS_DISAGREE;
    else if (severity == APNEA_NORMAL && odi3 >= APNEA_GRADING_MANY_FALLS)
        warnings |= APNEA_WARN_MANY_FALLS;
    if (severity == APNEA_NORMAL && tally->valid_s < APNEA_GRADING_MIN_NORMAL_S)
        warnings |= APNEA_WARN_UNDER_4_HOURS;
    if (severity == APNEA_NORMAL && APNEA_INDIRECT_ONLY)
        warnings |= APNEA_WARN_HEARTBEATS_ONLY;
    if (tally->valid_s * INT64_C(100000000) < duration_us * APNEA_GRADING_USABLE_PERCENT)
        warnings |= APNEA_WARN_GAPS;
    if (severity <= APNEA_MILD && APNEA_OXIMETRY_ONLY)
        warnings |= APNEA_WARN_OXIMETRY;
    return warnings;
}

static void add_range(apnea_summary *summary)
{
#ifdef APNEA_SPREAD_PER_HOUR
    const double rei = summary->rei;
    volatile const double share = APNEA_SPREAD_SHARE * rei; /* rounded before it is added */
    const double spread = APNEA_SPREAD_PER_HOUR + share;
    summary->rei_low = rei > spread ? apnea_round(rei - spread, 10) : 0;
    summary->rei_high = apnea_round(rei + spread, 10);
#endif
    if (!APNEA_HAS_SPO2)
        return;
    const apnea_lab_range lab = apnea_lab_range_of((int32_t)(summary->rei * 10 + 0.5));
    if (APNEA_TAKES_LAB_RANGE) {
        summary->rei_low = lab.low_tenths / 10.0;
        summary->rei_high = lab.high_tenths / 10.0;
    }
    if (summary->severity != APNEA_NO_SEVERITY) {
        summary->chance_mild = lab.mild_percent / 100.0;
        summary->chance_moderate = lab.moderate_percent / 100.0;
    }
}

static void grade(apnea_summary *summary, const apnea_tally *tally, int64_t duration_us)
{
    summary->rei = apnea_round(tally->event_count * 3600.0 / tally->valid_s, 10);
    summary->worst_hour_rei = apnea_worst_hour_count(&tally->worst_hour);
    const apnea_severity severity = severity_of(summary->rei);
    summary->warnings |= doubts(tally, duration_us, severity, summary->odi3);
    const uint32_t withholding =
        APNEA_WITHHOLDS_ANY_GRADE | (severity == APNEA_NORMAL ? APNEA_WITHHOLDS_NORMAL : 0u);
    summary->no_grade_because = summary->warnings & withholding;
    if (!summary->no_grade_because)
        summary->severity = severity;
    add_range(summary);
    if (!summary->no_grade_because
        && severity_of(summary->rei_low) != severity_of(summary->rei_high))
        summary->warnings |= APNEA_WARN_BORDERLINE;
}

void apnea_summarize(const apnea_detector *detector, apnea_summary *summary)
{
    const apnea_state *state = &detector->state;
    const apnea_tally *tally = &state->tally;
    apnea_measures measures = {APNEA_UNKNOWN, APNEA_UNKNOWN, APNEA_UNKNOWN, APNEA_UNKNOWN,
                               APNEA_UNKNOWN, APNEA_UNKNOWN, 0};
    apnea_lanes_measure(&state->lanes, &measures);
    summary->duration_s = (int32_t)(state->settled_us / 1000000);
    summary->valid_s = tally->valid_s;
    summary->event_count = tally->event_count;
    summary->severity = APNEA_NO_SEVERITY;
    summary->rei = summary->rei_low = summary->rei_high = APNEA_UNKNOWN;
    summary->worst_hour_rei = summary->chance_mild = summary->chance_moderate = APNEA_UNKNOWN;
    summary->odi3 = measures.odi3;
    summary->odi4 = measures.odi4;
    summary->mean_spo2 = measures.mean_spo2;
    summary->lowest_spo2 = measures.lowest_spo2;
    summary->t90_s = measures.t90_s;
    summary->breaths_per_min = measures.breaths_per_min;
    summary->warnings =
        measures.warnings | fault_warnings(tally) | (state->late ? APNEA_WARN_LATE : 0u);
    for (int signal = 0; signal < APNEA_SIGNALS; signal++)
        if (apnea_is_slow(&state->paces[signal]))
            summary->warnings |= APNEA_WARN_SLOW;
    if (!tally->valid_s)
        summary->warnings |= APNEA_WARN_NOTHING_SCORED;
    if (tally->valid_s < APNEA_GRADING_MIN_INDEX_S)
        summary->warnings |= APNEA_WARN_SHORT;
    summary->no_grade_because = summary->warnings & APNEA_WITHHOLDS_ANY_GRADE;
    if (!(summary->warnings & (APNEA_WARN_SHORT | APNEA_WARN_SLOW)))
        grade(summary, tally, state->settled_us);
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
