#include "apnea_resp.h"

#define LOW_UNIT (1 << APNEA_RESP_LOW_BITS)

static void start_window(apnea_resp *front)
{
    apnea_bin_open(&front->open, 0);
    front->step_sizes = front->slope_sizes = front->largest = 0;
    front->smallest = APNEA_SLOPE_LARGEST_STEP;
    front->beyond_flicker = false;
    front->absent = 0;
}

void apnea_resp_init(apnea_resp *front, int32_t apnea_percent)
{
    start_window(front);
    apnea_breathing_init(&front->breathing, apnea_percent);
}

static int64_t mean_of(const apnea_resp *front)
{
    const uint32_t count = front->open.count;
    const int64_t sum = (int64_t)front->high + front->low / LOW_UNIT;
    const int64_t high = apnea_short_div(sum, count);
    const uint32_t rest = (uint32_t)sum - (uint32_t)high * count;
    return high * LOW_UNIT + (rest * LOW_UNIT + front->low % LOW_UNIT) / count;
}

static void size_up(apnea_resp *front, int64_t size)
{
    front->step_sizes += size;
    if (!front->beyond_flicker && size) {
        front->smallest = APNEA_MIN(front->smallest, size);
        front->largest = APNEA_MAX(front->largest, size);
        front->beyond_flicker = front->largest > APNEA_RESP_FLICKER * front->smallest;
    }
}

void apnea_resp_settle(apnea_resp *front, int32_t time_us)
{
    const int32_t end = apnea_slope_bin_of(time_us);
    for (int32_t bin = front->open.bin; bin < end; bin++) {
        int64_t step = 0;
        if (apnea_bin_has_mean(&front->open)) {
            step = apnea_slope_step(&front->slope, mean_of(front), APNEA_SLOPE_LARGEST_STEP);
            size_up(front, APNEA_ABS(step));
        } else if (!apnea_slope_holds(&front->slope)) {
            front->absent |= UINT32_C(1) << bin / APNEA_SLOPE_RATE_HZ;
        }
        const int64_t slope = apnea_slope_smooth(&front->slope, (unsigned)bin, step);
        front->breathing.wave[bin] = slope;
        front->slope_sizes += APNEA_ABS(slope);
        front->high = front->low = front->open.count = 0;
    }
    apnea_bin_open(&front->open, end);
}

int32_t apnea_resp_process(apnea_resp *front, int32_t first_s, apnea_judge *judge,
                           apnea_quality *quality)
{
    apnea_resp_settle(front, APNEA_WINDOW_US);
    const bool rough = front->slope_sizes < APNEA_RESP_SMOOTH * front->step_sizes;
    const apnea_breathing_flags flags = {front->absent, 0, 0, rough || !front->beyond_flicker};
    start_window(front);
    return apnea_breathing_process(&front->breathing, first_s, &flags, judge, quality);
}

void apnea_resp_measure(const apnea_resp *front, apnea_measures *measures)
{
    apnea_breathing_measure(&front->breathing, measures);
}
