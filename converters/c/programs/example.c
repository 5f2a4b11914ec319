/* Scores samples from standard input, one on each line, and prints JSON lines.
 *
 *     example 1 < samples.txt    each line has the values; the argument is their rate in Hz
 *     example < samples.csv      each line has the time in seconds, and then the values
 *
 * Fields are set apart by commas or blanks. A header line is skipped, and an empty field or `nan`
 * is no reading. With several signals, a line has the values of each, in the order of apnea_signal,
 * and a signal that has no sample at that time leaves its fields empty. Heartbeats need times.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "apnea.h"

#define MAX_FIELDS (1 + 3 * APNEA_SIGNALS)
#define BLANKS " \t\r\n"

static const int axes[APNEA_SIGNALS] = APNEA_AXES;

static void print_window(void *context, const apnea_window *window)
{
    *(long *)context += window->fault != APNEA_QUALITY_GOOD;
    printf("{\"type\": \"window\", \"start_s\": %ld, ", (long)window->start_s);
    if (window->scored)
        printf("\"probability\": %.4f, \"apnea\": %s", (double)window->probability,
               window->apnea ? "true" : "false");
    else
        printf("\"probability\": null, \"apnea\": null");
    if (window->fault)
        printf(", \"fault\": \"%s\"", apnea_warning_code(apnea_fault_warning(window->fault)));
    else
        printf(", \"fault\": null");
    printf(", \"takes_back\": %ld}\n", (long)window->takes_back);
}

static void print_event(void *context, const apnea_event *event)
{
    (void)context;
    printf("{\"type\": \"event\", \"start_s\": %ld, \"duration_s\": %ld, \"kind\": \"%s\"}\n",
           (long)event->start_s, (long)event->duration_s, apnea_kind_name(event->kind));
}

static void print_figure(const char *name, double figure)
{
    if (figure < 0)
        printf(", \"%s\": null", name);
    else
        printf(", \"%s\": %.9g", name, figure);
}

static void print_summary(const apnea_summary *night)
{
    printf("{\"type\": \"summary\", \"model\": \"%s\"", APNEA_MODEL);
    print_figure("duration_s", night->duration_s);
    print_figure("valid_s", night->valid_s);
    print_figure("event_count", night->event_count);
    print_figure("rei", night->rei);
    print_figure("worst_hour_rei", night->worst_hour_rei);
    print_figure("chance_mild", night->chance_mild);
    print_figure("chance_moderate", night->chance_moderate);
    print_figure("odi3", night->odi3);
    print_figure("odi4", night->odi4);
    print_figure("breaths_per_min", night->breaths_per_min);
    printf(", \"warning_codes\": [");
    for (uint32_t bit = 1; bit <= APNEA_WARN_LAST; bit <<= 1)
        if (night->warnings & bit)
            printf("%s\"%s\"", night->warnings & (bit - 1) ? ", " : "",
                   apnea_warning_code((apnea_warning)bit));
    printf("]");
    if (night->severity == APNEA_NO_SEVERITY)
        printf(", \"severity\": null}\n");
    else
        printf(", \"severity\": \"%s\"}\n", apnea_severity_name(night->severity));
}

static void print_warnings(const apnea_summary *night)
{
    for (uint32_t bit = 1; bit <= APNEA_WARN_LAST; bit <<= 1)
        if (night->warnings & bit)
            fprintf(stderr, "warning: %s\n", apnea_warning_text((apnea_warning)bit));
}

/* Returns how many fields there are, or 0 if one is no number. */
static int parse(char *line, double fields[MAX_FIELDS])
{
    for (int count = 0; count < MAX_FIELDS; line += *line == ',') {
        char *end;
        const double value = strtod(line, &end);
        fields[count++] = end == line ? NAN : value;
        if (*end && !strchr("," BLANKS, *end))
            return 0;
        line = end + strspn(end, BLANKS);
        if (!*line)
            return count;
    }
    return 0;
}

static int fail(long line, const char *cause)
{
    fprintf(stderr, "error: line %ld: %s\n", line, cause);
    return 1;
}

static int64_t to_us(double time_s)
{
    return (int64_t)(time_s * 1e6 + (time_s < 0 ? -0.5 : 0.5));
}

int main(int argc, char **argv)
{
    static apnea_detector detector;
    long faults = 0; /* windows of a signal that is there, but cannot be trusted */
    const apnea_listener listener = {print_window, print_event, &faults};
    const int timed = argc < 2;
    const double rate_hz = timed ? 1 : atof(argv[1]);
    double fields[MAX_FIELDS];
    long lines = 0, samples = 0;
    int wanted = timed;
    char line[256];
    apnea_summary night;

    if (argc > 2 || (APNEA_PER_BEAT && !timed)
        || !(rate_hz >= 0.01 && rate_hz <= APNEA_MAX_RATE_HZ)) {
        fprintf(stderr, "usage: %s [RATE_HZ] < SAMPLES\n", argv[0]);
        return 2;
    }
    for (int signal = 0; signal < APNEA_SIGNALS; signal++)
        wanted += axes[signal];
    if (apnea_init(&detector, &listener) != APNEA_OK)
        return fail(0, "the model cannot be loaded");

    while (fgets(line, sizeof line, stdin)) {
        char *text = line + (++lines == 1 && !strncmp(line, "\xEF\xBB\xBF", 3) ? 3 : 0);
        const int count = parse(text, fields), blank = !text[strspn(text, BLANKS)];
        if (!strchr(line, '\n') && !feof(stdin))
            return fail(lines, "it is too long, or not plain text");
        if (blank ? wanted > 1 || !samples : !count && !samples && lines == 1)
            continue;
        if (count != wanted)
            return fail(lines, timed ? "expected a time and the values; or give a rate"
                                     : "expected the values and nothing else");
        const double time_s = timed ? fields[0] : (double)samples / rate_hz;
        if (!(time_s > -9e12 && time_s < 9e12))
            return fail(lines, "the time is no number of seconds");
        if (!samples)
            apnea_advance(&detector, to_us(time_s)); /* the night starts, even with empty fields */
        const double *values = fields + timed;
        for (int signal = 0; signal < APNEA_SIGNALS; values += axes[signal++]) {
            if (APNEA_SIGNALS > 1 && isnan(*values))
                continue;
            const apnea_status status =
                apnea_push(&detector, (apnea_signal)signal, to_us(time_s), values);
            if (status == APNEA_INVALID || status == APNEA_FAILED)
                return fail(lines, "the time is over 100 days in, or the model failed");
        }
        samples++;
    }

    if (apnea_finish(&detector, APNEA_AFTER_LAST_SAMPLE) != APNEA_OK)
        return fail(lines, "the model failed");
    apnea_summarize(&detector, &night);
    print_warnings(&night);
    if (!night.valid_s && !faults)
        return fail(lines, "the input ends with no window of usable signal");
    print_summary(&night);
    fputs(APNEA_NOTICES, stderr);
    return 0;
}
