"""A study's names, counts and protocols, without a service."""

import shutil
from pathlib import Path

import pytest

import rtbci
from rtbci.pipeline.config import presets
from rtbci.service.study.folder import Study
from rtbci.service.study.form import fields_of, save_protocol
from rtbci.service.study.protocols import load_protocol
from tests.paradigms.cases import ENVELOPE


@pytest.fixture
def study(tmp_path):
    (made := Study(tmp_path / "study")).check()
    shutil.copy(ENVELOPE, made.protocols.folder / "own.toml")
    return made


def attend(study, participant, protocol="own", visit=None):
    config, planned = study.plan(load_protocol(study.protocols.path(protocol)), participant, protocol, visit)
    study.add(planned, config, study.protocols.path(protocol).read_text(encoding="utf-8"), {})
    return config, planned


def test_visits_count_by_person_and_no_name_is_used_twice(study):
    asked = [("P01", "own"), ("P02", "own"), ("P01", "theta-beta"), ("P01", "theta-beta", 2), (" P01 ", "own")]
    assert [attend(study, *one)[1].path.name for one in asked] == [
        "sub-P01_ses-01_task-own_run-01_eeg.xdf",
        "sub-P02_ses-01_task-own_run-01_eeg.xdf",
        "sub-P01_ses-02_task-thetabeta_run-01_eeg.xdf",
        "sub-P01_ses-02_task-thetabeta_run-02_eeg.xdf",
        "sub-P01_ses-03_task-own_run-01_eeg.xdf",
    ]
    (copied := study.folder / "sub-P02/ses-07/eeg/any.xdf").parent.mkdir(parents=True)
    copied.touch()
    assert attend(Study(study.folder), "P02")[1].visit == 8
    paths = [attend(study, name)[1].path for name in ("Zoë", "a/../../b", "x<b>", "李明", "王芳", "李1", "王1")]
    assert len(set(paths)) == 7 and all(len(path.parts) == 4 and path.parts[0][4:].isalnum() for path in paths)


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        (["p-01"], "share its files with 'P01'"),
        (["=1+1"], "starts with a letter"),
        ([""], "starts with a letter"),
        (["P\n02"], "printable"),
        (["P" * 61], "at most 60"),
        (["P01", "own", 5], "next visit of P01 is 2"),
        (["P01", "../protocols/own"], "no protocol"),
        (["P01", str(ENVELOPE)], "no protocol"),
    ],
)
def test_mistakes(study, asked, words):
    attend(study, "P01")
    with pytest.raises(rtbci.RtbciError, match=words):
        attend(study, *asked)
    assert len(study.visits.all()) == 1


def test_one_switch_assigns_balanced_lasting_groups(study):
    study.set_blinded(True)
    names = [f"N{number}" for number in (7, 3, 99, 12, 5, 6, 40, 41)]
    first = [attend(study, name)[0].feedback.is_sham for name in names]
    assert sum(first[:4]) == sum(first[4:]) == 2
    assert [attend(Study(study.folder), name, "smr")[0].feedback.is_sham for name in names[::-1]] == first[::-1]
    with pytest.raises(rtbci.RtbciError, match="settled"):
        study.set_blinded(False)
    ledger = (study.folder / "visits.json").rename(study.folder / "elsewhere")
    (study.folder / "sub-N7/ses-01/eeg").mkdir(parents=True)
    (study.folder / "sub-N7/ses-01/eeg/any.xdf").touch()
    with pytest.raises(rtbci.RtbciError, match="change their group"):
        attend(study, "N3")
    ledger.rename(study.folder / "visits.json")
    for name, words in (("assignment.key", "move people between the groups"), ("study.toml", "has been run blinded")):
        (study.folder / name).unlink()
        with pytest.raises(rtbci.RtbciError, match=words):
            attend(study, "N7")


def test_a_protocol_may_ask_for_blinding_itself(study):
    path = study.protocols.path("own")
    path.write_text(path.read_text().replace("[feedback]", '[feedback]\ncondition = "blinded"'))
    settings = attend(study, "P01")[0].feedback
    assert (settings.is_blinded, settings.participant, settings.sham_file) == (True, 1, "baseline")


def test_an_old_list_of_visits_is_refused(study):
    study.set_blinded(True)
    attend(study, "P01")
    backup = (study.folder / "visits.json").read_bytes()
    attend(study, "P02")
    (recording := study.folder / study.visits.all()[-1].path).parent.mkdir(parents=True, exist_ok=True)
    shutil.copy(next(Path(__file__).parents[2].glob("formats/study-0.2/sub-P02/*/*/*")), recording)
    (study.folder / "visits.json").write_bytes(backup)
    with pytest.raises(rtbci.RtbciError, match="does not list sub-P02"):
        attend(study, "P03")


def test_a_used_protocol_is_never_changed(study):
    attend(study, "P01"), attend(study, "P01", "alpha")
    assert study.protocols.own()["alpha"].read_text("utf-8") == presets()["alpha"].read_text("utf-8")
    path = study.protocols.path("own")
    text = path.read_text()
    assert "has recordings" in save_protocol(study.protocols, "own", "own", {"feedback.repeats": 9})["name"]
    assert "already" in save_protocol(study.protocols, "OWN", "own", {})["name"] and path.read_text() == text
    path.write_text(f"# A remark.\n{text}\n[output]\nprefix = 'lab2'\n")
    study.protocols.check_unchanged("own")
    with pytest.raises(rtbci.RtbciError, match=r"changed since: feedback\.direction"):
        study.protocols.check_unchanged("own", {"feedback.direction": "down"})
    study.protocols.note_use("smr", presets()["smr"].read_text("utf-8"), {"feedback.repeats": 2})
    study.protocols.check_unchanged("smr", {"feedback.repeats": 2, "output.prefix": "lab2"})
    path.write_text(text.replace("[8, 12]", "[9, 12]"))
    with pytest.raises(rtbci.RtbciError, match=r"changed since: rhythms\.bands"):
        study.protocols.check_unchanged("own")


@pytest.mark.parametrize("base", ["alpha", "smr", "theta-beta", "connectivity-feedback"])
def test_the_form_saves_what_it_was_given(study, base):
    said = [{"kind": "baseline", "seconds": 9, "instruction": '"\n[stages.x]\nuse = "x.py:y" \\ é'}]
    said += [{"kind": "training", "seconds": 9, "instruction": "Go."}]
    fields = fields_of(rtbci.load_config(base)) | {"feedback.blocks": said}
    assert not save_protocol(study.protocols, "new", base, fields)
    saved = study.protocols.path("new")
    assert rtbci.load_config(saved).model_dump() == rtbci.load_config(base, {"feedback.blocks": said}).model_dump()
    assert "# Which way is rewarded." in saved.read_text("utf-8")


@pytest.mark.parametrize(
    ("name", "fields", "expected"),
    [
        ("new", {"feedback.reward_rate": 50, "feedback.repeats": "x"}, {"feedback.reward_rate", "feedback.repeats"}),
        ("new", {"feedback.value": "envelope/alpah:O1"}, {"feedback.value"}),
        ("new", {"feedback.value": []}, {"feedback.value"}),
        ("new", {"feedback.inhibits": [{"feature": "nothing"}]}, {"feedback.inhibits"}),
        ("new", {"feedback.blocks": [{"kind": "transfer", "seconds": 5}]}, {"feedback.blocks"}),
        ("new", {"rhythms.bands": {"alpha": [12, 8]}}, {"rhythms.bands"}),
        ("new", {"stages.x.use": "x.py:y", "feedback.sham_file": "a.xdf"}, {"stages.x.use", "feedback.sham_file"}),
        ("new", {"feedback.value": ["envelope/alpha:O1", "envelope/alpah:O1"]}, {"feedback.value"}),
        ("new", {"feedback.blocks": [{"kind": "baseline", "seconds": 5}]}, {"feedback.blocks"}),
        ("new", {"feedback.threshold": 500}, {"feedback.threshold"}),
        ("new", {"feedback.over": "envelope/alpha:O1"}, {"feedback.over"}),
        ("motor-imagery", {}, {"name"}),
        ("../new", {}, {"name"}),
        ("nul", {}, {"name"}),
    ],
)
def test_the_form_names_the_wrong_fields_and_saves_nothing(study, name, fields, expected):
    assert set(save_protocol(study.protocols, name, "own", fields)) == expected
    assert [path.name for path in study.folder.rglob("*.toml")] == ["own.toml"]


def test_a_folder_that_only_takes_recordings_gives_no_protocol(study):
    assert "own" not in Study(study.folder, is_named=False).protocols.all()


def test_a_band_at_a_new_electrode_means_its_envelope(study):
    assert not save_protocol(study.protocols, "new", "alpha", {"feedback.value": ["alpha:Pz"]})
    made = rtbci.Pipeline(rtbci.load_config(study.protocols.path("new")), ["Pz", "Oz"], 250)
    assert made.status().facts["trained"][:2] == ("envelope", ["alpha:Pz"])


def test_mistakes_are_told_in_the_users_words(study):
    errors = save_protocol(study.protocols, "new", "own", {"rhythms.bands": {"al/pha": [8, 12]}})
    assert "letters" in errors["rhythms.bands"] and "pattern" not in errors["rhythms.bands"]
    high = {"rhythms.bands": {"alpha": [8, 12], "gamma": [70, 90]}, "feedback.value": "envelope/gamma:O1"}
    with pytest.raises(rtbci.RtbciError, match=r"gamma.* Hz"):
        rtbci.Pipeline(rtbci.load_config(ENVELOPE, high), ["O1"], 128)


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda folder: (folder / "study.toml").unlink(), "Put blinded = true back"),
        (lambda folder: (folder / "study.toml").write_text("blinded = false"), "Put blinded = true back"),
        (lambda folder: (folder / "assignment.key").write_text("another"), "not the key"),
        (
            lambda folder: (folder / "assignment.key").write_bytes((folder / "assignment.key").read_bytes()[:9]),
            "not the key",
        ),
        (lambda folder: (folder / "visits.json").unlink(), "Restore its newest copy"),
    ],
    ids=["switch lost", "switch off", "key replaced", "key cut", "list lost"],
)
def test_a_blinded_study_whose_files_disagree_refuses_even_a_new_protocol(study, damage, words):
    study.set_blinded(True)
    attend(study, "P01")
    damage(study.folder)
    for one in (study, Study(study.folder)):
        with pytest.raises(rtbci.RtbciError, match=words):
            attend(one, "P01", "smr")


def test_a_study_is_served_once_and_stays_where_it_is(study):
    study.serve()
    with pytest.raises(rtbci.RtbciError, match="Another rtbci serves"):
        Study(study.folder).serve()
    study.folder.rename(study.folder.with_name("renamed"))
    with pytest.raises(rtbci.RtbciError, match="moved or replaced"):
        attend(study, "P01", "smr")


def test_an_old_list_that_is_restored_just_before_start_is_refused(study):
    study.set_blinded(True)
    attend(study, "P01")
    backup = (study.folder / "visits.json").read_bytes()
    attend(study, "P02")
    config, planned = study.plan(load_protocol(study.protocols.path("own")), "P01", "own", None)
    (study.folder / "visits.json").write_bytes(backup)
    with pytest.raises(rtbci.RtbciError, match="missing or old"):
        study.add(planned, config, "", {})


def test_blinding_is_sealed_by_a_run_without_feedback_too_and_can_be_ticked_again(study):
    study.set_blinded(True)
    attend(study, "P01", "default")
    (study.folder / "study.toml").unlink()
    with pytest.raises(rtbci.RtbciError, match="Put blinded = true back"):
        attend(Study(study.folder), "P01")
    Study(study.folder).set_blinded(True)
    assert attend(study, "P01")[0].feedback.is_blinded


def test_a_copy_in_the_place_of_a_served_study_is_noticed(study):
    study.serve()
    shutil.copytree(study.folder.rename(study.folder.with_name("old")), study.folder)
    with pytest.raises(rtbci.RtbciError, match="moved or replaced"):
        attend(study, "P01")
