// Serial1 gives the bytes of `oximeter.bin`, 20 ms apart. At their end Serial gives a new line.
// A delay ends the program.
#include <stdlib.h>

#include "Arduino.h"

SerialPort Serial, Serial1;
static FILE *oximeter;
static int next = EOF;
static uint64_t now_us = 4000000000;

uint32_t micros() { return (uint32_t)now_us; }
uint32_t millis() { return (uint32_t)(now_us / 1000); }

void delay(unsigned long)
{
    fflush(stdout);
    _Exit(0);
}

int SerialPort::available() { return this == &Serial || next != EOF; }

int SerialPort::read()
{
    if (this == &Serial)
        return '\n';
    const int given = next;
    next = fgetc(oximeter);
    now_us += 20000;
    return given;
}

int main()
{
    if ((oximeter = fopen("oximeter.bin", "rb")))
        next = fgetc(oximeter);
    setup();
    loop();
    delay(0);
}
