// Written by harjax. It labels motion in a browser, in a worker or in Node. index.d.ts describes each call.
import { EvenClock } from "./clock.js";

export { countRepetitions } from "./repetitions.js";

const GRAVITY = 9.80665;
const UNITS = { "m/s^2": 1, g: GRAVITY, mg: GRAVITY / 1000, "rad/s": 1, "deg/s": Math.PI / 180, uT: 1, gauss: 100 };
const UNITS_OF = { acc: ["m/s^2", "g", "mg"], gyro: ["rad/s", "deg/s"], mag: ["uT", "gauss"] };
const ACCELERATIONS = ["acc", "linear_acc", "gravity"];
const TURNS = { x: "alpha", y: "beta", z: "gamma" };
const PATIENCE_MS = 3000; // for the first motion of a device

/** Say whether this is an iPhone or an iPad, whose browsers give acceleration with the opposite sign. */
export function isApple() {
  const { userAgent = "", maxTouchPoints = 0 } = globalThis.navigator ?? {};
  return /iPhone|iPad|iPod/.test(userAgent) || (/Macintosh/.test(userAgent) && maxTouchPoints > 1);
}

// Gives what turns a channel's values into those that the model was trained on.
function factorOf(channel, units, signs) {
  const sensor = ACCELERATIONS.includes(channel.kind) ? "acc" : channel.kind;
  const sign = sensor === "acc" && signs === "ios" ? -1 : 1;
  if (!units[sensor]) return sign;
  if (!channel.unitSize) throw new Error(`The unit of ${channel.name} in training is not known, so none can be converted to it.`);
  return (sign * UNITS[units[sensor]]) / channel.unitSize;
}

// Gives one channel of a DeviceMotionEvent, or NaN if the device lacks that sensor.
function valueIn(event, { kind, axis }) {
  const total = event.accelerationIncludingGravity?.[axis] ?? NaN;
  const linear = event.acceleration?.[axis] ?? NaN;
  const turn = event.rotationRate?.[TURNS[axis]] ?? NaN;
  return { acc: total, linear_acc: linear, gravity: total - linear, gyro: turn }[kind] ?? NaN;
}

function checkOptions({ rate, units, signs }) {
  if (!(rate > 0 && rate <= 100000)) throw new RangeError(`The rate must be above 0 and at most 100,000 Hz; got ${rate}.`);
  if (!["android", "ios"].includes(signs)) throw new RangeError(`The signs are "android" or "ios"; got ${signs}.`);
  for (const [sensor, unit] of Object.entries(units)) {
    if (!UNITS_OF[sensor]?.includes(unit)) throw new RangeError(`units.${sensor} cannot be ${unit}. The choices are ${JSON.stringify(UNITS_OF)}.`);
  }
}

class Stream {
  #about;
  #wasm;
  #row;
  #answer;
  #factors;
  #rate;
  #clock;
  #received = 0;

  constructor(module, about, { rate = about.rate, units = {}, signs = "android" } = {}) {
    checkOptions({ rate, units, signs });
    this.#about = about;
    this.#rate = rate;
    this.#factors = about.channels.map((channel) => factorOf(channel, units, signs));
    this.#wasm = new WebAssembly.Instance(module).exports;
    this.#row = new Float32Array(this.#wasm.memory.buffer, this.#wasm.rows(), about.channels.length);
    this.#answer = new Float64Array(this.#wasm.memory.buffer, this.#wasm.answer(), 7 + about.outputs);
    this.#clock = new EvenClock(about.rate);
    this.#wasm.reset();
  }

  #label() {
    const [sample, count, label, confidence, value, low, high, ...probabilities] = this.#answer;
    const place = { time: this.#clock.origin + sample / this.#about.rate, sample, count };
    if (this.#about.target) return { ...place, value, low, high };
    return { ...place, label: this.#about.names[label], confidence, probabilities };
  }

  #labelsOf(rows) {
    const labels = [];
    for (const row of rows) {
      this.#row.set(row);
      if (this.#wasm.push(0, 1) >= 0) labels.push(this.#label());
    }
    return labels;
  }

  push(sample, time) {
    const { channels, maxGap, rate } = this.#about;
    const values = Symbol.iterator in Object(sample) ? [...sample] : channels.map(({ name }) => sample?.[name]);
    if (values.length !== channels.length || values.includes(undefined)) {
      throw new TypeError(`A sample needs the values of ${channels.map(({ name }) => name).join(", ")}.`);
    }
    if (time !== undefined && !Number.isFinite(time)) throw new TypeError(`A time is a number of seconds; got ${time}.`);
    if (!values.every(Number.isFinite)) return [];
    const row = values.map((value, column) => value * this.#factors[column]);
    if (time === undefined && this.#rate === rate) return this.#labelsOf([row]);

    time ??= this.#received++ / this.#rate;
    const isGap = Math.abs(time - (this.#clock.latest ?? time)) > Math.max(maxGap, 2.5 / Math.min(rate, this.#rate));
    const before = isGap ? this.flush() : [];
    return before.concat(this.#labelsOf(this.#clock.push(time, row)));
  }

  flush() {
    const labels = this.#labelsOf(this.#clock.flush());
    while (this.#wasm.flush()) labels.push(this.#label());
    this.#clock = new EvenClock(this.#about.rate);
    this.#received = 0;
    return labels;
  }
}

class Model {
  #module;
  #about;

  constructor(module) {
    const [section] = WebAssembly.Module.customSections(module, "harjax");
    if (!section) throw new Error("This WebAssembly is no model of harjax.");
    this.#module = module;
    this.#about = JSON.parse(new TextDecoder().decode(section));
    const { classes, channels, rate, unit, target, unknown } = this.#about;
    Object.assign(this, { classes, channels: channels.map(({ name }) => name), rate, unit, target, unknown });
  }

  stream(options) {
    return new Stream(this.#module, this.#about, options);
  }

  motionStream(signs = isApple() ? "ios" : "android") {
    const { channels, noPhone } = this.#about;
    if (noPhone) throw new Error(noPhone);
    const stream = this.stream({ units: { acc: "m/s^2", gyro: "deg/s" }, signs });
    return {
      lacks: (event) => channels.filter((channel) => Number.isNaN(valueIn(event, channel))).map(({ name }) => name),
      push: (event) => stream.push(channels.map((channel) => valueIn(event, channel)), event.timeStamp / 1000),
      flush: () => stream.flush(),
    };
  }

  // An iPhone asks for permission only inside a tap, so nothing is awaited before that.
  async listen(onLabel) {
    const stream = this.motionStream();
    if (!globalThis.DeviceMotionEvent) throw new Error("This browser gives no motion. Open the page on a phone, over HTTPS.");
    if (DeviceMotionEvent.requestPermission && (await DeviceMotionEvent.requestPermission()) !== "granted") {
      throw new Error("Permission to use the motion sensors was refused. Allow it in the site's settings.");
    }
    let lacking = this.channels;
    const onMotion = (event) => {
      if (lacking.length) lacking = stream.lacks(event);
      for (const label of stream.push(event)) onLabel(label);
    };
    const stop = () => {
      removeEventListener("devicemotion", onMotion);
      for (const label of stream.flush()) onLabel(label);
    };
    addEventListener("devicemotion", onMotion);
    for (const began = Date.now(); lacking.length; await new Promise((done) => setTimeout(done, 20))) {
      if (Date.now() - began > PATIENCE_MS) {
        stop();
        throw new Error(`The model needs ${lacking.join(", ")}, which this device does not give.`);
      }
    }
    return stop;
  }
}

async function bytesAt(address) {
  if (String(address).startsWith("file:") && globalThis.process?.versions?.node) {
    const files = "node:fs/promises"; // not written in the import, so that bundlers for browsers leave it alone
    const { readFile } = await import(/* @vite-ignore */ /* webpackIgnore: true */ files);
    return readFile(new URL(address));
  }
  const response = await fetch(address);
  if (!response.ok) throw new Error(`The model at ${address} cannot be loaded (status ${response.status}).`);
  return response.arrayBuffer();
}

export async function load(source = new URL("model.wasm", import.meta.url)) {
  const bytes = typeof source === "string" || source instanceof URL ? await bytesAt(source) : source;
  return new Model(await WebAssembly.compile(bytes));
}
