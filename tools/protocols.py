"""Thresholds, the alpha peak and slow potentials on real EEG: `python -m tools.protocols`."""

import warnings
from dataclasses import replace

import numpy as np
from scipy import signal

import rtbci
from rtbci.io.files import Recording
from tools.common import data_folder, print_table

QUIET = {"connectivity.enabled": False, "tvar.enabled": False, "feedback.repeats": 1}
EYES = {"Fp1": 1.0, "Fp2": 1.0, "Fz": 0.35, "Cz": 0.2}


def blocks(**seconds):
    return {"feedback.blocks": [{"kind": kind, "seconds": length} for kind, length in seconds.items()]}


def read(person, run=4):
    return rtbci.read(data_folder() / "eegmmidb" / f"S{person:03}R{run:02}.edf")


def agreement(recording, microvolts=6):
    own = QUIET | blocks(baseline=30, training=80) | {"feedback.threshold": f"{microvolts} uV", "feedback.inhibits": []}
    out = rtbci.analyze(recording, rtbci.load_config("alpha", own))
    shown, envelope = out["feedback"], out["envelope"]
    is_above = (
        np.interp(shown.times, envelope.times, envelope.values[:, envelope.labels.index("alpha:Oz")]) > microvolts
    )
    counted = shown.valid & (shown.values[:, 0] != 0)
    return np.mean(is_above[counted] == shown.values[counted, 2]), is_above[counted].mean()


def upper_alpha(closed, opened):
    """The peak, Welch's, and the share of reward."""
    samples = np.vstack([closed.samples, *(run.samples for run in opened)])
    config = rtbci.load_config("upper-alpha", QUIET | blocks(peak=58, rest=5, baseline=50, training=120))
    pipeline = rtbci.Pipeline(config, closed.ch_names, closed.sfreq)
    pipeline.process(samples)
    freqs, power = signal.welch(closed.samples[:, closed.ch_names.index("Oz")], closed.sfreq, nperseg=640)
    status = pipeline.status().sections
    welch = freqs[np.argmax(power * (abs(freqs - 10) < 3))]
    return status["rhythms"]["peak_hz"], welch, status["protocol"]["reward_rate"]


def slow_trials(recording, drift=0.0, shift=0.0, look=0.0, **settings):
    """Each trial's direction, result and share of reward. After a cue, Cz shifts or the eyes move, its way."""
    names, seconds = [name for name in recording.ch_names if name in (*EYES, "C3", "C4", "Pz", "Oz")], 360
    samples = recording.samples[:, [recording.ch_names.index(name) for name in names]]
    samples = np.resize(np.vstack([samples, samples[::-1]]), (round(seconds * recording.sfreq), len(names)))
    times = np.arange(len(samples)) / recording.sfreq
    config = rtbci.load_config("scp", QUIET | blocks(baseline=60, training=288) | settings)

    def run(added):
        out = rtbci.analyze(Recording.regular(samples + added, names, recording.sfreq), config)
        return out, list(zip(out["events"].times, out["events"].values[:, 0], strict=True))

    cues = [(at, 1 if text == "trial:up" else -1) for at, text in run(0)[1] if text.startswith("trial:")]
    course = sum(sign * np.interp(times - at, [0.5, 1.5, 8, 9], [0, 1, 1, 0]) for at, sign in cues)
    is_cz, eyes = np.array(names) == "Cz", np.array([EYES.get(name, 0.1) for name in names])
    out, events = run(np.outer(drift * times + shift * course, is_cz) + np.outer(look * course, eyes))
    shown, results = out["feedback"], [text == "result:success" for _, text in events if text.startswith("result:")]
    shares = [shown.values[(shown.times > at + 2) & (shown.times < at + 8), 2].mean() for at, _ in cues]
    return np.array([sign for _, sign in cues]), np.array(results), np.array(shares)


def slow_row(name, people, **planted):
    signs, results, shares = np.hstack([slow_trials(one, **planted) for one in people])
    cells = (f"{own[signs == sign].mean():.0%}" for own in (results, shares) for sign in (1, -1))
    return name, *cells, f"{np.mean(shares > 0):.0%}"


def roughness(recording, condition):
    """Of the value that a trial shows: its SD, and its third difference over its first."""
    own = {"feedback.condition": condition, "feedback.sham_file": "baseline"}
    shown = rtbci.analyze(recording, rtbci.load_config("scp", QUIET | blocks(baseline=50, training=72) | own))[
        "feedback"
    ]
    values = np.where(shown.valid & (shown.values[:, 0] != 0), shown.values[:, 0], np.nan)
    first, third = (np.nanmedian(np.abs(np.diff(values, n))) for n in (1, 3))
    return f"{np.nanstd(values):.2f}, {third / first:.2f}"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    people = [replace(read(n), markers=[]) for n in range(5, 13)]
    print("Agreement, and the share above 6 µV:", [np.round(agreement(one), 3).tolist() for one in people])
    print("Peak, Welch's, reward:", upper_alpha(read(3, 2), [read(3, 1), read(3)]))
    print("Real and sham:", [(roughness(one, "real"), roughness(one, "sham")) for one in people])
    cases = {"nothing": {}, "+1 µV/s": {"drift": 1}, "−1 µV/s": {"drift": -1}, "10 µV": {"shift": 10}}
    cases |= {"a jump of 100 µV": {"shift": 100}, "a look of 150 µV": {"look": 150}, "a glance of 30 µV": {"look": 30}}
    header = "planted", "up succeeds", "down succeeds", "up, time rewarded", "down, time rewarded", "any reward"
    print_table("Slow potentials", header, (slow_row(name, people, **own) for name, own in cases.items()))
