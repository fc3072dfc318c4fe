// Written by harjax. It brings samples that come at any times to a model's rate, as harjax does in Python.
const SAME_RATE = 0.01; // rates this close need no filter
const RATE_SECONDS = 0.5; // of samples, from which their rate is found
const ROUNDING = 1e-4; // seconds, by which a time may miss the step that it means

// Interpolates rows that come at any times onto even steps, which begin at the first row.
class Grid {
  #rate;
  #made = 0;
  #before = null;

  constructor(rate) {
    this.#rate = rate;
  }

  push(time, row) {
    const [earlier, former] = this.#before ?? [time, row];
    const rows = [];
    for (; this.#made / this.#rate <= time + ROUNDING; this.#made++) {
      const due = this.#made / this.#rate;
      const share = time - due < ROUNDING ? 1 : (due - earlier) / (time - earlier);
      rows.push(row.map((value, column) => share * value + (1 - share) * former[column]));
    }
    this.#before = [time, row];
    return rows;
  }
}

// The modified Bessel function of order 0, of which a Kaiser window is made.
function bessel(x) {
  let sum = 1;
  for (let k = 1, term = 1; k < 25; k++) {
    term *= (x / 2 / k) ** 2;
    sum += term;
  }
  return sum;
}

// A windowed sinc against aliasing, for a rate that falls by this ratio. Its output lags by half its length.
class LowPass {
  #taps;
  #rows = [];

  constructor(ratio) {
    const half = Math.ceil(12 * ratio - 1e-6);
    const taps = Array.from({ length: 2 * half + 1 }, (_, i) => {
      const angle = ((i - half) * Math.PI * 0.85) / ratio;
      return (angle ? Math.sin(angle) / angle : 1) * bessel(6 * Math.sqrt(1 - (i / half - 1) ** 2));
    });
    const sum = taps.reduce((a, b) => a + b);
    this.#taps = taps.map((tap) => tap / sum);
    this.half = half;
  }

  push(row) {
    this.#rows.push(...Array(this.#rows.length ? 1 : this.half + 1).fill(row));
    if (this.#rows.length < this.#taps.length) return [];
    const filtered = row.map((_, column) => this.#taps.reduce((sum, tap, i) => sum + tap * this.#rows[i][column], 0));
    this.#rows.shift();
    return [filtered];
  }

  flush() {
    return Array(this.half).fill(this.#rows.at(-1)).flatMap((row) => this.push(row));
  }
}

/** Takes one recording's rows with their times in seconds, and gives rows at one rate. */
export class EvenClock {
  origin = 0; // the time of the first row
  latest = null;
  #rate;
  #waiting = []; // until the rate of the rows is known
  #target;
  #source = null; // this and the next two are for rows that come faster than the target
  #sourceRate;
  #filter;
  #filtered = 0;

  constructor(rate) {
    this.#rate = rate;
    this.#target = new Grid(rate);
  }

  #toTarget(rows) {
    return rows.flatMap((row) => this.#target.push(this.#filtered++ / this.#sourceRate, row));
  }

  #resampled(since, row) {
    if (!this.#source) return this.#target.push(since, row);
    return this.#toTarget(this.#source.push(since, row).flatMap((even) => this.#filter.push(even)));
  }

  #begin() {
    const waiting = this.#waiting;
    this.#waiting = null;
    this.#sourceRate = (waiting.length - 1) / (this.latest - this.origin);
    if (this.#sourceRate > (1 + SAME_RATE) * this.#rate) {
      this.#source = new Grid(this.#sourceRate);
      this.#filter = new LowPass(this.#sourceRate / this.#rate);
    }
    return waiting.flatMap(([since, row]) => this.#resampled(since, row));
  }

  /** Take a row, and give those that are now known. One that is not later than the last is skipped. */
  push(time, row) {
    if (this.latest === null) this.origin = time;
    else if (time - this.latest < 1e-6) return [];
    this.latest = time;
    if (!this.#waiting) return this.#resampled(time - this.origin, row);
    this.#waiting.push([time - this.origin, row]);
    return time - this.origin >= RATE_SECONDS ? this.#begin() : [];
  }

  /** Give the rows that were held back. */
  flush() {
    if (this.latest === null) return [];
    const rows = this.#waiting ? this.#begin() : [];
    return this.#filter ? rows.concat(this.#toTarget(this.#filter.flush())) : rows;
  }
}
