// Choosing a BrainFlow board on the start page, and saying where its electrodes are.
import { all, ask, byId, fill, make, remember, setText } from "./api.js";

let known = null, chosenInput = 0;
const inputs = () => all("#inputs input"), labels = () => inputs().map((input) => input.value.trim() || "-");

function showLabels() {
  remember(`electrodes of ${byId("board").value}`, JSON.stringify(labels()));
  setText("named", labels().join(", "));
  for (const place of all("#places button")) place.ariaPressed = labels().some((label) => label.toLowerCase() === place.textContent.toLowerCase());
  inputs().forEach((input, i) => input.classList.toggle("chosen", i === chosenInput));
}

function showBoard() {
  const name = byId("board").value, board = known.boards[name], kept = JSON.parse(remember(`electrodes of ${name}`) ?? "[]");
  remember("board", name);
  chosenInput = 0;
  byId("port").hidden = !board.needs_port;
  const field = (value, i) => make("label", {}, `${i + 1} `, make("input", { value, maxLength: 40, oninput: showLabels, onfocus: () => { chosenInput = i; showLabels(); } }));
  byId("inputs").replaceChildren(...(kept.length === board.labels.length ? kept : board.labels).map(field));
  showLabels();
}

/** A place that another input had is taken from it. */
function place(name) {
  for (const input of inputs()) if (input.value === name) input.value = "-";
  inputs()[chosenInput].value = name;
  chosenInput = (chosenInput + 1) % inputs().length;
  showLabels();
}

function placeButton([name, [x, y]]) {
  const button = make("button", { type: "button", onclick: () => place(name) }, name);
  Object.assign(button.style, { left: `${50 + 47 * x}%`, top: `${50 - 47 * y}%` });
  return button;
}

/** Call it again and again while boards are shown, as a dongle may be plugged in. */
export async function offerBoards() {
  known = (await ask("GET", "/study/boards")).data ?? known;
  if (!known) return;
  setText("board-note", known.remedy ?? "");
  if (known.remedy) for (const id of ["board", "port", "naming"]) byId(id).hidden = true;
  const ports = Object.entries(known.ports), chosen = byId("port").value || remember("port");
  fill(byId("port"), ports.length ? ports : [["", "No port is seen. Plug the dongle in."]], ([port, what]) => new Option(port ? `${port}: ${what}` : what, port, false, port === chosen));
  fill(byId("places"), Object.entries(known.places), placeButton);
  const isNew = fill(byId("board"), Object.keys(known.boards), (name) => new Option(name, name, false, name === (remember("board") ?? "cyton")));
  if (isNew && !known.remedy) showBoard();
}

export const boardRequest = () => ({ name: byId("board").value, serial_port: byId("port").hidden ? null : byId("port").value, labels: labels() });

byId("board").onchange = showBoard;
byId("port").onchange = ({ target }) => remember("port", target.value);
