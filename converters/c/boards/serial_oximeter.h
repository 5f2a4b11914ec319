/* Reads an oximeter that follows the BCI protocol, such as BerryMed's: 115,200 baud, and 100
 * packets a second of five bytes, of which only the first has its top bit set. */
#ifndef SERIAL_OXIMETER_H
#define SERIAL_OXIMETER_H

#include "apnea.h"

#define OXIMETER_BAUD 115200

/* It starts as zeros. */
typedef struct {
    uint8_t packet[5], count;
    int32_t spo2, pulse; /* of the latest packet; APNEA_NO_VALUE without a finger */
} serial_oximeter;

/* Says whether the byte completes a packet. */
static inline bool oximeter_take(serial_oximeter *oximeter, uint8_t byte)
{
    const uint8_t *packet = oximeter->packet;
    if (byte & 0x80)
        oximeter->count = 0;
    else if (!oximeter->count)
        return false;
    oximeter->packet[oximeter->count++] = byte;
    if (oximeter->count < sizeof oximeter->packet)
        return false;
    oximeter->count = 0;
    /* No signal or no probe; no finger or still searching. */
    const bool off = (packet[0] | packet[2]) & 0x30;
    oximeter->spo2 = off ? APNEA_NO_VALUE : packet[4];
    oximeter->pulse = off ? APNEA_NO_VALUE : (packet[2] & 0x40) << 1 | packet[3];
    return true;
}

#endif
