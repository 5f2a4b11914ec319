/* Runs recorded samples through the detector, for Python and under emulators. */
#ifndef REPLAY_H
#define REPLAY_H

#include "apnea.h"

enum { REPLAY_ADVANCE = -1, REPLAY_FINISH = -2 }; /* in place of a signal */
#define REPLAY_FIGURES 18

typedef struct {
    int64_t time_us, signal;
    double values[3];
} replay_record;

/* A window is 0, takes_back, scored, apnea and its outputs. An event is 1, start, duration, kind. */
typedef struct {
    int32_t *words;
    int32_t capacity, count, refused;
    apnea_detector detector;
} replay;

int32_t replay_bytes(void);
void replay_init(replay *run, int32_t *words, int32_t capacity);
void replay_feed(replay *run, const replay_record *records, int32_t count);
void replay_figures(const replay *run, double figures[REPLAY_FIGURES]);

#endif
