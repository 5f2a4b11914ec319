#include "replay.h"

static void put(replay *run, const int32_t row[REPLAY_ROW])
{
    if (run->count + REPLAY_ROW <= run->capacity) {
        memcpy(run->words + run->count, row, REPLAY_ROW * sizeof *row);
        run->count += REPLAY_ROW;
    }
}

static const uint8_t signal_of_model[APNEA_MODELS] = APNEA_SIGNAL_OF_MODEL;

static int32_t models_of(uint32_t signals)
{
    uint32_t models = 0;
    for (int model = 0; model < APNEA_MODELS; model++)
        models |= (signals >> signal_of_model[model] & 1) << model;
    return (int32_t)models;
}

static void on_window(void *context, const apnea_window *window)
{
    replay *run = context;
    const apnea_night *night = &run->detector.state.night;
    apnea_answer steps[APNEA_MODELS];
    int8_t outputs[APNEA_OUTPUTS];
    int32_t row[REPLAY_ROW] = {0, window->start_s, window->scored ? window->apnea : -1,
                               (int32_t)window->fault, window->takes_back};
    memcpy(&row[5], &window->probability, sizeof *row);
    row[6] = models_of(window->depends_on);
    for (int i = 0; i < APNEA_OUTPUTS; i++)
        row[7 + i] = window->outputs[i];
    if (window->fault)
        apnea_models_read(&night->models, night->answered - 1, steps, outputs);
    for (int model = 0; window->fault && model < APNEA_MODELS; model++) {
        row[7 + APNEA_OUTPUTS + 2 * model] = window->failed_from_s[signal_of_model[model]];
        row[8 + APNEA_OUTPUTS + 2 * model] = steps[model].quality;
    }
    put(run, row);
}

static void on_event(void *run, const apnea_event *event)
{
    int32_t row[REPLAY_ROW] = {1, event->start_s, event->duration_s, (int32_t)event->kind};
    row[4] = (int32_t)(event->lowest_spo2 * 100 + 0.5);
    row[6] = models_of(event->depends_on);
    put(run, row);
}

static apnea_status reboot(replay *run)
{
    const apnea_listener listener = {on_window, on_event, run};
    const size_t size = apnea_save(&run->detector, run->saved, sizeof run->saved);
    memset(&run->detector, 0xA5, sizeof run->detector);
    return apnea_restore(&run->detector, &listener, run->saved, size);
}

int32_t replay_bytes(void)
{
    return (int32_t)sizeof(replay);
}

void replay_init(replay *run, int32_t *words, int32_t capacity)
{
    const apnea_listener listener = {on_window, on_event, run};
    run->words = words;
    run->capacity = capacity;
    run->count = 0;
    run->refused = apnea_init(&run->detector, &listener) != APNEA_OK;
}

static apnea_status call(replay *run, const replay_record *record)
{
    if (record->signal == REPLAY_REBOOT)
        return reboot(run);
    if (record->signal == REPLAY_FINISH)
        return apnea_finish(&run->detector, record->time_us);
    if (record->signal == REPLAY_ADVANCE)
        return apnea_advance(&run->detector, record->time_us);
    return APNEA_INVALID;
}

/* This loop is part of what a board counts, so it is kept short: it pushes every record, and looks
 * closer only at one that is refused, as each that is no sample will be. */
void replay_feed(replay *run, const replay_record *records, int32_t count)
{
    for (const replay_record *one = records; one != records + count; one++) {
        if (apnea_push(&run->detector, (apnea_signal)one->signal, one->time_us, one->values))
            run->refused += call(run, one) != APNEA_OK;
    }
}

#define PUT_FIGURE(type, name, keys) *figures++ = night->name;

void replay_figures(replay *run, double figures[REPLAY_FIGURES])
{
    const apnea_state *state = &run->detector.state;
    apnea_summary *night = &run->summary;
    apnea_measures *measures = &run->measures;
    memset(measures, 0, sizeof *measures);
    apnea_models_measure(&state->night.models, &state->sections, measures);
    apnea_summarize(&run->detector, night);
    *figures++ = run->count;
    *figures++ = APNEA_MODELS;
    *figures++ = run->refused;
    *figures++ = measures->dropouts;
    *figures++ = measures->long_pauses;
    *figures++ = measures->spo2_floor;
#if APNEA_FUSED
    *figures++ = state->night.fusion.left_out;
#else
    *figures++ = 0;
#endif
    *figures++ = night->warnings;
    *figures++ = night->no_grade_because;
    APNEA_EACH_FIGURE(PUT_FIGURE)
    for (int id = 0; id < APNEA_WARNING_IDS; id++)
        *figures++ = apnea_has_warning(&night->all_warnings, (apnea_warning_id)id)
                     + apnea_withholds_grade(night, (apnea_warning_id)id);
    for (int signal = 0; signal < REPLAY_SIGNALS; signal++)
        *figures++ = signal < APNEA_ALL_SIGNALS ? night->usable_s[signal] : APNEA_UNKNOWN;
}
