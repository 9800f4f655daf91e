"""What the BIDS export makes of missing samples, odd text and recordings that it cannot take."""

import re

import mne_bids
import numpy as np
import pandas as pd
import pytest

import rtbci
from rtbci.io.xdf import FILE_START, XdfStream
from rtbci.io.xdf_description import description_of
from rtbci.service.study.bids import export
from rtbci.signal.channels.columns import Channel
from rtbci.signal.streams import MARKERS
from tests.helpers import contents_of, eeg


def record(folder, samples, names=("C3", "Cz", "C4"), markers=(), participant="P01"):
    about = {"config": "", "participant": participant, "visit": 1, "run": 1, "protocol": "rest"}
    channels = [Channel(name, "EEG", "microvolts") for name in names]
    stream = XdfStream(1, "amp", "EEG", 250, "float32", description_of(channels), about)
    said = XdfStream.of(2, "rtbci", MARKERS)
    parts = [FILE_START, stream.header(), said.header(), stream.samples(np.arange(len(samples)) / 250, samples)]
    if markers:
        parts.append(said.samples(1 + np.arange(len(markers)) / 10, np.array(markers, object)[:, None]))
    folder.mkdir(exist_ok=True)
    (folder / f"{participant}.xdf").write_bytes(b"".join([*parts, stream.footer(), said.footer()]))


def exported(tmp_path):
    assert not export(tmp_path / "study", tmp_path / "bids")
    place = mne_bids.BIDSPath("P01", "01", "rest", run="01", datatype="eeg", root=tmp_path / "bids")
    return mne_bids.read_raw_bids(place, verbose="error")


def test_missing_samples_on_an_offset_make_no_step_and_are_marked(tmp_path):
    samples = eeg(6, 3) + 20_000
    samples[:3, 0] = samples[500:505] = np.nan
    samples[-2:, 1] = np.inf
    record(tmp_path / "study", samples)
    raw = exported(tmp_path)
    values, is_known = raw.get_data(units="uV").T, np.isfinite(samples)
    assert np.abs(values - 20_000).max() < 150
    np.testing.assert_allclose(values[is_known], samples[is_known], atol=0.01)
    is_marked = np.isnan(raw.get_data(reject_by_annotation="NaN", verbose="error")[0])
    assert np.flatnonzero(is_marked).tolist() == [0, 1, 2, 500, 501, 502, 503, 504, 1498, 1499]


def test_a_channel_that_is_mostly_missing_is_bad_and_costs_the_others_nothing(tmp_path):
    samples = eeg(6, 3) + 20_000
    samples[200:, 1] = np.nan
    record(tmp_path / "study", samples)
    raw = exported(tmp_path)
    assert raw.info["bads"] == ["Cz"] and not len(raw.annotations)
    assert np.ptp(raw.get_data("Cz", units="uV")) < 300


def test_odd_markers_and_names_are_neither_formulas_nor_lost_nor_control_characters(tmp_path):
    markers = {
        "=1+1": "'=1+1",
        "n/a": "'n/a",
        "NA": "'NA",
        "\x1b[2J": r"\x1b[2J",
        "a\tb\nc": r"a\tb\nc",
        '"=say" it': "”=say” it",
        "x,=2": "x,'=2",
        "größe": "größe",
    }
    record(tmp_path / "study", eeg(6, 3), ["C3", "=C4", "n/a"], list(markers))
    raw = exported(tmp_path)
    assert list(raw.annotations.description) == list(markers.values())
    assert raw.ch_names == ["C3", "'=C4", "'n/a"]
    (events,) = (tmp_path / "bids").rglob("*_events.tsv")
    assert pd.read_csv(events, sep="\t")["trial_type"].tolist() == list(markers.values())
    for name, content in contents_of(tmp_path / "bids", with_hidden=False).items():
        assert name.endswith(".eeg") or not re.search(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]", content), name
        assert not name.endswith(".tsv") or not re.search(rb"(?m)(^|\t)=", content), name


def test_a_data_set_says_that_it_lacks_someone_and_keeps_nobody_from_an_earlier_export(tmp_path):
    for participant in ("P01", "P02"):
        record(tmp_path / "study", eeg(3, 3), participant=participant)
    assert not export(tmp_path / "study", tmp_path / "bids") and (tmp_path / "bids" / "sub-P02").is_dir()
    assert "Not all recordings" not in (tmp_path / "bids" / "README").read_text("utf-8")
    (tmp_path / "study" / "P02.xdf").write_text("damaged")
    assert len(export(tmp_path / "study", tmp_path / "bids")) == 1
    readme = (tmp_path / "bids" / "README").read_text("utf-8")
    assert "Not all recordings" in readme and not (tmp_path / "bids" / "sub-P02").exists()

    before = contents_of(tmp_path / "bids")
    (tmp_path / "study" / "P01.xdf").write_text("damaged")
    with pytest.raises(rtbci.RtbciError, match="no recording to export"):
        export(tmp_path / "study", tmp_path / "bids")
    assert contents_of(tmp_path / "bids") == before
