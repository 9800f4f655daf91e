import warnings
from dataclasses import replace

import mne
import numpy as np
import pandas
import pytest
from distributed import LocalCluster
from scipy.signal import lfilter

import rtbci
from rtbci.io.files import Recording
from rtbci.offline.events.clusters import find_clusters
from rtbci.offline.events.design import Measure
from rtbci.signal.epochs import Epochs
from rtbci.simulate.head import Head
from tests.helpers import NAMES, eeg, pipeline, rtbci_command
from tools.decoding.recordings import recording
from tools.events import LINK, with_link

SFREQ = 100.0
UNTOUCHED = {"preprocess.highpass_hz": 0, "preprocess.notch_hz": 0, "quality.enabled": False}
SENSORS = {"connectivity.space": "sensors", "connectivity.bands": {"alpha": (8, 12), "beta": (12, 30)}}
SPAN = {"start_s": -1.0, "stop_s": 2.5}


def person(seed, n_first=20, n_second=20, coupling=0.0, names=("C3", "C4", "Pz")):
    """From 1 to 2 s after each `a`, C3 drives C4."""
    rng = np.random.default_rng(seed)
    cues = [(3.0 + 4 * i, str(text)) for i, text in enumerate(rng.permutation(["a"] * n_first + ["b"] * n_second))]
    times = np.arange((cues[-1][0] + 4) * SFREQ) / SFREQ
    samples = lfilter([5], [1, -1.2, 0.6], rng.standard_normal((len(times), len(names))), axis=0)
    is_on = np.any([(times >= at + 1) & (times < at + 2) for at, text in cues if text == "a"], axis=0)
    samples[:, 1] += is_on * coupling * np.roll(samples[:, 0], 2)
    return Recording.regular(samples, list(names), SFREQ, cues)


def analysed(people, *measures, **more):
    config = rtbci.load_config("default", SENSORS | {"connectivity.measures": list(measures or ["trgc"])} | more)
    return rtbci.events(people, "a,b", config, **SPAN)


def passing(results, measure, contrast="a-b"):
    return [one for one in results.clusters if (one.measure, one.contrast) == (measure, contrast) and one.p <= 0.05]


def test_the_response_and_power_are_mne_s_on_the_same_epochs():
    raw = person(0).to_mne()
    theirs = mne.Epochs(raw, tmin=-1, tmax=2.5, preload=True, verbose="error")
    config = rtbci.load_config("default", UNTOUCHED | SENSORS)
    for source, asked in (raw, {"classes": "a,b", **SPAN}), (theirs, {}):
        results = rtbci.events(source, config=config, **asked)
        np.testing.assert_allclose(results.to_mne("eeg", "b").data, theirs["b"].average().data, atol=1e-10)
        spectrum = theirs["a"].compute_psd("welch", tmin=0.75, tmax=1.24, n_fft=50, window="hann", verbose="error")
        power = results.to_mne("power", "a").crop(1, 1).data[:, 0, 0]
        np.testing.assert_allclose(power, 2 * spectrum.average().get_data(fmin=8, fmax=11).sum(axis=1), rtol=1e-4)
    ours = rtbci.epochs(raw, "a,b", config, **SPAN).apply_baseline(verbose="error")
    np.testing.assert_allclose(ours["a"].get_data(), theirs["a"].get_data(), atol=1e-10)
    flows = results.to_mne("pdc", "a")
    assert set(flows.names) == {"C3", "C4", "Pz"}


def test_a_response_keeps_its_time_through_the_resampler():
    cues = [(3.0 + 4 * i, "ab"[i % 2]) for i in range(10)]
    times = np.arange(44_000) / 1000
    bump = sum(np.exp(-(((times - at - 0.3) / 0.03) ** 2)) for at, _ in cues)
    run = Recording.regular(np.column_stack([bump, -bump]), ["C3", "C4"], 1000, cues)
    own = UNTOUCHED | {"connectivity.resample_hz": 100, "connectivity.enabled": False}
    evoked = rtbci.events(run, "a,b", rtbci.load_config("default", own), **SPAN).to_mne("eeg", "a")
    assert evoked.times[evoked.data[0].argmax()] == pytest.approx(0.3, abs=0.006)


@pytest.mark.slow
@pytest.mark.parametrize(("n_people", "space"), [(1, "sensors"), (8, "sensors"), (8, "sources")])
def test_a_planted_link_is_found_in_its_direction_and_time(n_people, space):
    people = [person(seed, *[60 // n_people + 10] * 2, coupling=1.0) for seed in range(n_people)]
    results = analysed(people, "trgc", "pdc", "psi", **{"connectivity.space": space})
    for measure in "trgc", "pdc", "psi":
        for contrast in "a-b", "a":
            best = passing(results, measure, contrast)[0]
            assert best.label.endswith(":C3->C4") and best.sign == 1
            assert 0.7 <= best.start_s < 1.3 and 1.7 < best.stop_s <= 2.3
    flows = results.to_mne("trgc", "a")
    matrix, (c3, c4) = (
        flows.get_data("dense")[..., 1, np.abs(np.array(flows.times) - 1.5).argmin()],
        map(flows.names.index, ("C3", "C4")),
    )
    assert matrix[c3, c4] == -matrix[c4, c3] > 0.3


@pytest.mark.slow
def test_unequal_counts_fake_no_difference_and_caps_may_differ():
    people = [person(100 + seed, 6, 40, names=("C3", "C4", "Pz" if seed else "Oz")) for seed in range(10)]
    results = analysed(people, "pdc", "coh")
    assert not [name for name in results.measures if passing(results, name)]
    first, second = (np.nanmean(own) for own in results.measures["pdc"].samples)
    assert first == pytest.approx(second, rel=0.1)
    assert np.isnan(results.measures["eeg"].means[0, 0, results.measures["eeg"].labels.index("Pz")]).all()


def test_p_is_that_of_mne_s_own_test_over_all_labels():
    samples = np.random.default_rng(0).standard_normal((9, 4, 30))
    samples[:, 2, 10:14] += 1.2
    times = np.arange(1.0, 31)
    measure = Measure(list("wxyz"), times, "", np.zeros((9, 2, 4, 30)), [samples, 0 * samples])
    best = next(find_clusters("eeg", measure, ["a", "b"]))
    apart = mne.stats.combine_adjacency(np.eye(4))
    _, masks, p, _ = mne.stats.permutation_cluster_1samp_test(samples.mT, adjacency=apart, verbose="error")
    assert (best.label, best.p) == ("y", pytest.approx(p.min()))
    assert (best.start_s, best.stop_s) == tuple(times[masks[p.argmin()][0]][[0, -1]])


def test_each_trial_that_is_left_out_has_its_reason():
    run = person(0)
    run.samples[round(44.5 * SFREQ) : round(44.7 * SFREQ)] += 3000
    counts = analysed([run.cropped(slice(None, -300))]).people[0].counts
    assert counts.total() == 40
    assert {why for _, why in counts} == {"kept", "an artifact", "not wholly in the recording"}


@pytest.mark.slow
def test_the_command_writes_report_and_tables_and_goes_on_past_a_bad_file(tmp_path):
    files = [tmp_path / f"={seed}<b>_raw.fif" for seed in range(7)]
    for seed, file in enumerate(files[:6]):
        person(seed, 10, 10, coupling=1.0).to_mne().save(file, verbose="error")
    files[6].write_text("no EEG")
    options = ["--config=default", "--set=connectivity.space=sensors", "--from=-1", "--to=2.5", "--jobs=2"]
    done = rtbci_command("events", *files, "--classes", "a=<i>,b", "--out", out := tmp_path / "out", *options)
    assert done.returncode == 2 and "1 of 7 people were left out" in done.stderr
    clusters, table = pandas.read_csv(out / "clusters.csv"), pandas.read_csv(out / "events.csv")
    best = clusters.query("measure == 'pdc' and contrast == '<i>-b'").iloc[0]
    assert best.label.endswith("C3->C4") and (best.sign, best.p) == (1, pytest.approx(1 / 32))
    assert set(table.person) == {f"'{file.name}" for file in files[:6]}
    assert not table.duplicated(["person", "condition", "measure", "label", "time_s"]).any()
    page = (out / "report.html").read_text("utf-8")
    assert "<i>" not in page and "<b>" not in page and "6 people" in page
    assert "sudden change" in (out / "figures" / "time-frequency-tracker.svg").read_text("utf-8")


@pytest.mark.slow
def test_a_link_planted_between_regions_of_a_real_head(data):
    head = Head(recording(5, 4).ch_names, seed=5)
    results = rtbci.events([[with_link(recording(5, run), head, 5) for run in (4, 8, 12)]], "T1=a,T2=b", **SPAN)
    best = passing(results, "trgc")[0]
    assert (best.label, best.sign) == (LINK, 1) and 0.7 <= best.start_s < best.stop_s <= 2.3


@pytest.mark.parametrize(
    ("people", "options", "message"),
    [
        ([], {}, "No person"),
        ([person(0)], {"classes": "a,c"}, "No marker reads 'c'"),
        ([person(0, 2)], {}, "has 2 clean trials"),
        ([person(0)], {"window_s": 9}, "--window"),
        (["one.edf", "one.edf"], {}, "given twice"),
        ([[person(0), replace(person(1), sfreq=128.0)]], {}, "differ in rate"),
    ],
)
def test_mistakes_are_explained(people, options, message):
    with pytest.raises(rtbci.RtbciError, match=message), warnings.catch_warnings(action="ignore"):
        rtbci.events(people, **{"classes": "a,b", "config": "default", **SPAN} | options)


def test_the_running_average_is_that_of_the_same_epochs():
    run, config = person(0), rtbci.load_config("default", {"connectivity.enabled": False, "preprocess.highpass_hz": 0})
    live = rtbci.Pipeline(config, run.ch_names, SFREQ)
    live.average_around(Epochs("a", -1.0, 2.5))
    for at, text in run.markers:
        live.mark(at, text)
    live.process(run.samples)
    offline = rtbci.events(run, "a,b", config, **SPAN).to_mne("eeg", "a")
    assert live.average.newest.n_kept == offline.nave
    np.testing.assert_allclose(live.average.newest.samples.T, 1e6 * offline.data, atol=1e-4)


def test_an_array_in_mne_s_order_is_named_as_such():
    for take in pipeline().process, lambda samples: Recording.regular(samples, NAMES, 250):
        with pytest.raises(rtbci.RtbciError, match="MNE's axis order"):
            take(eeg(1).T)


@pytest.mark.slow
def test_a_cluster_gives_the_same_results():
    people, config = [person(seed, 6, 6) for seed in range(2)], rtbci.load_config("default", SENSORS)
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        spread = rtbci.events(people, "a,b", config, scheduler=cluster.scheduler_address, **SPAN)
    np.testing.assert_allclose(
        spread.measures["pdc"].means, rtbci.events(people, "a,b", config, **SPAN).measures["pdc"].means
    )
