// What the pages share: talking to the service, text and keys.

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/**
 * GETs `url()` every `everyMs` and passes the data to `onData`. It asks again only once the last answer is drawn, so a
 * slow tab gets fewer frames and nothing queues up.
 */
export async function poll(url, everyMs, onData, onLink = (_isUp, _refusal) => {}) {
  for (;;) {
    const due = sleep(everyMs);
    const { data, refusal, isAnswered } = await ask("GET", url(), undefined, AbortSignal.timeout(3000));
    onLink(isAnswered, isAnswered ? refusal : "");
    if (data === undefined) await sleep(500);
    else
      try {
        onData(data);
      } catch (error) {
        reportError(error);
      }
    await due;
  }
}

/** Passes each message of a WebSocket to `onData`, and reconnects whenever it closes. Returns `stop` and `send`. */
export function listen(path, onData, onLink = (_isUp) => {}) {
  let socket;
  let timer;
  (function connect() {
    socket = new WebSocket(`${location.protocol.replace("http", "ws")}//${location.host}${path}`);
    socket.onmessage = ({ data }) => {
      onLink(true);
      onData(JSON.parse(data));
    };
    socket.onclose = () => {
      onLink(false);
      timer = setTimeout(connect, 500);
    };
  })();
  return {
    stop() {
      clearTimeout(timer);
      Object.assign(socket, { onclose: null }).close();
    },
    send: (message) => socket.readyState === WebSocket.OPEN && socket.send(JSON.stringify(message)),
  };
}

/** Sends a request. Resolves to the answer's `data`, or to the `refusal` in words. */
export async function ask(method, url, body, signal) {
  try {
    const response = await fetch(url, {
      method,
      signal,
      headers: { "Content-Type": "application/json" },
      body: body instanceof Blob ? body : JSON.stringify(body),
    });
    const data = response.status === 204 ? null : await response.json();
    if (response.ok) return { data, refusal: "", isAnswered: true };
    const { detail, errors } = data;
    return {
      refusal:
        typeof detail === "string"
          ? detail
          : `The ${detail[0].loc.at(-1)} is not right. ${detail[0].msg.replace("Input", "It").replace("String", "It")}.`,
      errors,
      code: response.status,
      isAnswered: true,
    };
  } catch {
    return { refusal: "The service does not answer.", isAnswered: false };
  }
}

/** Sends a request. Resolves to "" if the service took it, and to the reason otherwise. */
export const send = async (...request) => (await ask(...request)).refusal;

/** Creates an element. Children that are strings stay text. */
export function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

/** Creates a table row whose cells are of `tag`, "td" or "th". */
export const row = (tag, ...cells) => make("tr", {}, ...cells.map((cell) => make(tag, {}, ...[cell].flat())));

/** Rebuilds a list, but only if its items have changed, so that it keeps the focus. Returns whether they have. */
export function fill(list, items, makeOne) {
  if (list.dataset.items === JSON.stringify(items)) return false;
  list.dataset.items = JSON.stringify(items);
  list.replaceChildren(...items.map(makeOne));
  return true;
}

/** @returns {any} The pages know what kind of element each id has. */
export const byId = (id) => document.getElementById(id);

/** @returns {any[]} */
export const all = (selector, within = document) => [...within.querySelectorAll(selector)];

/** Sets an element's text, if it differs. */
export function setText(id, words) {
  if (byId(id).textContent !== words) byId(id).textContent = words; // or a screen reader would repeat it
}

/** Reads a choice from localStorage. With a `value`, stores that first. */
export function remember(key, value) {
  if (value !== undefined) localStorage.setItem(key, value);
  return localStorage.getItem(key);
}

/** Binds single keys to buttons, given as {key: id}. A key that would type into the focused field is left alone. */
export function shortcuts(buttons) {
  addEventListener("keydown", (/** @type {any} */ event) => {
    const key = event.key.toLowerCase();
    const isTyped =
      event.target.matches(/^[a-z]$/.test(key) ? "input:not([type=number])" : "input") && key.length === 1;
    const button = byId(buttons[key]);
    if (event.ctrlKey || event.metaKey || event.altKey || event.repeat || isTyped || !button?.checkVisibility()) return;
    event.preventDefault();
    button.click();
  });
}
