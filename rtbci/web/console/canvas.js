// Drawing tools. Colours are Okabe and Ito's, and viridis: both stay distinct to colour-blind viewers.

export const INK = "#e6ebf1",
  MUTED = "#9aa8b8",
  GRID = "#2c3847";
export const BLUE = "#56b4e9",
  ORANGE = "#ff9c5b",
  YELLOW = "#f0e442",
  PINK = "#cc79a7",
  GREEN = "#3ec9a0";
const VIRIDIS = [
  [68, 1, 84],
  [59, 82, 139],
  [33, 145, 140],
  [94, 201, 98],
  [253, 231, 37],
];

/** The viridis colour [r, g, b] for a share from 0 to 1. */
export function shade(share) {
  const at = Math.min(Math.max(share, 0), 0.9999) * 4;
  const low = Math.floor(at);
  return VIRIDIS[low].map((value, i) => Math.round(value + (at - low) * (VIRIDIS[low + 1][i] - value)));
}

/** Clears the canvas, and returns its 2D context (the "pen") in CSS pixels, with `width` and `height` added. */
export function begin(canvas) {
  const width = canvas.clientWidth;
  const height = canvas.clientHeight;
  const [across, down] = [width, height].map((size) => Math.round(size * devicePixelRatio));
  const pen = canvas.getContext("2d");
  if (canvas.width !== across || canvas.height !== down) Object.assign(canvas, { width: across, height: down });
  else pen.reset(); // a new size would cost a new buffer in each frame
  Object.assign(pen, {
    width,
    height,
    font: `${innerWidth < 1700 ? 11 : 13}px system-ui, sans-serif`,
    textBaseline: "middle",
    lineJoin: "round",
  });
  pen.scale(devicePixelRatio, devicePixelRatio);
  return pen;
}

/** Draws a line of text. */
export function text(pen, words, x, y, align = "left", colour = MUTED, maxWidth = undefined) {
  Object.assign(pen, { textAlign: align, fillStyle: colour }).fillText(words, x, y, maxWidth);
}

/** Clears the canvas, and writes a note in its middle. */
export function drawNote(canvas, words) {
  const pen = Object.assign(begin(canvas), { font: "14px system-ui, sans-serif" });
  text(pen, words, pen.width / 2, pen.height / 2, "center", MUTED, pen.width);
}

/** The width of the longest of these names. */
export const widest = (pen, names) => Math.max(0, ...names.map((name) => pen.measureText(name).width));

/** Rounds up to the next of 1, 2, 3 or 5 times a power of ten. */
export function roundUp(value) {
  const decade = 10 ** Math.floor(Math.log10(value));
  return [1, 2, 3, 5, 10].map((step) => +(step * decade).toPrecision(1)).find((step) => step >= value);
}

/** Draws a line through [x, y] points. */
export function line(pen, points, colour, width = 1, dashes = []) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: width }).setLineDash(dashes);
  pen.beginPath();
  for (const [x, y] of points) pen.lineTo(x, y);
  pen.stroke();
  pen.setLineDash([]);
}

/** Draws a circle, filled, stroked or both. */
export function circle(pen, x, y, radius, { fill = "", stroke = "", width = 1 }) {
  pen.beginPath();
  pen.arc(x, y, Math.max(radius, 0), 0, 2 * Math.PI);
  if (fill) Object.assign(pen, { fillStyle: fill }).fill();
  if (stroke) Object.assign(pen, { strokeStyle: stroke, lineWidth: width }).stroke();
}

/** Draws a grid at [value, label] ticks, and returns the function from data to pixels. */
export function axes(pen, [x0, x1], [y0, y1], xTicks, yTicks) {
  const left =
    8 +
    widest(
      pen,
      yTicks.map(([, label]) => label),
    );
  const right = pen.width - 20;
  const top = 8;
  const bottom = pen.height - 18;
  const place = (x, y) => [
    left + ((x - x0) / (x1 - x0)) * (right - left),
    bottom - Math.min(Math.max((y - y0) / (y1 - y0), 0), 1) * (bottom - top),
  ];
  for (const [x, label] of xTicks) {
    line(pen, [place(x, y0), place(x, y1)], GRID);
    text(pen, label, place(x, y0)[0], bottom + 10, "center");
  }
  for (const [y, label] of yTicks) {
    line(pen, [place(x0, y), place(x1, y)], GRID);
    text(pen, label, left - 5, place(x0, y)[1], "right");
  }
  return place;
}

/** Draws a head from above, if the electrodes are placed. Returns their pixels with a radius that keeps them apart. */
export function head(pen, { places, has_head: hasHead }) {
  const reach = Math.max(1.12, ...places.flat().map((at) => Math.abs(at) + 0.08));
  const size = Math.min(pen.width, pen.height) / 2 / reach;
  const cx = pen.width / 2;
  const cy = pen.height / 2;
  if (hasHead) {
    circle(pen, cx, cy, size, { stroke: "#4a5a6e", width: 1.5 });
    line(
      pen,
      [
        [cx - 0.11 * size, cy - 0.99 * size],
        [cx, cy - 1.11 * size],
        [cx + 0.11 * size, cy - 0.99 * size],
      ],
      "#4a5a6e",
      1.5,
    );
  } else text(pen, "Positions unknown: in channel order", cx, pen.height - 6, "center");
  const points = places.map(([x, y]) => [cx + x * size, cy - y * size]);
  const gaps = points
    .map(([x, y], i) => Math.min(...points.map(([a, b], k) => (i === k ? Infinity : Math.hypot(a - x, b - y)))))
    .sort((a, b) => a - b);
  return { points, radius: Math.min(0.09 * size + 3, gaps[Math.floor(0.03 * gaps.length)] / 2) };
}

/** Writes each [name, x, y] beside its point, on the first side where it touches no other name, or else least. */
export function labels(pen, named) {
  const boxes = [];
  for (const [name, x, y] of named) {
    const half = Math.min(pen.measureText(name).width, 90) / 2;
    const inside = (at) => Math.min(Math.max(at, half), pen.width - half);
    const sides = [
      [0, -11],
      [0, 12],
      [half + 7, 0],
      [-half - 7, 0],
      [0, -22],
      [0, 23],
    ].map(([dx, dy]) => [inside(x + dx), Math.max(y + dy, 6)]);
    const touches = (side) =>
      boxes.filter(([a, b, other]) => Math.abs(a - side[0]) < half + other + 3 && Math.abs(b - side[1]) < 12).length;
    const [u, v] = sides.toSorted((one, other) => touches(one) - touches(other))[0];
    boxes.push([u, v, half]);
    Object.assign(pen, { strokeStyle: "#18202a", lineWidth: 3, textAlign: "center" }).strokeText(name, u, v, 90);
    text(pen, name, u, v, "center", INK, 90);
  }
}
