/* These stand in for a C library, so that a binary needs neither an NDK nor any other library. */
#include "string.h"

#include <stdint.h>

void *memcpy(void *to, const void *from, size_t size)
{
    for (size_t at = 0; at < size; at++)
        ((uint8_t *)to)[at] = ((const uint8_t *)from)[at];
    return to;
}

void *memmove(void *to, const void *from, size_t size)
{
    if ((uintptr_t)to <= (uintptr_t)from)
        return memcpy(to, from, size);
    while (size--)
        ((uint8_t *)to)[size] = ((const uint8_t *)from)[size];
    return to;
}

void *memset(void *to, int value, size_t size)
{
    for (size_t at = 0; at < size; at++)
        ((uint8_t *)to)[at] = (uint8_t)value;
    return to;
}

int memcmp(const void *left, const void *right, size_t size)
{
    for (size_t at = 0; at < size; at++) {
        const int difference = ((const uint8_t *)left)[at] - ((const uint8_t *)right)[at];
        if (difference)
            return difference;
    }
    return 0;
}
