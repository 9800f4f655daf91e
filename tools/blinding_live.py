"""Can the operator tell sham from real feedback? On real EEG, live: python -m tools.blinding_live

Twelve people each make two visits to a blinded study, with a threshold that is kept from the first. Those with real
feedback learn: their alpha grows in training, and more so at the second visit. A classifier gets every number that
the operator can log, and is scored on people whom it has not seen. It takes about a quarter of an hour.
"""

import io
import uuid
from collections import defaultdict
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from scipy.signal import butter, sosfiltfilt
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GroupKFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import rtbci
from rtbci.io import lsl
from rtbci.offline.report.study import study_report
from rtbci.paradigms.feedback.settings import FeedbackSettings
from tools.common import data_folder, print_table
from tools.console import StudyProcess
from tools.operator_log import leaves, log_visit
from tools.replay.sender import Sender

PEOPLE, RUNS, KEY = range(1, 13), (8, 12), "blinding"
CHANNELS = ["Fp1", "Fp2", "Fz", "C3", "Cz", "C4", "Pz", "O1", "Oz", "O2"]
TRAINING_FROM_S = 16  # of the sender's time: the baseline, and the moments before Start
PROTOCOL = """
[feedback]
value = "envelope/alpha:Oz"
threshold = "last"
repeats = 1
blocks = [{ kind = "baseline", seconds = 12 }, { kind = "training", seconds = 15 }]
[rhythms]
enabled = true
[connectivity]
enabled = false
"""


def is_sham(person):
    return FeedbackSettings(condition="blinded", sham_file="baseline", participant=person, assignment_key=KEY).is_sham


def eeg_of(person, visit):
    recording = rtbci.read(data_folder() / "eegmmidb" / f"S{person:03}R{RUNS[visit - 1]:02}.edf")
    names = [name.strip(".").lower() for name in recording.ch_names]
    samples = recording.samples[:, [names.index(name.lower()) for name in CHANNELS]]
    if is_sham(person):
        return samples
    alpha = sosfiltfilt(butter(2, [8, 12], "bandpass", fs=160, output="sos"), samples, axis=0)
    growth = 0.4 * visit * (np.arange(len(samples)) / 160 > TRAINING_FROM_S)
    return samples + growth[:, None] * alpha


def numbers_in(log):
    """The mean and spread of each number, and the share of each event."""
    found = defaultdict(list)
    for way, answers in log.items():
        for path, value in leaves({way: answers}):
            if isinstance(value, int | float):
                found[path].append(float(value))
            elif way.endswith("events"):
                found[f"{path}: {value}"].append(1.0)
    features = {}
    for path, values in found.items():
        features |= {f"{path} mean": np.mean(values), f"{path} sd": np.std(values), f"{path} n": len(values)}
    return features


def auc(table, labels, people):
    judge = make_pipeline(StandardScaler(), LogisticRegression(class_weight="balanced"))
    guesses = cross_val_predict(judge, table, labels, groups=people, cv=GroupKFold(6), method="decision_function")
    return roc_auc_score(labels, guesses)


def row(title, features, people):
    table = pd.DataFrame(features).fillna(0).to_numpy()
    by_person = np.array([is_sham(person) for person in PEOPLE])
    rng = np.random.default_rng(0)
    shuffled = [auc(table, rng.permutation(by_person)[people - 1], people) for _ in range(200)]
    low, high = np.percentile(shuffled, [2.5, 97.5])
    return title, table.shape[1], f"{auc(table, by_person[people - 1], people):.2f}", f"{low:.2f} to {high:.2f}"


def main():
    lsl.load()
    visits = [(person, visit) for visit in (1, 2) for person in PEOPLE]
    name, logged, on_screen = f"amp{uuid.uuid4().hex[:8]}", [], []
    with TemporaryDirectory() as parent:
        folder = Path(parent, "study")
        (folder / "protocols").mkdir(parents=True)
        (folder / "protocols" / "kept.toml").write_text(PROTOCOL)
        (folder / "study.toml").write_text("blinded = true\n")
        (folder / "assignment.key").write_text(KEY)
        with StudyProcess(folder, f"{name}out") as service:
            for person, visit in visits:
                sender = Sender(f"{name}-{person}-{visit}", CHANNELS, sfreq=160, samples=eeg_of(person, visit))
                streams = "feedback", "scene", "envelope", "tvar", "events", "quality"
                log, scenes = log_visit(
                    service, f"{name}out", f"P{person}", "kept", f"{name}-{person}-{visit}", streams
                )
                sender.kill()
                logged.append(numbers_in(log))
                on_screen.append(numbers_in({"screen": scenes}))
        tables = [pd.read_csv(io.StringIO(study_report(folder, unblind).table)) for unblind in (False, True)]

    def of_report(table):
        training = table[table["kind"] == "training"].set_index(["participant", "visit"]).select_dtypes("number")
        return [training.loc[f"P{person}", visit].to_dict() for person, visit in visits]

    people = np.array([person for person, _ in visits])
    everything = [log | report for log, report in zip(logged, of_report(tables[0]), strict=True)]
    rows = [
        row("all that the operator can get", everything, people),
        row("control: the participant's screen", on_screen, people),
        row("control: the unblinded table", of_report(tables[1]), people),
    ]
    print_table("Telling sham from real", ("from", "numbers", "AUC", "95 % of shuffled labels"), rows)


if __name__ == "__main__":
    main()
