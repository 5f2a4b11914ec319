// Gives one of the app's parsers damaged input: node fuzz.mjs APP_URL PARSER LEAST_INPUTS CPU_S.
// Standard input has the sound examples. It prints how many inputs were read, and how many refused.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";

const [app, parser, leastInputs, seconds] = process.argv.slice(2);
const examples = JSON.parse(readFileSync(0, "utf8"));
const { crc8 } = await import(`${app}/bytes.js`);
const { readRecording } = await import(`${app}/files/recording.js`);
const { DECODERS } = await import(`${app}/sensors/decoders.js`);
const { ReplyBuffer, RingSilentError, Transfer } = await import(`${app}/rings/frames.js`);
const { OlderRing } = await import(`${app}/rings/older.js`);
const { RingS } = await import(`${app}/rings/o2ring_s.js`);

const WORDS = ["99999999", "-1", "1e300", "NaN", " PM", "+25:00", "null", ...'0",;\n\r:/.\0\xff'];
const HANG_S = 10;

let state = 1;
function below(limit) {
  state = (state * 48271) % 2147483647;
  return state % limit;
}
const oneOf = (list) => list[below(list.length)];
const cpuS = () => process.cpuUsage().user / 1e6;

function damaged(sound, edits) {
  const bytes = [...sound];
  for (let left = oneOf(edits); left; left--) {
    const word = [...oneOf(WORDS)].map((char) => char.charCodeAt(0));
    const near = below(oneOf([16, 60, bytes.length + 1]));
    const at = below(4) ? near : Math.max(bytes.length - near, 0);
    const put = oneOf([word, [below(256)], [below(256)], []]);
    bytes.splice(at, oneOf([put.length, put.length, 0, 9, 999]), ...put);
  }
  return bytes;
}

/** Half of the frames get a fitting length and checksum again, so that they are read further. */
function damagedFrame(sound) {
  const frame = damaged(sound, [0, 0, 0, 1, 2, 5]);
  if (frame.length < 8 || below(2)) return frame;
  frame.splice(5, 2, (frame.length - 8) & 0xff, (frame.length - 8) >> 8);
  return [...frame.slice(0, -1), crc8(frame.slice(0, -1))];
}

async function openFile() {
  const bytes = Uint8Array.from(damaged(oneOf(examples), [1, 1, 2, 3, 6]));
  const { rows } = await readRecording(new File([bytes], oneOf(["night", "20260131230000"])));
  assert(rows.every(([timeS], at) => Number.isFinite(timeS) && timeS >= (rows[at - 1]?.[0] ?? 0)));
}

async function listen() {
  const [name, frames] = oneOf(Object.entries(examples));
  const decode = DECODERS[name].create();
  for (const frame of frames) {
    const rows = await decode(Uint8Array.from(damagedFrame(frame)));
    assert(rows.every((row) => !(row[0] <= 0) && (name === "heart-rate" || !(row[0] > 100))));
  }
}

async function download() {
  const [family, Ring] = oneOf(Object.entries({ wellue: OlderRing, "o2ring-s": RingS }));
  const replies = [...examples[family]];
  const ring = new Ring({
    async ask(_, read) {
      const [frame] = new ReplyBuffer(Ring.replyLead).cut(damagedFrame(replies.shift() ?? []));
      const payload = frame && (await read(frame));
      if (!payload) throw new RingSilentError();
      return payload;
    },
  });
  await ring.identify();
  const [name] = await ring.listFiles();
  const transfer = new Transfer(name ?? "", () => {});
  await ring.readFile(transfer);
  assert.equal(transfer.data.length, transfer.size);
}

const run = { tables: openFile, rings: openFile, live: listen, download }[parser];
const counts = { read: 0, refused: 0 };
while (counts.read + counts.refused < Number(leastInputs) || cpuS() < Number(seconds)) {
  const [seed, beganS] = [state, cpuS()];
  try {
    await run();
    counts.read++;
  } catch (error) {
    // A TypeError, say, is a bug.
    if (error.name !== "Error") throw new Error(`from the state ${seed}`, { cause: error });
    counts.refused++;
  }
  assert(cpuS() - beganS < HANG_S, `too slow, from the state ${seed}`);
}
console.log(JSON.stringify(counts));
