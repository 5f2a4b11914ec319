#include "apnea_accel.h"

void apnea_accel_init(apnea_accel *front, int32_t apnea_percent)
{
    apnea_bin_open(&front->open, 0);
    front->stillness.still_s = APNEA_ACCEL_STILL_S;
    apnea_breathing_init(&front->breathing, apnea_percent);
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

/* Whether this second has far more jerk than the quiet ones around it. */
static bool is_shaken(int64_t *quiet, int64_t jerk, int64_t sway)
{
    if (!*quiet)
        *quiet = jerk;
    else if (jerk > *quiet)
        *quiet += (*quiet >> APNEA_ACCEL_QUIET_RISE_BITS) + 1;
    else if (jerk)
        *quiet -= (*quiet - jerk) >> 2;
    return jerk > APNEA_ACCEL_SHAKEN * *quiet && jerk > sway;
}

/* Of a direction, whose largest part is APNEA_ACCEL_ONE. From above, by Newton's method. */
static uint32_t length_of(uint32_t square)
{
    uint32_t root = (square / APNEA_ACCEL_ONE + APNEA_ACCEL_ONE) / 2;
    while (root * root > square)
        root = (root + square / root) / 2;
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
        const int32_t part = apnea_ratio(APNEA_ABS(swing[axis]), APNEA_ACCEL_ONE, largest);
        direction[axis] = swing[axis] < 0 ? -part : part;
        square += part * part;
        swing[axis] -= swing[axis] >> APNEA_ACCEL_FADE_BITS;
    }
    const uint32_t length = square ? length_of((uint32_t)square) : 1;
    for (int bin = 0; bin < APNEA_SLOPE_RATE_HZ; bin++) {
        const int64_t x = slopes[bin][0], y = slopes[bin][1], z = slopes[bin][2];
        const int64_t along = x * direction[0] + y * direction[1] + z * direction[2];
        swing[0] += along < 0 ? -x : x;
        swing[1] += along < 0 ? -y : y;
        swing[2] += along < 0 ? -z : z;
        wave[bin] = apnea_short_div(along, length);
    }
}

static void end_second(apnea_accel *front, int32_t second)
{
    apnea_breathing_flags *flags = &front->flags;
    const int64_t sway = front->sway, jerk = APNEA_ACCEL_JERK_GAIN * front->bends;
    bool put_down;
    const bool still = is_still(&front->stillness, jerk + sway, &put_down);
    flags->absent |= (uint32_t)!still << second;
    flags->restart |= (uint32_t)put_down << second;
    flags->moving_s += is_shaken(&front->quiet, jerk, sway) || !still;
    if ((flags->absent | flags->restart) >> second)
        memset(front->swing, 0, sizeof front->swing);
    project(front->swing, front->slopes, front->breathing.wave + second * APNEA_SLOPE_RATE_HZ);
    front->roughness += jerk - APNEA_ACCEL_ROUGH * sway;
    front->sway = front->bends = 0;
}

static inline void end_bin(apnea_accel *front, unsigned bin, int place)
{
    apnea_slope *axis = &front->axes[place];
    const uint32_t count = front->open.count;
    int64_t step = 0;
    if (apnea_bin_has_mean(&front->open)) {
        const int64_t mean = apnea_short_div((int64_t)front->sums[place] + count / 2, count);
        step = apnea_slope_step(axis, mean, APNEA_ACCEL_LARGEST_STEP);
    } else if (!apnea_slope_holds(axis)) {
        front->flags.absent |= UINT32_C(1) << bin / APNEA_SLOPE_RATE_HZ;
    }
    front->sums[place] = 0;
    const int64_t bend = step - 2 * axis->steps[(bin - 1) % APNEA_SLOPE_RATE_HZ]
                         + axis->steps[(bin - 2) % APNEA_SLOPE_RATE_HZ];
    front->bends += APNEA_ABS(bend);
    const int64_t slope = apnea_slope_smooth(axis, bin, step);
    front->slopes[bin % APNEA_SLOPE_RATE_HZ][place] = slope;
    front->sway += APNEA_ABS(slope);
}

void apnea_accel_settle(apnea_accel *front, int32_t time_us)
{
    const int32_t end = apnea_slope_bin_of(time_us);
    for (int32_t bin = front->open.bin; bin < end; bin++) {
        for (int axis = 0; axis < 3; axis++)
            end_bin(front, (unsigned)bin, axis);
        front->open.count = 0;
        if ((bin + 1) % APNEA_SLOPE_RATE_HZ == 0)
            end_second(front, bin / APNEA_SLOPE_RATE_HZ);
    }
    apnea_bin_open(&front->open, end);
}

int32_t apnea_accel_process(apnea_accel *front, int32_t first_s, apnea_judge *judge,
                            apnea_quality *quality)
{
    apnea_accel_settle(front, APNEA_WINDOW_US);
    apnea_breathing_flags flags = front->flags;
    flags.noisy = front->roughness > 0;
    apnea_bin_open(&front->open, 0);
    memset(&front->flags, 0, sizeof front->flags);
    front->roughness = 0;
    return apnea_breathing_process(&front->breathing, first_s, &flags, judge, quality);
}

void apnea_accel_measure(const apnea_accel *front, apnea_measures *measures)
{
    apnea_breathing_measure(&front->breathing, measures);
}
