// What the participant's canvas can show. Each scene takes a cleared pen and the published scene.
import { circle, line, text } from "./canvas.js";
import { keyboard } from "./keyboard.js";
import { keys } from "./keys.js";

const LIGHT = "#e6ebf1b0";
const PALE = "#b9c6d4";
const DARK = "#1a222d";
const BRIGHT_BLUE = "#4f8fc4";
const BRIGHT_GOLD = "#f0c86e";
const DIM = 0.55;
// Whatever is large and moves stays within 0.1 of the background's luminance, so that it cannot flash (WCAG 2.3.1).
// The two share a line, which tools/flashes.py replaces to see its check fail.
const BLUE = [38, 88, 136], GOLD = [112, 86, 18];

/** The feedback's colour, from blue at a `glow` of 0 to gold at 1. `presence` is its opacity. */
const colourOf = (glow, presence = 1) =>
  `rgba(${BLUE.map((cool, i) => Math.round(cool + glow * (GOLD[i] - cool)))}, ${presence})`;

/** The colour of the reward's ring or line, with `glow` as its opacity. */
const rewardOf = (glow) => `rgba(240, 200, 110, ${glow})`;

/** Fills a rectangle. */
const box = (pen, fillStyle, ...place) => Object.assign(pen, { fillStyle }).fillRect(...place);

/** Sets the font, and returns [x, y, unit]: the canvas's middle and its shorter side. */
function middle(pen) {
  const unit = Math.min(pen.width, pen.height);
  pen.font = `${0.035 * unit}px system-ui, sans-serif`;
  return [pen.width / 2, pen.height / 2, unit];
}

/** Draws a trial's direction, close to where the eyes already are. */
const arrow = (pen, way, x, y) => way && text(pen, way === "up" ? "▲" : "▼", x, y, "center", PALE);

export const SCENES = {
  none() {},
  keys,
  keyboard,

  /** A fixation cross. */
  cross(pen, { way }) {
    const [x, y] = middle(pen);
    arrow(pen, way, x + 50, y);
    for (const [dx, dy] of [
      [18, 0],
      [0, 18],
    ])
      line(
        pen,
        [
          [x - dx, y - dy],
          [x + dx, y + dy],
        ],
        PALE,
        3,
      );
  },

  /** A disc that grows with the feedback, and a ring at the threshold. */
  circle(pen, { size, glow, presence, hasGoal, way }) {
    const [x, y, unit] = middle(pen);
    const ring = 0.2 * unit;
    circle(pen, x, y, ring * (1 + 0.8 * size), { fill: colourOf(glow, presence) });
    if (hasGoal) circle(pen, x, y, ring, { stroke: LIGHT, width: 3 });
    circle(pen, x, y, ring, { stroke: rewardOf(glow), width: 0.018 * unit });
    arrow(pen, way, x, y);
  },

  /** A bar that grows with the feedback, and a line at the threshold. */
  bar(pen, { size, glow, presence, hasGoal, way }) {
    const [x, y, unit] = middle(pen);
    const half = 0.3 * unit;
    const width = 0.16 * unit;
    const up = way === "down" ? -1 : 1;
    if (hasGoal) box(pen, DARK, x - width / 2, y - half, width, 2 * half);
    box(pen, colourOf(glow, presence), x - width / 2, y + up * half, width, -up * half * (1 + size));
    arrow(pen, way, x, y - up * 0.04 * unit);
    if (hasGoal)
      line(
        pen,
        [
          [x - width, y],
          [x + width, y],
        ],
        LIGHT,
        3,
      );
    line(
      pen,
      [
        [x - width, y],
        [x + width, y],
      ],
      rewardOf(glow),
      0.03 * unit,
    );
  },

  /** A bar for each class, low on the screen if a cue is to stand above them. */
  classes(pen, { shares, valid, cue }) {
    const [x, y, unit] = middle(pen);
    const entries = Object.entries(shares);
    const step = Math.min(0.25 * unit, (0.9 * pen.width) / entries.length);
    const [floor, height] = cue ? [y + 0.38 * unit, 0.18 * unit] : [y + 0.25 * unit, 0.5 * unit];
    entries.forEach(([name, share], i) => {
      const at = x + (i - (entries.length - 1) / 2) * step;
      box(pen, DARK, at - 0.3 * step, floor, 0.6 * step, -height);
      box(pen, colourOf(0, valid ? 1 : DIM), at - 0.3 * step, floor, 0.6 * step, -height * share);
      text(pen, name, at, floor + 0.04 * unit, "center", PALE, 0.95 * step);
    });
  },

  /** A cursor, or a bar from the middle, among the targets. */
  task(pen, { classes, directions, target, is_moving: isMoving, place, is_bar: isBar, valid }) {
    const [x, y, unit] = middle(pen);
    const radius = 0.06 * unit;
    const isFlat = directions.every(([, up]) => !up);
    const reach = isFlat ? 0.3 * pen.width : 0.24 * unit;
    const pixel = ([right, up], far = reach) => [x + right * far, y - up * far];
    classes.forEach((name, i) => {
      const [a, b] = pixel(directions[i], reach + radius);
      const isTarget = name === target;
      line(pen, [[x, y], pixel(directions[i])], DARK, 3);
      circle(pen, a, b, radius, isTarget ? { fill: BRIGHT_GOLD } : { stroke: "#4a5a6e", width: 3 });
      const [across, down] = directions[i][0] ? [0, 1.6 * radius] : [2.6 * radius, 0];
      text(pen, name, a + across, b + down, "center", isTarget ? "#e6ebf1" : "#7d8c9e", 2.8 * radius);
    });
    const colour = colourOf(0, isMoving && valid ? 1 : DIM);
    if (isBar && isMoving) line(pen, [[x, y], pixel(place)], colour, radius);
    circle(pen, ...pixel(isBar ? [0, 0] : place), radius / 2, {
      fill: isBar ? PALE : isMoving && valid ? BRIGHT_BLUE : colourOf(0),
    });
  },
};
