// The participant's page. It draws the published scene, and nothing else.
import { byId, listen, setText, shortcuts } from "./api.js";
import { begin } from "./canvas.js";
import { animateFeedback } from "./feedback.js";
import { flash } from "./flashing.js";
import { beginFrame, stamp } from "./frames.js";
import { SCENES } from "./scenes.js";
import { isSounding, say, toggleSound } from "./sound.js";

const ARROWS = { left: "←", right: "→", feet: "↓", tongue: "↑" };
const WORDS = { ready: "We will begin in a moment.", paused: "Paused.", finished: "That was all. Thank you." };
const TRUSTED_MS = 1000; // an older scene is not drawn
const LOST_MS = 1800; // with no message for this long, the page says that the connection is lost
const GLIDE_MS = 45; // the time constant of the cursor's smoothing
const PATCH_MS = 60; // how long the corner patch is lit at the start of a part
let published = null;
let hasRun = false;
let isUp = true;
let heardAt = 0;
let lastFrame = 0;
let lastPart = null;
let partAt = 0;
let lastPicture = "";
let place = [0, 0];

/** Draws one animation frame from the newest scene, and notes the onset of a new part. */
function frame(time) {
  requestAnimationFrame(frame);
  const scene = isUp && time - heardAt < TRUSTED_MS ? published : null; // an old scene must not go on rewarding
  const periodMs = beginFrame(time);
  const flashing = flash(scene, time, periodMs);
  if (scene?.phase === "running" && scene.part !== lastPart) {
    stamp(scene.part, 0, lastPart !== null); // a page that has just come did not see it begin
    partAt = time;
  }
  lastPart = scene?.part ?? null;
  const sinceMs = time - lastFrame;
  const ease = (ms) => 1 - Math.exp(-sinceMs / ms);
  const isFeedback = scene?.name === "feedback";
  lastFrame = time;
  place = scene?.is_moving ? place.map((at, i) => at + ease(GLIDE_MS) * (scene.place[i] - at)) : [0, 0];
  const feedback = animateFeedback(isFeedback ? scene : null, time, ease);
  hasRun ||= published?.phase === "running";
  const idle = hasRun ? "That part is over. Please wait." : "Please wait. We will begin soon.";
  const waiting = {
    name: "none",
    instruction:
      isUp && time - heardAt < LOST_MS
        ? published
          ? "One moment, please."
          : idle
        : "The connection is lost. One moment, please.",
  };
  const picture = {
    ...(scene ?? waiting),
    ...(scene?.is_moving && { place }),
    ...(isFeedback && feedback),
    ...flashing,
  };
  if (scene?.has_patch) picture.isPatchLit = scene.flashes ? Boolean(picture.lit) : time - partAt < PATCH_MS;
  paint(picture);
  setText("instruction", picture.notice ?? WORDS[picture.phase] ?? picture.instruction);
  byId("instruction").classList.toggle("notice", Boolean(picture.notice));
  if (picture.notice) Object.assign(picture, { hint: "", say: [0, picture.notice] });
  for (const id of ["hint", "score", "needs", "typed"]) setText(id, picture[id] ?? "");
  fitQuestion(picture);
  const cue = picture.cue?.text ?? "";
  setText("cue", Object.hasOwn(ARROWS, cue) ? `${ARROWS[cue]}\n${cue}` : cue);
  say(picture.say);
  document.body.classList.toggle("busy", picture.phase === "running");
}

let fitted = "";

/** Sizes the line of text. Typed text shows its end; a question is whole, in the largest letters that fit. */
function fitQuestion({ is_question: isQuestion, typed, rows }) {
  const described = JSON.stringify([isQuestion && typed, rows?.length, innerWidth, innerHeight]);
  const line = byId("typed");
  if (described === fitted) return;
  fitted = described;
  line.classList.toggle("question", Boolean(isQuestion));
  line.style.fontSize = "";
  line.style.maxHeight = isQuestion ? `${rows.length > 2 ? 12 : 22}vh` : "";
  for (let size = 4; isQuestion && size > 1 && line.scrollHeight > line.clientHeight + 1; size -= 0.1)
    line.style.fontSize = `${size}vmin`;
}

/** Draws the picture on the canvas, if it has changed. */
function paint(picture) {
  const described = JSON.stringify([picture, innerWidth, innerHeight], (_, value) =>
    typeof value === "number" ? value.toFixed(3) : value,
  );
  if (described === lastPicture) return;
  lastPicture = described;
  byId("scene").dataset.scene = picture.name;
  const pen = begin(byId("scene"));
  SCENES[picture.name](pen, picture);
  if (picture.has_patch) Object.assign(pen, { fillStyle: picture.isPatchLit ? "#fff" : "#000" }).fillRect(0, 0, 48, 48);
}

/** Keeps the screen from sleeping while the person sits still. The browser drops the lock when the tab is hidden. */
const stayAwake = () => document.hidden || navigator.wakeLock?.request("screen").catch(() => {});
document.addEventListener("visibilitychange", stayAwake);
stayAwake();

byId("full").onclick = () =>
  document.fullscreenElement ? document.exitFullscreen() : document.documentElement.requestFullscreen();
byId("sound").onclick = () => {
  toggleSound();
  byId("sound").ariaPressed = isSounding();
};
shortcuts({ f: "full", m: "sound", v: "choose" });
listen(
  "/view/participant",
  (scene) => {
    published = scene;
    heardAt = performance.now();
  },
  (up) => {
    isUp = up;
  },
);
requestAnimationFrame(frame);
