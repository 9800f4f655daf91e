"""The gaze keys on real EEG: `python -m tools.gaze`."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import signal

import rtbci
from rtbci.decoding.commands import CommandScores
from rtbci.io.files import Recording
from rtbci.offline.gaze import gaze_commands, score_trials
from rtbci.simulate import artifacts
from rtbci.simulate.head import Head
from tools.common import data_folder, print_table
from tools.troubles import looping, with_hum, with_rhythm

KEYS, CUES, TRIAL_S = {"a": 13, "b": 21, "c": 17}, {"1": "rest", "2": "a", "3": "b", "4": "c"}, 6.5
IN_ALPHA = {"a": 9, "b": 10, "c": 11, "d": 12.2}


def ours(recording, keys=KEYS, promise=1.0, channels="auto"):
    settings = {"commands.false_per_minute": promise, "ssvep.channels": channels} | (
        {"ssvep.keys": keys} if keys else {}
    )
    given = gaze_commands(recording, rtbci.load_config("ssvep", settings))
    return list(zip(given.times.tolist(), given.values[:, 0], strict=True))


def correlations(recording):
    """Plain CCA of the last 3 s with two harmonics, four times a second."""
    samples = signal.sosfilt(signal.butter(2, (5, 48), "bandpass", fs=256, output="sos"), recording.samples, axis=0)
    phases = 2 * np.pi * np.arange(768)[:, None] / 256 * [1, 2]
    waves = [np.linalg.qr(np.hstack([np.sin(hz * phases), np.cos(hz * phases)]))[0] for hz in KEYS.values()]
    ends = np.arange(768, len(samples), 64)
    bases = (np.linalg.qr(samples[end - 768 : end])[0] for end in ends)
    return ends / 256, np.array([[np.linalg.norm(basis.T @ wave, 2) for wave in waves] for basis in bases])


def fired(times, found, threshold):
    commands = [(-9.0, "")]
    for time, row in zip(times, found, strict=True):
        if row.max() > threshold and time >= commands[-1][0] + 3:
            commands.append((time, list(KEYS)[row.argmax()]))
    return commands[1:]


def scored(name, recordings, commands):
    scores = CommandScores()
    for recording, given in zip(recordings, commands, strict=True):
        score_trials(scores, [(at, CUES[text]) for at, text in recording.markers], given, TRIAL_S, "rest")
    shares = (f"{count / scores.n_trials:.1%}" for count in (scores.n_hits, scores.n_wrong))
    return name, *shares, f"{scores.false_per_minute:.2f}", f"{np.median(scores.hit_times_s or np.nan):.1f}"


def with_flicker(folder):
    runs = [rtbci.read(path, unit="mV") for path in sorted(folder.glob("*_raw.fif"))]
    found, plain = [ours(run) for run in runs], [correlations(run) for run in runs]
    by_threshold = ([fired(*one, level) for one in plain] for level in np.arange(0.2, 0.9, 0.005))
    cca = next(given for given in by_threshold if float(scored("", runs, given)[3]) <= 1.3)  # chosen with the cues
    groups = {f"person {n + 1}": slice(2 * n, 2 * n + 2) for n in range(6)}
    groups |= {"1–3, tuned on": slice(6), "4–6": slice(6, 12), "all": slice(12)}
    rows = [scored(name, runs[own], found[own]) + scored("", runs[own], cca[own])[1:] for name, own in groups.items()]
    backwards = [ours(replace(run, samples=run.samples[::-1].copy())) for run in runs[6:]]
    rows.append(scored("4–6, reversed in time", runs[6:], backwards)[:2] + ("",) * 7)
    measures = "right", "wrong", "false a minute", "s"
    print_table("With flicker", ("", *measures, *(f"CCA: {name}" for name in measures)), rows)


def clenched(recording):
    """One second in five, 40 µV of muscle from six sources."""
    head, rng, times = Head(recording.ch_names), np.random.default_rng(0), recording.times
    band = signal.butter(2, 15, "highpass", fs=recording.sfreq, output="sos")
    courses = 40 * signal.sosfilt(band, rng.standard_normal((len(times), 6)), axis=0) * (times % 5 < 1)[:, None]
    added = artifacts.spread(courses, np.array([head.towards(name) for name in recording.ch_names]), rng)
    return replace(recording, samples=recording.samples + added)


def held_out_runs(data):
    """Two minutes with no flicker from each of people 5 to 12."""
    return [rtbci.read(path) for path in sorted(data.glob("eegmmidb/**/S*R04.edf")) if int(path.name[1:4]) > 4]


def without_flicker(data):
    runs = held_out_runs(data)
    rest = [rtbci.read(next(data.glob(f"eegmmidb/**/S003R0{run}.edf"))) for run in (1, 2)]
    cases = {"eyes open, with real blinks": runs, "one person at rest": rest[:1], "eyes closed": rest[1:]}
    opened, closed = (run.samples for run in rest)
    in_turns = np.vstack([opened, closed, opened[::-1], closed[::-1]])
    cases["eyes open and closed in turns"] = [Recording.regular(in_turns, rest[0].ch_names, rest[0].sfreq)]
    for name, rate in {"8": 120.0, "12.7": 191.0}.items():  # their peak is at 10.6 Hz
        cases[f"closed, relabelled to an alpha of {name} Hz"] = [Recording.regular(closed, rest[0].ch_names, rate)]
    cases["with simulated muscle bursts"] = [clenched(run) for run in runs[:4]]
    cases["real blinks, clenches and alpha"] = [rtbci.read(path) for path in data.glob("formats/*v5*Clench*")]
    rows = []
    for name, own in cases.items():
        minutes = sum(run.times[-1] for run in own) / 60
        tries = (None, 1.0), (IN_ALPHA, 1.0), (None, 0.2), (None, 4.0)
        rates = [f"{sum(len(ours(run, *one)) for run in own) / minutes:.2f}" for one in tries]
        rows.append((name, f"{minutes:.1f}", *rates))
    print_table("False commands a minute", ("", "minutes", "1 promised", "1, keys in alpha", "0.2", "4"), rows)


def with_troubles(data):
    runs = held_out_runs(data)
    names, minutes = runs[0].ch_names, sum(run.times[-1] for run in runs) / 60
    troubles = {
        "a rhythm at 7.5 Hz": partial(with_rhythm, hz=7.5, width_hz=0.25),
        "a narrow rhythm at 7.5 Hz": partial(with_rhythm, hz=7.5, width_hz=0.08),
        "a rhythm at 12.8 Hz": partial(with_rhythm, hz=12.8, width_hz=0.25),
        "a narrow rhythm at 12.8 Hz": partial(with_rhythm, hz=12.8, width_hz=0.08),
        "a rhythm at half of 14.4 Hz": partial(with_rhythm, hz=7.2, width_hz=0.25),
        "a narrow rhythm at half of 14.4 Hz": partial(with_rhythm, hz=7.2, width_hz=0.08),
        "a hum of 1 µV on a key": partial(with_hum, hz=13.6),
        "a hum of 0.3 µV": partial(with_hum, hz=13.6, uv=0.3),
        "a hum of 1 µV that begins after 40 s": partial(with_hum, hz=13.6, from_s=40),
        "an amplifier that loops every 12 s": partial(looping, period_s=12),
    }
    cases = {name: (trouble, {}) for name, trouble in troubles.items()}
    # At 160 Hz, the third harmonic of 60 Hz lands on 20 Hz.
    alias = partial(with_hum, hz=180, uv=3, drift_hz=0.09)
    cases["a key of 20 Hz on 3 µV of drifting, aliased mains"] = alias, {"keys": {"a": 20, "b": 13}}
    cases["32 named electrodes"] = None, {"channels": names[32:]}
    cases["64 named electrodes"] = None, {"channels": names}

    def row(name, trouble, settings):
        troubled = (trouble(run, 100 + n) if trouble else run for n, run in enumerate(runs))
        counts = [len(ours(run, **{"keys": None, **settings})) for run in troubled]
        return name, f"{sum(counts) / minutes:.2f}", max(counts)

    header = "", "false a minute", "most in one person's two minutes"
    print_table("With troubles", header, (row(name, *case) for name, case in cases.items()))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with_flicker(data_folder() / "ssvep")
    without_flicker(data_folder())
    with_troubles(data_folder())
