/* Feeds the detector from Python's own arrays, a chunk of each signal at a time. */
#include <math.h>

#include "replay.h"

#define LARGEST_S 1e12

/* A signal that has ended has no `times_s`. */
typedef struct {
    const double *times_s, *values;
    int64_t count;
} merge_chunk;

/* The chunk whose sample is next, or NULL if one has run out. */
static merge_chunk *earliest(merge_chunk chunks[APNEA_SIGNALS])
{
    merge_chunk *next = NULL;
    for (merge_chunk *one = chunks; one < chunks + APNEA_SIGNALS; one++) {
        if (one->times_s && !one->count)
            return NULL;
        if (one->times_s && (!next || *one->times_s < *next->times_s))
            next = one;
    }
    return next;
}

/* Pushes the samples in the order of their times, until one signal has none left or the words may
 * not hold the next call's rows. Returns the number of words, which the next call overwrites. */
int32_t merge_chunks(replay *run, merge_chunk chunks[APNEA_SIGNALS])
{
    static const int axes[APNEA_SIGNALS] = APNEA_AXES;
    while (run->count < run->capacity / 2) {
        merge_chunk *next = earliest(chunks);
        if (!next)
            break;
        const apnea_signal signal = (apnea_signal)(APNEA_SIGNALS == 1 ? 0 : next - chunks);
        const double time_s = *next->times_s++;
        if (!(fabs(time_s) < LARGEST_S)
            || apnea_push(&run->detector, signal, (int64_t)rint(time_s * 1e6), next->values))
            run->refused++;
        next->values += axes[signal];
        next->count--;
    }
    const int32_t words = run->count;
    run->count = 0;
    return words;
}
