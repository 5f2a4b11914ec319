/* The clock, the windows and the model's steps: streaming/detector.py, feed.py and scorer.py. */
#include "apnea.h"

#include <string.h>

#define MAX_US (APNEA_MAX_DAYS * INT64_C(86400000000))

static void report_event(void *context, const apnea_candidate *candidate)
{
    apnea_detector *detector = context;
    const apnea_event event = {candidate->start_s, candidate->duration_s,
                               (apnea_kind)candidate->kind};
    if (apnea_tally_event(&detector->state.tally, 0, candidate) && detector->listener.on_event)
        detector->listener.on_event(detector->listener.context, &event);
}

/* From one sigmoid, or from a softmax whose first class is normal. */
static float probability_of(int8_t output)
{
    const float share = (float)(output - APNEA_OUTPUT_ZERO) * APNEA_OUTPUT_SCALE;
    const float probability = APNEA_OUTPUTS == 1 ? share : 1 - share;
    return probability < 0 ? 0 : probability > 1 ? 1 : probability;
}

static void answer(apnea_detector *detector, apnea_window *window)
{
    apnea_state *state = &detector->state;
    uint8_t valid_s = state->awaited_valid_s[state->answered % APNEA_AWAITED];
    const uint8_t quality = state->awaited_quality[state->answered % APNEA_AWAITED];
    const int32_t level = APNEA_OUTPUTS == 1 ? window->outputs[0] : -window->outputs[0];
    window->start_s = state->answered++ * APNEA_WINDOW_S;
    window->scored = valid_s >= APNEA_SCORER_MIN_VALID_S && !state->failed;
    window->apnea = window->scored && level >= APNEA_WINDOW_LEVEL;
    window->probability = window->scored ? probability_of(window->outputs[0]) : APNEA_UNKNOWN;
    valid_s = window->scored ? valid_s : 0;
    window->fault = APNEA_QUALITY_GOOD;
    window->takes_back = apnea_tally_window(&state->tally, &valid_s, &quality, &window->fault);
    if (detector->listener.on_window)
        detector->listener.on_window(detector->listener.context, window);
    apnea_judge_step(&state->judge, window->scored, level >= APNEA_EVENT_LEVEL, report_event,
                     detector);
}

/* The model also steps through windows without signal, so that its state keeps time. */
static void close_window(apnea_detector *detector)
{
    apnea_state *state = &detector->state;
    apnea_quality quality = APNEA_QUALITY_GOOD;
    const int32_t valid_s = apnea_lanes_process(&state->lanes, state->windows * APNEA_WINDOW_S,
                                                &state->judge, state->input, &quality);
    state->awaited_quality[state->windows % APNEA_AWAITED] = (uint8_t)quality;
    state->awaited_valid_s[state->windows++ % APNEA_AWAITED] = (uint8_t)valid_s;
    if (state->windows >= APNEA_AWAITED
        && (state->windows - APNEA_DELAY_WINDOWS) % APNEA_STRIDE_WINDOWS == 0) {
        apnea_window window = {0};
        if (state->failed || apnea_network_run(&state->network, state->input, window.outputs))
            state->failed = true;
        for (int i = 0; i < APNEA_STRIDE_WINDOWS && state->answered < state->last_window; i++)
            answer(detector, &window);
    }
}

static int64_t window_start_us(const apnea_state *state)
{
    return (int64_t)state->windows * APNEA_WINDOW_US;
}

apnea_status apnea_init(apnea_detector *detector, const apnea_listener *listener)
{
    const apnea_listener nobody = {NULL, NULL, NULL};
    apnea_state *state = &detector->state;
    detector->listener = listener ? *listener : nobody;
    memset(state, 0, sizeof *state);
    state->last_window = INT32_MAX;
    apnea_lanes_init(&state->lanes, state->input);
    state->failed = apnea_network_init(&state->network) != 0;
    return state->failed ? APNEA_FAILED : APNEA_OK;
}

static inline apnea_status move_clock(apnea_detector *detector, int64_t time_us)
{
    apnea_state *state = &detector->state;
    if (state->finished)
        return APNEA_INVALID;
    if (!state->started) {
        state->origin_us = time_us;
        state->started = true;
    }
    const uint64_t since_us = (uint64_t)time_us - (uint64_t)state->origin_us;
    if (time_us < state->origin_us || since_us < (uint64_t)state->settled_us)
        return APNEA_LATE;
    if (since_us > MAX_US)
        return APNEA_INVALID;
    state->settled_us = (int64_t)since_us;
    while (state->settled_us - window_start_us(state) >= APNEA_WINDOW_US)
        close_window(detector);
    return state->failed ? APNEA_FAILED : APNEA_OK;
}

apnea_status apnea_advance(apnea_detector *detector, int64_t time_us)
{
    const apnea_status status = move_clock(detector, time_us);
    return status == APNEA_LATE ? APNEA_OK : status;
}

static bool keeps_pace(apnea_pace *pace, apnea_signal signal, int64_t time_us)
{
    static const int32_t slowest_us[APNEA_SIGNALS] = APNEA_SLOWEST_US;
    if (pace->steps == APNEA_FEED_PERIOD_SAMPLES)
        return !apnea_is_slow(pace);
    if (pace->started && time_us > pace->last_us) {
        pace->steps++;
        if (time_us - pace->last_us > slowest_us[signal])
            pace->slow_steps++;
    }
    pace->started = true;
    pace->last_us = time_us;
    return true;
}

apnea_status apnea_push(apnea_detector *detector, apnea_signal signal, int64_t time_us,
                        const double *values)
{
    apnea_state *state = &detector->state;
    if ((unsigned)signal >= APNEA_SIGNALS)
        return APNEA_INVALID;
    const apnea_status status = move_clock(detector, time_us);
    if (status != APNEA_OK) {
        state->late |= status == APNEA_LATE;
        return status;
    }
    if (!keeps_pace(&state->paces[signal], signal, state->settled_us))
        return APNEA_TOO_SLOW;
    apnea_lanes_add(&state->lanes, signal, (int32_t)(state->settled_us - window_start_us(state)),
                    values);
    return APNEA_OK;
}

apnea_status apnea_finish(apnea_detector *detector, int64_t end_us)
{
    apnea_state *state = &detector->state;
    const double none[3] = {APNEA_NO_READING, APNEA_NO_READING, APNEA_NO_READING};
    if (apnea_advance(detector, end_us) == APNEA_INVALID)
        return APNEA_INVALID;
    state->finished = true;
    for (int signal = 0; signal < APNEA_SIGNALS; signal++)
        apnea_lanes_add(&state->lanes, (apnea_signal)signal,
                        (int32_t)(state->settled_us - window_start_us(state)), none);
    /* A clock that runs a hair fast must not cost the night its last window. */
    state->last_window = (int32_t)((state->settled_us + 1000) / APNEA_WINDOW_US);
    while (state->answered < state->last_window || state->windows <= state->last_window)
        close_window(detector);
    apnea_judge_finish(&state->judge, report_event, detector);
    return state->failed ? APNEA_FAILED : APNEA_OK;
}
