// Uses all of the module of apnea-edge 0.2.0. Reads SpO2 at 1 Hz, and prints its counts.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { createDetector } from "./exported/web/apnea.js";

const KEYS = `model duration_s valid_s event_count rei rei_range worst_hour_rei severity
  no_grade_because chance_mild chance_moderate oximetry breaths_per_min warnings warning_codes`;
const values = readFileSync(0, "utf8").split("\n").map(Number);
const windows = [];
const events = [];
const listeners = { onWindow: (one) => windows.push(one), onEvent: (one) => events.push(one) };
const has = (object, keys) => keys.split(/\s+/).forEach((key) => assert(key in object, key));

const first = await createDetector(listeners);
assert.deepEqual([first.model, ...first.signals], ["simulated", "spo2"]);
values.slice(0, 2000).forEach((value, second) => assert(first.push("spo2", second, value)));
assert(first.summary().no_grade_because.includes("short"));

const wasm = readFileSync(new URL("./exported/web/apnea.wasm", import.meta.url));
const detector = await createDetector({ ...listeners, wasm, saved: first.save() });
detector.restore(first.save());
assert(detector.pushBatch("spo2", values.length - 1, 1, values.slice(2000)));
detector.advance(values.length);
const night = detector.finish(values.length);

has(night, KEYS);
has(night.oximetry, "odi3 odi4 mean min t90_s");
has(windows[0], "start_s probability apnea fault takes_back");
has(events[0], "start_s duration_s kind");
console.log(windows.length, night.event_count, night.valid_s);
