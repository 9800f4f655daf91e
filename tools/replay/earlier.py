"""This checkout beside another, in turns, five times: python -m tools.replay.earlier FOLDER [CASE...]"""

import os
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import numpy as np

from tools.common import data_folder, print_table, spread

HOP = """
import sys, time, numpy, rtbci
from rtbci.simulate.network import simulate_network
n_channels, seconds = int(sys.argv[1]), int(sys.argv[2])
eeg = simulate_network(n_channels, 36 + seconds)
pipeline = rtbci.Pipeline(rtbci.load_config("default", {"tvar.enabled": False}), eeg.ch_names, 256)
pipeline.process(eeg.samples[: 36 * 256])
wall, cpu = time.perf_counter(), time.process_time()
pdc = pipeline.process(eeg.samples[36 * 256 :])["pdc"].values
print(1e3 * (time.perf_counter() - wall) / len(pdc), 1e3 * (time.process_time() - cpu) / len(pdc))
numpy.save(sys.argv[3], pdc[-1])
"""
SECONDS = {"64": 30, "109": 30, "512": 8}


def run(folder, *arguments):
    command, own = [sys.executable, *map(str, arguments)], os.environ | {"PYTHONPATH": str(folder)}
    return subprocess.check_output(command, cwd=folder, env=own, stderr=subprocess.DEVNULL)


def seconds_of(folder, *arguments):
    start = time.perf_counter()
    run(folder, "-m", "rtbci", *arguments)
    return [time.perf_counter() - start]


def rows(case, folders, scratch):
    runs = [data_folder() / "eegmmidb" / f"S007R{number}.edf" for number in ("04", "08")]
    source = mne.io.read_raw(runs[0], preload=True, verbose="error")
    long = mne.io.RawArray(np.tile(source.get_data(), 5), source.info, verbose="error")
    long.save(scratch / "long_raw.fif", overwrite=True, verbose="error")

    def measured(folder, turn):
        out = scratch / f"{folders.index(folder)}"
        if case == "train":
            cues = "--config=motor-imagery", "--classes=T1=left,T2=right"
            return seconds_of(folder, "train", *runs, *cues, f"--out={out}.npz")
        if case == "analyze":
            return seconds_of(folder, "analyze", scratch / "long_raw.fif", "--small", f"--out={out}-{turn}")
        return list(map(float, run(folder, "-c", HOP, case, SECONDS[case], out).split()))

    theirs, ours = np.array([[measured(folder, turn) for folder in folders] for turn in range(5)]).transpose(1, 2, 0)
    names = {"train": ["`train` on two runs, s"], "analyze": [f"`analyze --small` on {long.times[-1]:.0f} s, s"]}
    for name, before, after in zip(
        names.get(case, [f"{case} channels, ms a hop", "of CPU"]), theirs, ours, strict=True
    ):
        yield name, spread(before), spread(after), spread(after / before, 2)
    if case in SECONDS:
        yield (
            "largest difference in PDC",
            "",
            "",
            f"{np.abs(np.load(scratch / '0.npy') - np.load(scratch / '1.npy')).max():.0e}",
        )


if __name__ == "__main__":
    both = Path(sys.argv[1]), Path(__file__).parents[2]
    with TemporaryDirectory() as temporary:
        table = (
            row for case in sys.argv[2:] or (*SECONDS, "analyze", "train") for row in rows(case, both, Path(temporary))
        )
        print_table("The middle and range of five runs", ("", "that checkout", "this one", "ratio"), table)
