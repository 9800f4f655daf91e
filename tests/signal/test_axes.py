"""Positions in other axes are righted or refused, and the inputs beside a cap do not hide it."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rtbci.errors import RtbciError
from rtbci.io.files import Recording
from rtbci.signal.channels import montages
from rtbci.signal.channels.columns import Channel
from rtbci.signal.channels.plan import describe_input
from rtbci.signal.channels.positions import locate
from rtbci.signal.channels.settings import InputSettings
from tests.signal.test_positions import at

AXES = {
    "as they should be": np.eye(3),
    "x to the nose": np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]]),
    "mirrored": np.diag([-1, 1, 1]),
    "x and y swapped": np.eye(3)[[1, 0, 2]],
    "y up": np.array([[1, 0, 0], [0, 0, -1], [0, 1, 0]]),
    "a digitiser's": Rotation.from_euler("xz", [30, 50], degrees=True).as_matrix(),
}
TEN_TWENTY = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()  # noqa: SIM905
BIOSEMI = [f"{bank}{k}" for bank in "ABCD" for k in range(1, 33)]


def measured(montage, axes, names=None):
    cap = montages.builtin(montage)
    points = np.array(list(cap.values())) + np.random.default_rng(0).normal(0, 0.0015, (len(cap), 3))
    return dict(zip(names or cap, 1000 * points @ AXES[axes], strict=True))


def as_file(path, coordinates):
    path.write_text("name,x,y,z\n" + "".join(f"{name},{x},{y},{z}\n" for name, (x, y, z) in coordinates.items()))
    return str(path)


@pytest.mark.parametrize("axes", AXES)
@pytest.mark.parametrize(
    ("montage", "expected"),
    [
        ("biosemi128", ["D19", "B22", "A23"]),
        ("GSN-HydroCel-128", ["E36", "E104", "E75"]),
        ("biosemi64", ["C3", "C4", "Oz"]),
    ],
)
def test_a_known_cap_is_righted_by_its_names(tmp_path, montage, expected, axes):
    cap = measured(montage, axes)
    names = list(cap)
    for placement in (locate(names, declared=cap), locate(names, as_file(tmp_path / "cap.csv", cap))):
        assert at(["C3", "C4", "Oz"], names, placement) == expected
        assert bool(placement.notices) == (axes != "as they should be")


def test_mne_is_given_the_righted_positions():
    cap = measured("biosemi128", "x and y swapped")
    recording = Recording.regular(np.zeros((10, 128)), list(cap), 250)
    recording.declared.extend(Channel(name, "EEG", position=tuple(xyz)) for name, xyz in cap.items())
    positions = recording.to_mne().get_montage().get_positions()["ch_pos"]
    assert positions["D19"][0] < -0.05 and positions["A23"][1] < -0.08


def test_positions_that_contradict_a_known_cap_are_not_used():
    order = np.random.default_rng(0).permutation
    placement = locate(BIOSEMI, declared=measured("biosemi128", "as they should be", order(BIOSEMI).tolist()))
    assert np.isnan(placement.positions).all() and "contradict the cap biosemi128" in placement.notices[0]
    names = list(montages.builtin("biosemi32"))
    placement = locate(names, declared=measured("biosemi32", "as they should be", order(names).tolist()))
    np.testing.assert_array_equal(placement.positions, locate(names).positions)


@pytest.mark.parametrize("axes", ["x to the nose", "y up", "a digitiser's"])
@pytest.mark.parametrize(
    "montage", ["biosemi128", "biosemi64", "easycap-M10", "GSN-HydroCel-128", "GSN-HydroCel-64_1.0"]
)
def test_a_cap_of_unknown_layout_in_other_axes_is_refused(tmp_path, montage, axes):
    names = [f"S{k}" for k in range(len(montages.builtin(montage)))]
    truth = locate(names, declared=measured(montage, "as they should be", names))
    assert np.isfinite(truth.positions).all() and not truth.notices
    cap = measured(montage, axes, names)
    placement = locate(names, declared=cap)
    assert np.isnan(placement.positions).all() and "symmetric from left to right" in placement.notices[0]
    with pytest.raises(RtbciError, match="symmetric from left to right"):
        locate(names, as_file(tmp_path / "cap.csv", cap))


def test_names_with_a_side_show_that_a_cap_is_mirrored():
    sides = np.array(list(montages.builtin("easycap-M10").values()))[:, 0]
    names = [f"{k}{'L' if x < -0.01 else 'R' if x > 0.01 else 'Z'}" for k, x in enumerate(sides)]
    truth, found = (
        locate(names, declared=measured("easycap-M10", axes, names)) for axes in ("as they should be", "mirrored")
    )
    np.testing.assert_allclose(found.positions, truth.positions, atol=1e-6)


def eeg_and_placed(labels):
    signal = describe_input([Channel(label) for label in labels], 250, InputSettings())
    names = [name for name, kind in zip(signal.ch_names, signal.types, strict=True) if kind == "eeg"]
    return names, int(np.isfinite(signal.positions[:, 0]).sum())


def test_spare_inputs_beside_a_clinical_cap_are_left_out():
    spare = ["LAT1", "RAT1", "DIF1", *(f"C{k}" for k in range(33, 65))]
    assert eeg_and_placed([*spare[:2], *TEN_TWENTY, *spare[2:]]) == (TEN_TWENTY, 19)


@pytest.mark.parametrize(
    "others", [["CB1", "CB2", "F11", "FT12"], ["Ch20", "Ch21"], [f"E{k}" for k in range(2, 60, 2)]]
)
def test_electrodes_without_a_place_are_no_spare_inputs(others):
    assert eeg_and_placed([*TEN_TWENTY, *others])[0] == [*TEN_TWENTY, *others]


@pytest.mark.parametrize("label", ["{}_Box1", "1-{}"])
def test_biosemis_names_with_their_box(label):
    assert eeg_and_placed([label.format(name) for name in (*BIOSEMI, "EX1")]) == (BIOSEMI, 128)


def test_two_boxes_keep_their_own_names():
    labels = [f"{name}_Box{box}" for box in (1, 2) for name in BIOSEMI[:32]]
    assert eeg_and_placed(labels) == (labels, 0)
