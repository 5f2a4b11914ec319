/* Drives every public call with seeded nonsense: fuzz FIRST_SEED NIGHTS.
 *
 * A second detector gets the same calls, and is often saved, wiped and restored. The two must
 * report the same. Link with -Wl,--wrap=apnea_network_run, which counts the work of each call. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "apnea.h"

#define CHECK(condition) ((condition) ? (void)0 : fail(#condition, __LINE__))
#define COUNT(array) (sizeof(array) / sizeof *(array))
#define ANY(array) ((array)[below(COUNT(array))])
#define SECOND_US 1000000
#define MOST_RUNS (APNEA_SILENT_WINDOWS + 30 + APNEA_AWAITED)
/* It can bear out each signal's doubted sample after a gap, and then make a gap itself. */
#define MOST_RUNS_TO_ADVANCE ((APNEA_SIGNALS + 1) * MOST_RUNS)

typedef struct {
    apnea_detector *detector; /* on the heap, where the sanitizer guards both its ends */
    apnea_listener listener;
    uint64_t hash; /* of all that it has reported */
    int32_t windows;
} twin;

static const int axes[APNEA_SIGNALS] = APNEA_AXES;
static const int32_t slowest_us[APNEA_SIGNALS] = APNEA_SLOWEST_US;
static uint64_t seed, random_state;
static long runs, calls, scored, events, restores, refusals, resealed_restores;
static twin twins[2];

/* The sensors and their clock. */
static uint64_t now_us, due_us[APNEA_SIGNALS], period_us[APNEA_SIGNALS], stamp_mask;
static double level[APNEA_SIGNALS], swing[APNEA_SIGNALS], noise[APNEA_SIGNALS];

int __real_apnea_network_run(apnea_network *network, const int8_t *input, int8_t *outputs);

int __wrap_apnea_network_run(apnea_network *network, const int8_t *input, int8_t *outputs)
{
    runs++;
    return __real_apnea_network_run(network, input, outputs);
}

static void fail(const char *condition, int line)
{
    fprintf(stderr, "error: seed %llu, line %d: %s\n", (unsigned long long)seed, line, condition);
    exit(1);
}

static uint64_t random_bits(void)
{
    random_state = random_state * UINT64_C(6364136223846793005) + 1;
    const uint64_t mixed = (random_state ^ random_state >> 29) * UINT64_C(0xBF58476D1CE4E5B9);
    return mixed ^ mixed >> 32;
}

static uint64_t below(uint64_t limit)
{
    return random_bits() % limit;
}

static void note(twin *one, int64_t value)
{
    one->hash = (one->hash ^ (uint64_t)value) * UINT64_C(1099511628211);
}

static void on_window(void *context, const apnea_window *window)
{
    twin *one = context;
    CHECK(window->start_s == APNEA_WINDOW_S * one->windows++);
    CHECK(window->scored ? window->probability >= 0 && window->probability <= 1 : !window->apnea);
    CHECK(window->takes_back >= 0 && window->takes_back < one->windows);
    note(one, window->outputs[0] + 256 * (window->scored + 2 * (int)window->fault));
    scored += window->scored;
}

static void on_event(void *context, const apnea_event *event)
{
    twin *one = context;
    CHECK(event->duration_s >= 0 && event->duration_s < 3600 && event->start_s >= -60);
    note(one, event->start_s * INT64_C(4096) + event->duration_s);
    events++;
}

/* Makes one call on both detectors. */
#define BOTH(call)                                                                                 \
    do {                                                                                           \
        for (twin *one = twins; one < twins + 2; one++) {                                          \
            apnea_detector *detector = one->detector;                                              \
            runs = 0;                                                                              \
            const apnea_status status = call;                                                      \
            CHECK(status <= APNEA_INVALID && runs <= most_runs);                                   \
            note(one, status);                                                                     \
        }                                                                                          \
        CHECK(twins[0].hash == twins[1].hash);                                                     \
        calls++;                                                                                   \
    } while (0)

static double odd_number(void)
{
    static const double edges[] = {0,     -0.0, 5e-324, 0.97,   1,       30,       100.5,
                                   970,   2000, 65535,  0x1p24, -0x1p31, 0x1p32,   0x1p44,
                                   1e308, -1,   1e5,    0.01,   NAN,     INFINITY, -INFINITY};
    const uint64_t bits = random_bits();
    double any;
    memcpy(&any, &bits, sizeof any);
    return below(3) ? ANY(edges) : any;
}

static int64_t odd_stamp(void)
{
    static const int64_t edges[] = {0, -1, INT64_MIN, INT64_MAX, INT32_MIN, UINT32_MAX};
    static const int64_t steps_s[] = {1, 59, 61, 299, 301, 3600, 4295, 82800, 86400, 8640000};
    const uint64_t step_us = (uint64_t)(ANY(steps_s) * SECOND_US);
    switch (below(4)) {
    case 0:
        return ANY(edges);
    case 1:
        return (int64_t)(random_bits() >> below(64));
    default:
        return (int64_t)(below(2) ? now_us + step_us : now_us - step_us);
    }
}

/* Mostly a signal that its front end takes for a body's, so that events are found. */
static void change_sensor(int signal)
{
    const bool per_beat = APNEA_PER_BEAT >> signal & 1, usual = below(4);
    const uint64_t usual_us = per_beat ? SECOND_US : (uint64_t)slowest_us[signal] / (2 + below(5));
    period_us[signal] = usual ? usual_us : below(3 * (uint64_t)slowest_us[signal]) >> below(12);
    level[signal] = below(6) ? (per_beat ? 1000 : 93) : odd_number();
    swing[signal] = below(8) ? (per_beat ? 100 : 5) : odd_number();
    noise[signal] = below(5) ? 0.02 : (double)below(3);
}

static double reading(int signal, uint64_t time_us)
{
    const double time_s = (double)(time_us % (UINT64_C(1) << 40)) / SECOND_US;
    const double slow = sin(time_s / 9), breath = sin(time_s * 1.5 + sin(time_s / 5));
    const bool breathes = slowest_us[signal] < 2 * SECOND_US;
    const double wave = breathes ? breath * (slow < -0.5 ? 0.02 : 1) : slow;
    return level[signal] + swing[signal] * (wave + noise[signal] * (double)below(100) / 100);
}

static void push(int signal)
{
    const bool odd = !below(400);
    const apnea_signal named = (apnea_signal)(below(2000) ? signal : (int)below(9));
    const int64_t stamp_us = odd ? odd_stamp() : (int64_t)(now_us & stamp_mask);
    const size_t width = (size_t)axes[named < APNEA_SIGNALS ? named : 0];
    const int kind = (int)below(60);
    const size_t count = kind ? 1 : below(200);
    const long most_runs = MOST_RUNS + (kind ? 0 : 4 * (long)count);
    double *values = malloc(count * width * sizeof *values);
    int32_t *whole = malloc(width * sizeof *whole);
    for (size_t i = 0; i < count * width; i++)
        values[i] = below(500) ? reading(signal, now_us + i / width * period_us[signal])
                               : odd_number();
    if (!kind) {
        const double rate_hz = below(9) ? 1e6 / (double)(period_us[signal] + 1) : odd_number();
        const uint64_t last_us = (uint64_t)stamp_us + count * period_us[signal];
        BOTH(apnea_push_batch(detector, named, (int64_t)last_us, rate_hz, values, count));
    } else if (kind < 5) {
        for (size_t i = 0; i < width; i++)
            whole[i] = fabs(values[i]) < 2e9 ? (int32_t)values[i] : APNEA_NO_VALUE;
        BOTH(apnea_push_int(detector, named, stamp_us, whole));
    } else {
        BOTH(apnea_push(detector, named, stamp_us, values));
    }
    due_us[signal] += count * period_us[signal];
    free(values);
    free(whole);
}

static void offer_damaged(const uint8_t *saved)
{
    const size_t size = below(4) ? APNEA_SAVED_BYTES : below(APNEA_SAVED_BYTES + 9);
    uint8_t *damaged = calloc(size, 1);
    const size_t length = APNEA_MIN(size, APNEA_SAVED_BYTES); /* what follows is no part of it */
    memcpy(damaged, saved, length);
    uint64_t at = random_bits() >> 1;
    for (uint64_t run = below(2) ? 1 : 1 + below(600); size && run; run--)
        damaged[at++ % length] ^= (uint8_t)(1 + below(255));
    CHECK(apnea_restore(twins[1].detector, NULL, damaged, size) == APNEA_INVALID);
    refusals++;
    free(damaged);
}

/* With a length and a checksum that fit, damage reaches the reader of the sections. */
static void offer_resealed(const uint8_t *saved)
{
    static apnea_detector spare;
    const uint32_t size = APNEA_SAVED_BYTES - (below(2) ? 0 : below(200)), end = size - 4;
    uint8_t *damaged = malloc(size);
    uint32_t at, sum = UINT32_MAX;
    memcpy(damaged, saved, size);
    memcpy(damaged + 8, &size, sizeof size);
    memcpy(&at, saved + 12, sizeof at);
    for (uint32_t length; at + 8 <= end; at += 8 + length) {
        memcpy(&length, saved + at + 4, sizeof length);
        if (!below(3))
            damaged[at + below(8)] = (uint8_t)below(256);
    }
    for (uint32_t bit = 0; bit < 8 * end; bit++)
        sum = sum >> 1 ^ ((sum ^ damaged[bit / 8] >> bit % 8) & 1 ? UINT32_C(0xEDB88320) : 0);
    sum = ~sum;
    memcpy(damaged + end, &sum, sizeof sum);
    resealed_restores += apnea_restore(&spare, NULL, damaged, size) == APNEA_OK;
    free(damaged);
}

static void reboot(void)
{
    uint8_t *saved = malloc(APNEA_SAVED_BYTES);
    twin *one = &twins[1];
    CHECK(apnea_save(one->detector, saved, below(APNEA_SAVED_BYTES)) == 0);
    CHECK(apnea_save(one->detector, saved, APNEA_SAVED_BYTES) == APNEA_SAVED_BYTES);
    memset(one->detector, (int)below(256), sizeof *one->detector);
    CHECK(apnea_restore(one->detector, &one->listener, saved, APNEA_SAVED_BYTES) == APNEA_OK);
    offer_damaged(saved);
    if (!below(8))
        offer_resealed(saved);
    restores++;
    free(saved);
}

static void summarize(void)
{
    for (twin *one = twins; one < twins + 2; one++) {
        apnea_summary night;
        apnea_summarize(one->detector, &night);
        CHECK(night.valid_s >= 0 && night.valid_s <= night.duration_s + 1);
        CHECK(night.event_count >= 0 && (night.rei >= 0) == (night.valid_s >= 3600));
        CHECK((night.severity == APNEA_NO_SEVERITY) == (night.no_grade_because != 0));
        CHECK(night.rei_low <= night.rei_high && night.lowest_spo2 <= 100);
        note(one, night.warnings + (int64_t)(night.rei * 10 + night.odi3 * 1e4));
        const apnea_warning warning = (apnea_warning)(1 << below(31));
        CHECK(*apnea_warning_text(warning) && *apnea_warning_code(warning));
        CHECK(*apnea_severity_name(night.severity) && *apnea_kind_name((apnea_kind)below(6)));
    }
}

static void disturb(int signal)
{
    const long most_runs = MOST_RUNS_TO_ADVANCE;
    const int64_t stamp_us = odd_stamp();
    switch (below(8)) {
    case 0: /* the clock is set, or time passes */
        for (int i = 0; i < APNEA_SIGNALS; i++)
            due_us[i] = (uint64_t)stamp_us;
        break;
    case 1: /* one sensor falls silent */
        due_us[signal] += below(200 * SECOND_US);
        break;
    case 2:
        BOTH(apnea_advance(detector, stamp_us));
        break;
    case 3:
        change_sensor(signal);
        break;
    case 4:
        summarize();
        break;
    default:
        reboot();
    }
}

static void run_night(void)
{
    const long most_runs = MOST_RUNS_TO_ADVANCE;
    const uint64_t calm = 20 << below(8);
    for (twin *one = twins; one < twins + 2; one++) {
        one->listener = (apnea_listener){on_window, on_event, one};
        one->hash = one->windows = 0;
    }
    BOTH(apnea_init(detector, &one->listener));
    now_us = (uint64_t)odd_stamp();
    stamp_mask = below(3) ? UINT64_MAX : UINT32_MAX;
    for (int signal = 0; signal < APNEA_SIGNALS; signal++) {
        due_us[signal] = now_us;
        change_sensor(signal);
    }
    for (uint64_t left = below(UINT64_C(1) << (4 + below(14))); left; left--) {
        int signal = 0;
        for (int i = 1; i < APNEA_SIGNALS; i++)
            signal = (int64_t)(due_us[i] - due_us[signal]) < 0 ? i : signal;
        now_us = due_us[signal];
        push(signal);
        if (!below(calm))
            disturb(signal);
    }
    const int64_t end_us = below(2) ? APNEA_AFTER_LAST_SAMPLE : odd_stamp();
    BOTH(apnea_finish(detector, end_us));
    reboot();
    push(0);
    summarize();
    BOTH(apnea_finish(detector, end_us));
}

int main(int argc, char **argv)
{
    CHECK(argc == 3);
    const uint64_t first = strtoull(argv[1], NULL, 10), nights = strtoull(argv[2], NULL, 10);
    for (twin *one = twins; one < twins + 2; one++)
        one->detector = malloc(sizeof *one->detector);
    for (seed = first; seed < first + nights; seed++) {
        random_state = seed;
        now_us = 0;
        run_night();
    }
    printf("{\"resealed_restores\": %ld, ", resealed_restores);
    printf("\"calls\": %ld, \"scored\": %ld, \"events\": %ld, \"restores\": %ld, ", calls,
           scored / 2, events / 2, restores);
    printf("\"refusals\": %ld}\n", refusals);
    return 0;
}
