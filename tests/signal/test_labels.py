import pytest

from rtbci.signal.channels.labels import is_electrode, kind_of, standard_name
from rtbci.signal.channels.units import microvolts_per


@pytest.mark.parametrize(
    ("label", "name"),
    [("Fc5.", "FC5"), ("cz", "Cz"), ("EEG C3-REF", "C3"), ('"Fp1 "', "Fp1"), ("T5", "P7"), ("EEG.AF3", "AF3")],
)
def test_electrodes_get_their_standard_spelling(label, name):
    assert standard_name(label) == name
    assert is_electrode(label)


@pytest.mark.parametrize("label", ["EEG 001", "EXG Channel 0", "Fpz-Cz", "E12"])
def test_other_labels_stay_and_count_as_eeg(label):
    assert (standard_name(label), is_electrode(label), kind_of(label)) == (label, False, "eeg")


@pytest.mark.parametrize(
    ("kind", "labels"),
    [
        ("eog", ["EOG1", "vEOG", "LOC-A2"]),
        ("trigger", ["Status", "STI 014", "Marker0", "MarkerValueInt", "Event Id"]),
        ("other", ["ECG", "Right AUX", "EEG.Counter", "EEG.RawCq", "CQ.AF3", "POW.AF3.Theta", "MarkerIndex", "AccX"]),
    ],
)
def test_a_telling_label_outranks_the_type(kind, labels):
    assert {kind_of(label, "EEG") for label in labels} == {kind}


@pytest.mark.parametrize(
    ("unit", "factor"),
    [("microvolts", 1), ("µV", 1), ("μV", 1), ("-6", 1), ("mV", 1e3), ("Volts", 1e6), ("", None), ("g", None)],
)
def test_units(unit, factor):
    assert microvolts_per(unit) == factor
