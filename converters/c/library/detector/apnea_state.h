/* The inside of a detector. It is here only so that the caller can allocate one. */
#ifndef APNEA_STATE_H
#define APNEA_STATE_H

#include "apnea_clock.h"
#include "apnea_fusion.h"
#include "apnea_models.h"
#include "apnea_pace.h"
#include "apnea_tally.h"

/* Where one signal's samples come in. While they simply follow each other within a window, only
 * the first two members are kept up, and the clock catches up later. */
typedef struct {
    uint64_t stamp_us; /* of the latest sample */
    uint32_t room_us;  /* from there to the window's end; 0 if the next sample needs more care */
    apnea_clock clock;
    int64_t window_us; /* the start of the window that this signal is filling */
    apnea_pace pace;
    double doubted[APNEA_MOST_AXES]; /* the sample whose stamp the clock doubts */
} apnea_inlet;

/* The time of the latest sample, or -1. */
static inline int64_t apnea_inlet_last_us(const apnea_inlet *inlet)
{
    return inlet->room_us ? inlet->window_us + (APNEA_WINDOW_US - (int32_t)inlet->room_us)
                          : inlet->clock.last_us;
}

/* Call this before the clock is used. */
static inline void apnea_inlet_catch_up(apnea_inlet *inlet)
{
    if (inlet->room_us)
        inlet->clock.last_us = inlet->clock.settled_us = apnea_inlet_last_us(inlet);
    inlet->room_us = 0;
}

/* All that a night has to remember, but for the networks' own state. apnea_save stores it as it
 * is, so it and all its parts hold only numbers of a fixed width: no pointers or enums. */
typedef struct {
    apnea_inlet inlets[APNEA_SIGNALS];
    bool started, finished, failed, late;
    uint32_t ended;     /* a bit for each signal that has ended the next window */
    int32_t windows;    /* that all signals have ended */
    int32_t answered;   /* of those */
    int32_t last_window;
    int32_t passed_over; /* windows of long silences, which none of the counts above include */
    apnea_setting setting;
    apnea_scale scale;
    apnea_tally tally;
#if APNEA_FUSED
    apnea_fusion fusion;
#endif
    apnea_models models;
} apnea_night;

typedef struct {
    apnea_night night;
    apnea_networks networks;
} apnea_state;

/* Before the night, a header; after the networks' state, a checksum. */
#define APNEA_SAVED_HEADER_BYTES 24
#define APNEA_SAVED_BYTES \
    (APNEA_SAVED_HEADER_BYTES + sizeof(apnea_night) + APNEA_NETWORKS_STATE_BYTES + 4)

#endif
