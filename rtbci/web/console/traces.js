// Courses over time, and bars of evidence.
import { setText } from "./api.js";
import {
  BLUE,
  GRID,
  INK,
  MUTED,
  ORANGE,
  PINK,
  YELLOW,
  axes,
  begin,
  drawNote,
  line,
  roundUp,
  text,
  widest,
} from "./canvas.js";

const SECONDS = [
  [-30, "-30 s"],
  [-20, "-20"],
  [-10, "-10"],
  [0, "now"],
];
const LANES = { quality: ["per hop", BLUE], tvar: ["trackers", PINK], probabilities: ["decoder", YELLOW] };

/** Draws the last 30 s of feedback. Rows are [seconds from now, value, threshold, reward, is training]. */
export function drawFeedback(canvas, rows) {
  const pen = begin(canvas);
  const levels = rows.flatMap((row) => row.slice(1, 3));
  const low = Math.floor(Math.min(-2, ...levels));
  const high = Math.ceil(Math.max(3, ...levels));
  pen.translate(0, 16); // room for the key
  pen.height -= 16;
  const place = axes(pen, [-30, 0], [low, high], SECONDS, [
    [low, low],
    [0, 0],
    [high, `${high} SD`],
  ]);
  pen.fillStyle = "#56b4e938";
  pen.beginPath();
  rows.forEach(([time, , , reward], i) => {
    const [x, top] = place(time, high);
    const [next, bottom] = place(rows[i + 1]?.[0] ?? time, low);
    if (reward && rows[i + 1]?.[0] - time < 1) pen.rect(x, top, next - x, bottom - top);
  });
  pen.fill();
  for (let start = 0, end = 1; end <= rows.length; end++) {
    if (rows[end]?.[4] === rows[start][4]) continue;
    const part = rows.slice(start, end);
    const isTraining = rows[start][4];
    if (isTraining)
      line(
        pen,
        part.map((row) => place(row[0], row[2])),
        YELLOW,
        1.5,
        [5, 4],
      );
    line(
      pen,
      part.map((row) => place(row[0], row[1])),
      isTraining ? INK : "#6d7d90",
      1.2,
    );
    start = end;
  }
  const keys = [
    "dashed: threshold",
    "shaded: reward",
    rows.some((row) => !row[4]) && "grey: not shown to the participant",
  ];
  text(pen, keys.filter(Boolean).join("    "), place(-30, 0)[0], -8, "left", MUTED, pen.width - 80);
}

/** Draws a bar for each choice, and a line at the threshold for selecting one. */
export function drawEvidence(canvas, evidence, threshold, isLive) {
  const pen = begin(canvas);
  const rows = Object.entries(evidence);
  const height = Math.min((pen.height - 18) / rows.length, 64);
  pen.font = `${Math.min(Math.max(0.4 * height, 10), 16)}px system-ui, sans-serif`;
  const left = 8 + Math.min(widest(pen, Object.keys(evidence)), 90);
  const width = pen.width - left - 48;
  const bottom = height * rows.length;
  rows.forEach(([name, share], i) => {
    const y = (i + 0.5) * height;
    Object.assign(pen, { fillStyle: GRID }).fillRect(left, y - 0.3 * height, width, 0.6 * height);
    Object.assign(pen, { fillStyle: BLUE }).fillRect(
      left,
      y - 0.3 * height,
      isLive ? Math.min(Math.max(share, 0), 1) * width : 0,
      0.6 * height,
    );
    text(pen, name, left - 6, y, "right", INK, left - 6);
    text(pen, isLive ? share.toFixed(2) : "–", pen.width - 2, y, "right", INK);
  });
  if (!threshold) return;
  const x = left + Math.min(threshold, 1) * width;
  line(
    pen,
    [
      [x, 0],
      [x, bottom],
    ],
    YELLOW,
    2,
    [5, 4],
  );
  pen.font = "12px system-ui, sans-serif";
  text(
    pen,
    `threshold ${threshold.toFixed(2)}`,
    Math.min(Math.max(x, 50), pen.width - 50),
    bottom + 9,
    "center",
    YELLOW,
  );
}

/** Draws the ERP average: a small plot for each traced channel, all on one scale. */
export function drawAverage(canvas, { average, names, rows }, { appointment }) {
  if (appointment?.blinded) return drawNote(canvas, "Hidden while blinded.");
  setText(
    "averaged",
    average ? `${average.n_kept} × ${average.marker}, and ${average.n_left_out} left out for artifacts` : "",
  );
  if (!average?.uv)
    return drawNote(canvas, average ? "Waiting for the marker." : "Name a marker, and press Begin afresh.");
  const pen = begin(canvas);
  const { times_s: times, uv: curves } = average;
  const { width, height } = pen;
  const top = roundUp(Math.max(...curves.flat().map(Math.abs), 0.1));
  const across = Math.min(curves.length, curves.length > 4 ? 4 : 2);
  const ends = [times[0], times.at(-1)];
  Object.assign(pen, { width: width / across, height: height / Math.ceil(curves.length / across) - 6 });
  curves.forEach((curve, i) => {
    pen.save();
    pen.translate((i % across) * pen.width, Math.floor(i / across) * (pen.height + 6));
    const place = axes(
      pen,
      [ends[0], ends[1]],
      [-top, top],
      [
        [Math.max(0, ends[0]), +Math.max(0, ends[0]).toFixed(2)],
        [ends[1], `${+ends[1].toFixed(2)} s`],
      ],
      [
        [-top, -top],
        [0, 0],
        [top, `${top} µV`],
      ],
    );
    line(
      pen,
      curve.map((value, k) => place(times[k], value)),
      BLUE,
      1.5,
    );
    text(pen, names[rows[i]], pen.width - 24, 18, "right", INK, 90);
    pen.restore();
  });
}

/** Draws the last 30 s of each stream's latency in ms, on a log scale, with the deadline. */
export function drawLatency(canvas, courses, deadline) {
  const pen = begin(canvas);
  const level = Math.log10(deadline);
  const place = axes(pen, [-30, 0], [-0.3, Math.max(3, level + 0.5)], SECONDS, [
    [0, 1],
    [1, 10],
    [2, 100],
    [3, 1000],
  ]);
  line(pen, [place(-30, level), place(0, level)], ORANGE, 1.5, [5, 4]);
  text(pen, "deadline", 48, place(0, level)[1] - 8, "left", ORANGE);
  Object.entries(courses)
    .filter(([, course]) => course.length)
    .forEach(([stream, course], i) => {
      const [name, colour] = LANES[stream];
      line(
        pen,
        course.map(([time, ms]) => place(Math.max(time, -30), Math.log10(ms))),
        colour,
        1.5,
      );
      text(pen, name, pen.width - 24 - 80 * i, place(0, Math.log10(course.at(-1)[1]))[1] - 12, "right", colour);
    });
}

/** Draws the mean responses to the attended key's flashes, and to the others. */
export function drawResponses(canvas, { times_s: times, uv: curves, electrode }) {
  const pen = begin(canvas);
  const top = Math.ceil(Math.max(...curves.flat().map(Math.abs), 1));
  const place = axes(
    pen,
    [0, 0.6],
    [-top, top],
    [
      [0, 0],
      [0.3, "0.3 s"],
      [0.6, 0.6],
    ],
    [
      [-top, -top],
      [0, 0],
      [top, `${top} µV`],
    ],
  );
  [
    ["attended", ORANGE],
    ["others", BLUE],
  ].forEach(([name, colour], i) => {
    line(
      pen,
      curves[i].map((value, k) => place(times[k], value)),
      colour,
      1.5,
      i ? [4, 3] : [],
    );
    text(pen, `${i ? "- -" : "—"} ${name}${i ? "" : `, ${electrode}`}`, pen.width - 24, 18 + 13 * i, "right", colour);
  });
}
