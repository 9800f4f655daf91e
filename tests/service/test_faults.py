"""What real amplifiers do, over real LSL."""

import time

import numpy as np
import pytest
from fastapi.testclient import TestClient

from rtbci.io import lsl
from rtbci.io.discovery import Discovery, choose_eeg
from rtbci.io.inlet import EegInlet
from rtbci.io.marker_inlet import MarkerInlet
from rtbci.signal.channels.settings import InputSettings
from rtbci.signal.events import HopEnded
from rtbci.web.routes import make_app
from tests.helpers import NAMES, wait_for


def test_units_and_missing_labels(rig):
    forms = [("microvolts", 1), ("µV", 1), ("uV", 1), ("V", 1e-6), ("-6", 1), ("0", 1e-6), ("", 1)]
    level = np.full((10, 8), 42.0)
    for i, (unit, scale) in enumerate(forms):
        rig.send(f"{rig.name}{i}", unit=unit, scale=scale, samples=level)
    rig.send(f"{rig.name}{len(forms)}", labels=NAMES[:6], n_channels=8, value_type="int16", samples=level)
    discovery = Discovery()
    for i in range(len(forms) + 1):
        inlet = EegInlet(wait_for(lambda i=i: choose_eeg(discovery.streams(), f"{rig.name}{i}")), InputSettings())
        inlet.open()
        np.testing.assert_allclose(inlet.pull(10)[0][0], 42, rtol=1e-6)
    assert inlet.layout.labels == [*NAMES[:6], "", ""]


def test_a_wrong_rate_degrades(rig):
    rig.send(sfreq=110, declared_sfreq=200)
    status = rig.serve().until_problem("200 Hz", "110 Hz")
    assert status.state == "degraded"
    assert status.input.effective_sfreq == pytest.approx(110, abs=0.5)


def test_a_decoders_settings_without_a_model_say_so(rig):
    rig.send()
    rig.serve({"tvar.enabled": False, "connectivity.enabled": False}).until_problem("Only quality", "--model")


def test_no_rate_must_be_given(rig):
    rig.send(declared_sfreq=0)
    rig.serve()
    assert "input.sfreq_hz" in wait_for(lambda: rig.errors)[0]
    rig.stop.clear()
    assert rig.serve({"input.sfreq_hz": 250}).until_state("running").input.sfreq == 250


def test_unix_time_then_a_jump_back(rig):
    sender = rig.send(clock_offset=time.time() - lsl.now())
    pdc = rig.serve().listen()["pdc"]
    rig.until_problem("not on the LSL clock")
    assert 0 <= rig.until_state("running").latency_ms["pdc"].p50 < 500
    sender.clock_offset -= 1000
    rig.until_state("warming_up")
    hops = rig.until_state("running").quality.hops
    rig.until(lambda status: status.quality.hops > hops + 1)
    assert rig.service.run.pipeline.timeline.segments == 2
    assert (np.diff(pdc.stamps) > 0).all() and min(pdc.latencies) >= 0


def test_a_backlog_and_a_slow_stage_skip_hops_and_publish_nothing_stale(rig):
    sender = rig.send()
    listeners = rig.serve().listen()
    rig.until_state("running")
    sender.is_holding, held_at = True, lsl.now()
    rig.until_problem("No samples come")
    wait_for(lambda: lsl.now() > held_at + 3)
    sender.is_holding = False
    status = rig.until(lambda status: status.connectivity.skipped_hops >= 8 and status.withheld_rows > 100)
    assert status.input.gaps == 0
    skipped = rig.until_state("running").connectivity.skipped_hops
    for listener in listeners.values():
        assert not [stamp for stamp in listener.stamps if held_at + 0.1 < stamp < held_at + 2.4]

    pipeline = rig.service.run.pipeline
    send = pipeline.send
    pipeline.send = lambda event: (time.sleep(0.5 * isinstance(event, HopEnded)), send(event))
    status = rig.until(lambda status: status.connectivity.skipped_hops > skipped + 2)
    assert status.connectivity.shedding == ["ICA iterations", "order search", "hops"]
    assert status.state == "degraded"
    pipeline.send = send
    rig.until(lambda status: status.state == "running" and not status.connectivity.shedding)


def test_a_sender_that_restarts_is_taken_back_unless_it_changed(rig):
    sender = rig.send()
    pdc = rig.serve().listen()["pdc"]
    for count in range(2):
        rig.until_state("running")
        sender.kill()
        assert "No samples come" in rig.until_state("degraded").problems[0]
        sender, restarted_at = rig.send(), lsl.now()
        wait_for(lambda since=restarted_at: pdc.stamps and pdc.stamps[-1] > since)
        assert rig.status.input.reconnections == count + 1
    sender.kill()
    rig.send(labels=[*NAMES[:6], "T7"])
    assert rig.until_problem("7 channels in place of 8", "no O1, O2", "new T7").state == "degraded"
    rig.send()
    rig.until_state("running")


def test_a_sender_that_dies_before_its_first_sample(rig):
    sender = rig.send()
    sender.is_holding = True
    rig.serve().until(lambda status: status.input.name)
    sender.kill()
    assert not rig.until_state("degraded").latency_ms


def test_two_matching_streams_are_an_error_that_a_source_id_settles(rig):
    rig.send(source_id=f"{rig.name}-left")
    rig.send(source_id=f"{rig.name}-right", labels=NAMES[:4])
    rig.serve()
    (error,) = wait_for(lambda: rig.errors)
    assert "-left" in error and "-right" in error
    rig.stop.clear()
    assert rig.serve(wanted=f"{rig.name}-right").until_state("running").input.n_channels == 4


def test_it_waits_for_a_late_stream_with_an_odd_name_among_others_of_that_name(rig):
    name = f"""{rig.name} "it's" <é>"""
    rig.send(name[:-1])
    rig.send(name, labels=["X", "Y", "Z"], stream_type="ACC", source_id="acc")
    rig.send(name, labels=["PPG1"], stream_type="PPG", source_id="ppg")
    assert rig.serve(wanted=name).until_problem("Waiting for", "Did you mean", "(PPG)").state == "waiting"
    rig.send(name, stream_type="eeg")
    status = rig.until_state("running")
    assert (status.input.name, status.input.n_channels) == (name, 8)


@pytest.mark.parametrize(
    ("value_type", "rate", "values", "expected"),
    [
        ("string", 0, ["left", "", "1"], [(10, "left"), (12, "1")]),
        ("int32", 0, [1, 0], [(10, "1"), (11, "0")]),
        ("float32", 250, [0.0, 1.0, 0.0], [(11, "1")]),
    ],
)
def test_markers_of_any_type_keep_their_stamps(rig, value_type, rate, values, expected):
    pylsl = lsl.load()
    outlet = pylsl.StreamOutlet(pylsl.StreamInfo(rig.name, "Markers", 1, rate, value_type, rig.name))
    discovery, markers = Discovery(), []
    inlet = MarkerInlet(wait_for(lambda: [seen for seen in discovery.streams() if seen.name == rig.name])[0])
    inlet.open()
    for i, value in enumerate(values):
        outlet.push_sample([value], 10 + i)
    wait_for(lambda: markers.extend(inlet.pull()) or len(markers) >= len(expected))
    assert [(marker.own, marker.text) for marker in markers] == expected


def test_a_lane_that_fails_says_so_and_restarts(rig, caplog):
    rig.send()
    rig.serve().until_state("running")
    pipeline = rig.service.run.pipeline
    pipeline.stages["tvar"]._tracker.process = pipeline.stages["connectivity"].models.window_model.fit = lambda *_: (
        1 / 0
    )
    rig.until_problem("sample lane", "ZeroDivisionError")
    assert rig.until_problem("hop lane", "ZeroDivisionError").state == "degraded"
    assert rig.until_state("running").lane_restarts == 2
    assert "Traceback" in caplog.text


def test_routes_with_non_numbers_and_a_dead_channel(rig):
    client = TestClient(make_app(rig.serve().service), base_url="http://127.0.0.1")
    assert client.get("/health").json() == {"state": "waiting"}
    assert client.get("/sources").status_code == 409
    sender = rig.send()
    sender.samples[::300, 0], sender.samples[::400, 1], sender.samples[:, 7] = np.nan, np.inf, np.nan
    listeners = rig.listen()
    rig.until(lambda status: status.connectivity.checks and status.connectivity.rank == 7)
    sender.to_drop = 12
    rig.until(lambda status: status.input.lost_samples == 12 and listeners["pdc"].stamps)
    assert not any(listener.n_not_finite for listener in listeners.values())

    text = client.get("/status").text
    assert "NaN" not in text and "Infinity" not in text
    assert client.get("/status").json()["input"]["bad_channels"] == ["O2"]
    assert "rtbci_lost_samples_total 12.0" in client.get("/metrics").text
    sources = client.get("/sources").json()["sources"]
    assert [source["nearest_electrode"] for source in sources] == [*NAMES[:7], None]
    assert client.put("/freeze", json={"parts": ["delta"]}).status_code == 200
    assert rig.status.connectivity.frozen == ["delta"]
    assert client.put("/freeze", json={"parts": ["time"]}).status_code == 422
    assert client.get("/status", headers={"host": "attacker.example"}).status_code == 403
    sender.kill()
    wait_for(lambda: client.get("/health").status_code == 503)
