// The screen's own timing: its refresh rate, dropped frames, and each onset on the service's clock.
import { listen } from "./api.js";

const REPORT_MS = 200;
const KEPT_FRAMES = 120;
const MIN_FRAMES = 20;
const KEPT_TRIPS = 50;
const gaps = []; // the newest intervals between frames, in ms
const trips = []; // the newest round trips to the service, each with the clock offset that it gives
let lastTime = null;
let periodMs = 0;
let dropped = 0;
let onsets = [];
let reportedAt = 0;
let isFirst = false;
// The run that the service last named, whether it is stopped there, and this page's stop until it has been answered.
let run = null;
let isStoppedThere = false;
let stop = null;

const link = listen(
  "/view/frames",
  ({
    sent_ms: sentMs,
    now_s: nowS,
    is_first: first,
    run: named,
    is_stopped: stopped,
    has_heard_stop: hasHeardStop,
  }) => {
    const tripMs = performance.now() - sentMs;
    trips.push({ tripMs, offsetS: nowS - (sentMs + tripMs / 2) / 1000 });
    trips.splice(0, trips.length - KEPT_TRIPS);
    isFirst = first;
    run = named;
    isStoppedThere = stopped;
    if (hasHeardStop) stop = null;
  },
  (isUp) => {
    if (isUp) return;
    isFirst = false;
    trips.length = 0;
    onsets = [];
  },
);

/** Sends the refresh rate, the dropped frames, any stop, and the onsets on the LSL clock. */
function report() {
  // The quickest round trip of the last ten seconds has waited least, and so says most about the two clocks.
  const { offsetS } = trips.reduce((best, trip) => (trip.tripMs < best.tripMs ? trip : best), trips[0]) ?? {};
  reportedAt = performance.now();
  link.send({
    sent_ms: reportedAt,
    refresh_hz: periodMs && trips.length && !document.hidden ? 1000 / periodMs : 0,
    dropped,
    stop,
    onsets: trips.length
      ? onsets.splice(0).map(({ part, flash, atMs, isSure }) => [part, flash, atMs / 1000 + offsetS, isSure])
      : [],
  });
  dropped = 0;
}

/** Call at the start of each frame. Returns the refresh period in ms, or 0 while it is not known. */
export function beginFrame(time) {
  const gap = time - (lastTime ?? time);
  const lost = periodMs ? Math.max(Math.round(gap / periodMs) - 1, 0) : 0;
  lastTime = time;
  dropped += lost;
  if (gap > 0) gaps.push(gap);
  gaps.splice(0, gaps.length - KEPT_FRAMES);
  if (gaps.length >= MIN_FRAMES) {
    // A busy page lengthens many gaps and shortens none. The mean undoes a browser's rounding to milliseconds.
    const short = gaps.toSorted((a, b) => a - b)[Math.floor(gaps.length / 4)];
    const single = gaps.filter((one) => Math.abs(one / short - 1) < 0.45);
    periodMs = single.reduce((sum, one) => sum + one) / single.length;
  }
  // An onset is told one frame later. If that frame is late, the one before it may have been shown late too.
  for (const onset of onsets) onset.isSure &&= !lost;
  if (onsets.length || performance.now() - reportedAt > REPORT_MS) report();
  return periodMs;
}

/** Notes an onset: this frame is the first to show a part or a flash. It reaches the screen one refresh later. */
export const stamp = (part, flash, isSure = true, atMs = lastTime + periodMs) =>
  onsets.push({ part, flash, atMs, isSure });

/** True if this page's frames are timed. Of several pages in view only the first is, and only it may flash. */
export const isTimed = () => isFirst && periodMs > 0;

/** Asks the service for a safety stop. The person's own reason replaces any other that is still on its way. */
export function askToStop(why, isThePersons = false) {
  if (stop && !isThePersons) return;
  stop = { why, run };
  report();
}

/** True from the moment that any page has asked to stop, until the operator resumes the run. */
export const isStopped = () => stop !== null || isStoppedThere;

document.addEventListener("visibilitychange", () => {
  lastTime = null; // frames rest in a hidden tab
  report();
});
