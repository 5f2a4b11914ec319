/* Hints to the compiler, which save time, stack and flash, and change no result.
 *
 * APNEA_IN_PLACE spares the way of every sample a call. APNEA_APART keeps a function out of its
 * caller, which then has a small frame and few registers to save. APNEA_RARE does so too, and on a
 * 32-bit processor has it compiled for size: it is for what runs about once a window, or less. */
#ifndef APNEA_HINTS_H
#define APNEA_HINTS_H

#ifdef __GNUC__
#define APNEA_IN_PLACE static inline __attribute__((always_inline))
#define APNEA_APART __attribute__((noinline))
#else
#define APNEA_IN_PLACE static inline
#define APNEA_APART
#endif

#if defined(__GNUC__) && __SIZEOF_POINTER__ == 4
#define APNEA_RARE __attribute__((noinline, cold))
#else
#define APNEA_RARE APNEA_APART
#endif

#endif
