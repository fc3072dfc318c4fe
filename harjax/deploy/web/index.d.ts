// Written by harjax.

/** What the model says of one step, window, take or counted moment. */
export interface Label {
  /** In seconds, on the clock of the samples. Of a window or a take, it is the time of the last sample. */
  time: number;
  /** The same place as a number of samples at the model's rate, from the start of the recording. */
  sample: number;
  /** How many samples from there on it is for. */
  count: number;
  /** This and the next two are given by a model of classes or of a count. */
  label?: string;
  confidence?: number;
  /** In the order of `classes`. */
  probabilities?: number[];
  /** This and the next two are given by a model of a number, with its 90% interval. */
  value?: number;
  low?: number;
  high?: number;
}

export interface StreamOptions {
  /** The rate of samples that come with no time. By default it is the model's. */
  rate?: number;
  /** The units of your samples. By default they are those of the training data. */
  units?: { acc?: "m/s^2" | "g" | "mg"; gyro?: "rad/s" | "deg/s"; mag?: "uT" | "gauss" };
  /** With "ios", acceleration has an iPhone's signs, which are the opposite of Android's. */
  signs?: "android" | "ios";
}

export interface Stream {
  /**
   * Take one sample, in the order of `channels` or by their names, and give any new labels.
   * With a `time` in seconds, samples may come at any rate, and a gap begins a new recording.
   * A sample with NaN is skipped.
   */
  push(sample: Iterable<number> | Record<string, number>, time?: number): Label[];
  /** End the recording, and give the labels that were still to come. A model of takes answers only now. */
  flush(): Label[];
}

type Axes = { x: number | null; y: number | null; z: number | null };

/** The parts of a DeviceMotionEvent that are used, so that a worker can be sent them. */
export interface Motion {
  timeStamp: number;
  accelerationIncludingGravity: Axes | null;
  acceleration?: Axes | null;
  rotationRate?: { alpha: number | null; beta: number | null; gamma: number | null } | null;
}

export interface MotionStream {
  push(event: Motion): Label[];
  flush(): Label[];
  /** Give the model's channels that an event does not have. */
  lacks(event: Motion): string[];
}

export interface Model {
  readonly classes: string[];
  readonly channels: string[];
  /** In hertz. */
  readonly rate: number;
  readonly unit: "sample" | "window" | "take" | "count";
  /** The name of the number that it predicts, if it does. */
  readonly target: string | null;
  /** The label of motion that is unlike any it was taught, if it has one. */
  readonly unknown: string | null;
  /** Begin to label one sensor's samples. Streams are independent of each other. */
  stream(options?: StreamOptions): Stream;
  /** Begin to label events of `devicemotion`. The signs are by default those of this device. */
  motionStream(signs?: "android" | "ios"): MotionStream;
  /** Label this device's motion, and give the function that stops. On an iPhone, call it inside a tap. */
  listen(onLabel: (label: Label) => void): Promise<() => void>;
}

/** Load the model beside this file, or that at an address, or that in the bytes of a model.wasm. */
export function load(source?: string | URL | ArrayBuffer | ArrayBufferView): Promise<Model>;

/** Say whether this is an iPhone or an iPad. */
export function isApple(): boolean;

/**
 * Count how often a steady motion repeats, or give null if it does not.
 * Each sample has three axes for each sensor, and begins with the acceleration with gravity.
 */
export function countRepetitions(samples: ArrayLike<number>[], rate: number): number | null;
