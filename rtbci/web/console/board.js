// Choosing a BrainFlow board on the start page, and saying where its electrodes are.
import { all, ask, byId, fill, make, remember, setText } from "./api.js";

let known = null;
let chosenInput = 0;

/** The text fields, one for each of the board's channels. */
const inputs = () => all("#inputs input");

/** The electrode name in each field, or "-" for an empty one. */
const labels = () => inputs().map((input) => input.value.trim() || "-");

/** Stores the electrode names, and marks them on the head. */
function showLabels() {
  remember(`electrodes of ${byId("board").value}`, JSON.stringify(labels()));
  setText("named", labels().join(", "));
  for (const place of all("#places button"))
    place.ariaPressed = labels().some((label) => label.toLowerCase() === place.textContent.toLowerCase());
  inputs().forEach((input, i) => input.classList.toggle("chosen", i === chosenInput));
}

/** Shows the chosen board's port and channel fields, with the names last used for it. */
function showBoard() {
  const name = byId("board").value;
  const board = known.boards[name];
  const kept = JSON.parse(remember(`electrodes of ${name}`) ?? "[]");
  remember("board", name);
  chosenInput = 0;
  byId("port").hidden = !board.needs_port;
  const field = (value, i) =>
    make(
      "label",
      {},
      `${i + 1} `,
      make("input", {
        value,
        maxLength: 40,
        oninput: showLabels,
        onfocus: () => {
          chosenInput = i;
          showLabels();
        },
      }),
    );
  byId("inputs").replaceChildren(...(kept.length === board.labels.length ? kept : board.labels).map(field));
  showLabels();
}

/** Gives the electrode `name` to the chosen channel, takes it from any other, and moves on to the next. */
function place(name) {
  for (const input of inputs()) if (input.value === name) input.value = "-";
  inputs()[chosenInput].value = name;
  chosenInput = (chosenInput + 1) % inputs().length;
  showLabels();
}

/** Creates an electrode's button at its position on the head. */
function placeButton([name, [x, y]]) {
  const button = make("button", { type: "button", onclick: () => place(name) }, name);
  Object.assign(button.style, { left: `${50 + 47 * x}%`, top: `${50 - 47 * y}%` });
  return button;
}

/** Refreshes the lists of boards and ports. Call it repeatedly, as a dongle may be plugged in at any time. */
export async function offerBoards() {
  known = (await ask("GET", "/study/boards")).data ?? known;
  if (!known) return;
  setText("board-note", known.remedy ?? "");
  if (known.remedy) for (const id of ["board", "port", "naming"]) byId(id).hidden = true;
  const ports = Object.entries(known.ports);
  const chosen = byId("port").value || remember("port");
  fill(
    byId("port"),
    ports.length ? ports : [["", "No port is seen. Plug the dongle in."]],
    ([port, what]) => new Option(port ? `${port}: ${what}` : what, port, false, port === chosen),
  );
  fill(byId("places"), Object.entries(known.places), placeButton);
  const isNew = fill(
    byId("board"),
    Object.keys(known.boards),
    (name) => new Option(name, name, false, name === (remember("board") ?? "cyton")),
  );
  if (isNew && !known.remedy) showBoard();
}

/** The field `board` of PUT /appointment. */
export const boardRequest = () => ({
  name: byId("board").value,
  serial_port: byId("port").hidden ? null : byId("port").value,
  labels: labels(),
});

byId("board").onchange = showBoard;
byId("port").onchange = ({ target }) => remember("port", target.value);
