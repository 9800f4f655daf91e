"""Cut, shuffled and corrupted input gives a result or an RtbciError: no traceback, hang or huge allocation."""

import os
import struct
import subprocess
import sys
import warnings
from collections import Counter
from pathlib import Path

import edfio
import numpy as np
import pytest

from rtbci.errors import RtbciError
from rtbci.io import lsl
from rtbci.io.files import read
from rtbci.signal.channels.positions import locate
from tests.io.devices import bci2000, neuroscan
from tests.io.xdf_files import stream, write

EEG = np.random.default_rng(0).normal(0, 20, (300, 4)).round(2)
STAMPS = 100 + np.arange(300) / 100
N_TRIALS = int(os.environ.get("RTBCI_FUZZ_TRIALS", 40))
MAX_GROWTH_BYTES = 1 << 30


def damaged(content, rng):
    data, start = bytearray(content), rng.integers(len(content))
    kind = rng.integers(6)
    if kind == 0:
        return data[:start]
    if kind == 1:
        parts = content.splitlines(keepends=True)
        first, second = rng.integers(len(parts), size=2)
        parts[first], parts[second] = parts[second], parts[first]
        return b"".join(parts if rng.random() < 0.5 else [parts[k] for k in rng.permutation(len(parts))])
    for _ in range(rng.integers(1, 6)):
        at = rng.integers(1 + min(len(data), rng.choice([100, 600, len(data)])))  # headers matter most
        patch = {2: rng.bytes(4), 3: b"\xff\xff\xff\x7f", 4: rng.choice([b"99999999", b"-1", b"0", b"1e308", b"nan"])}
        new = bytes(patch.get(kind, b""))
        data[at : at + (len(new) or rng.integers(1, 50))] = new
    return data


def gdf():
    head, n = bytearray(256 * 5), 4
    head[:8], head[168:184] = b"GDF 1.25", b"2024030510000000"
    head[184:192], head[236:256] = struct.pack("<q", len(head)), struct.pack("<qIII", 3, 1, 1, n)
    head[256 : 256 + 16 * n] = b"".join(f"C{k + 1}".encode().ljust(16) for k in range(n))
    head[256 + 96 * n : 256 + 104 * n] = b"uV      " * n
    head[256 + 104 * n : 256 + 136 * n] = struct.pack(
        "<8d8q", *[-3000.0] * n, *[3000.0] * n, *[-30000] * n, *[30000] * n
    )
    head[256 + 216 * n : 256 + 224 * n] = struct.pack("<8i", *[100] * n, *[3] * n)
    return bytes(head) + (10 * EEG).reshape(3, 100, n).swapaxes(1, 2).astype("<i2").tobytes() + b"\x00"


def make_files(folder):
    """Each as the file to damage, and what is then opened."""
    rows = [
        ",".join(map(str, [stamp, *row, int(k == 50)])) for k, (stamp, row) in enumerate(zip(STAMPS, EEG, strict=True))
    ]
    texts = {
        "a.csv": "time,C3,Cz,C4,Pz,Marker\n" + "\n".join(rows),
        "a.easy": "\n".join(
            "\t".join(map(str, [*(1000 * row).astype(int), 0, 1724760000000 + 2 * k])) for k, row in enumerate(EEG)
        ),
        "a.info": "EEG sampling rate: 500\nEEG units: nV\n" + "".join(f"\tChannel {k}: C{k}\n" for k in range(1, 5)),
        "b.vhdr": "Brain Vision Data Exchange Header File Version 1.0\n"
        "[Common Infos]\nDataFile=b.eeg\nMarkerFile=b.vmrk\n"
        "DataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=2\nSamplingInterval=10000\n[Binary Infos]\n"
        "BinaryFormat=IEEE_FLOAT_32\n[Channel Infos]\nCh1=C3,,1,uV\nCh2=C4,,1,uV\n",
        "b.vmrk": "Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n"
        "Mk1=New Segment,,1,1,0,20240305120000000000\nMk2=New Segment,,201,1,0,20240305120100000000\nMk3=S,1,250,1,0\n",
        "sub-1_events.tsv": "onset\tduration\ttrial_type\n1.0\t0\tleft\n2.0\t0\tright\n",
        "sub-1_channels.tsv": "name\ttype\tunits\nC1\tEEG\tuV\nC2\tEOG\tuV\n",
        "sub-1_electrodes.tsv": "name\tx\ty\tz\nC1\t-36\t0\t90\nC2\t36\t0\t90\nC3\t-65\t0\t65\nC4\t65\t0\t65\n",
        "lsl_api.cfg": "[ports]\nIPv6 = disable\n[multicast]\nResolveScope = machine\n[log]\nlevel = -2\n",
    }
    for name, text in texts.items():
        (folder / name).write_text(text)
    (folder / "b.eeg").write_bytes(EEG[:, :2].astype("<f4").tobytes())
    (folder / "a.gdf").write_bytes(gdf())
    (folder / "a.cnt").write_bytes(neuroscan(EEG, 100, "<i2"))
    (folder / "a.dat").write_bytes(bci2000(EEG, STAMPS > 101, "Source list SourceChGain= 4 1 1 1 1"))
    signals = [edfio.EdfSignal(EEG[:, k], 100, label=f"C{k + 1}", physical_dimension="uV") for k in range(4)]
    edf = edfio.Edf(signals, annotations=[edfio.EdfAnnotation(1, None, "go")]).to_bytes()
    (folder / "sub-1_eeg.edf").write_bytes(edf.replace(b"EDF+C", b"EDF+D"))
    write(
        folder,
        stream("cues", "Markers", 0, STAMPS[:40], ["go"] * 40, offset=0),
        stream("amp", "EEG", 100, STAMPS, EEG, offset=0),
    )

    def check_config():
        os.environ["LSLAPICFG"] = str(folder / "lsl_api.cfg")  # only parsed: liblsl is never loaded here
        lsl.config_text(network=False)

    def opened(name):
        recording = read(folder / name)
        assert len(recording.times) == len(recording.as_sent()) and np.isfinite(recording.sfreq)

    own = ["a.csv", "a.easy", "a.info", "b.vhdr", "b.vmrk", "a.gdf", "a.cnt", "a.dat", "sub-1_eeg.edf", "session.XDF"]
    beside = [name for name in texts if name.endswith(".tsv")]
    return [
        *((name, lambda name=name: opened(name)) for name in own),
        *((name, lambda: opened("sub-1_eeg.edf")) for name in beside),
        ("sub-1_electrodes.tsv", lambda: locate(["C1", "C2", "C3", "C4"], str(folder / "sub-1_electrodes.tsv"))),
        ("lsl_api.cfg", check_config),
    ]


def fuzz(folder):
    import resource

    import psutil

    warnings.simplefilter("ignore")
    files, rng, outcomes = make_files(folder), np.random.default_rng(0), Counter()
    for _, use in files:
        use()
    limit = psutil.Process().memory_info().vms + MAX_GROWTH_BYTES
    resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
    for name, use in files:
        whole = (folder / name).read_bytes()
        for trial in range(N_TRIALS):
            print(name, trial, flush=True)
            (folder / name).write_bytes(damaged(whole, rng))
            try:
                use()
                outcomes["read"] += 1
            except RtbciError as error:
                assert not isinstance(error.__cause__, MemoryError), error.__cause__
                outcomes["refused"] += 1
        (folder / name).write_bytes(whole)
    print(outcomes["read"], outcomes["refused"])


@pytest.mark.skipif(sys.platform != "linux", reason="limits memory as Linux does")
@pytest.mark.slow
def test_damaged_input_is_read_or_refused(tmp_path):
    command = [sys.executable, "-m", "tests.io.test_fuzz", str(tmp_path)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=5 * N_TRIALS, cwd=Path(__file__).parents[2])
    assert done.returncode == 0, done.stdout[-40:] + done.stderr
    assert min(map(int, done.stdout.split()[-2:])) > N_TRIALS


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.gdf", gdf()[:254] + b"\xff\x7f" + gdf()[256:], "inside its header"),  # two billion channels
        ("a.dat", bci2000(EEG, STAMPS > 101, "").replace(b"256Hz", b"9e999"), "rate of inf"),
        ("a.cnt", neuroscan(EEG, 100, "<i2")[:-8] + b"\xff\xff\xff\x7f" * 2, "table of events"),
    ],
    ids=["channels", "rate", "events"],
)
def test_what_longer_runs_have_found(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(RtbciError, match=cause):
        read(tmp_path / name)


def test_a_neuroscan_header_that_counts_too_many_samples(tmp_path):
    whole = neuroscan(EEG, 100, "<i2")
    (tmp_path / "a.cnt").write_bytes(whole[:864] + b"\xff\xff\xff\x7f" + whole[868:])
    np.testing.assert_allclose(read(tmp_path / "a.cnt").samples, EEG.astype(int) / 2, atol=1e-4)


if __name__ == "__main__":
    fuzz(Path(sys.argv[1]))
