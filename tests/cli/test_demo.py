import re

import pytest

import rtbci
from rtbci.io.files import Recording
from rtbci.simulate.person import CAP, LINK, LINK_BAND, SFREQ, simulate_person
from tests.helpers import rtbci_command


@pytest.mark.live
def test_the_demo_finds_the_planted_link_and_goes_on_to_the_cursor():
    result = rtbci_command("demo", "--seconds", "40", "--no-browser")
    assert result.returncode == 0 and "The strongest is the planted link" in result.stdout, (
        result.stdout + result.stderr
    )
    assert "-task" in result.stdout and "Another rtbci" not in result.stdout
    closing_table = result.stdout.partition("stamp to arrival")[2]
    assert re.search(r"Kalman-TVAR \(tvar\) +\d", closing_table) and re.search(r"PDC \(pdc\) +\d", closing_table)
    assert "Warning" not in result.stdout + result.stderr


def test_the_simulated_participant_has_what_the_demo_says():
    samples, markers = simulate_person(96)
    person = Recording.regular(samples, CAP, SFREQ, markers)
    trgc = rtbci.analyze(person, rtbci.load_config("regions", {"connectivity.measures": ["trgc"]}))["trgc"]
    assert trgc.labels[trgc.values[trgc.valid].mean(axis=0).argmax()] == f"{LINK_BAND}:{LINK}"
    task = rtbci.load_config("motor-imagery", {"task": {"kind": "cursor", "cues": "markers"}})
    events = rtbci.analyze(person, task, model="generic")["events"].values[:, 0].tolist()
    assert events.count("trial:hit") >= 7 and events.count("trial:miss") <= 1
