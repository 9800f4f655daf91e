import re

import pytest

import rtbci
from rtbci.io.files import Recording
from rtbci.simulate.person import CAP, LINK, LINK_BAND, SFREQ, simulate_person
from tests.helpers import rtbci_command


@pytest.mark.live
def test_the_demo_finds_the_planted_link_and_goes_on_to_the_keys():
    result = rtbci_command("demo", "--no-browser")
    said = " ".join((result.stdout + result.stderr).split())
    assert result.returncode == 0 and "the strongest is the planted link" in said, said
    assert re.search(r"Kalman-TVAR tracked \d.* PDC gave \d.* rewarded \d.* [1-9] of \d gaze keys were right", said)
    assert "Another rtbci" not in said and "Warning" not in said


def test_the_simulated_participant_has_a_link_and_imagines_movements():
    samples, markers = simulate_person(96)
    person = Recording.regular(samples, CAP, SFREQ, markers)
    trgc = rtbci.analyze(person, rtbci.load_config("regions", {"connectivity.measures": ["trgc"]}))["trgc"]
    assert trgc.labels[trgc.values[trgc.valid].mean(axis=0).argmax()] == f"{LINK_BAND}:{LINK}"
    task = rtbci.load_config("motor-imagery", {"task": {"kind": "cursor", "cues": "markers"}})
    events = rtbci.analyze(person, task, model="generic")["events"].values[:, 0].tolist()
    assert events.count("trial:hit") >= 7 and events.count("trial:miss") <= 1
