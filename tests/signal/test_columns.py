"""What a column is and what it is called, through the pipeline and through a file."""

import mne
import numpy as np
import pytest

import rtbci
from rtbci.signal.channels.columns import Channel
from tests.helpers import NAMES, SMALL, eeg, pipeline
from tests.io.devices import unicorn

EXTRAS = ["EX1", "EX8", "EXG3", "BIP1", "BIP24", "vEOG", "Audio", "POL X1", "Link Quality", "Sampling Rate", "Light"]


def raw_of(names, samples, types="eeg"):
    return mne.io.RawArray(samples.T * 1e-6, mne.create_info(names, 250, types), verbose="error")


def channels_of(blocks):
    return blocks["quality"].labels[1:]


@pytest.mark.parametrize("cap", [NAMES, [f"E{k}" for k in range(1, 33)], [f"{b}{k}" for b in "AB" for k in (7, 20)]])
def test_other_inputs_beside_a_cap_are_left_out_and_listed(cap):
    names = [*EXTRAS[:3], *cap, *EXTRAS[3:]]
    made, recording = pipeline(SMALL, names), rtbci.read(raw_of(names, eeg(1, len(names))))
    assert made.ch_names == recording.ch_names == cap
    assert made.stages["preprocess"].plan.left_out == EXTRAS and "POL X1, Link Quality" in recording.notes[0]


@pytest.mark.parametrize("names", [["EX1", "EX2"], ["Left", "Right"], [*NAMES, "T1", "CB2", "M1", "Fp1-F7", "Ref"]])
def test_channels_with_unusual_names_stay(names):
    assert pipeline(SMALL, names).ch_names == names


def test_a_declared_type_or_unit_is_believed_unless_all_have_it():
    channels = [Channel("a", "EEG"), Channel("b", "Force"), Channel("c", "bio"), Channel("d"), Channel("e", unit="g")]
    assert pipeline(SMALL, channels).ch_names == ["a", "d"]
    assert pipeline(SMALL, [Channel("a", "float"), Channel("b", "float")]).ch_names == ["a", "b"]


def test_a_column_that_a_file_left_out_can_still_be_named():
    samples = eeg(3, 4)
    config = rtbci.load_config("default", SMALL | {"preprocess.reference": ["EX1"]})
    found = rtbci.analyze(raw_of(["C3", "EX1", "Cz", "C4"], samples), config)
    expected = pipeline(SMALL, ["C3", "Cz", "C4"]).process(samples[:, [0, 2, 3]] - samples[:, [1]])
    np.testing.assert_allclose(found["tvar"].values, expected["tvar"].values, atol=1e-6)


def test_a_unicorn_gives_the_links_of_its_eeg_alone():
    made = pipeline(SMALL, [""] * 17)
    expected = pipeline(SMALL, made.ch_names).process(unicorn(1000)[:, :8])
    np.testing.assert_array_equal(made.process(unicorn(1000))["pdc"].values, expected["pdc"].values)
    assert len(pipeline({**SMALL, "input.labels": [f"S{k}" for k in range(17)]}, [""] * 17).ch_names) == 17


@pytest.mark.parametrize(
    "labels", [["c3", "Cz", "C4"], ["C3", "Cz", "Counter", "C4"], {"1": "C3", "2": "Cz", "3": "C4"}]
)
def test_labels_name_a_stream_and_a_file_alike(labels):
    names, config = ["1", "2", "Counter", "3"], rtbci.load_config("default", SMALL | {"input.labels": labels})
    made = rtbci.Pipeline(config, names, 250)
    assert made.ch_names == channels_of(rtbci.analyze(raw_of(names, eeg(3, 4)), config)) == ["C3", "Cz", "C4"]
    assert np.isfinite(made.signal.positions).all()


def test_labels_can_swap_two_channels_and_bring_one_back():
    made = pipeline({"input.labels": {"C3": "C4", "c4": "C3", "AUX1": "Oz"}}, ["C3", "C4", Channel("AUX1", "misc")])
    assert made.ch_names == ["C4", "C3", "Oz"]


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"input.labels": ["C3", "C4"]}, "2 names.*3 columns"),
        ({"input.labels": {"Ch4": "C3"}}, "'Ch4', which is not there"),
        ({"input.labels": ["C3", "c3", "Cz"]}, "two channels"),
        ({"input.channels": ["C3"]}, r"input\.labels"),
    ],
)
def test_mistakes_with_names_say_what_to_do(overrides, cause):
    with pytest.raises(rtbci.RtbciError, match=cause):
        pipeline(overrides, [""] * 3)


@pytest.mark.parametrize(("scale", "declared", "advice"), [(1e3, "", "nV"), (1e-3, "", "mV"), (1e6, "V", "uV")])
def test_the_advice_names_the_unit_that_fits(scale, declared, advice):
    made = pipeline(SMALL, [Channel(name, unit=declared) for name in NAMES])
    made.process(eeg(3) * scale)
    assert any(f'("{advice}")' in problem for problem in made.problems)


def test_a_bad_channel_of_an_egi_net_is_made_of_its_neighbours():
    info = mne.create_info([f"E{k}" for k in range(1, 129)], 250, "eeg").set_montage("GSN-HydroCel-128")
    field = np.array([channel["loc"][:3] for channel in info["chs"]]) @ eeg(4, 3).T * 10
    dead = field.T + eeg(4, 128, seed=1) / 20
    dead[:, 35] = 0
    made = pipeline({"preprocess.highpass_hz": 0, "connectivity.enabled": False}, info.ch_names)
    repaired = np.concatenate([chunk.samples for chunk in made.cleaned(dead, None)])[500:, 35]
    assert (repaired - field[35, 500:]).std() < 0.1 * field[35].std()


def test_a_file_of_positions_lies_beside_its_config(tmp_path):
    (tmp_path / "cap.csv").write_text("name,x,y,z\na,-65,0,65\nb,65,0,65\nc,0,65,65\n")
    (tmp_path / "lab.toml").write_text('[input]\nmontage = "cap.csv"\n')
    positions = rtbci.Pipeline(rtbci.load_config(tmp_path / "lab.toml"), ["a", "b", "c"], 250).signal.positions
    np.testing.assert_allclose(positions[:2, 0], [-0.588, 0.588], atol=0.01)
