import subprocess
import sys
import time

import numpy as np

import rtbci

NAMES = ["Fp1", "Fp2", "C3", "Cz", "C4", "Pz", "O1", "O2"]
STANDARD_19 = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()  # noqa: SIM905
SFREQ = 250.0
SMALL = {"connectivity.nfft": 64, "connectivity.order": 3}


def eeg(seconds, n_channels=8, sfreq=SFREQ, seed=0):
    """20 µV of noise and a 10 Hz rhythm."""
    rng = np.random.default_rng(seed)
    phase = 2 * np.pi * 10 * np.arange(round(seconds * sfreq))[:, None] / sfreq + rng.uniform(0, 6, n_channels)
    return 20 * rng.standard_normal(phase.shape) + 10 * np.sin(phase)


def pipeline(overrides=None, names=NAMES, sfreq=SFREQ, preset="default"):
    return rtbci.Pipeline(rtbci.load_config(preset, overrides), names, sfreq)


def matrices(block, n_nodes):
    """[hop, band, sink, source]"""
    return block.values.reshape(len(block.times), -1, n_nodes, n_nodes)


def between(block, start, stop):
    return block.values[(block.times >= start) & (block.times < stop)]


def off_diagonal(values):
    return values[..., ~np.eye(values.shape[-1], dtype=bool)]


def assert_finite(blocks):
    for name, block in blocks.items():
        assert len(block.times), name
        assert np.isfinite(block.values).all(), name


def wait_for(condition, timeout_s=60):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return result


def contents_of(folder, with_hidden=True):
    """The bytes of each file in and below a folder, by relative path."""
    files = {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    return {name: content for name, content in files.items() if with_hidden or "/." not in f"/{name}"}


def rtbci_command(*arguments, **options):
    command = [sys.executable, "-m", "rtbci", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=240, **options)
