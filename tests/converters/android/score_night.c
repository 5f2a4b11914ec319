/* Runs the script of binding/script.py on the JNI library that the first argument names. It stands
 * in for a JVM, which there is none of under qemu, with the few calls that the library makes. */
#include <dlfcn.h>
#include <jni.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { SIGNAL_LIST = 1, FIGURE_LIST, NOTICE_LIST, NOTICE_CODE, KIND, SEVERITY, WARNING_CODE = 9 };

typedef struct {
    jsize length;
    double cells[];
} array;

static struct JNINativeInterface_ functions;
static JNIEnv env = &functions;
static void *library;

static void *method(const char *name)
{
    char symbol[99];
    sprintf(symbol, "Java_org_apneaedge_ApneaDetector_native%s", name);
    return dlsym(library, symbol);
}

#define CALL(type, name, parameters, ...) ((type(*) parameters)method(name))(&env, NULL, __VA_ARGS__)
#define OF(...) (JNIEnv *, jobject, __VA_ARGS__)

static const char *text(jint table, jint entry)
{
    return CALL(const char *, "Text", OF(jint, jint), table, entry);
}

static jarray new_array(JNIEnv *e, jsize length)
{
    array *made = malloc(sizeof *made + length * sizeof(double));
    made->length = length;
    return (jarray)made;
}

static void *cells(JNIEnv *e, jarray of, jboolean *copied) { return ((array *)of)->cells; }
static jsize length_of(JNIEnv *e, jarray of) { return ((array *)of)->length; }
static void *same(JNIEnv *e, void *thing) { return thing; }
static jboolean nothing(JNIEnv *e) { return 0; }
static jmethodID by_name(JNIEnv *e, jclass c, const char *name) { return (jmethodID)name; }

static void get_doubles(JNIEnv *e, jarray of, jsize first, jsize count, double *to)
{
    memcpy(to, ((array *)of)->cells + first, count * sizeof *to);
}

static void set_doubles(JNIEnv *e, jarray of, jsize first, jsize count, const double *from)
{
    memcpy(((array *)of)->cells + first, from, count * sizeof *from);
}

static void deliver(JNIEnv *e, jobject self, jmethodID name, ...)
{
    va_list fields;
    va_start(fields, name);
    const int start_s = va_arg(fields, int);
    if (!strcmp((char *)name, "deliverEvent")) {
        const int duration_s = va_arg(fields, int), kind = va_arg(fields, int);
        printf("{\"type\": \"event\", \"start_s\": %d, \"duration_s\": %d, \"kind\": \"%s\"}\n",
               start_s, duration_s, text(KIND, kind));
    } else {
        const int scored = va_arg(fields, int);
        const double probability = va_arg(fields, double);
        const int apnea = va_arg(fields, int), fault = va_arg(fields, int);
        printf("{\"type\": \"window\", \"start_s\": %d, \"fault\": %d", start_s, fault);
        if (scored)
            printf(", \"probability\": %.17g, \"apnea\": %s", probability, apnea ? "true" : "false");
        printf(", \"takes_back\": %d}\n", va_arg(fields, int));
    }
    va_end(fields);
}

static void print_summary(void *memory)
{
    array *figures = (array *)new_array(&env, 64);
    uint32_t warnings = 0;
    const char *comma = "";
    CALL(void, "Figures", OF(void *, array *), memory, figures);
    printf("{\"type\": \"summary\"");
    const double *figure = figures->cells;
    for (char *name = strtok(strdup(text(FIGURE_LIST, 0)), "\n"); name; name = strtok(NULL, "\n")) {
        const double value = *figure++;
        if (!strcmp(name, "warnings"))
            warnings = (uint32_t)value;
        else if (value >= 0 && !strcmp(name, "severity"))
            printf(", \"severity\": \"%s\"", text(SEVERITY, (jint)value));
        else if (value >= 0)
            printf(", \"%s\": %.17g", name, value);
    }
    printf(", \"warning_codes\": [");
    for (uint32_t bit = 1; bit; bit <<= 1)
        if (warnings & bit)
            printf("%s\"%s\"", comma, text(WARNING_CODE, (jint)bit)), comma = ", ";
    for (const char *at = text(NOTICE_LIST, 0); (at = strchr(at, '\n')); at++)
        printf("%s\"%s\"", comma, text(NOTICE_CODE, 0)), comma = ", ";
    puts("]}");
}

int main(int count, char **arguments)
{
    if (!(library = dlopen(arguments[1], RTLD_NOW)))
        return fputs(dlerror(), stderr), 1;
    functions.GetDirectBufferAddress = (void *)same;
    functions.NewStringUTF = (void *)same;
    functions.GetObjectClass = (void *)same;
    functions.ExceptionCheck = nothing;
    functions.DeleteLocalRef = (void *)nothing;
    functions.ReleaseDoubleArrayElements = (void *)nothing;
    functions.ReleaseByteArrayElements = (void *)nothing;
    functions.GetMethodID = (void *)by_name;
    functions.CallVoidMethod = deliver;
    functions.NewByteArray = new_array;
    functions.GetArrayLength = length_of;
    functions.GetDoubleArrayElements = (void *)cells;
    functions.GetByteArrayElements = (void *)cells;
    functions.GetDoubleArrayRegion = get_doubles;
    functions.SetDoubleArrayRegion = set_doubles;

    const size_t bytes = CALL(jint, "Bytes", OF(void *), NULL);
    void *memory = malloc(bytes);
    array *values = (array *)new_array(&env, 100);
    char line[4000];
    CALL(void, "Init", OF(void *), memory);
    while (fgets(line, sizeof line, stdin)) {
        const char *verb = strtok(line, " \n");
        if (!strcmp(verb, "reboot")) {
            array *saved = CALL(array *, "Save", OF(void *), memory);
            memory = memset(malloc(bytes), 0xAA, bytes);
            if (CALL(jint, "Restore", OF(void *, array *), memory, saved))
                return 1;
            continue;
        }
        strtok(NULL, " "); /* the model's only signal */
        const jlong time_us = atoll(strtok(NULL, " "));
        const double rate_hz = strcmp(verb, "batch") ? 0 : atof(strtok(NULL, " "));
        values->length = 0;
        for (char *word; (word = strtok(NULL, " \n"));)
            values->cells[values->length++] = atof(word);
        if (!strcmp(verb, "advance"))
            CALL(jint, "Advance", OF(void *, jlong, jboolean), memory, time_us, 0);
        else if (rate_hz)
            CALL(jint, "PushBatch", OF(void *, jint, jlong, double, array *, jint), memory, 0,
                 time_us, rate_hz, values, values->length);
        else
            CALL(jint, "Push", OF(void *, jint, jlong, array *), memory, 0, time_us, values);
    }
    CALL(jint, "Advance", OF(void *, jlong, jboolean), memory, INT64_MIN, 1);
    print_summary(memory);
    return 0;
}
