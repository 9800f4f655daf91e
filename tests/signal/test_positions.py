import re

import mne
import numpy as np
import pytest

from rtbci.errors import RtbciError
from rtbci.signal.channels import sphere
from rtbci.signal.channels.positions import has_head, locate, nearest_electrodes

PLACES = ["Fp1", "F7", "Fz", "T7", "C3", "C4", "Pz", "O1", "Oz"]


def names_of(montage):
    return mne.channels.make_standard_montage(montage).ch_names


def in_head_frame(montage):
    info = mne.create_info(names_of(montage), 250, "eeg").set_montage(montage)
    return {channel["ch_name"]: channel["loc"][:3] for channel in info["chs"]}


def at(places, names, placement):
    return [nearest_electrodes([place], names, placement.positions)[0][0] for place in places]


def test_biosemis_c3_is_on_the_forehead():
    names = names_of("biosemi128")
    placement = locate(names)
    # BioSemi's own drawing of the cap gives these.
    assert at(["Cz", "Fz", "Pz", "Oz", "C3", "C4"], names, placement) == ["A1", "C21", "A19", "A23", "D19", "B22"]
    assert (placement.positions[names.index("C3"), :2] > 0.2).all()


@pytest.mark.parametrize("vertex", [[], ["VREF"], ["Cz"], ["Vertex Reference"], ["last"]])
@pytest.mark.parametrize(("size", "c3", "oz"), [(64, "E20", "E37"), (128, "E36", "E75"), (256, "E59", "E126")])
def test_egi_nets_are_recognised(size, c3, oz, vertex):
    names = [f"E{k + 1}" for k in range(size)] + [name.replace("last", f"E{size + 1}") for name in vertex]
    placement = locate(names)
    assert np.isfinite(placement.positions).all() and at(["C3", "Oz"], names, placement) == [c3, oz]
    assert not vertex or sphere.degrees_between(placement.positions[-1], sphere.places()["Cz"]) < 2


@pytest.mark.parametrize(
    ("names", "doubt"),
    [
        ([f"E{k}" for k in range(1, 33)], "ambiguous"),
        ([f"E{k}" for k in range(1, 91)], "ambiguous"),
        ([f"A{k}" for k in range(1, 17)], "ambiguous"),
        ([f"{bank}{k}" for bank in "AB" for k in range(1, 33)], "ambiguous.*biosemi64"),
        ([f"{bank}{k}" for bank in "ABC" for k in range(1, 33)], "ambiguous"),
        ([f"C{k}" for k in range(1, 9)], "ambiguous"),
        (["C3", "C4", "B22", "D19"], "ambiguous"),
        ([f"{k}{side}" for k in range(1, 5) for side in ("Z", "L", "R", "LB")], r"ANT.*\.elc"),
        ([f"Ch{k}" for k in range(1, 9)], "no places"),
    ],
)
def test_names_that_settle_nothing_are_not_guessed_at(names, doubt):
    placement = locate(names)
    assert np.isnan(placement.positions).all() and not has_head(placement.positions)
    assert re.search(rf"{doubt}.*input\.montage.*input\.labels", placement.notices[0])


@pytest.mark.parametrize(
    "names", [["C3", "C4"], ["F3", "C3", "O1", "A1", "E1", "E2", "C4"], ["F9", "F10", "F11", "F12", "Fz", "Cz"]]
)
def test_ten_five_names_keep_their_places(names):
    np.testing.assert_array_equal(locate(names).positions[1], sphere.places()[names[1]])


@pytest.mark.parametrize("scale", [1, 100, 1000])
@pytest.mark.parametrize("montage", ["colin27_1020", "biosemi64", "fsaverage_1010"])
def test_declared_positions_need_no_names(montage, scale):
    coordinates = {name: xyz for name, xyz in in_head_frame(montage).items() if name not in ("T3", "T4", "T5", "T6")}
    names = [f"S{k}" for k in range(len(coordinates))]
    placement = locate(
        names, declared={name: scale * xyz for name, xyz in zip(names, coordinates.values(), strict=True)}
    )
    assert at(PLACES, list(coordinates), placement) == PLACES


def test_a_few_declared_positions_on_one_patch():
    cap, patch = in_head_frame("colin27_1020"), ["FC3", "C5", "C3", "C1", "CP3"]
    placement = locate(list("vwxyz"), declared={name: cap[place] for name, place in zip("vwxyz", patch, strict=True)})
    assert at(patch, patch, placement) == patch


def test_declared_positions_outrank_names_but_other_axes_do_not():
    cap = in_head_frame("biosemi32")
    names = list(cap)
    turned = locate(names, declared={name: np.array([y, -x, z]) for name, (x, y, z) in cap.items()})
    np.testing.assert_array_equal(turned.positions, locate(names).positions)
    swapped = locate(names, declared=cap | {"C3": cap["Oz"], "Oz": cap["C3"]})
    assert at(["C3", "Oz"], names, swapped) == ["Oz", "C3"] and "C3, Oz" in swapped.notices[0]


@pytest.mark.parametrize(
    "point", [lambda k: [0, 0, 0], lambda k: [1, 1, 1], lambda k: [k % 4, k // 4, 0], lambda k: [np.nan] * 3]
)
def test_positions_that_are_none_leave_it_to_the_names(point):
    names = names_of("biosemi16")
    declared = {name: np.array(point(k), float) for k, name in enumerate(names)}
    np.testing.assert_array_equal(locate(names, declared=declared).positions, locate(names).positions)


@pytest.mark.parametrize(
    ("montage", "names", "c3"),
    [
        ("biosemi64", [f"{bank}{k}" for bank in "AB" for k in range(1, 33)], "A13"),
        ("gsn-hydrocel-128", [f"E{k}" for k in range(1, 41)], "E36"),
        ("GSN-HydroCel-129", [f"Ch{k}" for k in range(1, 129)], "Ch36"),
        ("biosemi128", [f"Ch{k}" for k in range(1, 129)], "Ch115"),
        ("easycap-M10", [str(k) for k in range(1, 62)], "17"),
        ("standard_1020", ["Cz", "C3", "M1"], "C3"),
    ],
)
def test_a_named_montage_settles_it(montage, names, c3):
    placement = locate(names, montage)
    assert np.isfinite(placement.positions).all() and at(["C3"], names, placement) == [c3]


@pytest.mark.parametrize("reference", ["VREF", "E129", "Cz"])
def test_the_silent_reference_of_an_egi_net_stands_for_no_place(reference):
    names = [*names_of("GSN-HydroCel-128"), reference]
    found = nearest_electrodes(["Cz"], names, locate(names).positions)[0]
    assert found and set(found) <= {"E7", "E31", "E55", "E80", "E106"}  # the ring around it


def test_mastoids_have_places_but_a_biosemi_bank_has_no_ears():
    names = ["M1", "Cz", "TP9", "A2", "T10"]
    positions = locate(names).positions
    assert (sphere.degrees_between(positions[[0, 3]], positions[[2, 4]]) < 12).all()
    assert np.isnan(locate(["A1", "A2"]).positions).all()


def test_a_stray_point_moves_no_other_electrode():
    cap = {f"S{k}": xyz for k, xyz in enumerate(in_head_frame("biosemi32").values())}
    found = locate([*cap, "S32"], declared=cap | {"S32": np.array([0.4, 0.9, 0.1])}).positions
    np.testing.assert_array_equal(found, [*locate(list(cap), declared=cap).positions, [np.nan] * 3])


@pytest.mark.parametrize("name", ["cap.SFP", "cap.csv", "cap.tsv", "cap.xyz", "cap.elc", "cap-dig.fif"])
def test_a_file_of_positions(tmp_path, name):
    cap, path = in_head_frame("biosemi32"), tmp_path / name
    names = [f"{k}L" for k in range(32)]
    rows = [(label, *(1000 * xyz)) for label, xyz in zip(names, cap.values(), strict=True)]
    if name.endswith(".fif"):
        montage = mne.channels.make_dig_montage(dict(zip(names, cap.values(), strict=True)), coord_frame="head")
        montage.save(path, verbose="error")
    else:
        text = {
            ".SFP": "".join(f"{n} {x} {y} {z}\r\n" for n, x, y, z in rows),
            ".csv": "My cap\nx (mm);y (mm);z (mm);Label\n"
            + "".join(f"{x};{y};{z};{n}\n" for n, x, y, z in rows).replace(".", ","),
            ".tsv": "name\tx\ty\tz\nEOG\tn/a\tn/a\tn/a\n" + "".join(f"{n}\t{x}\t{y}\t{z}\n" for n, x, y, z in rows),
            ".xyz": "".join(f"1\t{y}\t{-x}\t{z}\t{n}\n" for n, x, y, z in rows),
            ".elc": "UnitPosition\tmm\nNumberPositions=\t32\nPositions\n"
            + "".join(f"{n} :\t{x}\t{y}\t{z}\n" for n, x, y, z in rows)
            + "Labels\n"
            + "\t".join(names),
        }[path.suffix]
        path.write_text(text, encoding="utf-8-sig")
    assert at(PLACES, list(cap), locate(names, str(path))) == PLACES


@pytest.mark.parametrize(
    ("montage", "cause"),
    [
        ("biosemi 128", "Did you mean 'biosemi128'"),
        ("biosemi128", "but the channels are C3.*input.labels"),
        (__file__, "no positions"),
    ],
)
def test_a_wrong_montage_is_explained(montage, cause):
    with pytest.raises(RtbciError, match=cause):
        locate(["C3", "Cz", "Pz", "Oz"], montage)


def test_the_nearest_electrodes_are_named():
    muse = ["TP9", "AF7", "AF8", "TP10"]
    found, (notice,) = nearest_electrodes(["Oz"], muse, locate(muse).positions)
    assert found == ["TP9", "TP10"] and "TP9, TP10" in notice and "weaker" in notice
    assert nearest_electrodes(["af7"], muse, locate(muse).positions) == (["AF7"], [])
    with pytest.raises(RtbciError, match=r"Oz.*input\.labels"):
        nearest_electrodes(["Oz"], ["1", "2"], locate(["1", "2"]).positions)
