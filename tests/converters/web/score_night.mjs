// Runs the script of binding/script.py through the module that the first argument names.
import { readFileSync } from "node:fs";

const { createDetector } = await import(process.argv[2]);
const print = (type) => (fields) => console.log(JSON.stringify({ type, ...fields }));
const listeners = { onWindow: print("window"), onEvent: print("event") };

let detector = await createDetector(listeners);
for (const line of readFileSync(0, "utf8").trim().split("\n")) {
  const [verb, signal, ...words] = line.split(" ");
  const [timeUs, ...numbers] = words.map(Number);
  if (verb === "push") detector.push(signal, timeUs / 1e6, numbers);
  else if (verb === "advance") detector.advance(timeUs / 1e6);
  else if (verb === "batch") detector.pushBatch(signal, timeUs / 1e6, numbers[0], numbers.slice(1));
  else detector = await createDetector({ ...listeners, saved: detector.save() });
}
print("summary")(detector.finish());
