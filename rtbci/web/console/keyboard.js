// The scene of the speller and of questions, and the clock of their flashes.
import { text } from "./canvas.js";
import { stamp } from "./frames.js";
import { speak } from "./sound.js";

const LIT_SHARE = 0.5; // of the time from one flash to the next
const MAX_LIT_MS = 100;
const SIGNS = { back: "⌫", space: "␣" };
let flash = { part: null, number: 0, at: 0, keys: [] };

/** The keys that are lit in this frame, if any. Each flash begins on a frame, and is stamped with it. */
export function litKeys({ part, flashes: { first, sets, every_s: everyS }, is_spoken: isSpoken }, time, periodMs) {
  if (!sets) return null;
  if (part !== flash.part) flash = { part, number: first - 1, at: -Infinity, keys: [] };
  const next = sets[Math.max(flash.number + 1 - first, 0)];
  const sinceMs = () => time - flash.at + periodMs / 2;
  if (next && sinceMs() >= 1000 * everyS) {
    const number = Math.max(flash.number + 1, first);
    flash = { part, number, at: time, keys: next };
    if (isSpoken) speak(next.join(" ").replaceAll("_", " "), "en", () => stamp(part, number, true, performance.now()));
    else stamp(part, number);
  }
  return !isSpoken && sinceMs() < Math.min(1000 * LIT_SHARE * everyS, MAX_LIT_MS) ? flash.keys : null;
}

/** Draws the grid of keys, with the lit ones bright, and a frame around the target or the selection. */
export function keyboard(pen, { rows, labels = {}, lit, target, selected, flashes }) {
  const height = Math.min((0.7 * pen.height) / rows.length, 0.25 * pen.height);
  const top = 0.58 * pen.height - (rows.length * height) / 2;
  const width = Math.min((0.9 * pen.width) / Math.max(...rows.map((row) => row.length)), 2 * height);
  for (const [i, row] of rows.entries()) {
    for (const [j, key] of row.entries()) {
      const x = pen.width / 2 + (j - (row.length - 1) / 2) * width;
      const y = top + (i + 0.5) * height;
      const isLit = lit?.includes(key);
      const label = [labels, SIGNS].find((one) => Object.hasOwn(one, key))?.[key] ?? key.replaceAll(/(?<=.)_/g, " ");
      const place = [x - 0.42 * width, y - 0.42 * height, 0.84 * width, 0.84 * height];
      Object.assign(pen, { fillStyle: isLit ? "#3b4859" : "#18202a", lineWidth: 3 }).fillRect(...place);
      pen.font = `${isLit ? "bold " : ""}${(label.length > 1 ? 0.32 : 0.5) * (isLit ? 1.25 : 1) * Math.min(height, width)}px system-ui, sans-serif`;
      text(pen, label, x, y, "center", isLit ? "#fff" : "#6d7d90", 0.8 * width);
      if (key === target || (key === selected && !flashes.sets))
        Object.assign(pen, { strokeStyle: key === target ? "#56b4e9" : "#f0c86e" }).strokeRect(...place);
    }
  }
}
