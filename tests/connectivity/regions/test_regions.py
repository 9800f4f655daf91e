from functools import cache

import mne
import numpy as np
import pytest
from scipy.spatial import ConvexHull

import rtbci
from rtbci.connectivity.regions.settings import BUILT_IN
from rtbci.signal.channels.sphere import degrees_between, places
from rtbci.simulate.head import Head, plant, switch_auc, unconnected_brain
from rtbci.simulate.network import disc_positions
from tests.helpers import STANDARD_19, assert_finite, between, pipeline

SFREQ, LINK = 128, "alpha:C3->P4"
REGIONS = {
    "tvar.enabled": False,
    "connectivity.space": "regions",
    "connectivity.measures": ["trgc"],
    "connectivity.bands": {"alpha": [8, 12]},
    "connectivity.hop_s": 0.5,
}
PAIR = REGIONS | {"connectivity.regions": ["c3", "P4"]}


@cache
def head(cap="19"):
    return Head(STANDARD_19, slid_m=0.01, seed=200) if cap == "19" else Head(montage="GSN-HydroCel-128", seed=200)


@cache
def planted(change="link", cap="19", seconds=96, **how):
    brain = unconnected_brain(head(cap), seconds, sfreq=SFREQ, seed=200, n_dipoles=200)
    return plant(brain, SFREQ, head(cap), ("C3", "P4"), change, seed=200, **{"size": 2.5} | how)


def made(overrides, names=STANDARD_19, preset="default"):
    return pipeline(overrides, names, SFREQ, preset)


def auc(block, label=LINK):
    late = block.rows(block.times > 16)
    return switch_auc(late.times, late.values[:, late.labels.index(label)], 2)


@pytest.mark.parametrize("cap", ["19", "EGI"])
@pytest.mark.slow
def test_a_planted_link_shows_in_its_direction_and_its_dipoles_are_found(cap):
    one, truth = made(PAIR, head(cap).ch_names), planted(cap=cap, seconds=64)
    assert auc(one.process(truth.samples)["trgc"]) > 0.95
    assert (np.corrcoef(one.patterns, truth.patterns).diagonal(2) > 0.9).all()
    np.testing.assert_allclose((one.unmixing * one.patterns).sum(axis=1), 1)


@pytest.mark.parametrize("change", ["power", "shared"])
@pytest.mark.slow
def test_power_and_a_shared_signal_are_no_link(change):
    assert auc(made(PAIR).process(planted(change).samples)["trgc"]) == pytest.approx(0.5, abs=0.15)


def test_the_planted_pair_ranks_first_among_the_built_in_regions_and_every_measure_flows():
    measures = ["trgc", "pdc", "gpdc", "dtf", "ffdtf", "ddtf", "coh", "pcoh", "power", "inflow", "outflow"]
    one = made(REGIONS | {"connectivity.measures": measures, "connectivity.hop_s": 1, "connectivity.nfft": 64})
    found = one.process(planted(seconds=40, turn_s=20).samples)
    assert_finite(found)
    assert found["power"].labels == [f"alpha:{name}" for name in BUILT_IN]
    assert (
        found["trgc"].labels[between(found["trgc"], 22, 40).mean(axis=0).argmax()] == "alpha:motor-left->parietal-right"
    )
    assert not any("cannot tell" in problem for problem in one.problems)


@pytest.mark.parametrize("space", ["sources", "regions"])
@pytest.mark.slow
def test_significance_holds_its_rate_in_an_unconnected_brain(space):
    own = {"space": space, "measures": ["significance"], "window_s": 8, "hop_s": 4, "order": 5, "memory_s": 20}
    one = made({"tvar.enabled": False} | {f"connectivity.{key}": value for key, value in own.items()})
    levels = one.process(unconnected_brain(head(), 240, sfreq=SFREQ, seed=201, n_dipoles=200))["significance"].values
    assert (levels <= 0.05).any(axis=1).mean() <= 0.07


def test_significance_accepts_a_planted_link_only_in_its_direction():
    own = {"connectivity.measures": ["significance"], "connectivity.window_s": 8, "connectivity.hop_s": 2}
    block = made(PAIR | own).process(planted(seconds=40, turn_s=20).samples)["significance"]
    accepted = dict(zip(block.labels, (between(block, 28, 40) <= 0.05).mean(axis=0), strict=True))
    assert accepted == {"alpha:C3->C3": 0, "alpha:P4->C3": 0, LINK: 1, "alpha:P4->P4": 0}


def test_neither_the_chunks_nor_the_reference_matter():
    samples = planted().samples[: 8 * SFREQ]
    whole, one = made(PAIR).process(samples)["trgc"].values, made(PAIR)
    parts = [one.process(part)["trgc"].values for part in np.array_split(samples, 37)]
    np.testing.assert_allclose(np.concatenate(parts), whole, atol=1e-6)
    other = made(PAIR | {"quality.enabled": False}).process(samples - samples[:, [9]])["trgc"].values
    np.testing.assert_allclose(other, whole, atol=1e-4)


def test_the_beamformer_follows_the_memory_unless_it_is_frozen():
    one, samples = made(PAIR | {"connectivity.memory_s": 8}), planted().samples
    one.process(samples[: 10 * SFREQ])
    one.freeze()
    one.process(samples[10 * SFREQ : 11 * SFREQ])
    weights = one.unmixing
    one.process(samples[11 * SFREQ : 20 * SFREQ, ::-1])
    np.testing.assert_array_equal(one.unmixing, weights)
    one.freeze([])
    one.process(samples[20 * SFREQ : 50 * SFREQ, ::-1])
    fresh = made(PAIR | {"connectivity.memory_s": 8})
    fresh.process(samples[30 * SFREQ : 50 * SFREQ, ::-1])
    assert np.abs(one.unmixing - fresh.unmixing).max() < 0.1 * np.abs(one.unmixing - weights).max()


@pytest.mark.parametrize("is_frozen", [False, True])
def test_a_region_does_without_a_far_electrode_and_lacks_without_its_own(is_frozen):
    one, samples = made(PAIR), planted().samples.copy()
    samples[16 * SFREQ :, STANDARD_19.index("F8")] = 0
    samples[64 * SFREQ :, [STANDARD_19.index(name) for name in ("C3", "T7")]] = 0
    one.process(samples[: 15 * SFREQ])
    one.freeze(["unmixing"] * is_frozen)
    assert auc(rows := one.process(samples[15 * SFREQ : 64 * SFREQ])["trgc"]) > 0.9
    assert not rows.origin.lacks([LINK]) and not one.unmixing[:, STANDARD_19.index("F8")].any()
    assert not (rows := one.process(samples[64 * SFREQ : 72 * SFREQ])["trgc"]).values[-1].any()
    assert rows.origin.lacks([LINK]) and any("above C3 are bad" in problem for problem in one.problems)


def test_a_cap_says_what_it_cannot_resolve():
    close = REGIONS | {"connectivity.regions": ["C3", "C1", "C4"]}
    assert any("cannot tell C3 from C1" in text and "this set: C3, C4." in text for text in made(close).problems)
    assert not any("cannot tell" in text for text in made(close, head("EGI").ch_names).problems)
    frontal = made(REGIONS | {"connectivity.regions": ["F3", "O1"]}, STANDARD_19[:7])
    assert any("No electrode lies near O1" in text for text in frontal.problems)


def test_mni_coordinates_lie_where_they_should():
    coordinates = {"hand": [-38, -22, 58], "angular": [42, -68, 44]}
    one = made(REGIONS | {"connectivity.coordinates": coordinates})
    above = one.stages["connectivity"].leads.positions
    assert (degrees_between(above, np.array([places()["C3"], places()["P4"]])) < 12).all()
    assert auc(one.process(planted(seconds=64).samples)["trgc"], "alpha:hand->angular") > 0.9


@pytest.fixture(scope="module")
def own_head(tmp_path_factory):
    """Settings for a forward solution of two hemispheres, with a label under C3 and one under P4."""
    folder, disc = tmp_path_factory.mktemp("head"), disc_positions(300)
    height = 1 - 2 * (disc**2).sum(axis=1)
    ball = np.column_stack([disc / np.linalg.norm(disc, axis=1)[:, None] * np.sqrt(1 - height**2)[:, None], height])
    labels, halves = {}, []
    for hemi, side, name, place in (("lh", -1, "hand", "C3"), ("rh", 1, "angular", "P4")):
        ways = ball[side * ball[:, 0] > 0]
        half = mne.setup_volume_source_space(pos={"rr": 0.07 * ways, "nn": ways}, verbose="error")[0]
        triangles = ConvexHull(ways).simplices
        surface = {"type": "surf", "id": 101 + len(halves), "tris": triangles, "ntri": len(triangles)}
        halves.append(half | surface | {"use_tris": triangles, "nuse_tri": len(triangles)})
        labels[name] = str(folder / f"{hemi}.{name}.label")
        mne.Label(np.flatnonzero(ways @ head().towards(place) > 0.96), hemi=hemi).save(labels[name])
    space = mne.SourceSpaces(halves)
    info = mne.create_info(STANDARD_19[::-1], SFREQ, "eeg")
    electrodes = {name: 0.095 * head().towards(name) for name in STANDARD_19}
    info.set_montage(mne.channels.make_dig_montage(electrodes, coord_frame="head"), verbose="error")
    spheres = mne.make_sphere_model((0.0, 0.0, 0.0), 0.095, verbose="error")
    forward = mne.make_forward_solution(info, None, space, spheres, meg=False, verbose="error")
    forward.save(folder / "me-fwd.fif", verbose="error")
    return {"connectivity.forward": str(folder / "me-fwd.fif"), "connectivity.labels": labels}


def test_a_forward_solution_with_labels_takes_the_spheres_place(own_head):
    one = made(REGIONS | own_head)
    assert auc(one.process(planted(seconds=64).samples)["trgc"], "alpha:hand->angular") > 0.9
    above = one.stages["connectivity"].leads.positions
    assert (degrees_between(above, np.array([places()["C3"], places()["P4"]])) < 25).all()


def test_mistakes_with_a_forward_solution_are_explained(own_head, tmp_path):
    mne.Label([9999], hemi="lh").save(tmp_path / "lh.far.label")
    for wrong, message in (
        ({"connectivity.forward": __file__}, "cannot be read.*write_forward_solution"),
        ({"connectivity.labels": {"a": "lh.none.label"}}, "lh.none.label cannot be read"),
        ({"connectivity.labels": {"a": str(tmp_path / "lh.far.label")}}, "a holds none"),
        ({"connectivity.regions": ["hnad"]}, "not in connectivity.labels.*'hand'"),
    ):
        with pytest.raises(rtbci.RtbciError, match=message):
            made(REGIONS | own_head | wrong)
    with pytest.raises(rtbci.RtbciError, match=r"0 of 8 are known.*Match the names"):
        made(REGIONS | own_head, list("abcdefgh"))


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"regions": ["motor-lfet"]}, "no region.*'motor-left'"),
        ({"regions": ["C3", "c3"]}, "C3 twice"),
        ({"regions": ["a->b"]}, "connectivity.regions"),
        ({"coordinates": {"a": [0.04, -0.02, 0.05]}}, "too deep.*millimetres"),
        ({"coordinates": {"a": [0, 0, 130]}}, "outside the brain"),
        ({"forward": "x-fwd.fif"}, "go together"),
        ({"components": 4}, "components"),
        ({"focus_hz": [70, 90]}, "Nyquist"),
    ],
)
def test_mistakes_are_explained(wrong, message):
    with pytest.raises(rtbci.RtbciError, match=message):
        made(REGIONS | {f"connectivity.{key}": value for key, value in wrong.items()})


def test_regions_need_positions():
    with pytest.raises(rtbci.RtbciError, match=r"input\.montage"):
        made(REGIONS, list("abcdefgh"))


def test_a_region_is_a_channel_of_the_rhythms():
    rhythms = {"enabled": True, "channels": ["motor-left", "C3"], "virtual": {"below": {"region": "P4"}}}
    own = {"connectivity.enabled": False, "tvar.enabled": False, "rhythms": rhythms | {"bands": {"alpha": [8, 12]}}}
    block = made(own, head("EGI").ch_names).process(planted("power", "EGI", 64, size=1.2).samples)["envelope"]
    assert block.labels == ["alpha:E36", "alpha:motor-left", "alpha:below"]
    late = block.rows((block.times > 24) & (block.times % 8 > 1))
    is_on = late.times // 8 % 2 == 1
    electrode, region, other = late.values[is_on].mean(axis=0) / late.values[~is_on].mean(axis=0)
    assert 2 > region > electrode + 0.1 > 1.2  # the dipole doubles, and the rest of the brain dilutes that
    assert other == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("cap", ["19", "EGI"])
@pytest.mark.slow
def test_link_feedback_rewards_the_link(cap):
    blocks = [{"kind": "baseline", "seconds": 32}, {"kind": "training", "seconds": 100}]
    own = {"feedback.value": f"trgc/{LINK}", "connectivity.regions": ["C3", "P4"], "feedback.blocks": blocks}
    one = made(own | {"tvar.enabled": False}, head(cap).ch_names, "link-feedback")
    shown = one.process(planted(cap=cap, seconds=64).samples)["feedback"]
    late = shown.rows((shown.times > 32) & (shown.times % 8 > 4))
    is_on, is_rewarded = late.times // 8 % 2 == 1, late.values[:, 2]
    assert is_rewarded[is_on].mean() > is_rewarded[~is_on].mean() + 0.5
