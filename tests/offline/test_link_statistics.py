import csv
from dataclasses import replace

import mne
import numpy as np
import pytest
from scipy.stats import ttest_1samp, ttest_ind
from typer.testing import CliRunner

import rtbci
from rtbci.cli import app
from rtbci.connectivity.fixed import FixedModel
from rtbci.io.files import Recording
from rtbci.offline.conditions import Conditions
from rtbci.offline.report.links import arrows
from rtbci.offline.report.methods import methods
from rtbci.offline.report.summary import summarise
from rtbci.signal.streams import Stream
from tests.connectivity.regions.test_regions import LINK, PAIR, SFREQ, planted
from tests.helpers import STANDARD_19

BLOCKS = [(8.0 * turn, f"block:{'training' if turn % 2 else 'baseline'}:{turn + 1}") for turn in range(12)]


def recording(change="link"):
    return replace(Recording.regular(planted(change).samples, STANDARD_19, SFREQ), markers=BLOCKS)


def test_a_task_marker_does_not_cut_a_block_short():
    conditions = Conditions([(1, "block:training:2"), (2, "T1"), (3, "reward"), (4, "T0"), (5, "finished")])
    found = [[stretch.condition for stretch in conditions.at(time)] for time in (0, 1.5, 3.5, 6)]
    assert found == [["(none)"], ["block:training:2"], ["block:training:2", "T1"], ["finished", "T0"]]
    assert conditions.at(3.5) == [("block:training:2", 1, 5), ("T1", 2, 4)]


def test_conditions_and_contrasts_equal_t_tests_on_pieces_that_share_no_sample(monkeypatch):
    config = rtbci.load_config("default", PAIR | {"connectivity.measures": ["trgc", "plv"], "quality.enabled": False})
    rows, blocks_of = [], FixedModel.blocks
    monkeypatch.setattr(FixedModel, "blocks", lambda *given: rows.append(blocks_of(*given)) or rows[-1])
    statistics = rtbci.link_statistics(recording(), config)
    block = Stream.labelled("trgc", rows[0]["trgc"].labels).join([one["trgc"] for one in rows])
    values = block.values[:, block.labels.index(LINK)].astype(float)
    pieces = np.array([values[(block.times > at + 1.99) & (block.times < at + 4)].mean() for at in range(0, 96, 4)])
    off, on = pieces.reshape(6, 2, 2).transpose(1, 0, 2).reshape(2, -1)
    alone, contrast = statistics.test("block:training:*"), statistics.test("block:training:*", "block:baseline:*")
    for test, expected in ((alone, ttest_1samp(on, 0)), (contrast, ttest_ind(on, off, equal_var=False))):
        assert [test.labels[link] for link in test.passing()] == [LINK]
        link = test.labels.index(LINK)
        found = test.p[link], test.low[link], test.high[link], test.pieces[link]
        np.testing.assert_allclose(found, [expected.pvalue, *expected.confidence_interval(), 12], rtol=1e-4)
    assert not statistics.test("block:baseline:*").passing()
    assert np.isnan(statistics.test(measure="plv").p).all()
    assert statistics.test("block:training:*", "block:baseline:*", "plv").passing()
    assert np.isnan(statistics.test("block:training:2").p).all()  # two pieces
    for wrong, message in ((["blok"], "choose from"), (["block:*", "block:training:2"], "overlap")):
        with pytest.raises(rtbci.RtbciError, match=message):
            statistics.test(*wrong)


def test_a_weaker_link_keeps_its_direction_and_is_not_told_as_its_reverse():
    statistics = rtbci.link_statistics(recording(), rtbci.load_config("default", PAIR | {"connectivity.hop_s": 1}))
    test = statistics.test("block:baseline:*", "block:training:*", "trgc")
    assert [(test.labels[link], test.mean[link] < 0) for link in test.passing()] == [(LINK, True)]


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("links") / "planted_raw.fif"
    raw = mne.io.RawArray(planted().samples.T * 1e-6, mne.create_info(STANDARD_19, SFREQ, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations([at for at, _ in BLOCKS], 0, [text for _, text in BLOCKS]))
    raw.save(path, verbose="error")
    return path


@pytest.mark.slow
def test_the_command_finds_the_contrast_among_all_regions(file, tmp_path):
    contrast = ["--contrast", "block:training:*", "block:baseline:*", "--set", "connectivity.hop_s=1"]
    result = CliRunner().invoke(app, ["links", str(file), *contrast, "--out", str(tmp_path / "links.csv")])
    assert "alpha:motor-left->parietal-right" in result.output
    with (tmp_path / "links.csv").open(encoding="utf-8") as table:
        rows = list(csv.DictReader(table))
    best = max(rows, key=lambda row: float(row["low"]))
    assert len(rows) == 3 * 16 * 15
    assert (best["band"], best["source"], best["sink"]) == ("alpha", "motor-left", "parietal-right")


@pytest.mark.slow
def test_the_report_draws_arrows_only_for_links_that_pass(file):
    own = {"connectivity.regions": ["C3", "P4", "F8"], "connectivity.measures": ["wpli"]}
    summary = summarise(file, rtbci.load_config("default", PAIR | own), {})
    assert [axes.get_title() for axes in arrows(summary).axes] == [
        "alpha, whole recording",
        "alpha, training less baseline",
    ]
    for axes in arrows(summary).axes:
        assert len(axes.patches) == 2 and axes.texts[-1].get_text().startswith("C3 → P4")  # the head, and one arrow
    assert "LCMV beamformer" in methods(summary) and "autoregressive model with" not in methods(summary)
