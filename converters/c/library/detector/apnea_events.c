#include "apnea_events.h"

static int32_t window_of(int32_t second)
{
    return (second < 0 ? second - APNEA_WINDOW_S + 1 : second) / APNEA_WINDOW_S;
}

static int32_t found_s_of(const apnea_candidate *candidate)
{
    return candidate->start_s + (int32_t)candidate->found_after_s;
}

static int32_t end_s_of(const apnea_candidate *candidate)
{
    return candidate->start_s + (int32_t)candidate->duration_s;
}

static apnea_candidate candidate_of(int32_t start_s, int32_t duration_s, apnea_kind kind,
                                    int32_t found_s, bool certain)
{
    const unsigned lasted_s = (unsigned)duration_s & 0x3FFF;
    const unsigned found_after_s = (unsigned)(found_s - start_s) & 0x3FFF;
    const apnea_candidate candidate = {start_s, lasted_s, found_after_s, kind, certain, false};
    return candidate;
}

static bool comes_before(const apnea_candidate *one, const apnea_candidate *other)
{
    const int32_t lead_s = found_s_of(other) - found_s_of(one);
    return lead_s > 0 || (!lead_s && one->kind < other->kind);
}

/* APNEA_WAITING holds the most that the rules can propose, so none is ever turned away. */
APNEA_RARE
static void enter(apnea_judge *judge, apnea_candidate candidate)
{
    if (judge->count == APNEA_WAITING)
        return;
    int32_t place = judge->count++;
    for (; place && comes_before(&candidate, &judge->waiting[place - 1]); place--)
        judge->waiting[place] = judge->waiting[place - 1];
    judge->waiting[place] = candidate;
}

void apnea_judge_propose(apnea_judge *judge, int32_t start_s, int32_t duration_s, apnea_kind kind,
                         int32_t found_s, bool certain)
{
    enter(judge, candidate_of(start_s, duration_s, kind, found_s, certain));
}

void apnea_judge_propose_fall(apnea_judge *judge, int32_t start_s, int32_t duration_s,
                              int32_t depth, int32_t found_s, bool certain)
{
    apnea_candidate fall = candidate_of(start_s, duration_s, APNEA_DESATURATION, found_s, certain);
    fall.confirming = depth >= APNEA_FUSION_CONFIRMING_DEPTH;
    enter(judge, fall);
}

/* The bits, as in `scored`, of the windows from `first` to `last`. */
static uint32_t bits_of(const apnea_judge *judge, int32_t first, int32_t last)
{
    uint32_t bits = 0;
    for (int32_t age = 0; age < APNEA_EVENTS_MEMORY_WINDOWS; age++) {
        const int32_t window = judge->windows - 1 - age;
        bits |= (uint32_t)(first <= window && window <= last) << age;
    }
    return bits;
}

/* Takes out the events that are due: only the confirmed ones, or else all that are left. An event
 * that touches no scored window is dropped, as its time is not monitored time. */
static void decide(apnea_judge *judge, const apnea_event_rule *rule, int32_t due_before,
                   bool confirming, apnea_verdict *verdict, void *context)
{
    int32_t kept = 0;
    for (int32_t place = 0; place < judge->count; place++) {
        const apnea_candidate candidate = judge->waiting[place];
        const int32_t end_s = end_s_of(&candidate);
        const int32_t first = window_of(candidate.start_s - rule->before_s);
        const int32_t last = APNEA_MAX(first, window_of(end_s - 1 + rule->after_s));
        const bool due = APNEA_MAX(last, window_of(found_s_of(&candidate))) < due_before;
        const uint32_t span = due ? bits_of(judge, first, last) & judge->scored : 0;
        const bool apart = !rule->spacing_s || end_s >= judge->next_end_s;
        if (confirming && span && (candidate.certain || (apart && span & judge->positive))) {
            judge->next_end_s = end_s + rule->spacing_s;
            verdict(context, &candidate, true);
        } else if (confirming || !due) {
            judge->waiting[kept++] = candidate;
        } else if (span) {
            verdict(context, &candidate, false);
        }
    }
    judge->count = kept;
}

void apnea_judge_step(apnea_judge *judge, const apnea_event_rule *rule, bool scored, bool positive,
                      apnea_verdict *verdict, void *context)
{
    const int32_t minute = judge->windows++ / 2;
    judge->scored = judge->scored << 1 | scored;
    judge->positive = judge->positive << 1 | positive;
    if (!rule->per_minute) {
        decide(judge, rule, judge->windows, true, verdict, context);
        decide(judge, rule, judge->windows, false, verdict, context);
    } else if (positive && minute >= judge->counted_minutes) {
        const apnea_candidate candidate = {minute * 60, 60, 0, APNEA_MINUTE, true, false};
        judge->counted_minutes = minute + 1;
        verdict(context, &candidate, true);
    }
}

APNEA_RARE
void apnea_judge_finish(apnea_judge *judge, const apnea_event_rule *rule, apnea_verdict *verdict,
                        void *context)
{
    if (!rule->per_minute) {
        decide(judge, rule, INT32_MAX, true, verdict, context);
        decide(judge, rule, INT32_MAX, false, verdict, context);
    }
}
