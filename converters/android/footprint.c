/* Keeps in a library what the JNI calls keep, and one detector, so that it needs no JDK. */
#include "apnea_binding.h"

#define KEPT __attribute__((visibility("default")))

typedef void (*any_call)(void);

KEPT apnea_detector footprint_detector;
KEPT const any_call footprint_calls[] = {
    (any_call)apnea_init,    (any_call)apnea_push,    (any_call)apnea_push_batch,
    (any_call)apnea_advance, (any_call)apnea_finish,  (any_call)apnea_figures,
    (any_call)apnea_save,    (any_call)apnea_restore, (any_call)apnea_text,
};
