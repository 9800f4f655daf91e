"""What goes wrong with Dask."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from distributed import LocalCluster

import rtbci
from rtbci.offline.cohort.jobs import Cohort, run_jobs
from rtbci.web.http import bind
from tests.helpers import SMALL, eeg, wait_for


def save(path, scale=1.0):
    table = np.column_stack([np.arange(1000) / 250, scale * eeg(4, 3)])
    np.savetxt(path, table, delimiter=",", header="time,C3,C4,EOG", comments="")
    return path


def test_a_threaded_worker_in_another_folder_keeps_each_files_warnings(tmp_path, monkeypatch):
    files = [save(tmp_path / f"s{i}.csv", 1e-6 if i % 2 else 1) for i in range(6)]
    monkeypatch.chdir(tmp_path)
    relative = {"preprocess.eog_channels": "auto", "preprocess.eog_calibration_file": "s0.csv"}
    cohort = Cohort(Path("out"), rtbci.load_config("default", SMALL | relative), None, {})
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    options = {
        "processes": False,
        "protocol": "tcp",
        "host": "127.0.0.1",
        "dashboard_address": None,
        "silence_logs": 50,
    }
    with LocalCluster(n_workers=1, threads_per_worker=4, **options) as cluster:
        outcomes = list(run_jobs(list(map(cohort.job_for, files)), 1, cluster.scheduler_address, lambda share: None))
    assert [outcome.error for outcome in outcomes] == [""] * 6
    told = {outcome.job.source: [text for text in outcome.warnings if "volts" in text] for outcome in outcomes}
    assert [[file.name in text for text in told[file]] for file in files] == [[], [True]] * 3


@pytest.fixture
def started():
    processes = []

    def start(*arguments, **options):
        processes.append(subprocess.Popen([sys.executable, "-m", *map(str, arguments)], **options))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.wait()


@pytest.mark.slow
def test_no_workers_and_then_no_scheduler(tmp_path, started):
    with bind(0) as free:
        port = free.getsockname()[1]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    where = "--host", "127.0.0.1", "--port", port, "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
    scheduler = started("distributed.cli.dask_scheduler", *where, **quiet)
    done, out = save(tmp_path / "done.csv"), tmp_path / "out"
    cohort = Cohort(out, rtbci.load_config(), None, {"sfreq": None, "unit": None, "stream": None})
    cohort.finish(next(run_jobs([cohort.job_for(done)], 1, None, lambda share: None)).job)
    cohort.publish()
    kept = (out / "done.xdf").read_bytes()
    with (tmp_path / "said").open("w") as said:
        arguments = done, save(tmp_path / "next.csv", 2), "--out", out, "--scheduler", f"tcp://127.0.0.1:{port}"
        command = started("rtbci", "analyze", *arguments, stdout=said, stderr=said)
    wait_for(lambda: "no workers" in (tmp_path / "said").read_text())
    scheduler.kill()
    assert command.wait(60) == 2
    text = " ".join((tmp_path / "said").read_text().split())
    assert "1 of 2 files are done" in text and text.count("is gone") == 1 and "Traceback" not in text
    assert (out / "done.xdf").read_bytes() == kept
