// The operator's page: is this run going well, and if not, what do I do?
// Text from the service is only ever set as textContent, or drawn.
import { all, ask, byId, fill, make, poll, remember, setText, shortcuts } from "./api.js";
import { showControls, showEnd } from "./controls.js";
import { drawCap, showElectrodes } from "./electrodes.js";
import { drawJob, showJob } from "./job.js";
import { linksQuery, showLinks } from "./links.js";
import { drawEeg, drawSpectra, drawTracked } from "./signals.js";
import { drawAverage, drawLatency } from "./traces.js";

const SIGNS = { good: "✓", wait: "…", warning: "!", stop: "✕" };
const LOST = {
  level: "stop",
  text: "The service does not answer.",
  advice: "What you see is old. Look at its terminal. This page keeps trying.",
};
let status = null;
let first = 0; // the index of the first traced channel
let shown = ""; // the open tab
let wasReady = null;
let hasStartPage = false;
let pointer = null;

/** The storage key of the open tab. Each protocol has its own, so a speller does not open on the last run's links. */
const viewKey = () => `view of ${status?.appointment?.protocol}`;

/** Opens the tab `view`. */
function choose(view) {
  shown = view;
  byId("views").dataset.view = view;
  first = 0;
  for (const tab of all("#tabs button")) tab.ariaPressed = tab.dataset.view === view;
  for (const panel of all("[data-in]")) panel.hidden = !panel.dataset.in.split(" ").includes(view);
  byId("help").href = `/manual/guides/console.md#${view}`;
}

/** Opens the tab Electrodes until Start, and then the tab that suits the run. */
function followCourse({ input, protocol, job, connectivity }) {
  const isReady = protocol?.phase === "ready";
  if (!input.name || isReady === wasReady) return;
  wasReady = isReady;
  byId("tab-run").disabled = !job;
  choose(isReady ? "electrodes" : (remember(viewKey()) ?? (job ? "run" : connectivity.backend ? "links" : "signals")));
}

/** Shows the headline, and its sign in the page's title. */
function showHeadline({ level, text, advice }) {
  byId("verdict").className = level;
  setText("sign", SIGNS[level]);
  setText("headline", text);
  setText("advice", advice);
  document.title = `${SIGNS[level]} rtbci`;
}

/** Shows the participant, protocol and blinding. With no run open, it goes to the start page if there is one. */
function showWho(appointment) {
  if (!appointment) return hasStartPage && location.replace("/");
  const { participant, visit, run, protocol, model, blinded, control, practice } = appointment;
  const who =
    participant && `${participant}, ${practice ? "practice" : "visit"} ${visit}${run > 1 ? `, run ${run}` : ""}`;
  setText("who", [who, protocol, model && `decoder ${model}`].filter(Boolean).join(" · "));
  setText("blinding", blinded ? "blinded" : control ? `${control}, not blinded` : "not blinded");
  byId("blinding").classList.toggle("on", blinded);
}

/** Shows the problems, and the figures of the input, the recording and the delay. */
function showFacts({
  problems,
  notices,
  input,
  connectivity,
  protocol,
  recording,
  rhythms,
  brain_delay_ms: delay,
  delay_ms: shares,
}) {
  fill(byId("problems"), problems, (problem) =>
    make("li", { className: notices.includes(problem) ? "notice" : "" }, problem),
  );
  const saving =
    recording &&
    (recording.closed
      ? `saved, ${recording.written_mb} MB`
      : `● recording, ${recording.written_mb} MB (${recording.mb_per_hour} MB/h)`);
  const facts = [
    `${input.name}: ${input.n_channels} channels at ${Math.round(input.sfreq)} Hz`,
    saving || "not recording",
    input.marker_streams.length && `markers from ${input.marker_streams.join(", ")}`,
    input.other_marker_streams.length && `not recorded: the markers of ${input.other_marker_streams.join(", ")}`,
    input.battery !== null && `battery ${Math.round(input.battery)} %`,
    `${input.gaps} gaps, ${connectivity.skipped_hops} hops skipped`,
    connectivity.order && `model order ${connectivity.order}${connectivity.frozen.length ? ", frozen" : ""}`,
    protocol?.refresh_hz && `screen ${protocol.refresh_hz} Hz, ${protocol.dropped_frames} frames dropped`,
    rhythms &&
      (rhythms.fitted
        ? rhythms.peak_hz
          ? `alpha peak ${rhythms.peak_hz.toFixed(1)} Hz`
          : "no clear alpha peak"
        : "filters not fitted yet"),
    rhythms?.triggers && `${rhythms.triggers} triggers`,
  ];
  fill(byId("summary"), input.name ? facts.filter(Boolean) : [], (fact) => make("li", {}, fact));
  const parts = ["filters", "estimate", "smoothing", "transport"].map((part) => `${part} ${Math.round(delay?.[part])}`);
  setText(
    "delay",
    delay
      ? `Delay from the brain: ${Math.round(delay.total)} ms (${parts.join(", ")})${delay.hold ? `. A reward waits ${Math.round(delay.hold)} ms more` : ""}.`
      : "",
  );
  setText(
    "shares",
    shares
      ? `Of the longest latency in the last 3 s, the sender took ${Math.round(shares.sender)} ms and this PC ${Math.round(shares.this_pc)} ms. Withheld output counts too.`
      : "",
  );
}

/** Updates the whole page from /status. */
function showStatus(answer) {
  status = answer;
  showHeadline(status.headline);
  document.body.classList.toggle("stale", status.input.is_silent);
  followCourse(status);
  for (const show of [showFacts, showControls, showJob, showElectrodes]) show(status);
  showWho(status.appointment);
  showEnd(hasStartPage);
}

/** How many channels the open tab traces. */
function count() {
  if (shown === "signals") return 16;
  if (shown === "links") return 4;
  return Math.min(Math.max(status?.job?.electrodes.length ?? 8, 4), 8);
}

/** Draws the EEG traces, and updates their paging controls. */
function drawTraces(view) {
  byId("previous").disabled = first === 0;
  byId("next").disabled = first + count() >= view.names.length;
  const spacing = drawEeg(byId("eeg"), view, Number(byId("gain").value), status);
  setText(
    "eeg-range",
    spacing
      ? `${first + 1}–${first + view.rows.length} of ${view.names.length}, ${+spacing.toPrecision(2)} µV a row`
      : "",
  );
}

/** Each draws one view, and may return what lies under a pixel of its canvases. */
const VIEWS = {
  electrodes: (view) => ({ quality: drawCap(byId("quality"), view, status) }),
  run: (view) => void [drawJob(view, status), drawTraces(view)],
  signals: (view) => void [drawTraces(view), drawSpectra(byId("spectra"), view)],
  links: (view) => ({ ...showLinks(view, status), tracked: drawTracked(byId("tracked"), view) }),
  average: (view) => drawAverage(byId("average"), view, status),
  timing: (view) => drawLatency(byId("latency"), view.latency_ms, view.deadline_ms),
};

/** Draws the open tab from /view/operator, and its tooltip. */
function showView(view) {
  // An answer that was on its way while the page was turned must not turn it back.
  if (!status?.input.name || (view.first !== first && first < view.names.length)) return;
  first = view.first;
  const words = VIEWS[shown](view)?.[pointer?.id]?.(pointer.offsetX, pointer.offsetY);
  const tip = byId("tip");
  tip.hidden = !words;
  setText("tip", words ?? "");
  if (words)
    Object.assign(tip.style, {
      left: `${Math.min(pointer.clientX + 12, innerWidth - tip.offsetWidth - 4)}px`,
      top: `${pointer.clientY + 12}px`,
    });
}

for (const tab of all("#tabs button")) {
  tab.onclick = () => {
    choose(tab.dataset.view);
    if (!wasReady) remember(viewKey(), shown);
  };
}
byId("previous").onclick = () => {
  first = Math.max(0, first - count());
};
byId("next").onclick = () => {
  first += count();
};
addEventListener("pointermove", ({ target, offsetX, offsetY, clientX, clientY }) => {
  pointer = { id: /** @type {Element} */ (target).id, offsetX, offsetY, clientX, clientY };
});
shortcuts({
  s: "start",
  p: "pause",
  escape: "pause",
  n: "skip",
  ",": "previous",
  ".": "next",
  ...Object.fromEntries(all("#tabs button").map((tab, i) => [i + 1, tab.id])),
});
choose("electrodes");

(async function findStartPage() {
  const { data, isAnswered } = await ask("GET", "/study/amplifiers"); // `rtbci demo` and `rtbci calibrate` have none
  hasStartPage = Boolean(data);
  if (!isAnswered) setTimeout(findStartPage, 500);
})();
poll(
  () => "/status",
  250,
  showStatus,
  (isUp) => {
    if (isUp) return;
    showHeadline(LOST);
    document.body.classList.add("stale");
  },
);
poll(
  () =>
    `/view/operator?${new URLSearchParams({ first: String(first), count: String(count()), links: String(shown === "links"), ...linksQuery() })}`,
  200,
  showView,
);
