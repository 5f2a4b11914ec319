/* Runs a simulated stretch of night, and compares each answer with that of the Python detector.
 * On a board, define APNEA_SELFTEST_NO_MAIN and call apnea_selftest, which needs no stdio. */
#include "apnea.h"
#include "selftest_vectors.h"

#define COUNT(array) ((int32_t)(sizeof(array) / sizeof *(array)))

typedef struct {
    int32_t windows, events, faults;
} tally;

static void check_window(void *context, const apnea_window *window)
{
    tally *seen = context;
    const int32_t place = seen->windows++;
    const float expected = probabilities[APNEA_MIN(place, COUNT(probabilities) - 1)];
    const float allowed = (TOLERANCE + 0.25f) * APNEA_OUTPUT_SCALE;
    seen->faults += window->scored != (expected >= 0)
                    || (window->scored && APNEA_ABS(window->probability - expected) > allowed);
}

static void check_event(void *context, const apnea_event *event)
{
    tally *seen = context;
    const int32_t *expected = events[APNEA_MIN(seen->events, EVENTS)];
    seen->events++;
    seen->faults += event->start_s != expected[0] || event->duration_s != expected[1]
                    || (int32_t)event->kind != expected[2];
}

/* Returns the number of wrong answers. The detector is left at the end of that night. */
int32_t apnea_selftest(apnea_detector *detector);

int32_t apnea_selftest(apnea_detector *detector)
{
    static const int axes[APNEA_SIGNALS] = APNEA_AXES;
    tally seen = {0, 0, 0};
    const apnea_listener listener = {check_window, check_event, &seen};
    int32_t places[APNEA_SIGNALS], ends_us[APNEA_SIGNALS] = {0};
    for (int signal = 0; signal < APNEA_SIGNALS; signal++)
        places[signal] = streams[signal].first;
    seen.faults += apnea_init(detector, &listener) != APNEA_OK;
    seen.faults += apnea_advance(detector, 0) != APNEA_OK;
    for (;;) {
        int signal = -1; /* the one that is furthest behind */
        for (int i = 0; i < APNEA_SIGNALS; i++)
            if (places[i] < streams[i].end && (signal < 0 || ends_us[i] < ends_us[signal]))
                signal = i;
        if (signal < 0)
            break;
        const int16_t *sample = samples + places[signal];
        const int32_t period_us = streams[signal].period_us;
        double values[3];
        for (int axis = 0; axis < axes[signal]; axis++)
            values[axis] = sample[axis] == INT16_MIN ? APNEA_NO_READING
                                                     : (double)sample[axis] / streams[signal].units;
        places[signal] += axes[signal];
        ends_us[signal] += period_us ? period_us : *sample * 1000;
        const int32_t time_us = ends_us[signal] - period_us;
        seen.faults += apnea_push(detector, (apnea_signal)signal, time_us, values) != APNEA_OK;
    }
    seen.faults += apnea_finish(detector, APNEA_AFTER_LAST_SAMPLE) != APNEA_OK;
    return seen.faults + (seen.windows != COUNT(probabilities)) + (seen.events != EVENTS);
}

#ifndef APNEA_SELFTEST_NO_MAIN
#include <stdio.h>

int main(void)
{
    static apnea_detector detector;
    const long faults = apnea_selftest(&detector);
    printf("%s: %ld faults in %ld windows and %d events\n", faults ? "FAILED" : "passed", faults,
           (long)COUNT(probabilities), EVENTS);
    return faults != 0;
}
#endif
