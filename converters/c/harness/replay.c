#include "replay.h"

static void put(replay *run, int32_t word)
{
    if (run->count < run->capacity)
        run->words[run->count++] = word;
}

static void put_row(replay *run, int32_t type, int32_t start_s, int32_t third, int32_t fourth)
{
    put(run, type);
    put(run, start_s);
    put(run, third);
    put(run, fourth);
}

static void on_window(void *run, const apnea_window *window)
{
    put_row(run, 0, window->takes_back, window->scored, window->apnea);
    for (int i = 0; i < APNEA_OUTPUTS; i++)
        put(run, window->outputs[i]);
}

static void on_event(void *run, const apnea_event *event)
{
    put_row(run, 1, event->start_s, event->duration_s, (int32_t)event->kind);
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

void replay_feed(replay *run, const replay_record *records, int32_t count)
{
    for (const replay_record *one = records; one < records + count; one++) {
        apnea_status status;
        if (one->signal == REPLAY_ADVANCE)
            status = apnea_advance(&run->detector, one->time_us);
        else if (one->signal == REPLAY_FINISH)
            status = apnea_finish(&run->detector, one->time_us);
        else
            status =
                apnea_push(&run->detector, (apnea_signal)one->signal, one->time_us, one->values);
        run->refused += status != APNEA_OK;
    }
}

void replay_figures(const replay *run, double figures[REPLAY_FIGURES])
{
    apnea_summary night;
    apnea_summarize(&run->detector, &night);
    *figures++ = run->count;
    *figures++ = run->refused;
    *figures++ = night.valid_s;
    *figures++ = night.event_count;
    *figures++ = night.severity;
    *figures++ = night.rei;
    *figures++ = night.rei_low;
    *figures++ = night.rei_high;
    *figures++ = night.odi3;
    *figures++ = night.odi4;
    *figures++ = night.mean_spo2;
    *figures++ = night.lowest_spo2;
    *figures++ = night.t90_s;
    *figures++ = night.breaths_per_min;
    *figures++ = night.warnings;
    *figures++ = night.worst_hour_rei;
    *figures++ = night.chance_mild;
    *figures++ = night.chance_moderate;
}
