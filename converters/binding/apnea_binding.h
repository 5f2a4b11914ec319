/* The detector's results as numbers and texts, for languages that cannot read a C header. */
#ifndef APNEA_BINDING_H
#define APNEA_BINDING_H

#include "apnea.h"

#define APNEA_EACH_FIGURE(X)                                                                      \
    X(duration_s) X(valid_s) X(event_count) X(severity) X(rei) X(rei_low) X(rei_high)             \
    X(worst_hour_rei) X(chance_mild) X(chance_moderate) X(odi3) X(odi4) X(mean_spo2)              \
    X(lowest_spo2) X(t90_s) X(breaths_per_min) X(warnings) X(no_grade_because)

#define APNEA_FIGURE_NAME(name) #name "\n"
#define APNEA_FIGURE_ONE(name) +1
#define APNEA_FIGURE_STORE(name) *figures++ = (double)summary.name;

#define APNEA_FIGURE_NAMES APNEA_EACH_FIGURE(APNEA_FIGURE_NAME) /* one a line */
#define APNEA_FIGURE_COUNT (0 APNEA_EACH_FIGURE(APNEA_FIGURE_ONE))

static inline void apnea_figures(const apnea_detector *detector, double *figures)
{
    apnea_summary summary;
    apnea_summarize(detector, &summary);
    APNEA_EACH_FIGURE(APNEA_FIGURE_STORE)
}

static inline int apnea_axes(apnea_signal signal)
{
    static const int axes[APNEA_SIGNALS] = APNEA_AXES;
    return axes[signal];
}

static inline size_t apnea_saved_bytes(void)
{
    return APNEA_SAVED_BYTES;
}

/* The wrappers number these alike. A list has one entry a line. */
typedef enum {
    APNEA_TEXT_MODEL,
    APNEA_TEXT_SIGNAL_LIST,
    APNEA_TEXT_FIGURE_LIST,
    APNEA_TEXT_NOTICE_LIST,
    APNEA_TEXT_NOTICE_CODE,
    APNEA_TEXT_KIND,
    APNEA_TEXT_SEVERITY,
    APNEA_TEXT_FAULT,
    APNEA_TEXT_WARNING,
    APNEA_TEXT_WARNING_CODE
} apnea_text_table;

static inline const char *apnea_text(apnea_text_table table, uint32_t entry)
{
    switch (table) {
    case APNEA_TEXT_MODEL:
        return APNEA_MODEL;
    case APNEA_TEXT_SIGNAL_LIST:
        return APNEA_SIGNAL_NAMES;
    case APNEA_TEXT_FIGURE_LIST:
        return APNEA_FIGURE_NAMES;
    case APNEA_TEXT_NOTICE_LIST:
        return APNEA_NOTICES;
    case APNEA_TEXT_NOTICE_CODE:
        return "model_notice";
    case APNEA_TEXT_KIND:
        return apnea_kind_name((apnea_kind)entry);
    case APNEA_TEXT_SEVERITY:
        return apnea_severity_name((apnea_severity)entry);
    case APNEA_TEXT_FAULT:
        return apnea_warning_code(apnea_fault_warning((apnea_quality)entry));
    case APNEA_TEXT_WARNING:
        return apnea_warning_text((apnea_warning)entry);
    case APNEA_TEXT_WARNING_CODE:
        return apnea_warning_code((apnea_warning)entry);
    }
    return "";
}

#endif
