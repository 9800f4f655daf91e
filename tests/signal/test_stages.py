import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from rtbci.preprocessing.repair import Repair
from rtbci.signal.channels.positions import locate
from rtbci.signal.filters import butterworth, notch
from rtbci.signal.resample import Resampler
from rtbci.signal.ring import RingBuffer
from rtbci.signal.streams import ARTIFACT, Chunk
from rtbci.signal.windows import Windows
from tests.contract import check_contract
from tests.helpers import eeg


def chunk(samples, start=0, flags=None, starts_segment=False):
    flags = np.zeros(len(samples), np.uint8) if flags is None else flags
    return Chunk(samples, start + np.arange(len(samples), dtype=float), flags, np.zeros(1, np.uint8), starts_segment)


@pytest.mark.parametrize("make", [lambda: butterworth(2, 1, np.inf, 250), lambda: notch(50, 250)])
def test_filters_equal_scipy_started_at_the_first_level(make):
    samples, sos = eeg(2, 3) + 4200, make().sos
    expected, _ = signal.sosfilt(sos, samples, axis=0, zi=signal.sosfilt_zi(sos)[:, :, None] * samples[0])
    check_contract(lambda: make().process, samples, expected, atol=1e-7)


@given(st.lists(st.integers(0, 25), max_size=20))
def test_ring_buffer_holds_the_newest_rows_in_place(sizes):
    ring, written = RingBuffer(10), []
    storage = ring._rows
    for size in sizes:
        rows = len(written) + np.arange(size, dtype=float)
        ring.write(rows)
        written += list(rows)
        assert list(ring.newest(10)) == written[-10:]
    assert ring._rows is storage
    assert all(storage[int(value) % 10] == value for value in written[-10:])
    with pytest.raises(IndexError):
        ring.read(len(written) - 11, len(written))


@pytest.mark.parametrize(("sfreq", "new"), [(256, 64), (160, 64), (250, 64), (1000, 250), (500.6, 256), (5000, 64)])
def test_resampler_keeps_a_rhythm_and_removes_what_would_alias(sfreq, new):
    times = np.arange(round(4 * sfreq)) / sfreq
    samples = np.column_stack([np.sin(2 * np.pi * 10 * times), np.sin(2 * np.pi * 0.75 * new * times)])
    resampler = Resampler(sfreq, new)
    whole = resampler.process(chunk(samples))
    assert abs(len(whole.times) - 4 * new) <= 1
    k = np.arange(len(whole.times))
    np.testing.assert_array_equal(whole.times, np.floor(k * sfreq / new + 1e-7))

    settled = k > 2 * new
    waves = np.column_stack([np.sin(2 * np.pi * 10 * k / new), np.cos(2 * np.pi * 10 * k / new)])[settled]
    fit = np.linalg.lstsq(waves, whole.samples[settled, 0])[0]
    assert np.hypot(*fit) == pytest.approx(1, abs=0.02)
    assert np.abs(whole.samples[settled, 0] - waves @ fit).max() < 1e-3
    assert np.abs(whole.samples[settled, 1]).max() < 2e-3

    def make():
        fresh = Resampler(sfreq, new)
        return lambda part: fresh.process(chunk(part)).samples

    check_contract(make, samples, whole.samples)


def test_resampler_loses_no_flag_between_chunks():
    resampler, flags = Resampler(256, 64), np.zeros(16, np.uint8)
    flags[5] = ARTIFACT
    out = [resampler.process(chunk(np.zeros((1, 1)), i, flags[i : i + 1])).flags for i in range(16)]
    assert list(np.concatenate(out)) == [0, 0, ARTIFACT, 0]


def test_repair_equals_mne_and_falls_back_to_the_mean():
    names = ["Fp1", "Fp2", "F3", "F4", "Fz", "C3", "Cz", "C4", "T7", "T8", "P3", "Pz", "P4", "O1", "O2"]
    samples, good = eeg(1, len(names)), np.array(names) != "C3"
    raw = mne.io.RawArray(samples.T.copy(), mne.create_info(names, 250, "eeg"), verbose="error")
    raw.set_montage("spherical_1005")
    centre = mne.bem.fit_sphere_to_headshape(raw.info, verbose="error")[1]
    raw.info["bads"] = ["C3"]
    expected = raw.interpolate_bads(origin=centre, verbose="error").get_data().T
    for labels, wanted in ((names, expected[:, 5]), ([f"E{i}" for i in range(15)], samples[:, good].mean(axis=1))):
        repair = Repair(locate(labels).positions)
        repair.set_good(good)
        np.testing.assert_allclose(repair.process(samples)[:, 5], wanted, atol=0.01)


def test_windows_skip_to_the_newest_and_count_it():
    windows = Windows(1, 100, window_s=1, hop_s=0.25)
    windows.push(chunk(np.arange(200.0)[:, None], starts_segment=True))
    newest = windows.pop(newest_only=True)
    assert (newest.time, windows.skipped, newest.n_new) == (199, 4, 100)
    assert list(newest.samples[:, 0]) == list(range(100, 200))
    assert windows.pop() is None


def test_a_fractional_hop_does_not_drift():
    windows, times = Windows(1, 250, window_s=2, hop_s=0.25), []
    for start in range(0, 25_000, 100):
        windows.push(chunk(np.zeros((100, 1)), start))
        times += [window.time for window in iter(windows.pop, None)]
    np.testing.assert_allclose(times, 499 + 62.5 * np.arange(len(times)), atol=0.5)
