// The operator's page. Text from the service is only ever set as textContent, or drawn.
import { all, ask, byId, fill, make, poll, send, setText, shortcuts, watch } from "./api.js";
import { decode, drawArrows, drawMatrix } from "./links.js";
import { drawEeg, drawNote, drawQuality, drawSpectra } from "./signals.js";
import { drawClasses, drawFeedback, drawLatency, drawResponses } from "./traces.js";

const PAGE = 16;
const under = {}; // by canvas id: from a pixel to its description
let first = 0, links = null, cursor = null, pointer = null;
let status = null, probabilities = null, hasStartPage = false;
const watchProbabilities = watch("probabilities", ({ labels, values, valid }) => {
  probabilities = { shares: Object.fromEntries(labels.map((name, i) => [name, values.at(-1)[i]])), isValid: valid.at(-1), at: performance.now() };
});

function showAppointment(appointment) {
  if (!appointment) return hasStartPage && location.replace("/");
  const { participant, visit, run, protocol, model, blinded, control, finished } = appointment;
  const who = participant && `${participant}, visit ${visit}${run > 1 ? `, run ${run}` : ""}`;
  setText("who", [who, protocol, model && `decoder ${model}`].filter(Boolean).join(" · "));
  setText("blinding", blinded ? "blinded" : control ? `${control}, not blinded` : "not blinded");
  byId("blinding").classList.toggle("on", blinded);
  byId("end").hidden = !hasStartPage;
  byId("end").classList.toggle("main", finished);
  setText("end", finished ? "Summary, and the next person" : "End the run");
}

function showStatus(answer) {
  const { state, problems, notices, appointment, input, quality, connectivity, protocol, recording, rhythms, brain_delay_ms: delay } = (status = answer);
  byId("state").className = state;
  setText("state", state.replace("_", " "));
  showAppointment(appointment);
  fill(byId("problems"), problems, (problem) => make("li", { className: notices.includes(problem) ? "notice" : "" }, problem));
  const saving = recording && (recording.closed ? `saved, ${recording.written_mb} MB` : `● recording, ${recording.written_mb} MB (${recording.mb_per_hour} MB/h)`);
  const facts = [
    input.name && `${input.name}: ${input.n_channels} channels at ${Math.round(input.sfreq)} Hz`,
    input.name && `${input.gaps} gaps`,
    input.name && `${connectivity.skipped_hops} hops skipped`,
    connectivity.order && `order ${connectivity.order}${connectivity.frozen.length ? ", frozen" : ""}`,
    protocol?.refresh_hz && `screen ${protocol.refresh_hz} Hz, ${protocol.dropped_frames} frames dropped`,
    input.name && (saving || "not recording"),
  ];
  setText("summary", facts.filter(Boolean).join("  ·  "));
  setText("invalid", quality.valid ? "" : "not valid now");
  setText("bad", input.name ? `${input.bad_channels.length} of ${input.n_channels} bad${input.n_channels > 16 ? "; bright ones are traced" : ""}` : "");
  showProtocol(protocol);
  showDelay(delay, rhythms);
}

function showDelay(delay, rhythms) {
  const parts = ["filters", "estimate", "smoothing", "transport"].map((part) => `${part} ${Math.round(delay?.[part])}`);
  const facts = [
    delay && `Delay from the brain: ${Math.round(delay.total)} ms (${parts.join(", ")})${delay.hold ? `; a reward waits ${Math.round(delay.hold)} ms more` : ""}`,
    rhythms && (rhythms.fitted ? (rhythms.peak_hz ? `alpha peak ${rhythms.peak_hz.toFixed(1)} Hz` : "no clear alpha peak") : "filters not fitted yet"),
    rhythms?.triggers && `${rhythms.triggers} triggers`,
  ].filter(Boolean);
  setText("delay", facts.join("  ·  "));
}

function showProtocol(protocol) {
  const isFeedback = Boolean(protocol?.count_of_kind);
  byId("consent").hidden = protocol?.flashing !== "unconfirmed";
  byId("question-form").hidden = !protocol?.answers;
  fill(byId("known"), ["", ...(protocol?.answers ?? [])], (name) => new Option(name ? `known to be ${name}` : "answer not known", name));
  byId("protocol").hidden = !protocol;
  for (const id of ["threshold-form", "feedback-panel"]) byId(id).hidden = !isFeedback;
  if (!protocol) return;
  const { phase, kind, task, note, reward_rate: rate } = protocol, left = Math.ceil(protocol.seconds_left);
  byId("start").disabled = !["ready", "paused"].includes(phase) || protocol.flashing === "unconfirmed";
  setText("start-word", phase === "paused" ? "Resume" : "Start");
  byId("pause").disabled = phase !== "running";
  byId("skip").disabled = !["running", "paused"].includes(phase);
  const clock = isFeedback ? `, ${Math.floor(left / 60)}:${String(left % 60).padStart(2, "0")} left` : "";
  const place = isFeedback ? `${kind} ${protocol.number_of_kind} of ${protocol.count_of_kind}` : `${task ? protocol.display : kind}${protocol.count ? `: trial ${protocol.number} of ${protocol.count}` : ""}`;
  const course = phase === "finished" ? "Finished" : `${place}${clock}${phase === "running" ? "" : `: ${phase}`}`;
  setText("block", [course, task && scoreOf(task), note].filter(Boolean).join(" · "));
  byId("adaptive").ariaPressed = protocol.is_adaptive;
  byId("threshold").placeholder = Math.round(10 * protocol.threshold) / 10;
  const reason = !protocol.valid ? ", signal not valid" : protocol.inhibited ? ", inhibited" : "";
  setText("rewards", `score ${protocol.score}${rate === null ? "" : `, ${Math.round(100 * rate)} % rewarded`}${reason}`);
}

function scoreOf({ hits, misses, timeouts, seconds_to_hit: seconds, bits_per_minute: bits }) {
  return `${hits} hit, ${misses} missed, ${timeouts} out of time${hits ? `, ${seconds.toFixed(1)} s to a hit` : ""}, ${bits.toFixed(1)} bits a minute`;
}

function showDecoder({ has_decoder: hasDecoder, commands, responses }) {
  byId("responses-panel").hidden = byId("keep").hidden = !responses;
  if (responses) drawResponses(byId("responses"), responses);
  setText("responses-at", responses ? `µV at ${responses.electrode}` : "");
  const evidence = status?.protocol?.evidence;
  byId("classes-panel").hidden = byId("commands-panel").hidden = !hasDecoder && !evidence;
  watchProbabilities(hasDecoder);
  setText("classes-title", evidence ? "Evidence" : "Class probabilities");
  if (evidence) drawClasses(byId("classes"), evidence, status.protocol.valid);
  else if (probabilities) drawClasses(byId("classes"), probabilities.shares, probabilities.isValid && performance.now() - probabilities.at < 1000);
  setText("holding", status?.decoder?.withheld ? `None now: ${status.decoder.withheld}` : "");
  const lines = commands.toReversed().map(([ago, name, isSent]) => [`${name}, ${Math.round(ago)} s ago${isSent ? "" : ": withheld, as it came past the deadline"}`, isSent]);
  fill(byId("commands"), lines, ([words, isSent]) => make("li", { className: isSent ? "" : "withheld" }, words));
}

function showView(view) {
  first = view.first;
  byId("previous").disabled = first === 0;
  byId("next").disabled = first + PAGE >= view.names.length;
  for (const panel of all(".links")) panel.hidden = !view.links;
  showDecoder(view);
  if (view.is_hidden) {
    drawEeg(byId("eeg"), view);
    setText("eeg-range", "artifacts shaded");
    drawNote(byId("spectra"), "Hidden during blinded training.");
  } else if (view.eeg) {
    const spacing = drawEeg(byId("eeg"), view, Number(byId("gain").value), status?.clean);
    setText("eeg-range", `${first + 1}–${first + view.eeg.length} of ${view.names.length}, ${+spacing.toPrecision(2)} µV a row, artifacts shaded`);
    drawSpectra(byId("spectra"), view.spectra_db);
  }
  under.quality = drawQuality(byId("quality"), view);
  links = view.links && decode(view.links);
  if (links) {
    for (const id of ["band", "measure"]) fill(byId(id), links[`${id}s`], (name) => new Option(name, name, false, name === links[id]));
    under.matrix = drawMatrix(byId("matrix"), links, cursor);
    under.arrows = drawArrows(byId("arrows"), links, view.head);
  }
  if (status?.appointment?.blinded) drawNote(byId("feedback"), "The feedback is not drawn while blinded.");
  else drawFeedback(byId("feedback"), view.feedback);
  drawLatency(byId("latency"), view.latency_ms, view.deadline_ms);
  showTip();
}

function showTip() {
  const box = byId("matrix").getBoundingClientRect(), byKeys = cursor && links;
  const words = byKeys ? links.describe(...cursor) : pointer && under[pointer.id]?.(pointer.offsetX, pointer.offsetY);
  byId("tip").hidden = !words;
  if (!words) return;
  setText("tip", words);
  const [x, y] = byKeys ? [box.left, box.top - 36] : [pointer.clientX, pointer.clientY];
  Object.assign(byId("tip").style, { left: `${Math.min(x + 12, innerWidth - byId("tip").offsetWidth - 4)}px`, top: `${y + 12}px` });
}

function showLink(isUp) {
  byId("lost").hidden = isUp;
  document.body.classList.toggle("stale", !isUp);
  if (isUp) return;
  byId("state").className = "degraded";
  setText("state", "no service");
}

async function act(done, ...request) {
  const refusal = await send(...request);
  setText("answer", refusal || done);
  return !refusal;
}

for (const action of ["start", "pause", "skip"]) byId(action).onclick = () => act("", "POST", `/protocol/${action}`);
byId("keep").onclick = async () => {
  const { data, refusal } = await ask("POST", "/study/models");
  setText("answer", refusal || `Saved ${data}. Choose it as the decoder next time.`);
};
byId("question-form").onsubmit = async (event) => {
  event.preventDefault();
  const [question, known] = [byId("question").value, byId("known").value];
  if (await act("", "POST", "/markers", { text: known ? `rtbci:check=${known} ${question}` : `rtbci:ask=${question}` })) byId("question-form").reset();
};
byId("allow").onclick = () => act("", "POST", "/protocol/flashing/allow");
byId("end").onclick = async () => {
  const isUnderWay = ["running", "paused"].includes(status?.protocol?.phase);
  if (isUnderWay && !confirm("The protocol has not finished. End it, and keep what has been recorded?")) return;
  if (await act("", "DELETE", "/appointment")) location.replace("/");
};
byId("adaptive").onclick = () => act("", "PUT", "/protocol/threshold", { threshold: "adaptive" });
byId("threshold-form").onsubmit = (event) => {
  event.preventDefault();
  act("", "PUT", "/protocol/threshold", { threshold: byId("threshold").valueAsNumber });
};
byId("marker-form").onsubmit = async (event) => {
  event.preventDefault();
  const words = byId("marker").value;
  if (await act(`Stamped: ${words}`, "POST", "/markers", { text: words })) byId("marker").value = "";
};
byId("previous").onclick = () => { first = Math.max(0, first - PAGE); };
byId("next").onclick = () => { first += PAGE; };
byId("matrix").onblur = () => { cursor = null; };
byId("matrix").onkeydown = (event) => {
  const step = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] }[event.key];
  if (!step || !links) return;
  event.preventDefault();
  cursor = (cursor ?? [0, 0]).map((at, axis) => (at + step[axis] + links.size) % links.size);
  showTip();
};
addEventListener("pointermove", ({ target, offsetX, offsetY, clientX, clientY }) => {
  pointer = { id: /** @type {Element} */ (target).id, offsetX, offsetY, clientX, clientY };
  cursor = null;
  showTip();
});
shortcuts({ s: "start", p: "pause", n: "skip", ",": "previous", ".": "next" });

const chosen = () => new URLSearchParams({ first: String(first), band: byId("band").value, measure: byId("measure").value });
(async function findStartPage() {
  const { data, isAnswered } = await ask("GET", "/study/amplifiers"); // `rtbci demo` and `rtbci calibrate` have none
  hasStartPage = Boolean(data);
  if (!isAnswered) setTimeout(findStartPage, 500);
})();
poll(() => "/status", 500, showStatus, showLink);
poll(() => `/view/operator?${chosen()}`, 200, (view) => {
  // An answer that was on its way while the page was turned must not turn it back.
  if (view.first === first || first >= view.names.length) showView(view);
});
