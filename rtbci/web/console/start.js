// The start page: who is next, and how it went so far.
import { all, ask, byId, fill, make, poll, row, send, setText } from "./api.js";
import { chosenStream, rememberStream, streamItems } from "./amplifiers.js";
import { boardRequest, offerBoards } from "./board.js";

// Special entries in the lists. The slash keeps them apart from the names of files and streams.
const CALIBRATE = "/calibrate";
const SIMULATED = "/simulated";
const REPLAY = "/replay";
const BOARD = "/board";
// Each with its words, and the preset that it starts with.
const JOBS = {
  train: ["Train a rhythm", "alpha"],
  gaze: ["Select by gaze", "ssvep"],
  spell: ["Spell, or answer", "speller"],
  imagine: ["Imagine movement", "motor-imagery"],
  links: ["Watch links", "regions"],
};
const remembered = JSON.parse(sessionStorage.getItem("booking") ?? "{}");
remembered.protocol = new URLSearchParams(location.search).get("protocol") ?? remembered.protocol;
let study = null;
let summarised = null;
let wasTraining = false;
let isModelChosen = false;

/** The names of the marker streams that are ticked. */
const tickedMarkers = () =>
  byId("marker-streams").dataset.items
    ? all("#marker-streams :checked").map((box) => box.value)
    : (remembered.markers ?? []);

/** The chosen protocol's entry in /study. */
const chosenProtocol = () => study.protocols.find(({ name }) => name === byId("protocol").value);

/** Fills a select with [value, words] items, and keeps the choice while the list changes. */
function offer(id, items, wanted) {
  const select = byId(id);
  const chosen = select.value || remembered[id];
  if (!fill(select, items, ([value, words]) => new Option(words, value))) return;
  select.value = [wanted, chosen, items[0][0]].find((one) => items.some(([value]) => value === one));
}

/** Fills the list of signals: the LSL streams, a board, the simulated participant and a replay. */
function showAmplifiers(streams) {
  const chosen = byId("stream").value || remembered.stream || study?.stream;
  const items = streamItems(streams, chosen);
  if (!chosen && items.length !== 1)
    items.unshift(["", items.length ? "Choose one" : "No LSL stream is seen yet. Start one, or choose below."]);
  offer(
    "stream",
    [
      ...items,
      [BOARD, "a board, such as an OpenBCI, a Muse or a Unicorn"],
      [SIMULATED, "a simulated participant, who watches the screen"],
      [REPLAY, "a recording, replayed"],
    ],
    chosen,
  );
}

/** Fills the list of protocols, grouped by job, with the study's own first in each group. */
function offerProtocols(protocols) {
  const select = byId("protocol");
  const chosen = select.value || remembered.protocol;
  const groups = [...Object.entries(JOBS), [undefined, ["Cannot be read"]]].map(([job, [label]]) => [
    label,
    protocols.filter((one) => one.job === job).map((one) => [one.name, one.is_own]),
  ]);
  const group = ([label, own]) =>
    make("optgroup", { label }, ...own.map(([name, isOwn]) => new Option(isOwn ? name : `${name} (preset)`, name)));
  if (
    fill(
      select,
      groups.filter(([, own]) => own.length),
      group,
    )
  )
    select.value = [chosen, protocols.find((one) => one.is_own)?.name, "alpha"].find((name) =>
      protocols.some((one) => one.name === name),
    );
}

/** An enrolled code that this one is probably meant for: P4 for P04, or PO4 with a letter O. */
function nearMiss(code) {
  const gist = (name) =>
    name
      .toLowerCase()
      .replace(/o(?=\d)|(?<=\d)o/g, "0")
      .match(/\d+/g)
      ?.map(Number)
      .join() ?? [...name.toLowerCase()].sort().join("").trim();
  const known = study.visits.map((one) => one.participant);
  return known.includes(code) ? undefined : known.find((name) => gist(name) === gist(code));
}

/** Shows the fields and notes that go with the chosen participant, protocol, signal and decoder. */
function showChoice() {
  const last = Math.max(
    0,
    ...study.visits.filter((one) => one.participant === byId("participant").value.trim()).map((one) => one.visit),
  );
  const visits = [["", `visit ${last + 1}`], ...(last ? [[String(last), `add to visit ${last}`]] : [])];
  offer(
    "visit",
    [SIMULATED, REPLAY].includes(byId("stream").value) ? [["", "practice, which is no visit"]] : visits,
    "",
  );
  const protocol = chosenProtocol();
  const model = byId("model").value;
  const owner = study.owners[model];
  const flashes = ["gaze", "spell"].includes(protocol.job);
  setText(
    "trains",
    protocol.error ??
      [
        protocol.about || (protocol.trains && `Trains ${protocol.trains}.`),
        flashes && "It flashes, so you will be asked about epilepsy.",
      ]
        .filter(Boolean)
        .join(" "),
  );
  for (const radio of all("[name=job]")) radio.checked = radio.value === protocol.job;
  const isOthers = Boolean(owner) && owner !== byId("participant").value.trim();
  setText(
    "model-note",
    `${isOthers ? `This decoder is ${owner}'s. ` : ""}${study.verdicts[model] ?? (protocol.uses_decoder ? "" : "This protocol needs none.")}`,
  );
  byId("model-note").classList.toggle("error", isOthers);
  for (const part of all(".replaying")) part.hidden = byId("stream").value !== REPLAY;
  for (const part of all(".bridging")) part.hidden = byId("stream").value !== BOARD;
  if (byId("stream").value === BOARD) offerBoards();
  const ticked = tickedMarkers();
  const streams = [...new Set([...study.marker_streams, ...ticked])].sort();
  fill(byId("marker-streams"), streams, (value) =>
    make(
      "label",
      {},
      make("input", { type: "checkbox", value, checked: ticked.includes(value) }),
      ` the markers of ${value}`,
    ),
  );
  for (const part of all(".marking")) part.hidden = !streams.length;
  offer(
    "use",
    (protocol.tasks ?? [""]).map((name) => [name, name]),
    protocol.tasks?.[0],
  );
  for (const part of all(".selecting")) part.hidden = !protocol.tasks;
  byId("trains").classList.toggle("error", Boolean(protocol.error));
  byId("edit").hidden = !study.is_study || !(protocol.form || protocol.job === "train");
  byId("edit").href = `/form?${new URLSearchParams({ base: protocol.form ? protocol.name : "alpha" })}`;
  setText("edit", protocol.form ? "Change or copy" : "New protocol");
  for (const part of all(".decoding"))
    part.hidden = !model || model === CALIBRATE || Boolean(protocol.trains || protocol.tasks);
  for (const part of all(".calibrating")) part.hidden = model !== CALIBRATE;
}

/** Updates the whole page from /study. */
function showStudy(answer) {
  study = answer;
  const { folder, blinded, visits, runs, training, protocols, models } = study;
  setText(
    "folder",
    study.is_study ? `Study ${folder}` : study.records ? `Recordings go to ${folder}` : "Nothing is recorded",
  );
  setText("blinding", blinded ? "blinded" : "not blinded");
  byId("blinding").classList.toggle("on", blinded);
  setText("failure", study.failure && `The run could not go on. ${study.failure}`);
  setText("losses", study.losses.join(" "));
  if (wasTraining && training?.is_done) {
    setText("answer", "");
    if (summarised !== null) summarise(summarised);
  }
  wasTraining = Boolean(training && !training.is_done);
  byId("no-study").hidden = study.is_study;
  byId("switch").hidden = !study.is_study;
  Object.assign(byId("blinded"), { checked: blinded, disabled: visits.length > 0 });
  setText("settled", visits.length ? "settled by the first recording" : "");
  byId("no-visits").hidden = runs.length > 0;
  byId("report").hidden = runs.length === 0;
  fill(byId("participants"), [...new Set(visits.map((one) => one.participant))], (name) => new Option(name));
  offerProtocols(protocols);
  offer("model", [
    ["", "none"],
    ...models.map((name) => [name, [name, study.verdicts[name]?.split(". ")[0]].filter(Boolean).join(": ")]),
    [CALIBRATE, "calibrate a new one"],
  ]);
  showChoice();
  fill(byId("visits"), runs.length ? [null, ...runs.map((one, index) => ({ ...one, index })).reverse()] : [], visitRow);
  if (runs.length && summarised === null && !training) summarise(runs.length - 1);
  byId("training").hidden = !training;
  if (training) showTraining(training);
}

/** "practice" or "visit". */
const kindOf = (run) => (run.is_practice ? "practice" : "visit");

/** Creates a run's row in the table of visits, or the header for null. */
function visitRow(one) {
  if (!one) return row("th", "Participant", "Visit", "Protocol", "Started", "Summary");
  const button = make(
    "button",
    {
      onclick: () => summarise(one.index),
      ariaLabel: `Summary of ${one.participant}, ${kindOf(one)} ${one.visit}, run ${one.run}`,
    },
    "Summary",
  );
  return row(
    "td",
    one.participant,
    `${one.is_practice ? "practice " : ""}${one.visit}${one.run > 1 ? `, run ${one.run}` : ""}`,
    one.protocol,
    one.started.replace("T", " ").slice(0, 16),
    button,
  );
}

/** Shows the progress or the result of a decoder's training. */
function showTraining({ title, is_done: isDone, report, model }) {
  setText("training-title", `Calibration of ${title}`);
  const verdict = report.split("\n\n").at(-1).split("\nSaved ")[0];
  setText(
    "verdict",
    isDone ? `${verdict}${model ? ` It is among the decoders, as ${model}.` : ""}` : "Training the decoder…",
  );
  setText("training-report", report);
  byId("training-details").hidden = !model;
  const picture = byId("training-picture");
  if (model && !picture.src)
    Object.assign(picture, {
      onload: () => {
        picture.hidden = false;
      },
      src: "/study/training.png",
    });
}

/** Fetches and shows the summary of the run at `index` in the study's runs. */
async function summarise(index) {
  summarised = index;
  const { participant, visit, run, protocol } = study.runs[index];
  byId("summary").hidden = false;
  setText(
    "summary-title",
    `${participant}, ${kindOf(study.runs[index])} ${visit}${run > 1 ? `, run ${run}` : ""}: ${protocol}`,
  );
  setText("outcome", "Reading the recording…");
  byId("blocks").replaceChildren();
  const { data, refusal } = await ask("GET", `/study/visits/${index}`);
  if (index !== summarised) return;
  byId("train").hidden = !data?.can_train;
  setText("file", data?.file ?? "");
  const blocks = data?.blocks.filter(({ kind }) => kind !== "rest") ?? [];
  const isHidden = blocks.some(({ kind, condition }) => kind === "training" && condition === null);
  const facts = Object.entries(data?.facts ?? {})
    .map(([label, words]) => ` ${label}: ${words}.`)
    .join("");
  const kept = data?.model ? ` What was learnt is among the decoders, as ${data.model}.` : "";
  setText(
    "outcome",
    refusal ||
      `${data.outcome} ${data.verdict}${facts}${kept}${isHidden ? " The feature and the rewards are hidden, as they could unblind you." : ""}`,
  );
  if (!blocks.length) return;
  const figure = (value) => (value === null ? "–" : String(+value.toPrecision(3)));
  const share = (value) => (value === null ? "–" : `${Math.round(100 * value)} %`);
  const unit = { microvolts: ", µV", "uV^2": ", µV²" }[blocks[0].unit] ?? "";
  byId("blocks").replaceChildren(
    row(
      "th",
      "Block",
      "On task, s",
      `Median${unit}`,
      "Baseline's median",
      "Change, SDs",
      "Threshold",
      "Rewarded, of valid",
      "Valid",
    ),
    ...blocks.map((one) =>
      row(
        "td",
        `${one.block}: ${one.kind}`,
        one.task_s.toFixed(0),
        figure(one.median),
        figure(one.baseline_median),
        one.change_sd?.toFixed(2) ?? "–",
        one.kind === "training" ? figure(one.threshold) : "",
        one.kind === "training" ? share(one.reward_share) : "",
        share(one.valid_share),
      ),
    ),
  );
}

/** The protocol in which a model was learnt, which its name tells. */
const protocolFor = (model) =>
  study.protocols.find((one) => one.uses_decoder && model.includes(`_task-${one.name.replace(/[^a-z0-9]/gi, "")}_`))
    ?.name ?? JOBS.imagine[1];

/** Chooses the person's newest speller calibration as the decoder, or else none. */
function offerOwnSpeller() {
  const isForSpelling = (model) => study.protocols.find(({ name }) => name === protocolFor(model))?.job === "spell";
  const own = study.models.filter(
    (model) => study.owners[model] === byId("participant").value.trim() && isForSpelling(model),
  );
  const isPractice = [SIMULATED, REPLAY].includes(byId("stream").value);
  byId("model").value = chosenProtocol().job === "spell" && !isPractice ? (own.at(-1) ?? "") : "";
}

byId("jobs").append(
  ...Object.entries(JOBS).map(([value, [words]]) =>
    make("label", {}, make("input", { type: "radio", name: "job", value }), ` ${words}`),
  ),
);
byId("booking").oninput = ({ target }) => {
  if (!study) return;
  setText("answer", "");
  if (target.name === "job")
    byId("protocol").value =
      study.protocols.find((one) => one.is_own && one.job === target.value)?.name ?? JOBS[target.value][1];
  const { job, uses_decoder: usesDecoder } = chosenProtocol();
  const isForImagery = [CALIBRATE, "generic"].includes(target.value);
  if (target.id === "model" && target.value && (!usesDecoder || (isForImagery && job === "spell")))
    byId("protocol").value = protocolFor(target.value);
  if (target.id === "protocol" || target.name === "job") {
    if ((chosenProtocol().task ?? "none") !== "none") byId("task").value = chosenProtocol().task;
    if (job === "gaze") byId("model").value = "";
  }
  if (target.id === "model") isModelChosen = true;
  if (!isModelChosen) offerOwnSpeller();
  showChoice();
};
byId("train").onclick = async () => {
  byId("train").hidden = true;
  setText("answer", await send("POST", `/study/visits/${summarised}/model`));
};

/** Uploads the file to replay, and names it in `request`. Resolves to the refusal, if there is one. */
async function sendRecording(request) {
  const [file] = byId("recording").files;
  if (!file) return "Choose the recording's file.";
  Object.assign(request, { stream: null, replay: file.name });
  setText("answer", "Reading the recording…");
  return send("PUT", `/study/replay?${new URLSearchParams({ name: file.name })}`, file);
}

byId("booking").onsubmit = async (event) => {
  event.preventDefault();
  const [participant, protocol, stream, model, visit, task] = [
    "participant",
    "protocol",
    "stream",
    "model",
    "visit",
    "task",
  ].map((id) => byId(id).value);
  const meant = nearMiss(participant.trim());
  if (meant && !confirm(`The study has ${meant}. Is ${participant} another person?`))
    return setText("answer", `Type ${meant}, if you mean them.`);
  const request = {
    participant,
    protocol,
    ...chosenStream(stream),
    visit: Number(visit) || null,
    model: model === CALIBRATE ? "" : model,
  };
  if (model === CALIBRATE)
    request.calibration = {
      classes: byId("classes").value.split(","),
      trials: byId("trials").valueAsNumber,
      trial_s: byId("trial-s").valueAsNumber,
    };
  if (byId("task").checkVisibility())
    Object.assign(request, { task, cues: byId("from-markers").checked ? "markers" : null });
  if (byId("use").checkVisibility()) request.task = byId("use").value;
  request.markers = tickedMarkers();
  request.wait_for_start = true;
  if (stream === BOARD) Object.assign(request, { stream: null, board: boardRequest() });
  if (stream === SIMULATED) Object.assign(request, { stream: null, is_simulated: true });
  const refusal = (stream === REPLAY && (await sendRecording(request))) || (await send("PUT", "/appointment", request));
  setText("answer", refusal);
  if (refusal) return;
  rememberStream(stream);
  sessionStorage.setItem(
    "booking",
    JSON.stringify({ protocol, stream: request.board ? BOARD : request.stream && stream, markers: request.markers }),
  ); // never the person, their decoder, or a simulation
  location.replace("/");
};
byId("blinded").onchange = async ({ target }) =>
  setText("study-answer", await send("PUT", "/study/blinding", { blinded: target.checked }));
byId("report").onclick = async () => {
  byId("report").disabled = byId("reports").hidden = true;
  setText("study-answer", "Reading the recordings…");
  const refusal = await send("POST", "/study/report");
  setText("study-answer", refusal);
  byId("report").disabled = false;
  byId("reports").hidden = Boolean(refusal);
};

poll(
  () => "/study",
  1000,
  showStudy,
  (isUp, refusal) => {
    byId("lost").hidden = isUp;
    if (refusal) setText("failure", refusal);
  },
);
poll(
  () => "/study/amplifiers",
  500,
  (streams) => study && showAmplifiers(streams),
);
poll(
  () => "/appointment",
  500,
  (open) => open && location.replace("/"),
);
