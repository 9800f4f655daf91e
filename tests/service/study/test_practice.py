"""A study in which an earlier release counted a simulated run as a visit."""

import io
import shutil
from pathlib import Path

import pandas as pd
import pytest

from rtbci.offline.report.stored import Stored
from rtbci.offline.report.study import study_report
from rtbci.service.study.bids import export
from rtbci.service.study.folder import Study
from rtbci.service.study.protocols import load_protocol


@pytest.fixture
def study(tmp_path):
    """Release 0.3 recorded it. P01 was simulated, P02 and P03 were not, and the scale is that of the first visit."""
    made = Study(shutil.copytree(Path(__file__).parents[2] / "formats" / "study-0.3-practice", tmp_path / "study"))
    made.check()
    return made


def next_visit(study, participant):
    return study.plan(load_protocol(study.protocols.path("short")), participant, "short", None)


def test_everyone_keeps_their_place_and_their_group(study):
    for visit in study.visits.all():
        config, planned = next_visit(study, visit.participant)
        condition = Stored.read(study.folder / visit.path).stored.about["condition"]
        assert planned.enrolled == visit.enrolled and config.feedback.is_sham == (condition == "sham")
    assert next_visit(study, "P04")[1].enrolled == 4


def test_the_scale_of_a_simulated_visit_is_not_carried(study):
    assert next_visit(study, "P01")[0].feedback.scale == "baseline"
    assert len(next_visit(study, "P02")[0].feedback.scale) == 2


@pytest.mark.parametrize("release", ["0.3", "0.2"])
def test_a_simulated_visit_is_in_no_table_and_no_export(study, tmp_path, release):
    if release == "0.2":  # which did not write the field
        path = study.folder / study.visits.all()[0].path
        path.write_bytes(path.read_bytes().replace(b"replayed>", b"whatever>"))
    report = study_report(study.folder, unblind=True)
    assert set(pd.read_csv(io.StringIO(report.table))["participant"]) == {"P02", "P03"}
    assert "sub-P01_ses-01_task-short_run-01_eeg.xdf is left out, as its signal was simulated" in report.page
    assert not export(study.folder, tmp_path / "bids", unblind=True)
    assert sorted(path.name for path in (tmp_path / "bids").glob("sub-*")) == ["sub-P02", "sub-P03"]
