/* Ends the windows as time passes, and reports their answers: streaming/detector.py. */
#ifndef APNEA_WINDOWS_H
#define APNEA_WINDOWS_H

#include "apnea.h"

/* Ends the windows that a signal's clock has left behind. A signal may be one window ahead of the
 * others; if it goes further, it takes them along. */
void apnea_windows_pass(apnea_detector *detector, apnea_signal signal);

/* Ends the night, and reports the windows and events that were waiting for later samples. */
void apnea_windows_finish(apnea_detector *detector, int64_t end_us);

#endif
