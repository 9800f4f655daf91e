// The scene of neurofeedback: a circle, a bar, a tone or a video, which ease from one value to the next.
import { byId } from "./api.js";
import { isSounding, play } from "./sound.js";

const EASING_MS = 90;
const FADING_MS = 150;
const HINT_MS = 1500;
const VIDEO_MS = 300;
const TURN_MS = 200; // a whole screen may turn from rising to falling five times a second at most
const drawn = { size: 0, glow: 0, presence: 0 };
const video = byId("video");
let brightness = 0;
let turn = { way: 0, at: 0 };
let hint = { words: "", until: 0 };

/**
 * Eases towards the published scene, which may be null, and returns this frame's picture. It also plays the sound and
 * the video.
 */
export function animateFeedback(scene, time, ease) {
  const { display, kind, above, is_held_back: isHeldBack } = scene ?? {};
  const isTraining = kind === "training";
  const wanted = {
    // A clench must not even grow the circle past the ring.
    size: isTraining ? Math.min(Math.tanh(above / 3), isHeldBack ? -0.05 : 1) : -0.5,
    glow: Number(Boolean(scene?.reward)),
    presence: isTraining || kind === "baseline" ? (isHeldBack ? 0.45 : 1) : 0,
  };
  // Prompt feedback is drawn as it is. Slower feedback would jump, and the gold fades.
  const rise = scene?.is_prompt ? 1 : ease(EASING_MS);
  drawn.size += rise * (wanted.size - drawn.size);
  drawn.glow += (wanted.glow ? rise : ease(FADING_MS)) * (wanted.glow - drawn.glow);
  drawn.presence += ease(EASING_MS) * (wanted.presence - drawn.presence);
  const change =
    (wanted.glow || (isTraining && !isHeldBack ? Math.max(0.6 + 1.5 * Math.min(wanted.size, 0), 0) : 0)) - brightness;
  if (Math.sign(change) === -turn.way ? time - turn.at >= TURN_MS : !turn.way)
    turn = { way: Math.sign(change), at: time };
  if (Math.sign(change) === turn.way) brightness += ease(VIDEO_MS) * change;
  if (scene?.hint) hint = { words: scene.hint, until: time + HINT_MS };

  const isVideoOn = showVideo(display === "video", isTraining);
  const isTone = display === "tone";
  play({
    sounds: scene?.sounds,
    size: drawn.size,
    presence: isTone && isTraining ? wanted.presence : 0,
    reward: isVideoOn ? 0 : wanted.glow * (isTone ? 0.4 : 1),
  });
  const isCross = ["transfer", "between"].includes(kind) || (isTone && kind && kind !== "rest");
  return {
    // Until a video is chosen, the circle stands in for it.
    name: isVideoOn ? "none" : isCross ? "cross" : display === "bar" ? "bar" : "circle",
    ...drawn,
    hasGoal: isTraining,
    hint: isTraining && time < hint.until ? hint.words : (scene?.result ?? ""),
    needs:
      (isTone || scene?.say || scene?.sounds) && !isSounding()
        ? "Press M to turn the sound on."
        : display === "video" && !video.videoWidth
          ? videoNeed()
          : "",
    ...(isVideoOn && { instruction: "" }),
  };
}

/** What the participant must do to get a video. */
const videoNeed = () =>
  video.error ? "This browser cannot play that file. Press V to choose another." : "Press V to choose a video.";

/** Plays or pauses the video, with the feedback as its brightness and volume. Returns whether it is shown. */
function showVideo(isChosen, isTraining) {
  byId("choose").hidden = !isChosen;
  const isOn = isTraining && isChosen && video.videoWidth > 0 && !document.hidden;
  video.hidden = !isOn;
  if (isOn && video.paused) video.play().catch(() => {});
  if (!isOn && !video.paused) video.pause();
  if (isOn) video.style.opacity = video.volume = Math.min(0.12 + 0.88 * brightness, 1);
  return isOn;
}

byId("choose").onclick = () => byId("file").click();
byId("file").onchange = ({
  target: {
    files: [file],
  },
}) => {
  if (!file) return;
  URL.revokeObjectURL(video.src);
  video.src = URL.createObjectURL(file); // it stays in this browser
};
document.addEventListener("visibilitychange", () => video.pause()); // frames stop in a hidden tab
