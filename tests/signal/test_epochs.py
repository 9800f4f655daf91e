"""Epochs against MNE's, through a stage of a user's own."""

from pathlib import Path

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rtbci
from rtbci.io.files import Recording
from rtbci.signal.epochs import Epochs
from tests.helpers import NAMES, eeg

BARE = {"preprocess.highpass_hz": 0, "preprocess.notch_hz": 0, "tvar.enabled": False, "connectivity.enabled": False}
MARKERS = [(1.0, "T1"), (1.0019, "T2"), (1.3021, "T1"), (2.5, "T0"), (4.4444, "T2"), (9.2, "T1")]
USE = f"{Path(__file__).parents[1] / 'plugins' / 'mine.py'}:WholeEpochs"


def config(**arguments):
    return rtbci.load_config("default", BARE | {"stages.cut": {"use": USE, **arguments}})


def made(markers=MARKERS, **arguments):
    pipeline = rtbci.Pipeline(config(**arguments), NAMES, 250)
    for time, text in markers:
        pipeline.mark(time, text)
    return pipeline


def by_mne(samples, start_s=-0.2, stop_s=0.6):
    raw = mne.io.RawArray(samples.T, mne.create_info(NAMES, 250, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations([at for at, _ in MARKERS[1:]], 0, [text for _, text in MARKERS[1:]]))
    epochs = mne.Epochs(raw, event_id=["T1", "T2"], tmin=start_s, tmax=stop_s, baseline=None, verbose="error")
    return epochs.get_data(picks="Cz", verbose="error")[:, 0]


@pytest.mark.parametrize("span", [(-0.2, 0.6), (0.1, 0.3), (-0.5, -0.1)])
def test_overlapping_epochs_from_a_file_equal_mnes(span):
    samples = eeg(10)
    found = rtbci.analyze(Recording.regular(samples, NAMES, 250, MARKERS[1:]), config(start_s=span[0], stop_s=span[1]))
    np.testing.assert_array_equal(found["cut"].values, by_mne(samples, *span))
    assert found["heard"].values[:, 0].tolist()[:2] == ["T2", "T1"] and found["cut"].valid.all()


@given(st.lists(st.integers(0, 2500), max_size=10), st.floats(-2, 5))
def test_any_chunking_and_markers_that_come_early_or_late(cuts, late_s):
    samples, pipeline, waiting, rows = eeg(16), made([]), MARKERS[1:], []
    for part in np.split(np.arange(4000), sorted({*cuts, *range(0, 4000, 100)})):
        while len(part) and waiting and waiting[0][0] + late_s <= part[0] / 250:
            pipeline.mark(*waiting[0])
            waiting = waiting[1:]
        rows.append(pipeline.process(samples[part])["cut"].values)
    np.testing.assert_array_equal(np.vstack(rows), by_mne(samples))


def test_gaps_and_markers_that_are_too_late_lose_their_epochs_and_are_told():
    times, samples = np.arange(5000) / 250, eeg(20)
    kept = ~((times >= 4.6) & (times < 5.6)) & ~((times >= 9.3) & (times < 9.32))
    pipeline = made([(0.1, "T1"), *MARKERS, (1.0, "T1"), (5.0, "T1")])
    found = pipeline.process(samples[kept], times[kept])["cut"]
    assert found.times.round(3).tolist() == [1.6, 1.6, 1.904, 9.8] and found.valid.tolist() == [True, True, True, False]
    pipeline.mark(12.0, "T1")
    assert not len(pipeline.process(eeg(1), 20 + times[:250])["cut"].times)
    told = " ".join(pipeline.problems)
    assert all(words in told for words in ("had a gap", "before the first sample", "2 × an epoch was left out, as its"))


def test_an_impossible_request_is_refused():
    with pytest.raises(rtbci.RtbciError, match="start before"):
        Epochs(["T1"], 1, 0)
