/* What a front end thinks of its signal in a window: signals/quality.py. */
#ifndef APNEA_QUALITY_H
#define APNEA_QUALITY_H

#include "apnea_warnings.h"

/* From APNEA_QUALITY_FROZEN on, each is a fault, and the window is not scored. A suspect window is
 * scored, but is taken back if a fault directly follows. */
typedef enum {
    APNEA_QUALITY_GOOD,
    APNEA_QUALITY_SUSPECT,
    APNEA_QUALITY_FROZEN,
    APNEA_QUALITY_NOISY,
    APNEA_QUALITY_TOO_REGULAR,
    APNEA_QUALITY_MOVING,
    APNEA_QUALITY_NO_RHYTHM,
    APNEA_QUALITY_IRREGULAR,
    APNEA_QUALITY_PACED
} apnea_quality;

#define APNEA_FIRST_FAULT APNEA_QUALITY_FROZEN
#define APNEA_FAULTS (APNEA_QUALITY_PACED - APNEA_FIRST_FAULT + 1)

/* The warning that names a fault. */
static inline apnea_warning apnea_fault_warning(apnea_quality fault)
{
    static const apnea_warning warnings[APNEA_FAULTS] = {
        APNEA_WARN_FROZEN,    APNEA_WARN_NOISY,     APNEA_WARN_TOO_REGULAR, APNEA_WARN_MOVING,
        APNEA_WARN_NO_RHYTHM, APNEA_WARN_IRREGULAR, APNEA_WARN_PACED};
    return warnings[fault - APNEA_FIRST_FAULT];
}

#endif
