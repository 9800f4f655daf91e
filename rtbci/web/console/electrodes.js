// The electrode check. A grade has a shape and a word, so that it does not depend on colour.
import { byId, fill, row, setText } from "./api.js";
import { GREEN, INK, ORANGE, YELLOW, begin, circle, head, text } from "./canvas.js";

const GRADES = { bad: ["✕", ORANGE], fair: ["△", YELLOW], good: ["✓", GREEN], usable: ["✓", GREEN] };

/**
 * Each electrode's grade. Blinded training gives only the states, so an electrode is then usable or bad, and never
 * good.
 */
function gradesOf({ electrodes, input }) {
  if (electrodes.length) return electrodes;
  return Object.entries(input.channel_states).map(([name, state]) => ({
    name,
    grade: state === "ok" ? "usable" : "bad",
    remedy: state === "ok" ? "" : state,
  }));
}

/** Fills the table of electrodes: those that the protocol needs first, and among them the worst first. */
export function showElectrodes(status) {
  const graded = gradesOf(status);
  const needed = status.job?.electrodes ?? [];
  const order = status.electrodes.length ? ["bad", "fair", "good"] : ["bad", "usable"];
  const counts = order.map((grade) => `${graded.filter((one) => one.grade === grade).length} ${grade}`);
  setText(
    "bad",
    status.input.is_silent
      ? "no signal, so this is old"
      : `${counts.toReversed().join(", ")}${status.input.battery ? `; battery ${Math.round(status.input.battery)} %` : ""}`,
  );
  setText("needs", needed.length ? "★ marks those that this protocol needs" : "");
  if (!byId("electrodes").checkVisibility()) return;
  const rank = ({ name, grade }) => order.indexOf(grade) + (needed.includes(name) ? 0 : order.length);
  const hasKohm = graded.some((one) => one.impedance_kohm);
  const figure = (value) => value?.toFixed(0) ?? "–";
  const rows = graded
    .toSorted((one, other) => rank(one) - rank(other))
    .map(({ name, grade, remedy, noise_uv: noise, hum_uv: hum, impedance_kohm: kohm }) => [
      grade,
      `${needed.includes(name) ? "★ " : ""}${name}`,
      `${GRADES[grade][0]} ${grade}`,
      figure(noise),
      figure(hum),
      ...(hasKohm ? [figure(kohm)] : []),
      remedy && `${remedy[0].toUpperCase()}${remedy.slice(1)}.`,
    ]);
  const titles = ["", "Name", "Grade", "Noise, µV", "Mains, µV", ...(hasKohm ? ["kΩ"] : []), "What to do"];
  fill(byId("electrodes"), [titles, ...rows], ([grade, ...cells]) =>
    Object.assign(row(grade ? "td" : "th", ...cells), { className: grade }),
  );
}

/** Draws the graded electrodes on a head. Returns a function that gives the tooltip at a pixel. */
export function drawCap(canvas, view, status) {
  const pen = begin(canvas);
  const { points, radius } = head(pen, view.head);
  const graded = gradesOf(status);
  const size = Math.min(Math.max(0.8 * radius, 7), 13);
  points.forEach(([x, y], i) => {
    const { name, grade } = graded[i];
    const isNeeded = status.job?.electrodes.includes(name);
    pen.fillStyle = GRADES[grade][1];
    const isDark = grade === "good" || grade === "usable";
    if (isDark) circle(pen, x, y, radius - 1, { fill: "#1c5648" });
    else if (grade === "fair") circle(pen, x, y, radius - 1, { fill: YELLOW });
    else pen.fillRect(x - 0.85 * radius, y - 0.85 * radius, 1.7 * radius, 1.7 * radius);
    if (isNeeded) circle(pen, x, y, radius, { stroke: INK, width: 2 });
    pen.font = `${size}px system-ui, sans-serif`;
    if (radius > 6) text(pen, name, x, y + 0.5, "center", isDark ? INK : "#10151c", 1.7 * radius);
  });
  pen.font = "11px system-ui, sans-serif";
  const discs = status.electrodes.length ? ["dark disc: good", "bright disc: fair"] : ["dark disc: usable"];
  [...discs, "square: bad", ...(status.job ? ["ring: needed"] : [])].forEach((words, i) =>
    text(pen, words, 0, 7 + 13 * i),
  );
  return (x, y) => {
    const found = graded[points.findIndex((point) => Math.hypot(point[0] - x, point[1] - y) <= radius + 2)];
    return found && `${found.name}: ${found.grade}`;
  };
}
