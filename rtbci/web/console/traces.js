// The panels along the bottom.
import { BLUE, GRID, INK, MUTED, ORANGE, PINK, YELLOW, axes, begin, line, text } from "./canvas.js";

const SECONDS = [[-30, "-30 s"], [-20, "-20"], [-10, "-10"], [0, "now"]];
const LANES = { quality: ["per hop", BLUE], tvar: ["trackers", PINK], probabilities: ["decoder", YELLOW] };

/** Rows are [seconds from now, value, threshold, reward, is training]. */
export function drawFeedback(canvas, rows) {
  const pen = begin(canvas), levels = rows.flatMap((row) => row.slice(1, 3));
  const low = Math.floor(Math.min(-2, ...levels)), high = Math.ceil(1.25 * Math.max(3, ...levels)); // room for the key
  const place = axes(pen, [-30, 0], [low, high], SECONDS, [[low, low], [0, 0], [high, `${high} SD`]]);
  pen.fillStyle = "#56b4e938";
  pen.beginPath();
  rows.forEach(([time, , , reward], i) => {
    const [x, top] = place(time, high), [next, bottom] = place(rows[i + 1]?.[0] ?? time, low);
    if (reward && rows[i + 1]?.[0] - time < 1) pen.rect(x, top, next - x, bottom - top);
  });
  pen.fill();
  for (let start = 0, end = 1; end <= rows.length; end++) {
    if (rows[end]?.[4] === rows[start][4]) continue;
    const part = rows.slice(start, end), isTraining = rows[start][4];
    if (isTraining) line(pen, part.map((row) => place(row[0], row[2])), YELLOW, 1.5, [5, 4]);
    line(pen, part.map((row) => place(row[0], row[1])), isTraining ? INK : "#6d7d90", 1.2);
    start = end;
  }
  if (rows.some((row) => !row[4])) text(pen, "— not shown to the participant", 184, 16, "left", MUTED);
  text(pen, "- - threshold", 38, 16, "left", YELLOW);
  text(pen, "▮ reward", 118, 16, "left", BLUE);
}

export function drawClasses(canvas, probabilities, isValid) {
  const pen = begin(canvas), rows = Object.entries(probabilities), height = Math.min(pen.height / rows.length, 44);
  rows.forEach(([name, share], i) => {
    const y = (pen.height - height * rows.length) / 2 + (i + 0.5) * height, width = pen.width - 110;
    Object.assign(pen, { fillStyle: GRID }).fillRect(64, y - 0.3 * height, width, 0.6 * height);
    Object.assign(pen, { fillStyle: isValid ? BLUE : "#4a5a6e" }).fillRect(64, y - 0.3 * height, share * width, 0.6 * height);
    text(pen, name, 58, y, "right", INK, 58);
    text(pen, `${Math.round(100 * share)} %`, pen.width - 4, y, "right", INK);
  });
}

export function drawLatency(canvas, courses, deadline) {
  const pen = begin(canvas), level = Math.log10(deadline);
  const place = axes(pen, [-30, 0], [-0.3, Math.max(3, level + 0.5)], SECONDS, [[0, 1], [1, 10], [2, 100], [3, 1000]]);
  line(pen, [place(-30, level), place(0, level)], ORANGE, 1.5, [5, 4]);
  text(pen, "deadline", 38, place(0, level)[1] - 8, "left", ORANGE);
  Object.entries(courses).filter(([, course]) => course.length).forEach(([stream, course], i) => {
    const [name, colour] = LANES[stream];
    line(pen, course.map(([time, ms]) => place(Math.max(time, -30), Math.log10(ms))), colour, 1.5);
    text(pen, `— ${name}`, pen.width - 18 - 72 * i, 14, "right", colour);
  });
}

export function drawResponses(canvas, { times_s: times, uv: curves }) {
  const pen = begin(canvas), top = Math.ceil(Math.max(...curves.flat().map(Math.abs), 1));
  const place = axes(pen, [0, 0.6], [-top, top], [[0, 0], [0.3, "0.3 s"], [0.6, 0.6]], [[-top, -top], [0, 0], [top, top]]);
  [["attended", ORANGE], ["others", BLUE]].forEach(([name, colour], i) => {
    line(pen, curves[i].map((value, k) => place(times[k], value)), colour, 1.5);
    text(pen, `— ${name}`, pen.width - 18 - 66 * i, 14, "right", colour);
  });
}
