"""Small inputs for each command that writes, and a command line that uses them."""

import shutil
from pathlib import Path

import numpy as np

from rtbci.io.files import Recording
from tests.helpers import eeg
from tools.decoding.recordings import simulated

FORMATS = Path(__file__).parents[1] / "formats"
_LINKS = "--config=default --set=connectivity.space=sensors --set=connectivity.order=2 --set=connectivity.nfft=32"
_LINKS += " --set=connectivity.bands={alpha=[8,12]} --set=preprocess.reference=none"
_DECODING = '--classes=left,right --set=decoding.channels=["C3","Cz","C4"]'

# {i} is the folder of the inputs, and {o} that of the outputs. Each line's key begins with its command's name.
LINES = {
    "analyze": f"analyze {{i}}/a_raw.fif {{i}}/b_raw.fif --out {{o}}/cohort --small {_LINKS}",
    "bench": "bench --channels=2 --seconds=2 --warm-up=1 --no-recommend --out {o}/speed",
    "bids": "bids {i}/study --out {o}/bids",
    "calibrate": f"calibrate --out {{o}}/me.npz {_DECODING}",
    "config": "config alpha --out {o}/mine.toml",
    "events": f"events {{i}}/cued_raw.fif --classes=go --from=-0.75 --to=0.75 --out {{o}}/results {_LINKS}",
    "links": f"links {{i}}/a_raw.fif --out {{o}}/links.csv {_LINKS}",
    "pool": f"pool {{i}}/p0_raw.fif {{i}}/p1_raw.fif {{i}}/p2_raw.fif --out {{o}}/lab.npz {_DECODING}",
    "report": "report {i}/a_raw.fif --out {o}/page.html --set=connectivity.enabled=false",
    "report of a study": "report {i}/study --out {o}",
    "spectrogram": "spectrogram {i}/a_raw.fif --from=-0.5 --to=1 --out {o}/picture.png",
    "train": f"train {{i}}/p0_raw.fif --out {{o}}/me.npz {_DECODING}",
    "tune": "tune {i}/unlinked_raw.fif --orders=2 --set=tvar.method=rls --out {o}/tuned.toml",
    "unblind": "unblind {i}/study/sub-P01/ses-01/eeg/sub-P01_ses-01_task-short_run-01_eeg.xdf --out {o}/open.xdf",
}


def make_inputs(folder):
    for seed, (name, seconds) in enumerate({"a": 8, "b": 8, "cued": 82, "unlinked": 82}.items()):
        samples, cues = eeg(seconds, 2, 100.0, seed), np.arange(2, seconds - 1, 2)
        if name == "cued":  # C3 drives C4 after each cue
            for start in 100 * cues:
                samples[start : start + 70, 1] += samples[start - 2 : start + 68, 0]
        recording = Recording.regular(samples, ["C3", "C4"], 100.0, [(float(at), "go") for at in cues])
        recording.to_mne().save(folder / f"{name}_raw.fif", verbose="error")
    for seed in range(3):
        raw = simulated(96, ["left", "right"], seed).to_mne().pick(["C3", "Cz", "C4"])
        raw.save(folder / f"p{seed}_raw.fif", verbose="error")
    shutil.copytree(FORMATS / "study-0.3", folder / "study")
    return folder


def arguments_of(name, inputs, outputs):
    return [word.replace("{i}", str(inputs)).replace("{o}", str(outputs)) for word in LINES[name].split()]
