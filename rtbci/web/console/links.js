// The view of connectivity: a matrix in which every row and column is named, and arrows on a head.
import { byId, fill, remember } from "./api.js";
import { INK, MUTED, ORANGE, begin, circle, drawNote, head, labels, line, shade, text, widest } from "./canvas.js";
import { HeldLinks } from "./held.js";

const MIN_CELL_PX = 12;
const held = new HeldLinks();
let links = null;
let cursor = null; // the [sink, source] chosen with the arrow keys
let corner = [0, 0]; // the [sink, source] at the top left of the part shown
let fitting = 1; // how many nodes are shown

/** A region's name, shortened for an axis. */
const shortName = (name) =>
  name
    .replace(/-left$/, " L")
    .replace(/-right$/, " R")
    .replace(/-midline$/, " mid")
    .replace(/^inferior-/, "inf. ");

/** The chosen band, measure and span, as parameters of /view/operator. */
export const linksQuery = () => ({
  band: remember("band") ?? "",
  measure: remember("measure") ?? "",
  span_s: remember("span") ?? "10",
});

/** One cell of the matrix, in words. */
function describe(sink, source) {
  const value = sink === source ? "–" : held.means[sink * links.nodes.length + source].toFixed(3);
  return `${links.measure}, ${links.nodes[source]} to ${links.nodes[sink]}: ${value}`;
}

/**
 * Draws the matrix, and returns its tooltip function. With more nodes than can be named, it shows a part, which the
 * arrow keys and the wheel move.
 */
function drawMatrix(canvas) {
  const pen = Object.assign(begin(canvas), { font: "11px system-ui, sans-serif" });
  const size = links.nodes.length;
  const names = links.nodes.map(shortName);
  const margin = 6 + Math.min(widest(pen, names), 100);
  const room = Math.max(Math.min(pen.width - margin - 60, pen.height - margin - 18), MIN_CELL_PX);
  fitting = Math.min(size, Math.floor(room / MIN_CELL_PX));
  corner = corner.map((at, axis) =>
    Math.min(Math.max(at, cursor ? cursor[axis] - fitting + 1 : 0, 0), cursor?.[axis] ?? size, size - fitting),
  );
  const cell = room / fitting;
  const left = margin + (pen.width - margin - 60 - room) / 2;
  for (let i = 0; i < fitting; i++) {
    for (let k = 0; k < fitting; k++) {
      const [sink, source] = [corner[0] + i, corner[1] + k];
      if (sink !== source)
        Object.assign(pen, {
          fillStyle: `rgb(${shade(Math.max(held.means[sink * size + source], 0) / held.top)})`,
        }).fillRect(left + k * cell, i * cell, cell + 0.5, cell + 0.5);
    }
    text(pen, names[corner[0] + i], left - 4, (i + 0.5) * cell, "right", INK, margin - 6);
    pen.save();
    pen.translate(left + (i + 0.5) * cell, room + 4);
    pen.rotate(-Math.PI / 2);
    text(pen, names[corner[1] + i], 0, 0, "right", INK, margin - 6);
    pen.restore();
  }
  for (let y = 0; y < room; y++)
    Object.assign(pen, { fillStyle: `rgb(${shade(1 - y / room)})` }).fillRect(left + room + 8, y, 9, 1.5);
  for (const share of [0, 0.5, 1])
    text(pen, +(share * held.top).toPrecision(2), left + room + 21, 6 + (1 - share) * (room - 12));
  const part = fitting < size ? ` ${fitting} of ${size} nodes: scroll, or use the arrow keys.` : "";
  text(
    pen,
    cursor ? describe(...cursor) : `Strength from a column to a row, mean of ${held.frames.length} valid hops.${part}`,
    pen.width / 2,
    pen.height - 7,
    "center",
    cursor ? INK : MUTED,
    pen.width,
  );
  if (cursor)
    Object.assign(pen, { strokeStyle: INK, lineWidth: 2 }).strokeRect(
      left + (cursor[1] - corner[1]) * cell,
      (cursor[0] - corner[0]) * cell,
      cell,
      cell,
    );
  return (x, y) =>
    x >= left &&
    x < left + room &&
    y >= 0 &&
    y < room &&
    describe(corner[0] + Math.floor(y / cell), corner[1] + Math.floor((x - left) / cell));
}

/**
 * Draws the links that passed the service's test over the shown span, whichever measure the matrix holds. Returns the
 * tooltip function.
 */
function drawArrows(canvas, cap) {
  const pen = Object.assign(begin(canvas), { font: "11px system-ui, sans-serif" });
  const { nodes, regions } = links;
  text(pen, links.verdict, 0, pen.height - 6);
  canvas.ariaLabel = [
    links.verdict,
    ...links.arrows.map(([source, sink]) => `${nodes[source]} leads ${nodes[sink]}`),
  ].join(". ");
  pen.height -= 14;
  const { points: dots } = head(pen, regions ? { places: regions.places, has_head: true } : cap);
  const points = regions ? dots : links.electrodes.map((electrode) => dots[electrode]);
  dots.forEach(([x, y], i) =>
    circle(pen, x, y, regions ? 4 : 2, regions?.absent[i] ? { stroke: ORANGE, width: 1.5 } : { fill: "#4a5a6e" }),
  );
  const arrows = links.arrows.toReversed().map(([source, sink, trgc, p]) => {
    const share = trgc / links.arrows[0][2];
    const colour = `rgb(${shade(0.4 + 0.6 * share)})`;
    const [x0, y0] = points[source];
    const [x1, y1] = points[sink];
    // Bent to one side, so that arrows along one line do not cover each other.
    const bend = [(x0 + x1) / 2 + (y1 - y0) * 0.15, (y0 + y1) / 2 - (x1 - x0) * 0.15];
    const at = (t) => [0, 1].map((k) => (1 - t) ** 2 * [x0, y0][k] + 2 * t * (1 - t) * bend[k] + t ** 2 * [x1, y1][k]);
    const path = Array.from({ length: 21 }, (_, step) => at(step / 20));
    const angle = Math.atan2(y1 - bend[1], x1 - bend[0]);
    line(pen, path, colour, 1 + 2.5 * share);
    line(
      pen,
      [-0.45, 0, 0.45].map((turn) =>
        turn ? [x1 - 9 * Math.cos(angle + turn), y1 - 9 * Math.sin(angle + turn)] : [x1, y1],
      ),
      colour,
      1 + 2.5 * share,
    );
    return { path, sink, source, words: `${nodes[source]} → ${nodes[sink]}: trgc ${trgc}, p = ${p.toPrecision(1)}` };
  });
  const named = regions
    ? [...nodes.keys()]
    : [...new Set(arrows.flatMap(({ sink, source }) => [source, sink]))].sort((a, b) => a - b);
  labels(
    pen,
    named.map((node) => [shortName(nodes[node]), ...points[node]]),
  );
  return (x, y) => {
    const near = arrows.findLast(({ path }) => path.some(([a, b]) => Math.hypot(a - x, b - y) < 7));
    return near?.words;
  };
}

/** Draws the matrix and the arrows. Returns, by canvas, a function that gives the tooltip at a pixel. */
export function showLinks(view, { appointment }) {
  const span = byId("span").value;
  const isHeld = span === "hold" && links?.band === view.links?.band && links?.measure === view.links?.measure;
  if (!view.links) {
    for (const id of ["matrix", "arrows"])
      drawNote(byId(id), appointment?.blinded ? "Hidden while blinded." : "No links are published now.");
    return {};
  }
  if (!isHeld) {
    links = view.links;
    held.add(links, Number(span) || 0);
  }
  for (const id of ["band", "measure"])
    fill(byId(id), links[`${id}s`], (name) => new Option(name, name, false, name === links[id]));
  byId("matrix").dataset.top = held.top;
  return { matrix: drawMatrix(byId("matrix")), arrows: drawArrows(byId("arrows"), view.head) };
}

byId("span").value = remember("span") ?? "10";
for (const id of ["band", "measure", "span"])
  byId(id).onchange = ({ target: { value } }) => value !== "hold" && remember(id, value);
byId("fit").onclick = () => links && held.fit();
byId("matrix").onblur = () => {
  cursor = null;
};
byId("matrix").onwheel = (event) => {
  event.preventDefault();
  const steps = event.shiftKey ? [0, event.deltaY || event.deltaX] : [event.deltaY, event.deltaX];
  cursor = null;
  corner = corner.map((at, axis) => at + 4 * Math.sign(steps[axis]));
};
byId("matrix").onkeydown = (event) => {
  const step = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] }[event.key];
  const size = links?.nodes.length;
  if (!step || !links) return;
  event.preventDefault();
  cursor = (cursor ?? corner).map((at, axis) => (at + step[axis] * (event.shiftKey ? fitting : 1) + size) % size);
  byId("matrix").ariaLabel = describe(...cursor);
};
