/* Runs recorded samples through the detector, for Python and under emulators. */
#ifndef REPLAY_H
#define REPLAY_H

#include "apnea.h"

/* In place of a signal. A reboot saves the night, wipes the detector, and restores the night. */
enum { REPLAY_ADVANCE = -1, REPLAY_FINISH = -2, REPLAY_REBOOT = -3 };
#define REPLAY_FIGURES 23

typedef struct {
    int64_t time_us, signal;
    double values[3];
} replay_record;

/* Each callback writes a row of words.
 * A window: 0, start, -1 or whether it is apnea, fault, takes_back, probability's bits, outputs,
 * and for each model its valid seconds and its quality.
 * An event: 1, start, duration, kind, and zeros. */
#define REPLAY_ROW (6 + APNEA_OUTPUTS + 2 * APNEA_MODELS)

typedef struct {
    apnea_detector detector;
    int32_t *words;
    int32_t capacity, count, refused;
    uint8_t saved[APNEA_SAVED_BYTES];
} replay;

int32_t replay_bytes(void);
void replay_init(replay *run, int32_t *words, int32_t capacity);
void replay_feed(replay *run, const replay_record *records, int32_t count);
void replay_figures(const replay *run, double figures[REPLAY_FIGURES]);

#endif
