// The paradigm's own panel: what is trained or decoded, how it stands, and why nothing comes of it now.
import { byId, fill, make, setText } from "./api.js";
import { drawNote } from "./canvas.js";
import { drawEvidence, drawFeedback, drawResponses } from "./traces.js";

const MAX_NAMED = 8;

/** A task's score in words. */
function scoreOf({ hits, misses, timeouts, seconds_to_hit: seconds, bits_per_minute: bits }) {
  return `${hits} hit, ${misses} missed, ${timeouts} out of time${hits ? `, ${seconds.toFixed(1)} s to a hit` : ""}, ${bits.toFixed(1)} bits a minute`;
}

/** Where the protocol stands, in words. */
function courseOf(protocol) {
  const { phase, kind, task, note, count_of_kind: inBlocks } = protocol;
  const left = Math.ceil(protocol.seconds_left);
  const place = inBlocks
    ? `${kind} ${protocol.number_of_kind} of ${inBlocks}, ${Math.floor(left / 60)}:${String(left % 60).padStart(2, "0")} left`
    : `${task ? protocol.display : kind}${protocol.count ? `: trial ${protocol.number} of ${protocol.count}` : ""}`;
  return [
    phase === "finished" ? "Finished" : `${place}${phase === "running" ? "" : `: ${phase}`}`,
    task && scoreOf(task),
    note,
  ]
    .filter(Boolean)
    .join(" · ");
}

/** Updates the panel's text from /status. */
export function showJob({ job, protocol, decoder, input, appointment }) {
  const isFeedback = Boolean(protocol?.count_of_kind);
  const names = job?.electrodes ?? [];
  setText("job", job?.what ?? "");
  setText(
    "job-at",
    names.length
      ? `from ${names.slice(0, MAX_NAMED).join(", ")}${names.length > MAX_NAMED ? ` and ${names.length - MAX_NAMED} more` : ""}`
      : "",
  );
  setText("block", protocol ? courseOf(protocol) : "");
  byId("threshold-form").hidden = byId("feedback").hidden = !isFeedback;
  byId("decoding").hidden = isFeedback;
  byId("question-form").hidden = !protocol?.answers;
  fill(
    byId("known"),
    ["", ...(protocol?.answers ?? [])],
    (name) => new Option(name ? `known to be ${name}` : "answer not known", name),
  );
  const withheld = input.is_silent ? "there is no signal" : decoder?.withheld;
  if (!isFeedback) return setText("why", withheld ? `Nothing is selected now: ${withheld}.` : "");
  if (appointment?.blinded) {
    setText(
      "why",
      protocol.valid && !protocol.inhibited ? "The signal is usable now." : "The signal is not usable now.",
    );
    return setText("rewards", "The value, the threshold and the rewards are hidden while blinded.");
  }
  setText("why", job.why_not ? `No reward now: ${job.why_not}.` : "Rewarding now.");
  const shares = [
    [protocol.reward_share, "of the valid time"],
    [protocol.reward_rate, "of the valid time with no inhibit"],
  ].filter(([share]) => share !== null);
  const rate = shares.length
    ? `: ${shares.map(([share, words]) => `${Math.round(100 * share)} % ${words}`).join(", and ")}`
    : "";
  setText(
    "rewards",
    `${protocol.valid && protocol.kind === "training" ? `Value ${protocol.value.toFixed(1)}. ` : ""}${protocol.score} s rewarded${rate}.`,
  );
}

/** Draws the feedback trace, or else the decoder's evidence, responses and commands. */
export function drawJob({ feedback, responses, commands }, { protocol, decoder, appointment, input }) {
  byId("responses").hidden = !responses;
  if (protocol?.count_of_kind)
    return appointment?.blinded
      ? drawNote(byId("feedback"), "The feedback is not drawn while blinded.")
      : drawFeedback(byId("feedback"), feedback);
  if (responses) drawResponses(byId("responses"), responses);
  const evidence = protocol?.evidence ?? protocol?.probabilities ?? decoder?.evidence ?? {};
  const isCalibration = protocol?.kind === "calibration";
  if (Object.keys(evidence).length)
    drawEvidence(byId("classes"), evidence, isCalibration ? null : decoder?.threshold, !input.is_silent);
  else drawNote(byId("classes"), "There is no evidence to show now.");
  const lines = commands
    .toReversed()
    .map(([ago, name, isSent]) => [
      `${name}, ${Math.round(ago)} s ago${isSent ? "" : ": withheld, as it came past the deadline"}`,
      isSent,
    ]);
  fill(byId("commands"), lines.length ? lines : [["None yet.", true]], ([words, isSent]) =>
    make("li", { className: isSent ? "" : "withheld" }, words),
  );
}
