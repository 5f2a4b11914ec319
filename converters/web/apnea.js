// Sleep apnea screening, from samples to events, for browsers and Node. It is no medical device and
// no alarm. Every rule is in apnea.wasm; apnea.d.ts describes the calls.

// As apnea_status and apnea_text_table number them.
const OK = 0;
const INVALID = 3;
const TEXT = {
  model: 0,
  signalList: 1,
  figureList: 2,
  noticeList: 3,
  noticeCode: 4,
  kind: 5,
  severity: 6,
  fault: 7,
  warning: 8,
  warningCode: 9,
};
const AFTER_LAST_SAMPLE = -(2n ** 63n);
const LARGEST_TIME_S = 9e12; // its microseconds still fit 63 bits

let compiled;

async function readWasm() {
  const url = new URL("apnea.wasm", import.meta.url);
  if (url.protocol === "file:") {
    const files = "node:fs/promises"; // in a variable, so that bundlers leave it alone
    const { readFile } = await import(/* webpackIgnore: true */ /* @vite-ignore */ files);
    return readFile(url);
  }
  const response = await fetch(url);
  if (!response.ok) throw new Error(`cannot load ${url}: status ${response.status}`);
  return response.arrayBuffer();
}

export async function createDetector({ onWindow, onEvent, saved, wasm } = {}) {
  if (wasm === undefined) {
    compiled ??= await WebAssembly.compile(await readWasm());
    wasm = compiled;
  } else if (!(wasm instanceof WebAssembly.Module)) {
    wasm = await WebAssembly.compile(wasm);
  }
  const heard = [];
  const listener = {
    window: (...fields) => onWindow && heard.push({ window: fields }),
    event: (...fields) => onEvent && heard.push({ event: fields }),
  };
  const { exports } = await WebAssembly.instantiate(wasm, { listener });
  const detector = new Detector(exports, heard, onWindow, onEvent);
  if (saved !== undefined) detector.restore(saved);
  return detector;
}

function microseconds(timeS) {
  if (typeof timeS !== "number" || !(Math.abs(timeS) < LARGEST_TIME_S)) {
    throw new TypeError(`a time is a number of seconds, not ${timeS}`);
  }
  return BigInt(Math.round(timeS * 1e6));
}

class Detector {
  #wasm;
  #heard;
  #onWindow;
  #onEvent;
  #told = 0;

  constructor(wasm, heard, onWindow, onEvent) {
    this.#wasm = wasm;
    this.#heard = heard;
    this.#onWindow = onWindow;
    this.#onEvent = onEvent;
    this.model = this.#text(TEXT.model);
    this.signals = Object.freeze(this.#lines(TEXT.signalList));
    wasm.init();
  }

  push(signal, timeS, value) {
    const place = this.#placeOf(signal);
    const axes = this.#wasm.axes(place);
    const values = typeof value === "object" && value !== null ? value : [value];
    if (values.length !== axes) {
      throw new TypeError(`a sample of ${signal} is ${axes > 1 ? `${axes} numbers` : "a number"}`);
    }
    return this.#conclude(this.#wasm.push(place, microseconds(timeS), this.#store(values)));
  }

  pushBatch(signal, lastTimeS, rateHz, samples) {
    const place = this.#placeOf(signal);
    const values = Array.isArray(samples) ? samples.flat() : samples;
    const count = values?.length / this.#wasm.axes(place);
    if (!Number.isInteger(count)) {
      throw new TypeError(`a batch is an array of whole samples of ${signal}`);
    }
    const lastUs = microseconds(lastTimeS);
    return this.#conclude(this.#wasm.pushBatch(place, lastUs, rateHz, this.#store(values), count));
  }

  advance(timeS) {
    this.#conclude(this.#wasm.advance(microseconds(timeS)));
  }

  finish(endS) {
    this.#conclude(this.#wasm.finish(endS === undefined ? AFTER_LAST_SAMPLE : microseconds(endS)));
    return this.summary();
  }

  summary() {
    const names = this.#lines(TEXT.figureList);
    const figures = this.#room(Float64Array, names.length);
    this.#wasm.figures(figures.byteOffset);
    const known = (name, place) => [name, figures[place] < 0 ? null : figures[place]];
    const all = Object.fromEntries(names.map(known));
    const { rei_low, rei_high, odi3, odi4, mean_spo2, lowest_spo2, t90_s, ...plain } = all;
    const oximetry = { odi3, odi4, mean: mean_spo2, min: lowest_spo2, t90_s };
    const notices = this.#lines(TEXT.noticeList);
    const noticeCodes = notices.map(() => this.#text(TEXT.noticeCode));
    return {
      model: this.model,
      ...plain,
      severity: all.severity === null ? null : this.#text(TEXT.severity, all.severity),
      rei_range: rei_low === null ? null : [rei_low, rei_high],
      oximetry: mean_spo2 === null ? null : oximetry,
      warnings: [...this.#textsOfBits(TEXT.warning, all.warnings), ...notices],
      warning_codes: [...this.#textsOfBits(TEXT.warningCode, all.warnings), ...noticeCodes],
      no_grade_because: this.#textsOfBits(TEXT.warningCode, all.no_grade_because),
    };
  }

  save() {
    const bytes = this.#room(Uint8Array, this.#wasm.savedBytes());
    this.#wasm.save(bytes.byteOffset);
    return bytes.slice();
  }

  restore(saved) {
    const given = saved instanceof ArrayBuffer ? new Uint8Array(saved) : saved;
    if (!ArrayBuffer.isView(given)) throw new TypeError("restore takes the bytes that save gave");
    const bytes = this.#room(Uint8Array, given.length);
    bytes.set(given);
    if (this.#wasm.restore(bytes.byteOffset, bytes.length) !== OK) {
      throw new Error("the saved night is damaged, or from another model or version");
    }
  }

  #placeOf(signal) {
    const place = this.signals.indexOf(signal);
    if (place < 0)
      throw new TypeError(`this model takes ${this.signals.join(", ")}, not ${signal}`);
    return place;
  }

  #room(Type, length) {
    const start = this.#wasm.reserve(length * Type.BYTES_PER_ELEMENT);
    if (!start) throw new RangeError("there is no memory for so many values at once");
    return new Type(this.#wasm.memory.buffer, start, length);
  }

  // A typed array would silently make null, or an empty text, a reading of 0.
  #store(values) {
    const room = this.#room(Float64Array, values.length);
    for (let at = 0; at < values.length; at++) {
      const value = values[at] === null ? NaN : values[at];
      if (typeof value !== "number") {
        throw new TypeError(`a reading is a number, or NaN or null for none; not ${typeof value}`);
      }
      room[at] = value;
    }
    return room.byteOffset;
  }

  #text(table, entry = 0) {
    const bytes = new Uint8Array(this.#wasm.memory.buffer, this.#wasm.text(table, entry));
    return new TextDecoder().decode(bytes.subarray(0, bytes.indexOf(0)));
  }

  #lines(table) {
    return this.#text(table).split("\n").filter(Boolean);
  }

  #textsOfBits(table, bits) {
    const raised = Array.from({ length: 32 }, (_, place) => bits & (1 << place)).filter(Boolean);
    return raised.map((bit) => this.#text(table, bit));
  }

  // The listeners run only now, so that they may throw or call the detector.
  #conclude(status) {
    while (this.#told < this.#heard.length) {
      const { window, event } = this.#heard[this.#told++];
      if (window) this.#onWindow(this.#window(...window));
      else this.#onEvent(this.#event(...event));
    }
    this.#told = this.#heard.length = 0;
    if (status >= INVALID) {
      throw new Error(
        "the night is finished or over 100 days long, or a batch's rate or length is wrong",
      );
    }
    return status === OK;
  }

  #window(start_s, scored, probability, apnea, fault, takes_back) {
    return {
      start_s,
      probability: scored ? probability : null,
      apnea: scored ? Boolean(apnea) : null,
      fault: fault ? this.#text(TEXT.fault, fault) : null,
      takes_back,
    };
  }

  #event(start_s, duration_s, kind) {
    return { start_s, duration_s, kind: this.#text(TEXT.kind, kind) };
  }
}
