#include "apnea_resp.h"

#define LOW_UNIT (INT64_C(1) << APNEA_RESP_LOW_BITS)
#define FIXED_BITS 60

typedef char apnea_resp_bits[APNEA_RESP_LARGEST * APNEA_RESP_UNITS >> FIXED_BITS == 1 ? 1 : -1];

void apnea_resp_init(apnea_resp *front, int32_t apnea_percent)
{
    apnea_breathing_init(&front->breathing, apnea_percent);
}

static void settle(apnea_resp *front, int32_t end)
{
    for (; front->bin < end; front->bin++) {
        int64_t mean = APNEA_EMPTY;
        if (front->count) {
            const int64_t high = apnea_floor_div(front->high, front->count);
            const int64_t rest = front->high - high * front->count;
            mean = high * LOW_UNIT + (rest * LOW_UNIT + front->low) / front->count;
        }
        front->breathing.wave[front->bin] = mean;
        front->high = front->low = front->count = 0;
    }
}

void apnea_resp_add(apnea_resp *front, int32_t time_us, const double *values)
{
    int64_t fixed;
    settle(front, apnea_bin_of(time_us, APNEA_SLOPE_PER_WINDOW));
    if (apnea_to_whole(*values * APNEA_RESP_UNITS, 1, FIXED_BITS, &fixed)
        && front->count < APNEA_BIN_SAMPLES) {
        front->high += fixed >> APNEA_RESP_LOW_BITS;
        front->low += fixed & (LOW_UNIT - 1);
        front->count++;
    }
}

int32_t apnea_resp_process(apnea_resp *front, int32_t first_s, apnea_judge *judge,
                           apnea_quality *quality)
{
    static const int8_t smoothing[APNEA_FILTER_TAPS] = APNEA_SLOPE_SMOOTHING;
    apnea_value *wave = front->breathing.wave;
    uint32_t absent = 0;
    settle(front, APNEA_SLOPE_PER_WINDOW);
    front->bin = 0;
    for (int bin = 0; bin < APNEA_SLOPE_PER_WINDOW; bin++) {
        apnea_filter_push(&front->filter, apnea_step(&front->steps, wave[bin]));
        wave[bin] = apnea_filter_read(&front->filter, smoothing);
        absent |= (uint32_t)!front->steps.known << bin / APNEA_SLOPE_RATE_HZ;
    }
    (void)quality;
    return apnea_breathing_process(&front->breathing, first_s, ~absent, 0, judge);
}

void apnea_resp_measure(const apnea_resp *front, apnea_measures *measures)
{
    apnea_breathing_measure(&front->breathing, measures);
}
