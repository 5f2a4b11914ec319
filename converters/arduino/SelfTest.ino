// Scores a simulated quarter of an hour, and compares the answers with the Python detector's.
#include <apnea.h>

extern "C" int32_t apnea_selftest(apnea_detector *detector);

static apnea_detector detector;

void setup()
{
    Serial.begin(115200);
}

void loop()
{
    const unsigned long started_ms = millis();
    const long faults = apnea_selftest(&detector);
    Serial.print(faults ? "FAILED: " : "passed: ");
    Serial.print(faults);
    Serial.print(" faults, in ");
    Serial.print(millis() - started_ms);
    Serial.println(" ms");
    delay(5000);
}
