#include "apnea_events.h"

static int32_t window_of(int32_t second)
{
    return (second < 0 ? second - APNEA_WINDOW_S + 1 : second) / APNEA_WINDOW_S;
}

static int32_t found_s_of(const apnea_candidate *candidate)
{
    return candidate->start_s + (int32_t)candidate->found_after_s;
}

static int32_t first_window(const apnea_candidate *candidate)
{
    return window_of(candidate->start_s - APNEA_BEFORE_S);
}

static int32_t last_window(const apnea_candidate *candidate)
{
    const int32_t end_s = candidate->start_s + (int32_t)candidate->duration_s;
    return APNEA_MAX(first_window(candidate), window_of(end_s - 1 + APNEA_AFTER_S));
}

/* APNEA_WAITING holds the most that the rules can propose, so none is ever turned away. */
void apnea_judge_propose(apnea_judge *judge, int32_t start_s, int32_t duration_s, apnea_kind kind,
                         int32_t found_s, bool certain)
{
    const apnea_candidate candidate = {start_s, (unsigned)duration_s & 0x3FFF,
                                       (unsigned)(found_s - start_s) & 0x3FFF, kind, certain};
    if (!APNEA_PER_MINUTE && judge->count < APNEA_WAITING)
        judge->waiting[judge->count++] = candidate;
}

/* An event that touches no scored window is dropped: its time is not monitored time. */
static bool is_confirmed(const apnea_judge *judge, const apnea_candidate *candidate)
{
    const uint32_t agreeing = candidate->certain ? judge->scored : judge->positive;
    const int32_t latest = judge->windows - 1, last = APNEA_MIN(last_window(candidate), latest);
    const int32_t oldest = judge->windows - APNEA_EVENTS_MEMORY_WINDOWS;
    for (int32_t window = APNEA_MAX(first_window(candidate), oldest); window <= last; window++)
        if (agreeing >> (latest - window) & 1)
            return true;
    return false;
}

static void decide(apnea_judge *judge, int32_t due_before, apnea_confirm *confirm, void *context)
{
    int32_t kept = 0;
    for (int32_t place = 0; place < judge->count; place++) {
        const apnea_candidate candidate = judge->waiting[place];
        const int32_t end_s = candidate.start_s + (int32_t)candidate.duration_s;
        const bool apart = !APNEA_SPACING_S || end_s >= judge->next_end_s;
        if (APNEA_MAX(last_window(&candidate), window_of(found_s_of(&candidate))) >= due_before) {
            judge->waiting[kept++] = candidate;
        } else if ((apart || candidate.certain) && is_confirmed(judge, &candidate)) {
            judge->next_end_s = end_s + APNEA_SPACING_S;
            confirm(context, &candidate);
        }
    }
    judge->count = kept;
}

void apnea_judge_step(apnea_judge *judge, bool scored, bool positive, apnea_confirm *confirm,
                      void *context)
{
    const int32_t minute = judge->windows++ / 2;
    judge->scored = judge->scored << 1 | scored;
    judge->positive = judge->positive << 1 | (scored && positive);
    if (!APNEA_PER_MINUTE) {
        decide(judge, judge->windows, confirm, context);
    } else if (scored && positive && minute >= judge->counted_minutes) {
        const apnea_candidate candidate = {minute * 60, 60, 0, APNEA_MINUTE, true};
        judge->counted_minutes = minute + 1;
        confirm(context, &candidate);
    }
}

void apnea_judge_finish(apnea_judge *judge, apnea_confirm *confirm, void *context)
{
    decide(judge, INT32_MAX, confirm, context);
}
