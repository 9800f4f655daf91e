// Whether this frame may flash. Once any page has stopped it, it stays so until the operator resumes the run.
import { askToStop, isStopped, isTimed } from "./frames.js";
import { litKeys } from "./keyboard.js";
import { canSpeak } from "./sound.js";

const SILENT_MS = 600; // with no new scene for this long, the connection counts as lost
let isAllowed = false;
let isRunning = false;
let lastScene = null;
let heardAt = 0;

// The person can stop it from any of their pages, whether or not that one flashes. Escape also counts in a pause.
addEventListener("keydown", ({ key, repeat }) => key === "Escape" && !repeat && askToStop("escape", true));
addEventListener("pointerdown", () => isRunning && askToStop("click", true));
// In full screen, the browser keeps Escape to itself.
document.addEventListener("fullscreenchange", () => document.fullscreenElement || askToStop("windowed", true));
document.addEventListener("visibilitychange", () => document.hidden && stopForScreen("hidden"));

/** Stops the flashing because of a fault of this screen, and tells the service if it was allowed. */
function stopForScreen(why) {
  if (isAllowed) askToStop(why);
  isAllowed = false;
}

/**
 * The fields that flashing adds to this frame's picture. Flicker is sampled at the frame's own time, so a dropped frame
 * costs no phase.
 */
export function flash(scene, time, periodMs) {
  if (scene !== lastScene) {
    lastScene = scene;
    heardAt = time;
  }
  const isCutOff = !scene || time - heardAt > SILENT_MS;
  if (isCutOff || !isTimed()) stopForScreen("cut off");
  isRunning = Boolean(scene && "may_flash" in scene && scene.phase === "running");
  isAllowed = isRunning && !isCutOff && isTimed() && !isStopped();
  if (!scene || !("may_flash" in scene)) return {};
  if (!isTimed()) return { needs: "Another page is the participant's screen, or this one has not been timed yet." };
  if (!isAllowed || !scene.may_flash)
    return { needs: scene.phase === "running" ? "Waiting for the operator, or for the signal." : "" };
  if (scene.is_spoken && !canSpeak())
    return { needs: "Press M to turn the sound on. If it is on, this browser has no voice of its own." };
  const shown = scene.flashes ? { lit: litKeys(scene, time, periodMs) } : { flickerS: (time + periodMs) / 1000 };
  return { ...shown, needs: "Escape or a click stops the flashing." };
}
