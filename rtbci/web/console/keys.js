// The scene of the gaze keys. Only their grey squares flicker.
import { circle, line, text } from "./canvas.js";

const PALE = "#b9c6d4";
const WALL = "#6d7d90";
const BLUE = "#56b4e9";
const GOLD = "#f0c86e";
const MEAN_LUMINANCE = 0.2;
const CONTRAST = 0.8;
const AREA = 0.08; // of the screen, for all keys together
const ARROWS = { left: "←", right: "→", up: "↑", down: "↓" };
const TURNS = { left: 0.75, right: 0.25, up: 0, down: 0.5 };

/**
 * An SSVEP key's colour at the time `flickerS`. The sinusoid is in luminance, as one in sRGB values would add
 * harmonics.
 */
function grey(hertz, flickerS) {
  const luminance = MEAN_LUMINANCE * (1 + CONTRAST * Math.sin(2 * Math.PI * hertz * (flickerS ?? 0)));
  return `rgb(${Array(3).fill(Math.round(255 * (1.055 * luminance ** (1 / 2.4) - 0.055)))})`;
}

/** Each key's [x, y, side] in pixels, spread around the middle. Keys that are named for directions lie that way. */
export function placeKeys(names, width, height) {
  const areWays = names.every((name) => Object.hasOwn(TURNS, name));
  const side = Math.min(Math.sqrt((AREA * width * height) / Math.max(names.length, 4)), 0.17 * Math.min(width, height));
  return names.map((name, i) => {
    const angle = 2 * Math.PI * (areWays ? TURNS[name] : 0.75 + i / names.length);
    return [width * (0.5 + 0.36 * Math.sin(angle)), height * (0.53 - 0.32 * Math.cos(angle)), side];
  });
}

/** Draws the SSVEP keys with their evidence bars, around the maze or the last selection. */
export function keys(pen, { keys: all, target, selected, maze, flickerS }) {
  const unit = Math.min(pen.width, pen.height);
  placeKeys(
    all.map(([name]) => name),
    pen.width,
    pen.height,
  ).forEach(([x, y, side], i) => {
    const [name, hertz, evidence] = all[i];
    const left = x - side / 2;
    const top = y - side / 2;
    const rim = 0.06 * side;
    Object.assign(pen, { fillStyle: grey(hertz, flickerS) }).fillRect(left, top, side, side);
    pen.font = `${(Object.hasOwn(ARROWS, name) ? 0.4 : 0.22) * side}px system-ui, sans-serif`;
    text(pen, Object.hasOwn(ARROWS, name) ? ARROWS[name] : name, x, y, "center", "#fff", 0.9 * side);
    Object.assign(pen, { fillStyle: BLUE }).fillRect(left, top + side + 2 * rim, side * evidence, rim);
    if (name !== target && name !== selected) return;
    Object.assign(pen, { strokeStyle: name === selected ? GOLD : "#fff", lineWidth: rim }).strokeRect(
      left - rim,
      top - rim,
      side + 2 * rim,
      side + 2 * rim,
    );
  });
  const [x, y] = [pen.width / 2, 0.53 * pen.height];
  pen.font = `${0.06 * unit}px system-ui, sans-serif`;
  if (maze) drawMaze(pen, maze, x, y, 0.34 * unit);
  else text(pen, selected || "+", x, y, "center", selected ? GOLD : PALE, 0.5 * unit);
}

/** Draws the maze, its goal and the player's dot, centred on (x, y). */
function drawMaze(pen, { ways, at, goal }, x, y, size) {
  const cell = size / ways.length;
  const place = (right, down) => [x - size / 2 + right * cell, y - size / 2 + down * cell];
  const walls = {
    l: [
      [0, 0],
      [0, 1],
    ],
    r: [
      [1, 0],
      [1, 1],
    ],
    u: [
      [0, 0],
      [1, 0],
    ],
    d: [
      [0, 1],
      [1, 1],
    ],
  };
  for (const [j, row] of ways.entries()) {
    for (const [i, open] of row.entries()) {
      for (const [way, ends] of Object.entries(walls))
        if (!open.includes(way))
          line(
            pen,
            ends.map(([a, b]) => place(i + a, j + b)),
            WALL,
            3,
          );
    }
  }
  const [[goalX, goalY], [dotX, dotY]] = [goal, at].map(([i, j]) => place(i + 0.5, j + 0.5));
  circle(pen, goalX, goalY, 0.3 * cell, { stroke: GOLD, width: 4 });
  circle(pen, dotX, dotY, 0.2 * cell, { fill: BLUE });
}
