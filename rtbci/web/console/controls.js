// What the operator's buttons and fields do.
import { ask, byId, fill, make, setText } from "./api.js";

const ANSWER_MS = 10_000; // how long the answer to a button stays
const DOUBLE_CLICK_MS = 1000;
let status = null;
let answered = { at: 0, during: "" };
let skippedAt = -Infinity;
let askedAt = -Infinity;
let isThresholdTyped = false;

/** Shows the answer to a button. It goes when the headline changes, as its cause may have been mended. */
function tell(words) {
  answered = { at: performance.now(), during: status?.headline.text };
  setText("answer", words);
}

/**
 * Sends a request, shows `done` or the refusal, and resolves to whether it was taken. It then takes the focus out of a
 * field, so that the shortcut keys work again.
 */
async function act(done, ...request) {
  const { refusal } = await ask(...request);
  tell(refusal || done);
  if (!refusal && document.activeElement.matches("input")) byId("views").focus();
  return !refusal;
}

/** Shows a button for each stream that could stand in for the run's own. */
function showOffers(offers) {
  fill(byId("offers"), offers, ({ uid, name, source_id: source, host }) => {
    const words = `Accept ${name} on ${host}, ${source ? `source_id ${source}` : "with no source_id"}`;
    return make("button", { onclick: () => act("", "PUT", "/input", { uid }) }, words);
  });
  byId("offers").hidden = !offers.length;
}

/** Enables and labels the controls for the newest /status. */
export function showControls(answer) {
  showOffers(answer.input.offers);
  status = answer;
  const { protocol, headline } = status;
  const phase = protocol?.phase;
  if (headline.text !== answered.during || performance.now() - answered.at > ANSWER_MS) setText("answer", "");
  byId("allow").hidden = protocol?.flashing !== "unconfirmed";
  const canStart = ["ready", "paused"].includes(phase) && protocol.flashing !== "unconfirmed";
  byId("start").disabled = !canStart && !status.appointment?.waits_for_start;
  setText("start-word", phase === "paused" ? "Resume" : "Start");
  byId("pause").disabled = phase !== "running";
  byId("skip").disabled = !["running", "paused"].includes(phase);
  byId("adaptive").ariaPressed = Boolean(protocol?.is_adaptive);
  if (protocol && !isThresholdTyped && document.activeElement !== byId("threshold"))
    byId("threshold").value = status.appointment?.blinded ? "" : (Math.round(10 * protocol.threshold) / 10).toFixed(1);
}

/** Shows and labels the button that ends the run. */
export function showEnd(hasStartPage) {
  const isFinished = Boolean(status.appointment?.finished);
  byId("end").hidden = !hasStartPage;
  byId("end").classList.toggle("main", isFinished);
  setText("end", isFinished ? "See the summary" : status.input.name ? "End the run" : "Choose a job and a signal");
}

/** Calls `handle` when a form is submitted, without loading a page. */
const onSubmit = (id, handle) => {
  byId(id).onsubmit = (event) => {
    event.preventDefault();
    handle();
  };
};

byId("start").onclick = () => {
  const stop = status.protocol?.stop; // the one that the headline names, and no newer one
  if (stop) return act("", "POST", "/protocol/resume", { stop: stop.number });
  const bad = status.electrodes
    .filter(({ name, grade }) => grade === "bad" && status.job?.electrodes.includes(name))
    .map(({ name }) => name);
  if (
    status.protocol?.phase === "ready" &&
    bad.length &&
    !confirm(`This protocol needs electrodes that are bad: ${bad.join(", ")}. Start anyway?`)
  )
    return;
  act("", "POST", "/protocol/start");
};
byId("pause").onclick = () => act("", "POST", "/protocol/pause");
byId("skip").onclick = () => {
  if (performance.now() - skippedAt < DOUBLE_CLICK_MS) return;
  const { number, count, count_of_kind: inBlocks } = status.protocol;
  const isLast = inBlocks ? number === count : !count && !status.protocol.answers && status.protocol.kind !== "speller";
  if (isLast && !confirm("This is the last block, so skipping it ends the run and closes its recording. Skip it?"))
    return;
  skippedAt = performance.now();
  act("", "POST", "/protocol/skip");
};
byId("allow").onclick = () => act("", "POST", "/protocol/flashing/allow");
byId("end").onclick = async () => {
  const isUnderWay = ["running", "paused"].includes(status?.protocol?.phase);
  if (isUnderWay && !confirm("The protocol has not finished. End it, and keep what has been recorded?")) return;
  const losesCalibration = status?.decoder?.trials_learnt && !status.recording;
  if (
    losesCalibration &&
    !confirm("rtbci was started with --no-record, so what it has learnt of this person will be lost. End the run?")
  )
    return;
  const { refusal, code } = await ask("DELETE", "/appointment");
  tell(refusal);
  const isLost =
    code === 409 && confirm(`${refusal}\n\nCancel keeps it open. OK ends it now, and loses the recording's end.`);
  if (!refusal || (isLost && (await act("", "DELETE", "/appointment?lose=true")))) location.replace("/");
};
byId("threshold").oninput = () => {
  isThresholdTyped = true;
};
const setThreshold = (threshold) =>
  act("", "PUT", "/protocol/threshold", { threshold }).then(() => {
    isThresholdTyped = false;
  });
byId("adaptive").onclick = () => setThreshold("adaptive");
onSubmit("threshold-form", () => setThreshold(byId("threshold").valueAsNumber));
onSubmit("marker-form", async () => {
  const words = byId("marker").value;
  if (
    await act(`${status.recording ? "Stamped" : "Sent, and not recorded"}: ${words}`, "POST", "/markers", {
      text: words,
    })
  )
    byId("marker").value = "";
});
onSubmit("question-form", async () => {
  if (performance.now() - askedAt < DOUBLE_CLICK_MS) return;
  askedAt = performance.now();
  const [question, known] = [byId("question").value, byId("known").value];
  if (await act("", "POST", "/markers", { text: known ? `rtbci:check=${known} ${question}` : `rtbci:ask=${question}` }))
    byId("question-form").reset();
});
onSubmit("average-form", () =>
  act("", "PUT", "/average", {
    marker: byId("around").value,
    start_s: byId("from").valueAsNumber,
    stop_s: byId("to").valueAsNumber,
  }),
);
