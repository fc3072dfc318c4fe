// Written by harjax. It counts how often a steady motion repeats, by the rhythm that `predict --repetitions` follows.
const RATE = 25; // in hertz, above which the signal is averaged down
const SHORTEST = 0.3; // this and the next are the seconds of one repetition
const LONGEST = 8;
const FEWEST = 2.5; // periods that a stretch must hold
const SMOOTHING = 0.08; // seconds, over which jolts are spread before the period is looked for
const REGULAR = 0.25; // the correlation with the signal a period later, from which it repeats
const NEARLY_AS_REGULAR = 0.75; // of the best period's, for a shorter one to be taken instead
const WIDTH = 0.45; // of the filter that follows the rhythm, in periods
const ACTIVE = 0.38; // of the rhythm's usual strength, above which it goes on
const LEAST_BURST = 0.6; // periods, below which a stretch of rhythm is no repetition
const END = 0.05; // periods, that the faint ends of a burst lose
const STILL = 0.02; // of gravity, below which an accelerometer is at rest

const sum = (values) => values.reduce((a, b) => a + b, 0);
const mean = (values) => sum(values) / values.length;
const dot = (a, b) => a.reduce((total, value, i) => total + value * b[i], 0);
const range = (count, first = 0) => Array.from({ length: count }, (_, i) => first + i);

function convolved(series, taps) {
  const half = (taps.length - 1) / 2;
  return series.map((_, t) => {
    let total = 0;
    for (let i = Math.max(t - half, 0); i <= Math.min(t + half, series.length - 1); i++) total += series[i] * taps[t - i + half];
    return total;
  });
}

function detrended(series) {
  const time = range(series.length, (1 - series.length) / 2);
  const level = mean(series);
  const slope = dot(series, time) / dot(time, time);
  return series.map((value, t) => value - level - slope * time[t]);
}

// Averages so many samples into one, takes any drift away, and gives each sensor of three axes the same weight.
function prepared(columns, each) {
  const blocks = range(Math.floor(columns[0].length / each));
  const series = columns.map((column) => detrended(blocks.map((block) => mean(column.slice(block * each, (block + 1) * each)))));
  return series.map((column, number) => {
    const sensor = series.slice(number - (number % 3)).slice(0, 3);
    const size = Math.sqrt(sum(sensor.map((axis) => dot(axis, axis))) / blocks.length) + 1e-30;
    return column.map((value) => value / size);
  });
}

// Gives how far a peak stands above the higher of the valleys that part it from higher ground.
function prominence(values, peak) {
  const valleys = [-1, 1].map((step) => {
    let lowest = values[peak];
    for (let i = peak; values[i] <= values[peak]; i += step) lowest = Math.min(lowest, values[i]);
    return lowest;
  });
  return values[peak] - Math.max(...valleys);
}

// Gives the samples after which all channels repeat, by their autocorrelation, or null if they do not.
function periodOf(series, rate) {
  const length = series[0].length;
  const reach = Math.round(4 * SMOOTHING * rate);
  const bell = range(2 * reach + 1, -reach).map((lag) => Math.exp(-0.5 * (lag / SMOOTHING / rate) ** 2));
  const smooth = series.map((column) => convolved(column, bell));
  const lags = range(Math.floor(Math.min(LONGEST * rate, length / FEWEST)) + 2);
  const products = lags.map((lag) => sum(smooth.map((column) => dot(column.slice(lag), column))));
  const correlation = products.map((product) => product / (products[0] + 1e-30));
  const peaks = lags.filter((lag) => lag >= SHORTEST * rate && correlation[lag] > Math.max(correlation[lag - 1], correlation[lag + 1]));
  const regularity = peaks.map((lag) => Math.min(correlation[lag], prominence(correlation, lag)));
  const best = Math.max(...regularity);
  if (best < Math.max(REGULAR, Math.sqrt(rate / length))) return null;
  return peaks.find((_, i) => regularity[i] >= NEARLY_AS_REGULAR * best);
}

// Gives the mix of complex series that holds most of their power, by power iteration. Each is [real, imaginary].
function mainComponent(filtered) {
  const power = filtered.map(([real, imaginary]) => dot(real, real) + dot(imaginary, imaginary));
  let [real, imaginary] = filtered[power.indexOf(Math.max(...power))];
  for (let round = 0; round < 12; round++) {
    const size = dot(real, real) + dot(imaginary, imaginary) + 1e-30;
    const weights = filtered.map(([a, b]) => [(dot(a, real) + dot(b, imaginary)) / size, (dot(a, imaginary) - dot(b, real)) / size]);
    real = real.map((_, t) => sum(filtered.map(([a, b], c) => a[t] * weights[c][0] - b[t] * weights[c][1])));
    imaginary = imaginary.map((_, t) => sum(filtered.map(([a, b], c) => a[t] * weights[c][1] + b[t] * weights[c][0])));
  }
  return [real, imaginary];
}

// Follows the phase of the rhythm with a Morlet wavelet, and gives the turns that it makes while it is strong.
function cycles(series, period) {
  const reach = Math.round(3 * WIDTH * period);
  const lags = range(2 * reach + 1, -reach).map((lag) => lag / period);
  const bell = lags.map((lag) => Math.exp(-0.5 * (lag / WIDTH) ** 2));
  const wavelet = [Math.cos, Math.sin].map((part) => {
    const wave = lags.map((lag) => part(2 * Math.PI * lag));
    const offset = dot(bell, wave) / sum(bell);
    return wave.map((value, i) => bell[i] * (value - offset));
  });
  const [real, imaginary] = mainComponent(series.map((column) => wavelet.map((taps) => convolved(column, taps))));
  const strength = real.map((value, t) => Math.hypot(value, imaginary[t]));
  const usual = [...strength].sort((a, b) => a - b)[Math.round(0.75 * (strength.length - 1))];

  let count = 0;
  let burst = 0;
  for (let t = 1; t <= strength.length; t++) {
    if (strength[t] > ACTIVE * usual) {
      const across = imaginary[t] * real[t - 1] - real[t] * imaginary[t - 1];
      const along = real[t] * real[t - 1] + imaginary[t] * imaginary[t - 1];
      burst += Math.atan2(across, along) / (2 * Math.PI);
    } else {
      if (burst > LEAST_BURST) count += Math.round(burst + END);
      burst = 0;
    }
  }
  return count;
}

function isStill(accelerometer) {
  const levels = accelerometer.map(mean);
  const variance = sum(accelerometer.map((axis, i) => mean(axis.map((value) => (value - levels[i]) ** 2))));
  return Math.sqrt(variance) < STILL * Math.hypot(...levels);
}

export function countRepetitions(samples, rate) {
  const each = Math.max(Math.floor(rate / RATE + 0.05), 1);
  if (samples.length < Math.max(FEWEST * SHORTEST * rate, 8 * each)) return null;
  const columns = range(samples[0].length).map((column) => samples.map((sample) => sample[column]));
  if (isStill(columns.slice(0, 3))) return null;
  const series = prepared(columns, each);
  const period = periodOf(series, rate / each);
  const count = period ? cycles(series, period) : 0;
  return count >= 2 ? count : null;
}
