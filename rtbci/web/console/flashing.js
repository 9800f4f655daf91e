// Whether this frame may flash. Once it has been stopped here, it stays so until the operator resumes the run.
import { askToStop, isTimed } from "./frames.js";
import { litKeys } from "./keyboard.js";
import { canSpeak } from "./sound.js";

const SILENT_MS = 600; // a connection can also be lost without a word
let isAllowed = false, isStopped = false, lastScene = null, heardAt = 0;

const stop = () => askToStop((isStopped ||= isAllowed));
addEventListener("keydown", ({ key }) => key === "Escape" && stop());
addEventListener("pointerdown", stop);
// In full screen, the browser keeps Escape to itself.
document.addEventListener("fullscreenchange", () => document.fullscreenElement || stop());
document.addEventListener("visibilitychange", stop);

/** What this frame adds to the scene. Flicker is sampled at the frame's own time, so a dropped one costs no phase. */
export function flash(scene, time, periodMs) {
  if (scene !== lastScene) [lastScene, heardAt] = [scene, time];
  if (!scene || !isTimed() || time - heardAt > SILENT_MS) stop();
  if (scene && scene.phase !== "running") askToStop((isStopped = false));
  isAllowed = Boolean(scene && "may_flash" in scene && scene.phase === "running" && isTimed()) && !isStopped;
  if (!scene || !("may_flash" in scene)) return {};
  if (!isTimed()) return { needs: "Another page is the participant's screen, or this one has not been timed yet." };
  if (!isAllowed || !scene.may_flash) return { needs: scene.phase === "running" ? "Waiting for the operator, or for the signal." : "" };
  if (scene.is_spoken && !canSpeak()) return { needs: "Press M to turn the sound on. If it is on, this browser has no voice of its own." };
  const shown = scene.flashes ? { lit: litKeys(scene, time, periodMs) } : { flickerS: (time + periodMs) / 1000 };
  return { ...shown, needs: "Escape or a click stops the flashing." };
}
