// The mean of the links over the last while, on a scale that stays.
import { roundUp } from "./canvas.js";

const MIN_TOP = 0.1;
const MAX_VALUES = 60e6;
const LEVELS = 127; // on each side of 0

/** A running mean of the connectivity matrix. Its colour scale `top` only grows, until `fit`. */
export class HeldLinks {
  key = "";
  top = MIN_TOP;
  frames = [];
  sums = new Float64Array();
  means = new Float64Array();

  /** Takes each valid hop once, and forgets those before the last `seconds`. */
  add({ measure, band, nodes, matrix, top, time, is_valid: isValid }, seconds) {
    const key = JSON.stringify([measure, band, nodes]);
    if (key !== this.key)
      Object.assign(this, { key, top: MIN_TOP, frames: [], sums: new Float64Array(nodes.length ** 2) });
    if (isValid && time !== this.frames.at(-1)?.time) {
      this.frames.push({
        time,
        unit: top / LEVELS,
        levels: Int8Array.from(atob(matrix), (char) => char.charCodeAt(0)),
      });
      this.count(this.frames.at(-1), 1);
    }
    const isTooOld = () =>
      Math.abs(time - this.frames[0].time) > seconds || this.frames.length * this.sums.length > MAX_VALUES;
    while (this.frames.length && isTooOld()) this.count(this.frames.shift(), -1);
    this.means = this.sums.map((sum) => sum / (this.frames.length || 1));
    this.top = Math.max(this.top, roundUp(this.highest));
  }

  /** Adds a frame to the sums, or with a `sign` of -1 takes it out. */
  count({ levels, unit }, sign) {
    levels.forEach((level, i) => {
      this.sums[i] += sign * unit * level;
    });
  }

  /** The largest mean. */
  get highest() {
    return this.means.reduce((most, value) => Math.max(most, value), 1e-6);
  }

  /** Fits the colour scale to the present means. */
  fit() {
    this.top = roundUp(this.highest);
  }
}
