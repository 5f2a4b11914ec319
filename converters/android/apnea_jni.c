/* The native methods of org.apneaedge.ApneaDetector. */
#include <jni.h>

#include "apnea.h"

#define METHOD(type, name) JNIEXPORT type JNICALL Java_org_apneaedge_ApneaDetector_native##name
#define ALIGNMENT 16
#define WARNING_BYTES 1024 /* holds every warning at once */

typedef struct {
    JNIEnv *env;
    jobject self;
} caller;

static apnea_detector *detector_in(JNIEnv *env, jobject memory)
{
    const uintptr_t start = (uintptr_t)(*env)->GetDirectBufferAddress(env, memory);
    return (apnea_detector *)((start + ALIGNMENT - 1) / ALIGNMENT * ALIGNMENT);
}

/* NULL while an exception is pending. A long gap makes many calls, so nothing is left behind. */
static jmethodID method_of(const caller *from, const char *name, const char *signature)
{
    JNIEnv *env = from->env;
    if ((*env)->ExceptionCheck(env))
        return NULL;
    const jclass type = (*env)->GetObjectClass(env, from->self);
    const jmethodID method = (*env)->GetMethodID(env, type, name, signature);
    (*env)->DeleteLocalRef(env, type);
    return method;
}

static void on_window(void *context, const apnea_window *window)
{
    const caller *from = context;
    const jmethodID method = method_of(from, "deliverWindow", "(IZFZ)V");
    if (method)
        (*from->env)->CallVoidMethod(from->env, from->self, method, (jint)window->start_s,
                                     window->scored, (double)window->probability, window->apnea);
}

static void on_event(void *context, const apnea_event *event)
{
    const caller *from = context;
    JNIEnv *env = from->env;
    const jmethodID method = method_of(from, "deliverEvent", "(IILjava/lang/String;)V");
    const jstring kind = method ? (*env)->NewStringUTF(env, apnea_kind_name(event->kind)) : NULL;
    if (kind) {
        (*env)->CallVoidMethod(env, from->self, method, (jint)event->start_s,
                               (jint)event->duration_s, kind);
        (*env)->DeleteLocalRef(env, kind);
    }
}

METHOD(jstring, Signals)(JNIEnv *env, jclass type)
{
    (void)type;
    return (*env)->NewStringUTF(env, APNEA_SIGNAL_NAMES);
}

METHOD(jint, Bytes)(JNIEnv *env, jclass type)
{
    (void)env;
    (void)type;
    return (jint)sizeof(apnea_detector) + ALIGNMENT;
}

METHOD(void, Init)(JNIEnv *env, jclass type, jobject memory)
{
    const apnea_listener listener = {on_window, on_event, NULL};
    (void)type;
    apnea_init(detector_in(env, memory), &listener);
}

METHOD(jint, Push)
(JNIEnv *env, jobject self, jobject memory, jint signal, jlong time_us, jdoubleArray sample)
{
    apnea_detector *detector = detector_in(env, memory);
    caller from = {env, self};
    double values[3];
    (*env)->GetDoubleArrayRegion(env, sample, 0, (*env)->GetArrayLength(env, sample), values);
    detector->listener.context = &from;
    return (jint)apnea_push(detector, (apnea_signal)signal, time_us, values);
}

METHOD(jint, Advance)(JNIEnv *env, jobject self, jobject memory, jlong time_us, jboolean finish)
{
    apnea_detector *detector = detector_in(env, memory);
    caller from = {env, self};
    detector->listener.context = &from;
    return (jint)(finish ? apnea_finish(detector, time_us) : apnea_advance(detector, time_us));
}

/* Returns the severity and the warnings, a line each. */
METHOD(jstring, Summary)(JNIEnv *env, jclass type, jobject memory, jdoubleArray into)
{
    char text[WARNING_BYTES + sizeof APNEA_NOTICES] = "";
    apnea_summary night;
    (void)type;
    apnea_summarize(detector_in(env, memory), &night);
    const double figures[] = {night.duration_s,  night.valid_s, night.event_count,
                              night.rei,         night.rei_low, night.rei_high,
                              night.odi3,        night.odi4,    night.mean_spo2,
                              night.lowest_spo2, night.t90_s,   night.breaths_per_min};
    (*env)->SetDoubleArrayRegion(env, into, 0, sizeof figures / sizeof *figures, figures);
    strcat(strcat(text, apnea_severity_name(night.severity)), "\n");
    for (uint32_t bit = 1; bit <= APNEA_WARN_LAST; bit <<= 1)
        if (night.warnings & bit)
            strcat(strcat(text, apnea_warning_text((apnea_warning)bit)), "\n");
    return (*env)->NewStringUTF(env, strcat(text, APNEA_NOTICES));
}
