import csv
import re

import mne
import numpy as np
import psutil
import pytest
from distributed import LocalCluster
from typer.testing import CliRunner

import rtbci
from rtbci.cli import app
from rtbci.io.files import Recording
from rtbci.io.files.outputs import read_outputs
from rtbci.offline.cohort.jobs import Cohort, run_jobs
from tests.helpers import NAMES, SMALL, eeg, pipeline, rtbci_command, wait_for

SETTINGS = [f"--set={key}={value}" for key, value in SMALL.items()]
FORMULA = '=HYPERLINK("x");@b <i>$^$'


def save(path, seed=0, seconds=10):
    path.parent.mkdir(exist_ok=True)
    raw = mne.io.RawArray(eeg(seconds, 3, seed=seed).T * 1e-6, mne.create_info(NAMES[:3], 250, "eeg"), verbose="error")
    raw.set_annotations(mne.Annotations([0, 5], 0, ["rest", FORMULA]))
    raw.save(path, verbose="error", overwrite=True)
    return path


def analyze(*arguments):
    return " ".join(CliRunner().invoke(app, ["analyze", *map(str, arguments), *SETTINGS]).stdout.split())


@pytest.mark.slow
def test_a_cohort_with_twins_and_a_bad_file_and_then_again(tmp_path):
    first, twin, out = save(tmp_path / "a" / "s_raw.fif"), save(tmp_path / "b" / "s_raw.fif", seed=1), tmp_path / "out"
    (tmp_path / "bad.edf").write_text("junk")
    result = rtbci_command("analyze", first, tmp_path / "bad.edf", twin, "--out", out, "--jobs", 2, *SETTINGS)
    assert result.returncode == 2 and "bad.edf" in result.stderr
    written = {path: path.stat().st_mtime_ns for path in out.glob("*.xdf")}
    assert len(written) == 2

    expected = rtbci.analyze(first, rtbci.load_config("default", SMALL))
    stored = read_outputs(out / "s_raw.xdf").blocks
    for name, block in expected.items():
        assert stored[name].labels == block.labels
        np.testing.assert_allclose(stored[name].values, block.values, rtol=1e-6)
        np.testing.assert_allclose(stored[name].times, block.times)
    rows = list(csv.DictReader((out / "means.csv").read_text(encoding="utf-8").splitlines()))
    assert len(rows) == 2 * 2 * 6 * 9
    assert {row["condition"] for row in rows} == {"rest", "'" + FORMULA.replace(";", ";'")}
    wanted = {"file": "s_raw", "condition": "rest", "band": "alpha", "source": "Fp1", "sink": "C3"}
    (row,) = [row for row in rows if wanted.items() <= row.items()]
    link = expected["pdc"].values[expected["pdc"].times < 6, expected["pdc"].labels.index("alpha:Fp1->C3")]
    assert (float(row["mean"]), int(row["hops"])) == (pytest.approx(link.mean(), rel=1e-5), len(link))

    paths = dict(csv.reader((out / "means-files.csv").read_text(encoding="utf-8").splitlines()))
    assert sorted(paths[name] for name in {row["file"] for row in rows}) == [str(first), str(twin)]

    save(twin, seed=2)
    assert "Left out of it" in (said := analyze(first, "--out", out)) and "moved: s_raw-" in said
    assert "1 of 2 files are done" in analyze(twin, first, "--out", out)
    assert {path.name for path in out.glob("*.xdf") if path.stat().st_mtime_ns == written[path]} == {"s_raw.xdf"}


def test_a_result_never_replaces_its_own_input(tmp_path):
    (tmp_path / "session.xdf").write_bytes(b"XDF:")
    job = Cohort(tmp_path, rtbci.load_config(), None, {}).job_for(tmp_path / "session.xdf")
    assert job.result != job.source


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_serial_results(tmp_path):
    files = [save(tmp_path / "in" / f"s{i}_raw.fif", seed=i, seconds=20) for i in range(6)]
    cohorts = [Cohort(tmp_path / name, rtbci.load_config("default", SMALL), None, {}) for name in ("serial", "cluster")]
    serial, spread = ([cohort.job_for(file) for file in files] for cohort in cohorts)
    assert not any(outcome.error for outcome in run_jobs(serial, 1, None, lambda share: None))
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        outcomes = run_jobs(spread, 1, cluster.scheduler_address, lambda share: None)
        finished = [next(outcomes)]
        busy = wait_for(lambda: [worker for worker in cluster.scheduler.workers.values() if worker.processing])
        psutil.Process(busy[0].pid).kill()
        finished += outcomes
    assert len(finished) == 6 and not any(outcome.error for outcome in finished)
    for one, other in zip(serial, spread, strict=True):
        assert one.result.read_bytes() == other.result.read_bytes()
        assert one.means.read_bytes() == other.means.read_bytes()


@pytest.mark.slow
def test_a_report_is_one_page_with_the_real_settings_and_text_as_text(tmp_path):
    file, page = save(tmp_path / "a&b_raw.fif"), tmp_path / "r.html"
    result = rtbci_command(
        "report", file, tmp_path / "gone.edf", "--out", page, *SETTINGS, "--set=preprocess.highpass_hz=2.5"
    )
    assert result.returncode == 2 and "gone.edf" in result.stderr
    text = page.read_text(encoding="utf-8")
    for expected in ("a&amp;b_raw.fif", "100 % of 33", "high-pass filtered at 2.5 Hz", "with order 3", "gone.edf"):
        assert expected in text
    assert [source[:15] for source in re.findall(r'(?:src|href)="([^"]*)', text)] == ["data:image/png;"] * 5


def test_links_convert_to_mne_connectivity():
    block = pipeline(SMALL).process(eeg(3))["pdc"]
    converted = rtbci.to_mne_connectivity(block)
    assert converted.names == NAMES and converted.freqs[2] == 10
    np.testing.assert_array_equal(
        converted.get_data("dense")[2, 4, 2], block.values[:, block.labels.index("alpha:C3->C4")]
    )


def test_mne_connectivity_gets_rising_frequencies():
    config = rtbci.load_config("default", SMALL | {"connectivity.bands": {"beta": [15, 25], "alpha": [8, 12]}})
    block = rtbci.Pipeline(config, NAMES, 250).process(eeg(3))["pdc"]
    converted = rtbci.to_mne_connectivity(block, config)
    assert converted.freqs == [10, 20]
    np.testing.assert_array_equal(converted.get_data("dense")[2, 4, 0], block.to_dataframe()["alpha:C3->C4"])
    np.testing.assert_array_equal(block.to_dataframe().index, block.times)


@pytest.mark.slow
def test_it_says_how_large_the_result_will_be_and_can_make_it_small(tmp_path):
    path, tables = tmp_path / "cap_raw.fif", []
    mne.io.RawArray(eeg(30).T * 1e-6, mne.create_info(NAMES, 250, "eeg"), verbose="error").save(path, verbose="error")
    for options, streams in (([], {"pdc", "tvar", "quality"}), (["--small"], {"tvar", "quality"})):
        said = analyze(path, "--out", tmp_path / "out", "--set=connectivity.hop_s=0.05", *options)
        result = tmp_path / "out" / "cap_raw.xdf"
        assert float(re.search(r"about ([\d.]+) MB", said)[1]) == pytest.approx(result.stat().st_size / 1e6, rel=0.15)
        assert ("--small makes" in said) == (not options) and set(read_outputs(result).blocks) - {
            "markers",
            "validity",
        } == streams
        tables.append((tmp_path / "out" / "means.csv").read_text())
    assert tables[0] == tables[1] and "pdc" in tables[0]


def test_the_means_cover_each_channel_s_power(tmp_path):
    samples = eeg(40)
    samples[5000:, 2] *= 2
    raw = Recording.regular(samples, NAMES, 250.0, [(5.0, "small"), (20.0, "large")]).to_mne()
    raw.save(file := tmp_path / "a_raw.fif", verbose="error")
    config = rtbci.load_config("default", {"connectivity.enabled": False, "tvar.derived": ["power"]})
    job = Cohort(tmp_path / "out", config, None, {}).job_for(file)
    assert not next(run_jobs([job], 1, None, lambda share: None)).error
    means = {(row[1], *row[2:5]): float(row[6]) for row in csv.reader(job.means.read_text().splitlines())}
    ratios = [
        means["large", "tvar_power", "alpha", name] / means["small", "tvar_power", "alpha", name]
        for name in ("C3", "C4")
    ]
    assert ratios == pytest.approx([4, 1], rel=0.25)
