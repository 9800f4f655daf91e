"""Late and withheld output counts in every latency, and its cause is named."""

import json
import time

import numpy as np
import pytest

import rtbci
from rtbci.io.files import Recording
from rtbci.offline.report.blocks import describe
from rtbci.offline.report.page import render
from rtbci.offline.report.stored import Stored
from rtbci.offline.report.summary import summarise
from rtbci.simulate.person import CAP, SFREQ, simulate_person
from tests.helpers import rtbci_command, wait_for
from tests.paradigms.cases import ENVELOPE


def said(status):
    return " ".join([status.headline.text, *status.problems])


@pytest.mark.parametrize("late_ms", [300, 700])
def test_a_late_sender_counts_in_the_delay_and_is_named(rig, late_ms):
    rig.send(clock_offset=-late_ms / 1e3)
    rig.serve(preset=ENVELOPE)
    status = rig.until(lambda status: status.withheld_rows > 200 and status.quality.hops + status.losses.skipped_hops)
    assert status.brain_delay_ms.transport >= late_ms
    assert min(status.latency_ms[name].p50 for name in ("feedback", "envelope", "quality")) >= late_ms
    status = rig.until(lambda status: "sender" in status.headline.text and "this pc" not in said(status).lower())
    assert "Close other programs" not in said(status)
    assert status.delay_ms.sender >= late_ms > status.delay_ms.this_pc


def test_a_slow_stage_is_not_blamed_on_the_sender(rig):
    rig.send()
    rig.serve(preset=ENVELOPE).until_state("running")
    pipeline = rig.service.run.pipeline
    hop = pipeline.hop
    pipeline.hop = lambda window: (time.sleep(0.6), hop(window))[1]
    status = rig.until_problem("This PC is too slow")
    assert "sender" not in said(status)
    assert status.delay_ms.this_pc > status.delay_ms.sender and status.latency_ms["quality"].max >= 600


def test_a_report_counts_skipped_hops_and_names_the_sender(rig, tmp_path):
    rig.send(clock_offset=-0.7)
    rig.serve(preset=ENVELOPE, record=tmp_path).until(lambda status: status.losses.skipped_hops >= 12)
    rig.close()
    (path,) = wait_for(lambda: list(tmp_path.glob("*.xdf")))
    file = Stored.read(path)
    assert file.stored_rows("latency") is not None and file.stored_rows("latency").min() >= 0.7
    assert "late because of the sender" in describe(file).outcome
    page = render([summarise(path, rtbci.load_config(), {})], [])
    n_hops = len(file.stored_rows("latency"))
    assert f"{n_hops} of {n_hops} hops missed the deadline. {n_hops} were skipped" in page


@pytest.mark.slow
def test_in_a_benchmark_feedback_is_no_sooner_than_its_input(tmp_path):
    short = ["--channels", "32", "--seconds", "4", "--warm-up", "2", "--out", tmp_path / "b"]
    result = rtbci_command("bench", ENVELOPE, *short, "--chunk-ms", "400")
    assert result.returncode == 1, result.stderr
    written = json.loads((tmp_path / "b.json").read_text())
    latency = written["latency_ms"]
    assert written["withheld_rows"] and latency["feedback"]["p99"] >= latency["envelope"]["p99"] > 380


@pytest.mark.slow
def test_a_benchmark_warms_up_until_the_decoder_is_aligned(monkeypatch, tmp_path):
    from rtbci.cli.bench import command

    class MeasuredError(Exception):
        pass

    def measure(recording, config, warm_up_s, *_):
        raise MeasuredError(warm_up_s)

    samples, _ = simulate_person(30)
    Recording.regular(samples, CAP, SFREQ).to_mne().save(file := tmp_path / "p_raw.fif", verbose="error")
    monkeypatch.setattr("rtbci.cli.benchmark.measure.measure", measure)
    monkeypatch.setattr("rtbci.cli.display.stop_on_signals", lambda: None)
    with pytest.raises(MeasuredError) as stopped:
        command(str(file), "motor-imagery", out=tmp_path / "b", model=rtbci.decoding.settings.GENERIC)
    pipeline = rtbci.Pipeline(rtbci.load_config("motor-imagery"), CAP, SFREQ, "generic")
    pipeline.process(np.asarray(samples[: round(stopped.value.args[0] * SFREQ)]))
    assert pipeline.status().sections["decoder"]["ready"]
