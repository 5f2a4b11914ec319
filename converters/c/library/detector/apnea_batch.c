/* Gives each sample of a batch its time. */
#include "apnea.h"

#define FINE_BITS 16 /* times in a batch are kept to this fraction of a microsecond */
#define FINE_SECOND (1e6 * (1 << FINE_BITS))
#define JITTER_US (2 * APNEA_SECOND_US) /* of a radio and a phone; a long batch is allowed more */
#define ROUNDING_US 1000
#define LEAST_RATE_HZ 0.01

/* The fine step up to a sample: the batch's period, or a heartbeat's own length. */
static int64_t step_to(const double *sample, int64_t period)
{
    if (period)
        return period;
    return *sample > 0 && *sample < 60000 ? (int64_t)(*sample * (FINE_SECOND / 1000)) : 0;
}

static int64_t to_us(int64_t fine)
{
    return (fine + (1 << (FINE_BITS - 1))) >> FINE_BITS;
}

apnea_status apnea_push_batch(apnea_detector *detector, apnea_signal signal, int64_t last_us,
                              double rate_hz, const double *values, size_t count)
{
    static const uint8_t axes[APNEA_SIGNALS] = APNEA_AXES;
    const int64_t longest = APNEA_CLOCK_LONGEST_GAP_S * APNEA_SECOND_US << FINE_BITS;
    if ((unsigned)signal >= APNEA_SIGNALS || detector->state.night.finished)
        return APNEA_INVALID;
    const bool per_beat = APNEA_PER_BEAT >> signal & 1;
    if (!per_beat && !(rate_hz >= LEAST_RATE_HZ && rate_hz <= APNEA_MAX_RATE_HZ))
        return APNEA_INVALID;
    int64_t period = per_beat ? 0 : (int64_t)(FINE_SECOND / rate_hz + 0.5), span = 0;
    for (size_t i = 0; i < count && span <= longest; i++)
        span += step_to(values + i, period);
    if (span > longest)
        return APNEA_INVALID;

    /* By its stamp the batch starts one step after `from_us`, which is `lag_us` after the last
     * sample. Within the jitter it follows on. If it overlaps more, it is squeezed in. */
    apnea_inlet *inlet = &detector->state.night.inlets[signal];
    apnea_clock *clock = &inlet->clock;
    apnea_inlet_catch_up(inlet);
    const int64_t span_us = to_us(span), jitter_us = APNEA_MAX(JITTER_US, span_us / 2);
    uint64_t from_us = (uint64_t)last_us - (uint64_t)span_us;
    const int64_t lag_us =
        clock->last_us < 0 ? 0 : apnea_clock_read(clock, from_us) - clock->last_us;
    const uint64_t previous_us = clock->offset_us + (uint64_t)clock->last_us;
    if (lag_us > -span_us && lag_us < -jitter_us) {
        period = ((span_us + lag_us) << FINE_BITS) / (int64_t)count + 1;
        from_us = previous_us;
    } else if (lag_us >= -jitter_us && lag_us <= jitter_us && APNEA_ABS(lag_us) > ROUNDING_US) {
        from_us = previous_us;
    }

    apnea_status worst = APNEA_OK;
    for (int64_t fine = 0; count; count--, values += axes[signal]) {
        fine += step_to(values, period);
        const apnea_status status =
            apnea_push(detector, signal, (int64_t)(from_us + (uint64_t)to_us(fine)), values);
        worst = APNEA_MAX(worst, status);
    }
    return worst;
}
