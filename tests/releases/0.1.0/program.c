/* Uses all of apnea.h as of apnea-edge 0.1.0. Reads SpO2 at 1 Hz, and prints what it counted. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "apnea.h"

#define CHECK(condition) ((condition) ? (void)0 : (puts("failed: " #condition), exit(1)))

typedef struct {
    int windows, events;
} counts;

static void on_window(void *context, const apnea_window *window) {
    CHECK(window->start_s == 30 * ((counts *)context)->windows++);
    CHECK(sizeof window->outputs == APNEA_OUTPUTS);
    CHECK(window->scored ? window->probability >= 0 && window->probability <= 1 : !window->apnea);
}

static void on_event(void *context, const apnea_event *event) {
    ((counts *)context)->events++;
    CHECK(event->start_s >= 0 && event->duration_s > 0 && event->kind == APNEA_DESATURATION);
}

static void check_constants(void) {
    CHECK(!strcmp(APNEA_MODEL, "simulated") && !strcmp(APNEA_SIGNAL_NAMES, "spo2"));
    CHECK(strlen("" APNEA_NOTICES) < 10000 && APNEA_SIGNALS == 1 && APNEA_UNKNOWN == -1);
    CHECK(APNEA_OK == 0 && APNEA_LATE == 1 && APNEA_TOO_SLOW == 2);
    CHECK(APNEA_INVALID == 3 && APNEA_FAILED == 4);
    CHECK(APNEA_NO_SEVERITY == -1 && APNEA_NORMAL == 0 && APNEA_MILD == 1);
    CHECK(APNEA_MODERATE == 2 && APNEA_SEVERE == 3);
    CHECK(APNEA_APNEA == 0 && APNEA_DESATURATION == 1 && APNEA_HYPOPNEA == 2 && APNEA_MINUTE == 3);
    CHECK(APNEA_WARN_SHORT == 1 && APNEA_WARN_GAPS == 2 && APNEA_WARN_BORDERLINE == 4);
    CHECK(APNEA_WARN_OXIMETRY == 8 && APNEA_WARN_STUCK == 16 && APNEA_WARN_NO_RHYTHM == 32);
    CHECK(APNEA_WARN_LATE == 64 && APNEA_WARN_SLOW == 128);
    CHECK(!strcmp(apnea_kind_name(APNEA_HYPOPNEA), "hypopnea"));
    CHECK(!strcmp(apnea_severity_name(APNEA_MILD), "mild"));
    for (uint32_t bit = 1; bit <= APNEA_WARN_LAST; bit <<= 1)
        CHECK(strlen(apnea_warning_text((apnea_warning)bit)) > 0);
}

static void check_a_night_without_signal(void) {
    static apnea_detector detector;
    const double missing = NAN;
    apnea_summary night;
    CHECK(apnea_init(&detector, NULL) == APNEA_OK);
    CHECK(apnea_push(&detector, APNEA_SPO2, 0, &missing) == APNEA_OK);
    CHECK(apnea_finish(&detector, 60000000) == APNEA_OK);
    apnea_summarize(&detector, &night);
    CHECK(night.severity == APNEA_NO_SEVERITY && night.rei == APNEA_UNKNOWN);
    CHECK(night.warnings & APNEA_WARN_SHORT);
}

int main(void) {
    static apnea_detector detector, moved;
    counts seen = {0, 0};
    const apnea_listener listener = {on_window, on_event, &seen};
    const apnea_signal signal = APNEA_SPO2;
    int64_t time_us = 1800000000000000;
    double spo2;
    apnea_summary night;

    check_constants();
    check_a_night_without_signal();
    apnea_status status = apnea_init(&detector, &listener);
    for (; status == APNEA_OK && scanf("%lf", &spo2) == 1; time_us += 1000000)
        status = apnea_push(&detector, signal, time_us, &spo2);
    CHECK(status == APNEA_OK);

    moved.state = detector.state; /* it holds no pointers */
    moved.listener = listener;
    memset(&detector, 0xAA, sizeof detector);
    CHECK(apnea_push(&moved, signal, time_us - 600000000, &spo2) == APNEA_LATE);
    CHECK(apnea_advance(&moved, time_us) == APNEA_OK);
    CHECK(apnea_finish(&moved, time_us) == APNEA_OK);
    CHECK(apnea_push(&moved, signal, time_us, &spo2) == APNEA_INVALID);

    apnea_summarize(&moved, &night);
    CHECK(night.event_count == seen.events && night.valid_s <= night.duration_s);
    CHECK(night.rei > 0 && night.rei_low <= night.rei_high && night.odi4 <= night.odi3);
    CHECK(night.lowest_spo2 < night.mean_spo2 && night.t90_s >= 0);
    CHECK(night.breaths_per_min == APNEA_UNKNOWN && (night.warnings & APNEA_WARN_LATE));
    printf("%d %d %ld\n", seen.windows, seen.events, (long)night.valid_s);
    return 0;
}
