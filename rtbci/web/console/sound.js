// The participant's tones. A browser lets them start only after a key or a click.

const PITCH_HZ = 330, LOUDNESS = 0.08, QUICK_S = 0.01;
let voices = null;

export const isSounding = () => Boolean(voices);

export function toggleSound() {
  voices?.context.close();
  if (voices) return void (voices = null);
  const context = new AudioContext({ latencyHint: "interactive" });
  const voice = (frequency) => {
    const wave = new OscillatorNode(context, { frequency }), volume = new GainNode(context, { gain: 0 });
    wave.connect(volume).connect(context.destination);
    wave.start();
    return { detune: wave.detune, gain: volume.gain };
  };
  voices = { context, value: voice(PITCH_HZ), low: voice(264), high: voice(396) };
}

/** `size` runs from -1 to 1, an octave each way. The others are shares. */
export function play({ size = 0, presence = 0, reward = 0 }) {
  if (!voices) return;
  const now = voices.context.currentTime;
  voices.value.detune.setTargetAtTime(1200 * size, now, QUICK_S);
  for (const [{ gain }, share] of [[voices.value, presence], [voices.low, reward], [voices.high, reward]]) {
    gain.cancelScheduledValues(now).setTargetAtTime(LOUDNESS * share, now, 2 * QUICK_S);
    gain.setTargetAtTime(0, now + 0.5, 0.05); // frames stop in a hidden tab, and the tone must not stay as it was
  }
}

let lastSaid = "";

/** [number, words], each spoken once. Only a voice of this machine is used, as others send the words away. */
export function say(saying) {
  if (String(saying) === lastSaid) return;
  lastSaid = String(saying);
  const own = globalThis.speechSynthesis?.getVoices().filter((one) => one.localService) ?? [];
  const voice = own.find((one) => one.lang.startsWith(saying?.[2] ?? "en")) ?? own[0];
  if (!saying || !voices || !voice) return;
  speechSynthesis.cancel();
  speechSynthesis.speak(Object.assign(new SpeechSynthesisUtterance(saying[1]), { voice }));
}
