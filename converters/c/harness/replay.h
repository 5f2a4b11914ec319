/* Runs recorded samples through the detector, for Python and under emulators. */
#ifndef REPLAY_H
#define REPLAY_H

#include "apnea.h"

/* In place of a signal. A reboot saves the night, wipes the detector, and restores the night. */
enum { REPLAY_ADVANCE = -1, REPLAY_FINISH = -2, REPLAY_REBOOT = -3 };

/* replay_figures writes nine counts and masks, the summary's figures, for each warning 0, 1 or 2
 * if it withholds the grade, and the usable seconds of up to REPLAY_SIGNALS signals. */
#define REPLAY_SIGNALS 16
#define REPLAY_PLUS_ONE(type, name, keys) +1
#define REPLAY_FIGURES (9 + APNEA_WARNING_IDS + REPLAY_SIGNALS APNEA_EACH_FIGURE(REPLAY_PLUS_ONE))

typedef struct {
    int64_t time_us, signal;
    double values[3];
} replay_record;

/* Each callback writes a row of words.
 * A window: 0, start, -1 or whether it is apnea, fault, takes_back, probability's bits, depends_on,
 * outputs, and at a fault, for each model, its signal's failed_from_s and its quality.
 * An event: 1, start, duration, kind, lowest SpO2 in hundredths, 0, depends_on, and zeros.
 * Here, depends_on has a bit for each model. */
#define REPLAY_ROW (7 + APNEA_OUTPUTS + 2 * APNEA_MODELS)

typedef struct {
    apnea_detector detector;
    int32_t *words;
    int32_t capacity, count, refused;
    uint8_t saved[APNEA_SAVED_BYTES];
    /* For replay_figures. On its stack, these would count as the detector's. */
    apnea_summary summary;
    apnea_measures measures;
} replay;

int32_t replay_bytes(void);
void replay_init(replay *run, int32_t *words, int32_t capacity);
void replay_feed(replay *run, const replay_record *records, int32_t count);
void replay_figures(replay *run, double figures[REPLAY_FIGURES]);

#endif
