// The panels that show the EEG itself.
import {
  BLUE,
  GREEN,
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

const STATES = ["good", "flat", "railed", "noisy", "bridged", "not EEG"];
const SECONDS = 4;
const HIDDEN = "Hidden during blinded training. Pause to see it.";

/** A round number of µV between traces, from the 90th percentile of their size. */
function spacingFor(traces) {
  const sizes = traces
    .flat()
    .map(Math.abs)
    .sort((a, b) => a - b);
  return roundUp((2.2 + 8 / traces.length) * sizes[Math.floor(0.9 * sizes.length)] || 1);
}

/** Draws strips below the traces, which say when cleaning acted. */
function drawRepairs(pen, view, clean, xOf, bottom) {
  const kinds = [
    [view.eeg_eyes, GREEN, "upper strip: eyes removed", clean.eyes],
    [view.eeg_repaired, PINK, "lower: bursts repaired", clean.bursts],
  ];
  kinds.forEach(([flags, colour, name, share], row) => {
    pen.fillStyle = colour;
    flags.forEach((flag, i) => flag && pen.fillRect(xOf(i - 1), bottom - 9 + 5 * row, xOf(i) - xOf(i - 1) + 1, 4));
    text(
      pen,
      `${name}, ${Math.round(100 * share)} %`,
      row * pen.width,
      bottom + 25,
      row ? "right" : "left",
      colour,
      0.5 * pen.width,
    );
  });
}

/** Draws the EEG traces, with artifacts shaded. Returns the µV between two traces, if they are drawn. */
export function drawEeg(canvas, view, spacing, { clean, input, job }) {
  if (!view.eeg_flags) return drawNote(canvas, "Waiting for the first second.");
  const names = view.rows.map((row) => `${job?.electrodes.includes(view.names[row]) ? "★ " : ""}${view.names[row]}`);
  const pen = begin(canvas);
  const left = 14 + Math.min(widest(pen, names), 90);
  const right = pen.width;
  const bottom = pen.height - (clean ? 32 : 18);
  const xOf = (i) => right - (((view.eeg_flags.length - 1 - i) * view.eeg_step_s) / SECONDS) * (right - left);
  pen.fillStyle = "#4a3520";
  view.eeg_flags.forEach((flag, i) => flag && pen.fillRect(xOf(i - 1), 0, xOf(i) - xOf(i - 1) + 1, bottom));
  for (let second = 0; second < SECONDS; second++) {
    const x = left + (second / SECONDS) * (right - left);
    line(
      pen,
      [
        [x, 0],
        [x, bottom],
      ],
      GRID,
    );
    text(pen, `${second - SECONDS} s`, x, bottom + 10, "center");
  }
  if (view.is_hidden || input.is_silent) {
    pen.font = "14px system-ui, sans-serif";
    return text(
      pen,
      input.is_silent ? "No signal." : HIDDEN,
      (left + right) / 2,
      bottom / 2,
      "center",
      INK,
      right - left,
    );
  }
  const rowHeight = bottom / view.eeg.length;
  spacing ||= spacingFor(view.eeg);
  view.eeg.forEach((trace, row) => {
    const state = view.states[view.rows[row]];
    const middle = (row + 0.5) * rowHeight;
    const points = trace.map((value, i) => [xOf(i), middle - Math.min(Math.max(value / spacing, -2), 2) * rowHeight]);
    line(pen, points, state ? ORANGE : row % 2 ? BLUE : "#b5dcf4", 1, state ? [2, 2] : []);
    text(pen, names[row], left - 6, middle, "right", state ? ORANGE : INK, left - 6);
    if (state)
      text(pen, `${STATES[state]}: a stand-in is shown`, right - 4, middle - rowHeight / 2 + 7, "right", ORANGE);
  });
  if (clean) drawRepairs(pen, view, clean, xOf, bottom);
  return spacing;
}

/** Draws axes of dB over Hz, and returns the function from data to pixels. The top stays while the level is near. */
function decibelAxes(pen, highest, lastHz, range) {
  const { dataset } = pen.canvas;
  const wanted = 10 * Math.ceil(highest / 10 + 0.2);
  if (!(wanted <= +dataset.top && +dataset.top <= wanted + 10)) dataset.top = wanted;
  const top = +dataset.top;
  const hertz = [10, 20, 30, 40, 50, 60]
    .filter((f) => f <= lastHz)
    .map((f, i, all) => [f, i + 1 < all.length ? f : `${f} Hz`]);
  return axes(
    pen,
    [1, lastHz],
    [top - range, top],
    hertz,
    [0, 10, 20, 30, 40, 50].filter((down) => down <= range).map((down) => [top - down, top - down]),
  );
}

/** Draws each traced channel's spectrum, and their median. */
export function drawSpectra(canvas, { spectra_db: spectra, is_hidden: isHidden }) {
  if (!spectra) return drawNote(canvas, isHidden ? HIDDEN : "");
  const pen = begin(canvas);
  const middle = spectra[0].map((_, f) => spectra.map((row) => row[f]).sort((a, b) => a - b)[spectra.length >> 1]);
  const place = decibelAxes(
    pen,
    Math.min(Math.max(...spectra.map((row) => Math.max(...row))), Math.max(...middle) + 15),
    middle.length,
    50,
  );
  for (const row of spectra)
    line(
      pen,
      row.map((level, f) => place(f + 1, level)),
      "#56b4e950",
    );
  line(
    pen,
    middle.map((level, f) => place(f + 1, level)),
    INK,
    2,
  );
  text(pen, "thick: the median", pen.width - 24, 18, "right", MUTED);
}

/** Draws the trackers' spectra of the first four traced channels. */
export function drawTracked(canvas, { tracked_db: spectra, names, rows }) {
  if (!spectra) return drawNote(canvas, "The trackers are off, or hidden.");
  const pen = begin(canvas);
  pen.width -= 80; // room for the key
  const place = decibelAxes(pen, Math.max(...spectra.flat()), 1 + (spectra[0].length - 1) / 4, 40);
  const colours = [BLUE, ORANGE, YELLOW, PINK];
  const patterns = [[], [6, 3], [2, 2], [8, 2, 2, 2]];
  spectra.slice(0, colours.length).forEach((spectrum, i) => {
    const colour = colours[i];
    const dashes = patterns[i];
    const x = pen.width;
    const y = 16 + 13 * i;
    line(
      pen,
      spectrum.map((level, k) => place(1 + k / 4, level)),
      colour,
      1.5,
      dashes,
    );
    line(
      pen,
      [
        [x, y],
        [x + 22, y],
      ],
      colour,
      1.5,
      dashes,
    );
    text(pen, names[rows[i]], x + 26, y, "left", colour, 52);
  });
}
