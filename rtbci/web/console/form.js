// The protocol form. It checks nothing itself: the service's own messages stand beside the fields.
import { all, ask, byId, make, setText } from "./api.js";

/** Splits a text at commas and semicolons. */
const words = (text) =>
  text
    .split(/[,;]/)
    .map((word) => word.trim())
    .filter(Boolean);

/** Reads a number, with a decimal point or comma. Other text is sent as typed, and comes back as an error. */
const number = (text) =>
  text.trim() && Number.isFinite(+text.replace(",", ".")) ? +text.replace(",", ".") : text.trim();
const READERS = {
  number,
  list: words,
  pair: (text) => (words(text).length > 1 ? words(text).map(number) : text.trim()),
  names: (text) => (text.trim() === "all" ? "all" : words(text)),
};
// Each column is [key, its name for a screen reader, a type or the choices, the words after it].
const LISTS = {
  bands: {
    noun: "band",
    fresh: {},
    columns: [
      ["name", "name"],
      ["low", "low edge", "number", "to"],
      ["high", "high edge", "number", "Hz"],
    ],
  },
  keys: {
    noun: "key",
    fresh: {},
    columns: [
      ["name", "name"],
      ["hz", "flicker", "number", "Hz"],
    ],
  },
  inhibits: {
    noun: "inhibit",
    fresh: { above: 2 },
    columns: [
      ["feature", "feature", "list", "above"],
      ["above", "limit", "number", "SDs"],
      ["say", "words to show"],
    ],
  },
  rewards: {
    noun: "reward",
    fresh: { direction: "up", reward_rate: 0.5 },
    columns: [
      ["name", "name"],
      ["feature", "feature", "list"],
      ["direction", "direction", ["up", "down"]],
      ["reward_rate", "rate", "number"],
    ],
  },
  blocks: {
    noun: "block",
    fresh: { kind: "training", seconds: 180 },
    columns: [
      ["kind", "kind", ["peak", "baseline", "training", "transfer", "rest"]],
      ["seconds", "seconds", "number", "s"],
      ["instruction", "instruction"],
    ],
  },
};
const fields = all("[data-field]");
const settings = fields.filter(({ dataset }) => dataset.field.includes("."));
let protocols = [];

/** A setting's value as the text of a field. */
const asText = (value) => [value ?? ""].flat().join(", ");

/** A field's text as a value of its `type`. */
const read = (type, text) => READERS[type]?.(text) ?? text;

/** Creates one row of the list `id`, with its inputs and buttons. */
function makeItem(id, values) {
  const { noun, columns } = LISTS[id];
  const item = Object.assign(make("div", { className: "item" }), { values });
  for (const [key, name, type, after] of columns) {
    const input = Array.isArray(type)
      ? make("select", {}, ...type.map((one) => new Option(one)))
      : make("input", { placeholder: name });
    Object.assign(
      input,
      { name: key, ariaLabel: `The ${noun}'s ${name}`, value: asText(values[key]) },
      type === "number" && { inputMode: "decimal" },
    );
    if (type === "list") input.setAttribute("list", "features");
    item.append(input, after ? make("small", {}, after) : "");
  }
  const button = (sign, ariaLabel, onclick) =>
    make("button", { type: "button", ariaLabel, title: ariaLabel, onclick }, sign);
  if (id === "blocks")
    item.append(
      button("↑", "Move this block up", ({ target }) => {
        item.previousElementSibling?.before(item);
        target.focus();
      }),
    );
  item.append(
    button("×", `Remove this ${noun}`, () => {
      item.remove();
      byId(id).lastChild.focus();
      suggest();
    }),
  );
  return item;
}

/** Fills the list `id` with `rows`, and a button that adds one. */
function showList(id, rows) {
  const add = make("button", { type: "button" }, `Add ${id === "inhibits" ? "an" : "a"} ${LISTS[id].noun}`);
  add.onclick = () => {
    add.before(makeItem(id, LISTS[id].fresh));
    add.previousSibling.firstChild.focus();
  };
  byId(id).replaceChildren(...rows.map((values) => makeItem(id, values)), add);
}

/** The rows of the list `id`. A row keeps the keys that have no column. */
function readList(id) {
  return [...byId(id).querySelectorAll(".item")].map((item) => ({
    ...item.values,
    ...Object.fromEntries(
      LISTS[id].columns.map(([key, , type]) => [key, read(type, item.querySelector(`[name=${key}]`).value)]),
    ),
  }));
}

/** A field's value, as the service takes it. */
function readField(field) {
  if (field.id === "bands")
    return Object.fromEntries(readList("bands").map(({ name, low, high }) => [name.trim(), [low, high]]));
  if (field.id === "keys") return Object.fromEntries(readList("keys").map(({ name, hz }) => [name.trim(), hz]));
  if (field.id in LISTS) return readList(field.id);
  return field.type === "checkbox" ? field.checked : read(field.dataset.type, field.value);
}

/** Offers every band at every electrode as a feature to choose. */
function suggest() {
  const names =
    byId("channels").value.trim() === "all" ? ["Fz", "C3", "Cz", "C4", "Pz", "Oz"] : words(byId("channels").value);
  byId("features").replaceChildren(
    ...readList("bands").flatMap(({ name }) => names.map((channel) => new Option(`envelope/${name}:${channel}`))),
  );
}

/** Marks the cell that a message names, by its row and column, or else by a text in it that the message quotes. */
function markRow(list, message = "") {
  const [, number, column] = message.match(/row (\d+)(?:, (\w+))?/) ?? [];
  const items = all(".item", list);
  const inputs = all("input, select", list);
  const named = (input) =>
    input.value &&
    words(input.value).some((word) =>
      new RegExp(`[:'/ ]${word.replace(/\W/g, "\\$&")}['.,]`).test(message.split(/Did you|Set it to/)[0]),
    );
  const wrong = number
    ? items[Number(number) - 1]?.querySelector(`[name=${column ?? "name"}]`)
    : inputs.find((input) => input.matches("input") && named(input));
  for (const input of inputs) input.ariaInvalid = input === wrong ? "true" : null;
}

/** Shows the messages beside their fields, and focuses the first. The key "" is for the whole form. */
function showErrors(errors) {
  for (const old of all(".fields > .error")) old.remove();
  for (const field of fields) {
    const message = errors[field.dataset.field];
    field.ariaInvalid = message ? "true" : null;
    if (field.id in LISTS) markRow(field, message);
    field.setAttribute("aria-describedby", `${field.id}-error`);
    if (message)
      field.closest(".fields > *").after(make("p", { id: `${field.id}-error`, className: "error under" }, message));
  }
  const first = fields.find((field) => field.ariaInvalid);
  (first?.querySelector("[aria-invalid]") ?? first?.querySelector("input, button") ?? first)?.focus();
  setText("answer", errors[""] ?? (first ? "Not saved." : ""));
}

/** Fills the form from the chosen base protocol. */
async function load() {
  const base = protocols.find(({ name }) => name === byId("base").value);
  const { data, refusal } = await ask("GET", `/study/protocols/${encodeURIComponent(base.name)}`);
  showErrors(refusal ? { base: refusal } : {});
  if (refusal) return;
  for (const field of settings) {
    const value = data[field.dataset.field];
    field.closest("section").hidden = value === undefined;
    if (value === undefined) continue;
    if (field.id === "keys")
      showList(
        "keys",
        Object.entries(value).map(([name, hz]) => ({ name, hz })),
      );
    else if (field.id === "bands")
      showList(
        "bands",
        Object.entries(value).map(([name, [low, high]]) => ({ name, low, high })),
      );
    else if (field.id in LISTS) showList(field.id, value);
    else Object.assign(field, field.type === "checkbox" ? { checked: value } : { value: asText(value) });
  }
  const isFixed = base.is_used || !base.is_own;
  Object.assign(byId("name"), {
    value: isFixed ? "" : base.name,
    placeholder: base.is_used ? `a new name, as ${base.name} has recordings` : "a new name",
  });
  suggest();
}

byId("base").onchange = load;
byId("form").oninput = ({ target }) => target.closest("#bands, #channels") && suggest();
byId("form").onsubmit = async (event) => {
  event.preventDefault();
  const name = byId("name").value.trim();
  if (!/^[^./\\][^/\\]*$/.test(name)) return showErrors({ name: "Give it a name of letters, digits, - and _." }); // or it makes no address
  for (const id of ["keys", "bands"].filter((one) => byId(one).checkVisibility())) {
    const names = readList(id).map((item) => item.name.trim());
    const again = names.findIndex((one, i) => names.indexOf(one) < i);
    if (again >= 0)
      return showErrors({
        [byId(id).dataset.field]: `The name in row ${again + 1} is taken by another ${LISTS[id].noun}. Rename one.`,
      }); // a table would lose it
  }
  const form = {
    base: byId("base").value,
    fields: Object.fromEntries(
      settings.filter((field) => field.checkVisibility()).map((field) => [field.dataset.field, readField(field)]),
    ),
  };
  const { refusal, errors } = await ask("PUT", `/study/protocols/${encodeURIComponent(name)}`, form);
  if (refusal) showErrors(errors ?? { "": refusal });
  else location.assign(`/?${new URLSearchParams({ protocol: name })}`);
};

const { data: study, refusal } = await ask("GET", "/study");
setText("answer", refusal);
protocols = study?.protocols.filter(({ form }) => form) ?? [];
byId("base").append(
  ...protocols.map(
    ({ name }) => new Option(name, name, false, name === new URLSearchParams(location.search).get("base")),
  ),
);
if (study) load();
