/* The inside of a detector. It is here only so that the caller can allocate one. */
#ifndef APNEA_STATE_H
#define APNEA_STATE_H

#include "apnea_events.h"
#include "apnea_lanes.h"
#include "apnea_network.h"
#include "apnea_tally.h"

#define APNEA_AWAITED (APNEA_DELAY_WINDOWS + APNEA_STRIDE_WINDOWS)

/* The first steps from sample to sample show whether a signal is fast enough. */
typedef struct {
    int64_t last_us;
    bool started;
    uint8_t steps, slow_steps;
} apnea_pace;

typedef struct {
    int64_t origin_us, settled_us;
    int32_t windows, answered, last_window;
    bool started, finished, failed, late;
    uint8_t awaited_valid_s[APNEA_AWAITED]; /* by window, in a ring */
    uint8_t awaited_quality[APNEA_AWAITED];
    apnea_tally tally;
    apnea_pace paces[APNEA_SIGNALS];
    apnea_lanes lanes;
    apnea_judge judge;
    apnea_network network;
    int8_t input[APNEA_INPUT_BYTES]; /* [time][channel], the latest last */
} apnea_state;

/* Whether the median of those steps is too long. */
static inline bool apnea_is_slow(const apnea_pace *pace)
{
    return pace->steps && pace->slow_steps >= pace->steps - pace->steps / 2;
}

#endif
