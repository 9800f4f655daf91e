// The participant's tones. A browser lets them start only after a key or a click.

const PITCH_HZ = 330;
const LOUDNESS = 0.08;
const QUICK_S = 0.01;
let voices = null;

/** True while the sound is on. */
export const isSounding = () => Boolean(voices);

/** Turns the sound on or off. */
export function toggleSound() {
  voices?.context.close();
  if (voices) {
    voices = null;
    return;
  }
  const context = new AudioContext({ latencyHint: "interactive" });
  const voice = (frequency) => {
    const wave = new OscillatorNode(context, { frequency });
    const volume = new GainNode(context, { gain: 0 });
    wave.connect(volume).connect(context.destination);
    wave.start();
    return { detune: wave.detune, gain: volume.gain };
  };
  voices = { context, value: voice(PITCH_HZ), low: voice(264), high: voice(396), others: [147, 587, 880].map(voice) };
}

/** Sets the tones. `size` runs from -1 to 1, an octave each way. `presence` and `reward` are volumes from 0 to 1. */
export function play({ size = 0, presence = 0, reward = 0, sounds = [] }) {
  if (!voices) return;
  const now = voices.context.currentTime;
  voices.value.detune.setTargetAtTime(1200 * size, now, QUICK_S);
  const others = voices.others.map((voice, i) => [voice, Number(Boolean(sounds[i]))]);
  for (const [{ gain }, share] of [[voices.value, presence], [voices.low, reward], [voices.high, reward], ...others]) {
    gain.cancelScheduledValues(now).setTargetAtTime(LOUDNESS * share, now, 2 * QUICK_S);
    gain.setTargetAtTime(0, now + 0.5, 0.05); // frames stop in a hidden tab, and the tone must not stay as it was
  }
}

let lastSaid = "";

/** The voices of this machine. No other is used, as those send the words away. */
const ownVoices = () => globalThis.speechSynthesis?.getVoices().filter((one) => one.localService) ?? [];

/** True if the sound is on, and this machine has a voice. */
export const canSpeak = () => isSounding() && ownVoices().length > 0;

/** Speaks `words`, in place of whatever is being spoken. */
export function speak(words, language, onstart = null) {
  if (!canSpeak()) return;
  const voice = ownVoices().find((one) => one.lang.startsWith(language || "en")) ?? ownVoices()[0];
  speechSynthesis.cancel();
  speechSynthesis.speak(Object.assign(new SpeechSynthesisUtterance(words), { voice, onstart }));
}

/** Speaks a scene's [number, words, language], once. */
export function say(saying) {
  if (saying && String(saying) !== lastSaid) speak(saying[1], saying[2]);
  lastSaid = String(saying);
}
