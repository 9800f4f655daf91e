"""The trackers on the EEG Motor Movement/Imagery Dataset."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from scipy.signal import welch

import rtbci
from rtbci.offline.tuning.tune import UPDATE_COEFFICIENTS, Tuner
from rtbci.offline.tuning.tune_signal import TrackedSignal, prepare
from rtbci.tvar.kalman import Kalman
from rtbci.tvar.settings import TvarSettings
from rtbci.tvar.tuning import relative_error
from tools.trackers.common import Table

SUBJECTS = range(1, 13)
MOTOR_CHANNELS = "Fz FC3 FC1 FCz FC2 FC4 C5 C3 C1 Cz C2 C4 C6 CP3 CP1 CPz CP2 CP4 P1 Pz P2 POz"


class NoRecordings(Exception):
    pass


def recording_path(subject: int, run: int) -> Path:
    folder = Path(os.environ.get("RTBCI_DATA", Path(__file__).parents[3] / "shared" / "data"))
    path = folder / "eegmmidb" / f"S{subject:03}R{run:02}.edf"
    if not path.is_file():
        raise NoRecordings(f"there is no {path}. Set RTBCI_DATA to the folder that holds eegmmidb/.")
    return path


def imagined_fists(subject: int, settings: dict[str, Any], runs: tuple[int, ...] = (4, 8, 12)) -> list[TrackedSignal]:
    config = rtbci.load_config("default", settings)
    return [prepare(rtbci.read(recording_path(subject, run)), config) for run in runs]


def update_coefficient() -> Table:
    """As Schlögl et al. did it: a bipolar C3 at 128 Hz, with nothing below 2 Hz."""
    bipolar = {"input.channels": ["C3"], "preprocess.reference": ["FC3"], "preprocess.highpass_hz": 2}
    settings = bipolar | {"tvar.resample_hz": 128, "tvar.order": 10}
    tuners = [Tuner(imagined_fists(subject, settings), TvarSettings(method="rls")) for subject in SUBJECTS]
    yield [
        "RLS",
        "order",
        "best UC of the mean curve",
        "its REV",
        "REV at 0.0001",
        "at 0.032",
        "interior minimum",
        "best UC below order 6's / equal / above",
    ]
    for name, values in ("published, `r` = 1, `p0` = 0.1", {"r": 1.0, "p0": 0.1}), ("default `r` and `p0`", {}):
        optima = {}
        for order in 6, 10:
            scan = [
                TvarSettings(method="rls", order=order, update_coefficient=uc, **values) for uc in UPDATE_COEFFICIENTS
            ]
            curves = np.array([[tuner.errors(step).mean() for step in scan] for tuner in tuners])
            optima[order], mean = curves.argmin(axis=1), curves.mean(axis=0)
            n_interior = np.count_nonzero((optima[order] > 0) & (optima[order] < len(scan) - 1))
            shifts = np.bincount(np.sign(optima[order] - optima[6]) + 1, minlength=3)
            yield [
                name,
                str(order),
                f"{UPDATE_COEFFICIENTS[mean.argmin()]:.2g}",
                *(f"{rev:.4f}" for rev in (mean.min(), mean[0], mean[-1])),
                f"{n_interior} of {len(curves)}",
                " / ".join(map(str, shifts)) if order != 6 else "",
            ]


def _restarted_error(signals: list[TrackedSignal], settings: TvarSettings) -> float:
    """The paper's measure: the tracker starts afresh 2 s before each cue."""
    values: list[Any] = [getattr(settings, key) for key in ("q", "r", "p0", "a0")]
    arguments = [np.array(list(v.values()) if isinstance(v, dict) else v) for v in values if v not in ("auto", [])]
    errors, trials = [], []
    for signal in signals:
        for rows in signal.trials("T1", -2, 7) + signal.trials("T2", -2, 7):
            samples, learns = signal.samples[rows], signal.learns[rows]
            if learns.mean() > 0.5:
                tracker = Kalman(samples.shape[1], settings.order, signal.sfreq, *arguments)
                errors.append(tracker.process(samples, learns)[1][learns])
                trials.append(samples[learns])
    return relative_error(errors, trials)


def tuning() -> Table:
    """Tuned on four stretches of one run, and judged on the two other runs."""
    settings = {"input.channels": MOTOR_CHANNELS.split(), "preprocess.reference": "average"}
    errors = []
    for subject in SUBJECTS:
        first, *unseen = imagined_fists(subject, settings)
        tuned = [Tuner([first], TvarSettings(), shared).tune(6).settings for shared in (True, False)]
        judge = Tuner(unseen, TvarSettings())
        errors.append([[_restarted_error(unseen, s), np.nanmean(judge.errors(s))] for s in (TvarSettings(), *tuned)])
    yield [
        "Kalman settings",
        "REV, restarted on each trial",
        "subjects better",
        "REV, running through",
        "subjects better",
    ]
    by_settings = np.transpose(errors, (1, 2, 0))
    for name, measures in zip(["defaults", "tuned, shared", "tuned per channel"], by_settings, strict=True):
        row = [name]
        for own, default in zip(measures, by_settings[0], strict=True):
            row += [f"{own.mean():.4f}", "" if name == "defaults" else f"{np.sum(own < default)} of {len(own)}"]
        yield row


def alpha_frequency() -> Table:
    """Oz with the eyes closed, against the peak of a Welch spectrum of the whole minute."""
    yield ["subject", "Welch peak", "order", "`tvar_peak`: median", "quartiles", "samples with a pole"]
    for subject in 1, 3:
        recording = rtbci.read(recording_path(subject, 2))
        oz = recording.samples[:, recording.ch_names.index("Oz")]
        freqs, density = welch(oz, recording.sfreq, nperseg=round(2 * recording.sfreq), nfft=4096)
        peak = freqs[np.argmax(density * ((freqs >= 7) & (freqs < 14)))]
        for order in 6, 12:
            settings = {"input.channels": ["Oz"], "connectivity.enabled": False, "tvar.derived": ["peak"]}
            block = rtbci.analyze(recording, rtbci.load_config("default", settings | {"tvar.order": order}))[
                "tvar_peak"
            ]
            found = block.values[block.times > 5, 0]
            low, median, high = np.percentile(found[found > 0], [25, 50, 75])
            cells = [f"{median:.2f} Hz", f"{low:.2f}–{high:.2f} Hz", f"{100 * np.mean(found > 0):.0f} %"]
            yield [str(subject), f"{peak:.2f} Hz", str(order), *cells]
