// The participant's page. It draws the published scene, and nothing else.
import { byId, listen, send, setText, shortcuts } from "./api.js";
import { begin } from "./canvas.js";
import { animateFeedback } from "./feedback.js";
import { SCENES } from "./scenes.js";
import { isSounding, toggleSound } from "./sound.js";

const ARROWS = { left: "←", right: "→", feet: "↓", tongue: "↑" };
const WORDS = { ready: "We will begin in a moment.", paused: "Paused.", finished: "That was all. Thank you." };
const TRUSTED_MS = 1000, GLIDE_MS = 45, FRAME_MS = 1000 / 60;
let published = null, isUp = true, heardAt = 0, lastFrame = 0, lastCue = null, lastPicture = "", place = [0, 0];

function showCue(cue, frameTime) {
  setText("cue", cue ? `${Object.hasOwn(ARROWS, cue.text) ? `${ARROWS[cue.text]}\n` : ""}${cue.text}` : "");
  // What a frame draws reaches the screen one refresh later.
  if (cue && cue.number !== lastCue) send("POST", "/cues/drawn", { number: cue.number, ago_ms: performance.now() - frameTime - FRAME_MS });
  lastCue = cue?.number;
}

function frame(time) {
  requestAnimationFrame(frame);
  const scene = isUp && time - heardAt < TRUSTED_MS ? published : null; // an old scene must not go on rewarding
  const sinceMs = time - lastFrame, ease = (ms) => 1 - Math.exp(-sinceMs / ms), isFeedback = scene?.name === "feedback";
  lastFrame = time;
  place = scene?.is_moving ? place.map((at, i) => at + ease(GLIDE_MS) * (scene.place[i] - at)) : [0, 0];
  const feedback = animateFeedback(isFeedback ? scene : null, time, ease);
  const waiting = { name: "none", instruction: isUp ? "Please wait. We will begin soon." : "The connection is lost. One moment, please." };
  const picture = { ...(scene ?? waiting), ...(scene?.is_moving && { place }), ...(isFeedback && feedback) };
  paint(picture);
  setText("instruction", WORDS[picture.phase] ?? picture.instruction);
  for (const id of ["hint", "score", "needs"]) setText(id, picture[id] ?? "");
  showCue(picture.cue, time);
  document.body.classList.toggle("busy", picture.phase === "running");
}

function paint(picture) {
  const described = JSON.stringify([picture, innerWidth, innerHeight], (_, value) => (typeof value === "number" ? value.toFixed(3) : value));
  if (described === lastPicture) return;
  lastPicture = described;
  byId("scene").dataset.scene = picture.name;
  SCENES[picture.name](begin(byId("scene")), picture);
}

byId("full").onclick = () => (document.fullscreenElement ? document.exitFullscreen() : document.documentElement.requestFullscreen());
byId("sound").onclick = () => {
  toggleSound();
  byId("sound").ariaPressed = isSounding();
};
shortcuts({ f: "full", m: "sound", v: "choose" });
listen("/view/participant", (scene) => { published = scene; heardAt = performance.now(); }, (up) => { isUp = up; });
requestAnimationFrame(frame);
