import tomllib

import numpy as np
import pytest
from scipy import signal

import rtbci
from rtbci.io.files import Recording
from rtbci.pipeline.config import validate
from rtbci.pipeline.config_text import commented_toml
from rtbci.rhythms.peak import alpha_peak_hz
from rtbci.simulate.rhythms import rhythm
from tests.contract import check_contract
from tests.helpers import STANDARD_19, between, rtbci_command

ALONE = {"rhythms.enabled": True, "tvar.enabled": False, "connectivity.enabled": False}
CAP = STANDARD_19


def made(names, sfreq, preset="default", **settings):
    overrides = ALONE | {key.replace("__", "."): value for key, value in settings.items()}
    return rtbci.Pipeline(rtbci.load_config(preset, overrides), names, sfreq)


def brain(seconds, sfreq, n_channels=1, hertz=10.0, seed=0, **shape):
    return rhythm(np.full(round(seconds * sfreq), hertz), sfreq, n_channels, np.random.default_rng(seed), **shape)


def truth(x, sfreq, band=(8, 12)):
    """Another filter than the product's own, so that the two cannot be wrong together."""
    return signal.hilbert(np.convolve(x, signal.firwin(int(1.5 * sfreq) | 1, band, pass_zero=False, fs=sfreq), "same"))


def column(block, label):
    return block.values[:, block.labels.index(label)]


def lag_and_r(live, true, sfreq, from_s=25):
    a, b = round(from_s * sfreq), len(true) - round(sfreq)
    found = [np.corrcoef(live[a:b], true[a - lag : b - lag])[0, 1] for lag in range(round(0.6 * sfreq))]
    return np.argmax(found) / sfreq, max(found), found[0]


@pytest.mark.parametrize("sfreq", [128, 250, 1000])
@pytest.mark.parametrize("highpass_hz", [0, 1])
def test_a_sine_has_its_size_and_phase_from_the_first_second(sfreq, highpass_hz):
    angle = 2 * np.pi * 10 * np.arange(3 * sfreq) / sfreq
    samples = 30_000 + 25 * np.cos(angle)[:, None]
    blocks = made(["Oz"], sfreq, rhythms__delay_s=0, preprocess__highpass_hz=highpass_hz).process(samples)
    assert blocks["envelope"].labels == blocks["phase"].labels == ["theta:Oz", "alpha:Oz", "smr:Oz", "beta:Oz"]
    np.testing.assert_allclose(blocks["envelope"].times, np.arange(3 * sfreq) / sfreq)
    np.testing.assert_allclose(column(blocks["envelope"], "alpha:Oz")[sfreq:], 25, rtol=0.1)
    assert np.abs(np.angle(np.exp(1j * (column(blocks["phase"], "alpha:Oz") - angle))[sfreq:])).max() < 0.1
    assert column(blocks["envelope"], "beta:Oz")[sfreq:].max() < 8


@pytest.mark.parametrize("delay_s", [0, "auto", 0.3])
@pytest.mark.slow
def test_the_envelope_trails_the_truth_by_what_the_stage_says(delay_s):
    samples, pipeline = brain(70, 500), made(["Oz"], 500, rhythms__delay_s=delay_s)
    live, true = column(pipeline.process(samples)["envelope"], "alpha:Oz"), np.abs(truth(samples[:, 0], 500))
    lag_s, r, _ = lag_and_r(live, true, 500)
    assert r > {0: 0.85, "auto": 0.92, 0.3: 0.98}[delay_s] and lag_s < {0: 0.09, "auto": 0.12, 0.3: 0.32}[delay_s]
    assert pipeline.stages["rhythms"].origin.delay_of(["alpha:Oz"]) == pytest.approx(lag_s, abs=0.02)
    assert live[12_500:].mean() == pytest.approx(true[12_500:].mean(), rel=0.07)


@pytest.mark.slow
def test_any_chunking_gives_the_same_rows_through_the_fit():
    samples = brain(13, 400, 3)
    samples[4400] += 3000
    blocks = [{"kind": "baseline", "seconds": 9}, {"kind": "training", "seconds": 9}]
    own = {"rhythms__virtual": {"v": {"ssd": "alpha", "near": "Oz"}}, "feedback__value": "envelope/alpha:v"}

    def make():
        pipeline = made(["O1", "Oz", "O2"], 400, feedback__blocks=blocks, **own)

        def process(chunk):
            found = pipeline.process(chunk)
            return np.column_stack([found["envelope"].values, np.cos(found["phase"].values)])

        return process

    check_contract(make, samples, make()(samples), atol=1e-6)


@pytest.mark.slow
def test_it_fits_early_in_the_baseline_and_never_after():
    blocks = [{"kind": "baseline", "seconds": 30}, {"kind": "training", "seconds": 30}]
    config = rtbci.load_config("alpha", ALONE | {"feedback.blocks": blocks})
    found = rtbci.analyze(Recording.regular(brain(80, 128), ["Oz"], 128.0, [(15.0, "rtbci:start")]), config)
    np.testing.assert_allclose(found["rhythms_fit"].times, [10.3, 25.3], atol=0.3)  # while waiting, then for good
    assert np.diff(found["feedback"].times).max() < 1 / 60
    short = made(["Oz"], 128, "alpha", feedback__blocks=[{"kind": "baseline", "seconds": 4}, blocks[1]])
    assert not len(short.process(brain(30, 128))["rhythms_fit"].times)
    assert any("too short or too noisy" in problem for problem in short.problems)


@pytest.mark.parametrize("hertz", [8.2, 11.7])
def test_bands_follow_the_persons_peak(hertz):
    pipeline = made(["O1", "O2"], 250, rhythms__follow_peak=["alpha", "theta"])
    pipeline.process(brain(22, 250, 2, hertz))
    bands = pipeline.stages["rhythms"].fit.bands
    np.testing.assert_allclose([*bands["alpha"], *bands["theta"]], np.add(hertz, [-2, 2, -6, -2]), atol=0.4)
    assert bands["smr"] == (12, 15)


@pytest.mark.slow
def test_a_background_alone_has_no_peak():
    found = [
        alpha_peak_hz(np.stack([x[at : at + 256] for at in range(0, 2305, 64)]), 128, 20)
        for x in (brain(20, 128, seed=seed, amplitude_uv=0) for seed in range(60))
    ]
    assert sum(peak is not None for peak in found) <= 3
    pipeline = made(["O1", "O2"], 128, rhythms__follow_peak=["alpha"])
    pipeline.process(brain(22, 128, 2, amplitude_uv=0))
    assert pipeline.stages["rhythms"].fit.bands["alpha"] == (8, 12) and "no clear alpha peak" in pipeline.problems[0]


def test_virtual_channels_equal_their_sums_by_hand():
    samples, at = brain(4, 250, 19), CAP.index
    virtual = {"bi": {"bipolar": ["c3", "P3"]}, "own": {"weights": {"O1": 2, "O2": -0.5}}, "lap": {"laplacian": "C3"}}
    pipeline = made(CAP, 250, rhythms__virtual=virtual, rhythms__channels=["Cz"])
    ring = samples[:, [at("F3"), at("P3"), at("T7"), at("Cz")]].mean(axis=1)
    sums = samples[:, at("C3")] - samples[:, at("P3")], samples[:, -2:] @ [2, -0.5], samples[:, at("C3")] - ring
    by_hand = made(["Cz", *virtual], 250).process(np.column_stack([samples[:, at("Cz")], *sums]))["envelope"]
    found = pipeline.process(samples)["envelope"]
    assert found.labels == by_hand.labels
    np.testing.assert_allclose(found.values, by_hand.values, atol=1e-6)
    assert validate(tomllib.loads(commented_toml(pipeline.config))) == pipeline.config


def test_ssd_digs_a_rhythm_out_from_under_a_shared_background():
    source, names = brain(60, 128, background_uv=0)[:, 0], ["Oz", "O1", "O2", "POz", "Pz"]
    noise = brain(60, 128, 7, seed=1, amplitude_uv=0)
    samples = np.outer(source, [1, 0.6, 0.5, 0.3, 0]) + 12 * noise[:, :1] + 0.3 * noise[:, 2:]
    blocks = made(names, 128, rhythms__virtual={"v": {"ssd": "alpha", "near": "Oz"}}).process(samples)
    true, fitted = np.abs(truth(source, 128)), column(blocks["envelope"], "alpha:v")
    assert lag_and_r(column(blocks["envelope"], "alpha:Oz"), true, 128)[1] < 0.5 < 0.9 < lag_and_r(fitted, true, 128)[1]
    # Its µV come from a pattern, which 20 s can tell only under a background of the rhythm's own size.
    samples -= 11 * noise[:, :1]
    blocks = made(names, 128, rhythms__virtual={"v": {"ssd": "alpha", "near": "Oz"}}).process(samples)
    assert column(blocks["envelope"], "alpha:v")[3200:].mean() == pytest.approx(true[3200:].mean(), rel=0.2)


def test_a_bad_electrode_of_a_virtual_channel_earns_nothing():
    samples = brain(12, 128, 19)
    samples[8 * 128 :, CAP.index("P3")] = 0
    blocks = [{"kind": "baseline", "seconds": 4}, {"kind": "training", "seconds": 30}]
    protocol = {"value": "envelope/alpha:bi", "blocks": blocks, "threshold": -50}
    found = made(CAP, 128, rhythms__virtual={"bi": {"bipolar": ["C3", "P3"]}}, feedback=protocol).process(samples)
    assert between(found["feedback"], 5, 8)[:, 2].all() and not between(found["feedback"], 8.3, 12)[:, 2].any()


@pytest.mark.parametrize("preset", ["alpha", "smr", "theta-beta", "connectivity-feedback"])
def test_presets_take_the_nearest_electrodes_of_any_cap_and_say_which(preset):
    for names in (
        ["TP9", "AF7", "AF8", "TP10"],
        [f"E{i}" for i in range(1, 129)],
        [f"{a}{i}" for a in "ABCD" for i in range(1, 33)],
    ):
        pipeline = rtbci.Pipeline(rtbci.load_config(preset), names, 256)
        assert any("nearest electrodes are used" in problem for problem in pipeline.problems)
        if preset == "alpha":
            expected = {4: ["alpha:TP9", "alpha:TP10"], 128: ["alpha:E75" if names[0] == "E1" else "alpha:A23"]}
            assert pipeline.status().facts["trained"][1] == expected[len(names)]
    with pytest.raises(rtbci.RtbciError, match=r"input\.labels"):
        rtbci.Pipeline(rtbci.load_config(preset), list("12345678"), 256)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"rhythms__virtual": {"v": {"bipolar": ["C3"]}}}, "give each one of"),
        ({"rhythms__virtual": {"v": {"bipolar": ["C3", "C3"]}}}, "leaves nothing"),
        ({"rhythms__virtual": {"v": {"laplacian": "C3"}}}, "opposite sides"),
        ({"rhythms__virtual": {"cz": {"bipolar": ["C3", "Cz"]}}}, "is an electrode"),
        ({"rhythms__follow_peak": ["alfa"]}, "Did you mean 'alpha'"),
        ({"rhythms__bands": {"top": [70, 90]}}, "Nyquist"),
        ({"triggers__rhythm": "alfa:Cz"}, "envelope lacks"),
        ({"triggers__rhythm": "beta:Cz", "triggers__device_delay_s": 0.15}, "foreseen"),
        ({"triggers__rhythm": "alpha:Cz", "rhythms__enabled": False}, "rhythms.enabled"),
    ],
)
def test_mistakes(settings, message):
    with pytest.raises(rtbci.RtbciError, match=message):
        made(["C3", "Cz"], 128, **settings)


@pytest.mark.slow
def test_alpha_follows_a_real_brain_and_the_report_measures_it(data, tmp_path):
    path = data / "eegmmidb" / "S003R04.edf"
    result = rtbci_command(
        "analyze", path, "--config", "alpha", "--set", "connectivity.enabled=false", "--out", tmp_path
    )
    assert result.returncode == 0, result.stderr
    eeg = rtbci.read(path)
    shown = rtbci.analyze(eeg, rtbci.load_config("alpha", ALONE))["feedback"]
    true = np.abs(truth(eeg.samples[:, eeg.ch_names.index("Oz")], 160))
    lag_s, r, _ = lag_and_r(shown.values[:, 0], true[1::2], 80, from_s=62)
    assert lag_s <= 0.13 and r >= 0.85
    assert rtbci_command("report", tmp_path / "S003R04.xdf", "--out", tmp_path).returncode == 0
    stated = (tmp_path / "report.html").read_text("utf-8").partition("zero-phase band-pass by ")[2].partition(" ms")[0]
    assert int(stated) == pytest.approx(1e3 * lag_s, abs=15)
