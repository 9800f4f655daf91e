// Links over the last while, on a scale that stays.
import { roundUp } from "./canvas.js";

const LEAST_TOP = 0.1, MOST_VALUES = 60e6;

export class HeldLinks {
  key = "";
  top = LEAST_TOP;
  frames = [];
  sums = new Float64Array();
  means = new Float64Array();
  passes = new Map();

  /** Takes each valid hop once, and forgets those before the last `seconds`. */
  add({ measure, band, nodes, matrix, top, passing, time, is_valid: isValid }, seconds) {
    const key = JSON.stringify([measure, band, nodes]);
    if (key !== this.key) Object.assign(this, { key, top: LEAST_TOP, frames: [], sums: new Float64Array(nodes.length ** 2), passes: new Map() });
    if (isValid && time !== this.frames.at(-1)?.time) {
      this.frames.push({ time, unit: top / 255, passing, levels: Uint8Array.from(atob(matrix), (char) => char.charCodeAt(0)) });
      this.count(this.frames.at(-1), 1);
    }
    while (this.frames.length && (Math.abs(time - this.frames[0].time) > seconds || this.frames.length * this.sums.length > MOST_VALUES)) this.count(this.frames.shift(), -1);
    this.means = this.sums.map((sum) => Math.max(sum, 0) / (this.frames.length || 1));
    this.top = Math.max(this.top, roundUp(this.highest));
  }

  count({ levels, unit, passing }, sign) {
    levels.forEach((level, i) => { this.sums[i] += sign * unit * level; });
    for (const link of passing ?? []) this.passes.set(link, (this.passes.get(link) ?? 0) + sign);
  }

  get highest() { return this.means.reduce((most, value) => Math.max(most, value), 1e-6); }

  fit() { this.top = roundUp(this.highest); }

  /** The share of the hops in which a link passed its test. */
  passed(link) { return (this.passes.get(link) ?? 0) / (this.frames.length || 1); }
}
