#include "apnea_accel.h"

void apnea_accel_init(apnea_accel *front, int32_t apnea_percent)
{
    front->stillness.still_s = APNEA_ACCEL_STILL_S;
    apnea_breathing_init(&front->breathing, apnea_percent);
}

void apnea_accel_add(apnea_accel *front, int32_t time_us, const double *values)
{
    for (int axis = 0; axis < 3; axis++)
        apnea_bins_add(&front->axes[axis].bins, front->axes[axis].means, APNEA_SLOPE_PER_WINDOW,
                       time_us, apnea_to_fixed(values[axis], APNEA_ACCEL_UNITS));
}

/* Whether this second is still; and in `put_down`, whether the sensor has just been put down. */
static bool is_still(apnea_stillness *state, int64_t activity, bool *put_down)
{
    const int64_t recent = APNEA_MAX(activity, APNEA_MAX(state->before, state->earlier));
    state->age_s += activity > 0;
    *put_down = state->age_s <= APNEA_ACCEL_PLACING_S && recent > 0
                && recent * APNEA_ACCEL_PLACED < state->usual;
    if (*put_down || state->age_s <= APNEA_ACCEL_STILL_S)
        state->usual = recent;
    state->still_s = activity > APNEA_ACCEL_MOVING * state->usual
                         ? 0
                         : APNEA_MIN(state->still_s + 1, APNEA_ACCEL_STILL_S);
    if (activity > state->usual)
        state->usual += (APNEA_MIN(activity - state->usual, state->usual) >> 3) + 1;
    else if (activity)
        state->usual -= (state->usual - activity) >> 7;
    state->earlier = state->before;
    state->before = activity;
    return state->still_s == APNEA_ACCEL_STILL_S;
}

static int32_t square_root(int32_t value)
{
    int32_t root = 0;
    for (int32_t bit = 1 << 14; bit; bit >>= 1)
        if ((root + bit) * (root + bit) <= value)
            root += bit;
    return root;
}

/* One second of slopes, along the direction in which they have swung most. */
static void project(int64_t swing[3], int64_t slopes[][3], apnea_value *wave)
{
    int64_t largest = 1;
    int32_t direction[3], square = 0;
    for (int axis = 0; axis < 3; axis++)
        largest = APNEA_MAX(largest, APNEA_ABS(swing[axis]));
    for (int axis = 0; axis < 3; axis++) {
        direction[axis] = (int32_t)apnea_floor_div(swing[axis] * APNEA_ACCEL_ONE, largest);
        square += direction[axis] * direction[axis];
        swing[axis] -= swing[axis] >> APNEA_ACCEL_FADE_BITS;
    }
    const int32_t length = square ? square_root(square) : 1;
    for (int bin = 0; bin < APNEA_SLOPE_RATE_HZ; bin++) {
        int64_t along = 0;
        for (int axis = 0; axis < 3; axis++)
            along += slopes[bin][axis] * direction[axis];
        for (int axis = 0; axis < 3; axis++)
            swing[axis] += along < 0 ? -slopes[bin][axis] : slopes[bin][axis];
        wave[bin] = apnea_floor_div(along, length);
    }
}

/* One second's slopes. Returns its activity, and clears `known` if a bin has no value. */
static int64_t take_slopes(apnea_accel *front, int32_t first_bin, int64_t slopes[][3], bool *known)
{
    static const int8_t smoothing[APNEA_FILTER_TAPS] = APNEA_SLOPE_SMOOTHING;
    static const int8_t jerk[APNEA_FILTER_TAPS] = APNEA_ACCEL_JERK;
    int64_t activity = 0;
    for (int axis = 0; axis < 3; axis++) {
        apnea_filter *filter = &front->axes[axis].filter;
        for (int bin = 0; bin < APNEA_SLOPE_RATE_HZ; bin++) {
            const int64_t step =
                apnea_step(&front->axes[axis].steps, front->axes[axis].means[first_bin + bin]);
            apnea_filter_push(filter, APNEA_CLIP(step, APNEA_ACCEL_LARGEST_STEP));
            const int64_t jolt = apnea_filter_read(filter, jerk);
            slopes[bin][axis] = apnea_filter_read(filter, smoothing);
            activity += APNEA_ABS(jolt) + APNEA_ABS(slopes[bin][axis]);
            *known &= front->axes[axis].steps.known;
        }
    }
    return activity;
}

int32_t apnea_accel_process(apnea_accel *front, int32_t first_s, apnea_judge *judge,
                            apnea_quality *quality)
{
    uint32_t present = 0, restart = 0;
    for (int axis = 0; axis < 3; axis++)
        apnea_bins_settle(&front->axes[axis].bins, front->axes[axis].means, APNEA_SLOPE_PER_WINDOW);
    for (int32_t i = 0; i < APNEA_WINDOW_S; i++) {
        int64_t slopes[APNEA_SLOPE_RATE_HZ][3];
        bool known = true, put_down;
        const int64_t activity = take_slopes(front, i * APNEA_SLOPE_RATE_HZ, slopes, &known);
        const bool usable = is_still(&front->stillness, activity, &put_down) && known;
        if (!usable || put_down)
            memset(front->swing, 0, sizeof front->swing);
        project(front->swing, slopes, front->breathing.wave + i * APNEA_SLOPE_RATE_HZ);
        present |= (uint32_t)usable << i;
        restart |= (uint32_t)put_down << i;
    }
    (void)quality;
    return apnea_breathing_process(&front->breathing, first_s, present, restart, judge);
}

void apnea_accel_measure(const apnea_accel *front, apnea_measures *measures)
{
    apnea_breathing_measure(&front->breathing, measures);
}
