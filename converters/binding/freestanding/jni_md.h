/* Android's types for a JDK's jni.h, whose own are those of the machine that it runs on. */
#ifndef APNEA_JNI_MD_H
#define APNEA_JNI_MD_H

#include <stdint.h>

#define JNIEXPORT __attribute__((visibility("default")))
#define JNIIMPORT
#define JNICALL

typedef int8_t jbyte;
typedef int32_t jint;
typedef int64_t jlong;

#endif
