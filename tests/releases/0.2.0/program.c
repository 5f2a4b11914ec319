/* Uses what apnea-edge 0.2.0 adds to the C library. Reads SpO2 at 1 Hz, and prints its counts.
 *
 * It saves the night after SAVED_AT samples, and goes on from those bytes. `program FILE` goes on
 * from the bytes in that file instead, and writes the file if there is none.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "apnea.h"

#define SAVED_AT 2000
#define CHECK(condition) \
    ((condition) ? (void)0 : (fprintf(stderr, "line %d fails\n", __LINE__), exit(1)))

static void on_window(void *context, const apnea_window *window) {
    ++*(int *)context;
    CHECK(window->fault == 0 && window->takes_back == 0);
}

static void check_whole_numbers(void) {
    static apnea_detector detector;
    const int32_t values[] = {96, APNEA_NO_VALUE};
    apnea_summary night;
    CHECK(apnea_init(&detector, NULL) == APNEA_OK);
    CHECK(apnea_push_int(&detector, APNEA_SPO2, 0, &values[0]) == APNEA_OK);
    CHECK(apnea_push_int(&detector, APNEA_SPO2, 1000000, &values[1]) == APNEA_OK);
    CHECK(apnea_finish(&detector, APNEA_AFTER_LAST_SAMPLE) == APNEA_OK);
    apnea_summarize(&detector, &night);
    CHECK(night.no_grade_because & APNEA_WARN_SHORT);
    CHECK(!strcmp(apnea_warning_code(APNEA_WARN_SHORT), "short"));
}

static void reboot(apnea_detector *detector, const apnea_listener *listener, const char *path) {
    static uint8_t saved[4 * APNEA_SAVED_BYTES];
    size_t size = apnea_save(detector, saved, sizeof saved);
    FILE *file = path ? fopen(path, "rb") : NULL;
    CHECK(size == APNEA_SAVED_BYTES);
    if (file)
        size = fread(saved, 1, sizeof saved, file);
    else if (path)
        CHECK((file = fopen(path, "wb")) && fwrite(saved, 1, size, file) == size);
    CHECK(!file || !fclose(file));
    memset(detector, 0xAA, sizeof *detector);
    CHECK(apnea_restore(detector, listener, saved, size - 1) == APNEA_INVALID);
    CHECK(apnea_restore(detector, listener, saved, size) == APNEA_OK);
}

int main(int count, char **arguments) {
    static apnea_detector detector;
    int windows = 0;
    const apnea_listener listener = {on_window, NULL, &windows};
    double spo2;
    apnea_summary night;

    check_whole_numbers();
    CHECK(apnea_init(&detector, &listener) == APNEA_OK);
    for (int64_t second = 0; scanf("%lf", &spo2) == 1; second++) {
        if (second == SAVED_AT)
            reboot(&detector, &listener, count > 1 ? arguments[1] : NULL);
        CHECK(apnea_push_batch(&detector, APNEA_SPO2, second * 1000000, 1, &spo2, 1) == APNEA_OK);
    }
    CHECK(apnea_finish(&detector, APNEA_AFTER_LAST_SAMPLE) == APNEA_OK);
    apnea_summarize(&detector, &night);
    CHECK(night.worst_hour_rei > 0 && night.chance_moderate <= night.chance_mild);
    printf("%d %ld %ld\n", windows, (long)night.event_count, (long)night.valid_s);
    return 0;
}
