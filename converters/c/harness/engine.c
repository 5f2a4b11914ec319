/* The network alone, over many windows in one call from Python. */
#include <string.h>

#include "apnea_network.h"

int32_t engine_bytes(void)
{
    return (int32_t)(sizeof(apnea_network) + APNEA_INPUT_BYTES);
}

void engine_run(apnea_network *network, const int8_t *inputs, int8_t *outputs, int32_t steps)
{
    int8_t *const input = (int8_t *)(network + 1);
    for (; steps; steps--, inputs += APNEA_INPUT_SIZE, outputs += APNEA_OUTPUTS) {
        memcpy(input, inputs, APNEA_INPUT_SIZE);
        apnea_network_run(network, input, outputs);
    }
}

void engine_ends(double ends[5])
{
    *ends++ = APNEA_INPUT_SCALE;
    *ends++ = APNEA_INPUT_ZERO;
    *ends++ = APNEA_OUTPUT_SCALE;
    *ends++ = APNEA_OUTPUT_ZERO;
    *ends++ = APNEA_OUTPUTS;
}
