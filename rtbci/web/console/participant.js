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
const TRUSTED_MS = 1000, LOST_MS = 1800, GLIDE_MS = 45, PATCH_MS = 60;
let published = null, hasRun = false, isUp = true, heardAt = 0, lastFrame = 0, lastPart = null, partAt = 0, lastPicture = "", place = [0, 0];

function frame(time) {
  requestAnimationFrame(frame);
  const scene = isUp && time - heardAt < TRUSTED_MS ? published : null; // an old scene must not go on rewarding
  const periodMs = beginFrame(time), flashing = flash(scene, time, periodMs);
  if (scene?.phase === "running" && scene.part !== lastPart) {
    stamp(scene.part, 0, lastPart !== null); // a page that has just come did not see it begin
    partAt = time;
  }
  lastPart = scene?.part ?? null;
  const sinceMs = time - lastFrame, ease = (ms) => 1 - Math.exp(-sinceMs / ms), isFeedback = scene?.name === "feedback";
  lastFrame = time;
  place = scene?.is_moving ? place.map((at, i) => at + ease(GLIDE_MS) * (scene.place[i] - at)) : [0, 0];
  const feedback = animateFeedback(isFeedback ? scene : null, time, ease);
  hasRun ||= published?.phase === "running";
  const idle = hasRun ? "That part is over. Please wait." : "Please wait. We will begin soon.";
  const waiting = { name: "none", instruction: isUp && time - heardAt < LOST_MS ? (published ? "One moment, please." : idle) : "The connection is lost. One moment, please." };
  const picture = { ...(scene ?? waiting), ...(scene?.is_moving && { place }), ...(isFeedback && feedback), ...flashing };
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

/** Typed text shows its end. A question is shown whole, in the largest letters that fit above the keys. */
function fitQuestion({ is_question: isQuestion, typed, rows }) {
  const described = JSON.stringify([isQuestion && typed, rows?.length, innerWidth, innerHeight]), line = byId("typed");
  if (described === fitted) return;
  fitted = described;
  line.classList.toggle("question", Boolean(isQuestion));
  line.style.fontSize = "";
  line.style.maxHeight = isQuestion ? `${rows.length > 2 ? 12 : 22}vh` : "";
  for (let size = 4; isQuestion && size > 1 && line.scrollHeight > line.clientHeight + 1; size -= 0.1) line.style.fontSize = `${size}vmin`;
}

function paint(picture) {
  const described = JSON.stringify([picture, innerWidth, innerHeight], (_, value) => (typeof value === "number" ? value.toFixed(3) : value));
  if (described === lastPicture) return;
  lastPicture = described;
  byId("scene").dataset.scene = picture.name;
  const pen = begin(byId("scene"));
  SCENES[picture.name](pen, picture);
  if (picture.has_patch) Object.assign(pen, { fillStyle: picture.isPatchLit ? "#fff" : "#000" }).fillRect(0, 0, 48, 48);
}

/** A person who sits still must not find the screen asleep. The browser lets go of the lock with the tab. */
const stayAwake = () => document.hidden || navigator.wakeLock?.request("screen").catch(() => {});
document.addEventListener("visibilitychange", stayAwake);
stayAwake();

byId("full").onclick = () => (document.fullscreenElement ? document.exitFullscreen() : document.documentElement.requestFullscreen());
byId("sound").onclick = () => {
  toggleSound();
  byId("sound").ariaPressed = isSounding();
};
shortcuts({ f: "full", m: "sound", v: "choose" });
listen("/view/participant", (scene) => { published = scene; heardAt = performance.now(); }, (up) => { isUp = up; });
requestAnimationFrame(frame);
