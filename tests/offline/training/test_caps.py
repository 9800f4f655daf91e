"""Decoders on caps that have no C3, or have it elsewhere; and cues that need quotes or wildcards."""

from dataclasses import replace

import mne
import numpy as np
import pytest

import rtbci
from rtbci.decoding.channels import choose_channels
from rtbci.io.files import Recording
from rtbci.offline.train import train
from rtbci.offline.training.preparation import prepare
from rtbci.signal.channels.positions import locate
from rtbci.signal.cues import class_of, parse_classes
from tests.decoding.cases import FEW_CHANNELS, decoder, sessions, trained


def on_cap(recording, montage):
    """The same EEG at another cap's electrodes, by MNE's spherical splines, under that cap's bare names."""
    cap = mne.channels.make_standard_montage(montage)
    probe = mne.io.RawArray(
        np.eye(len(recording.ch_names)), mne.create_info(recording.ch_names, 1, "eeg"), verbose="error"
    )
    weights = (
        probe.set_montage("colin27_1005")
        .interpolate_to(cap, origin=(0, 0.015, 0.04), method="spline", reg=1e-5)
        .get_data()
    )
    noise = np.random.default_rng(0).normal(0, 1, (len(recording.samples), len(weights)))
    return Recording.regular(recording.samples @ weights.T + noise, cap.ch_names, recording.sfreq, recording.markers)


@pytest.mark.parametrize("montage", ["biosemi128", "GSN-HydroCel-128"])
@pytest.mark.slow
def test_real_imagery_decodes_as_well_on_another_cap(data, montage):
    runs = [rtbci.read(next((data / "eegmmidb").rglob(f"S007R{run:02}.edf"))) for run in (4, 8, 12)]
    original, moved = (
        train(some, "motor-imagery", "T1=left,T2=right").scores.accuracy
        for some in (runs, [on_cap(r, montage) for r in runs])
    )
    print(montage, original, moved)
    assert original > 0.85 and moved >= original - 0.05


@pytest.mark.parametrize(("montage", "c3", "decoy"), [("biosemi128", "D19", "C3"), ("GSN-HydroCel-257", "E59", "E21")])
def test_the_decoders_channels_come_from_positions(montage, c3, decoy):
    names = mne.channels.make_standard_montage(montage).ch_names
    chosen, (note,) = choose_channels("sensorimotor", names, locate(names).positions)
    assert c3 in chosen and c3 in note and decoy not in chosen and 15 < len(chosen) < len(names) / 3


def test_a_model_refuses_a_cap_that_has_its_names_elsewhere():
    names = [*mne.channels.make_standard_montage("biosemi128").ch_names, "Cz", "CP1", "CP2"]
    with pytest.raises(rtbci.RtbciError, match="C3, C4 elsewhere"):
        decoder(trained().model, Recording.regular(np.zeros((1, len(names))), names, 250))


@pytest.mark.parametrize(
    ("text", "classes"),
    [
        ("T1=left, T2 = right,rest", {"T1": "left", "T2": "right", "rest": "rest"}),
        ('"go,1,*"=left,"go,2,*"=right', {"go,1,*": "left", "go,2,*": "right"}),
        ('“a=1”=left,"b,2"', {"a=1": "left", "b,2": "b,2"}),
        ('"{""cue"": 1}"=a,"{\\"cue\\": 2}"=b', {'{"cue": 1}': "a", '{"cue": 2}': "b"}),
        ('"{"cue": "l", "n": *}"=a,"*"r"*"=b', {'{"cue": "l", "n": *}': "a", '*"r"*': "b"}),
    ],
)
def test_classes_with_quotes(text, classes):
    assert parse_classes(text) == classes


@pytest.mark.parametrize("text", ['"go,1=left', "=left", "T1=", "a=b,a=c"])
def test_classes_that_make_no_sense(text):
    with pytest.raises(rtbci.RtbciError, match="--classes"):
        parse_classes(text)


def test_wildcards_spare_controls_and_brackets_are_plain():
    cues = {"[1, *]": 0, "*t": 1, "rest": 2}
    assert [class_of(cues, text) for text in ("[1, 5]", "1", "left", "rest", "rtbci:start")] == [0, None, 1, 2, None]


@pytest.mark.slow
def test_training_on_wildcards_takes_the_same_trials():
    plain, config = sessions()[0], rtbci.load_config("motor-imagery", FEW_CHANNELS)
    codes = {"left": 1, "right": 2}
    coded = replace(plain, markers=[(at, f"go,{codes.get(text, 0)},{k}") for k, (at, text) in enumerate(plain.markers)])
    found, expected = (
        prepare([coded], config, '"go,1,*"=left,"go,2,*"=right')[2],
        prepare([plain], config, "left,right")[2],
    )
    np.testing.assert_array_equal([found.cue_times, found.labels], [expected.cue_times, expected.labels])
    with pytest.raises(rtbci.RtbciError, match="different classes"):
        prepare([coded], config, '"go,1,*"=left,"go,*"=right')
