"""A safety stop is lifted only by the operator, a run stays with its source, and a calibration gives no command."""

import json

import pytest
from fastapi.testclient import TestClient
from playwright.sync_api import expect

import rtbci
from rtbci.io import lsl
from rtbci.io.files.outputs import read_outputs
from rtbci.offline.report.blocks import describe
from rtbci.offline.report.stored import Stored
from rtbci.offline.training.calibration import calibrating, with_pooled_feedback
from rtbci.signal.stage import Host
from rtbci.simulate.person import CAP, SFREQ, simulate_person
from rtbci.web import http
from rtbci.web.routes import make_app
from tests.helpers import wait_for
from tests.service.test_opener import open_study
from tests.service.test_screen import PICTURES

expect.set_options(timeout=60_000)
FRAMES = "ws://127.0.0.1/view/frames"
KEYS = {"participant": "P01", "protocol": "ssvep", "task": "free"}


def report(page, stop=None):
    page.send_text(json.dumps({"sent_ms": 0, "refresh_hz": 60, "stop": stop}))
    return page.receive_json()


def newest_scene(rig):
    return json.loads(rig.service.run.publisher.newest["scene"].values[-1, 0])


def begin_flashing(rig, client, page, participant="P01"):
    assert client.put("/appointment", json=KEYS | {"participant": participant}).status_code == 200
    rig.until(lambda status: status.protocol and status.quality.hops)
    run_id = report(page)["run"]
    client.post("/protocol/flashing/allow")
    client.post("/protocol/start")
    wait_for(lambda: newest_scene(rig)["may_flash"])
    return run_id


def end_run(rig, client):
    path = rig.service.run.recording.recorder.path
    client.delete("/appointment")
    return path


def events_of(path):
    return read_outputs(path).blocks["events"].values[:, 0].tolist()


def let_time_pass(rig):
    hops = rig.status.quality.hops
    return rig.until(lambda status: status.quality.hops > hops + 3)


def test_escape_before_the_start_keeps_another_program_from_starting_the_flashing(rig, tmp_path):
    rig.send(labels=CAP)
    client = open_study(rig, tmp_path)
    with client.websocket_connect(FRAMES) as page:
        client.put("/appointment", json=KEYS)
        rig.until(lambda status: status.protocol and status.quality.hops)
        run_id = report(page)["run"]
        client.post("/protocol/flashing/allow")
        rig.until(lambda status: status.protocol.flashing == "allowed")
        assert report(page, {"why": "escape", "run": run_id})["is_stopped"]
        client.post("/markers", json={"text": "rtbci:start"})
        status = let_time_pass(rig)
        assert status.protocol.phase == "ready" and not newest_scene(rig)["may_flash"]
        client.post("/protocol/resume", json={"stop": status.protocol.stop.number})
        wait_for(lambda: report(page) and newest_scene(rig)["may_flash"])


def test_only_the_operator_lifts_a_stop_and_is_told_who_made_it(rig, tmp_path):
    rig.send(labels=CAP)
    other_program = lsl.open_outlet(lsl.load().StreamInfo(f"{rig.name}-markers", "Markers", 1, 0, "string", "cues"))
    client = open_study(rig, tmp_path)
    with client.websocket_connect(FRAMES) as page:
        run_id = begin_flashing(rig, client, page)
        rig.until(lambda status: status.input.marker_streams)
        assert report(page, {"why": "escape", "run": run_id})["is_stopped"]
        status = rig.until(lambda status: status.protocol.phase == "paused")
        assert status.headline.text == "The participant stopped the flashing: they pressed Escape."

        other_program.push_sample(["rtbci:start"])
        client.post("/markers", json={"text": "rtbci:start"})
        refused = client.post("/protocol/start")
        assert refused.status_code == 409 and "pressed Escape" in refused.text
        client.post("/protocol/pause")  # which must not turn it into a stop that start can lift
        assert client.post("/protocol/start").status_code == 409
        assert let_time_pass(rig).protocol.phase == "paused" and not newest_scene(rig)["may_flash"]

        report(page, {"why": "escape", "run": run_id})  # again, while the operator reaches for the button
        assert client.post("/protocol/resume", json={"stop": status.protocol.stop.number}).status_code == 409
        assert client.post("/protocol/resume", json={"stop": rig.status.protocol.stop.number}).status_code == 204
        wait_for(lambda: newest_scene(rig)["may_flash"])
        path = end_run(rig, client)
    events = events_of(path)
    assert [events.count(text) for text in ("rtbci:start", "rtbci:pause", "refused:start")] == [2, 1, 2]
    assert "stopped 2 × by the participant (they pressed Escape)" in describe(Stored.read(path)).outcome


def test_a_marker_undoes_only_a_markers_pause(rig, tmp_path):
    rig.send(labels=CAP)
    client = open_study(rig, tmp_path)

    def phase_after(control):
        client.post("/markers", json={"text": control})
        return let_time_pass(rig).protocol.phase

    with client.websocket_connect(FRAMES) as page:
        run_id = begin_flashing(rig, client, page)
        assert [phase_after("rtbci:pause"), phase_after("rtbci:start")] == ["paused", "running"]
        client.post("/protocol/pause")
        assert phase_after("rtbci:start") == "paused"
        assert client.post("/protocol/start").status_code == 204
        rig.until(lambda status: status.protocol.phase == "running")
        assert phase_after("rtbci:pause") == "paused"
        report(page, {"why": "escape", "run": run_id})
        assert phase_after("rtbci:start") == "paused"


def test_a_stop_that_comes_late_leaves_the_next_run_alone(rig, tmp_path):
    rig.send(labels=CAP)
    client = open_study(rig, tmp_path)
    with client.websocket_connect(FRAMES) as page:
        first_run = begin_flashing(rig, client, page)
        end_run(rig, client)
        begin_flashing(rig, client, page, "P02")
        assert not report(page, {"why": "cut off", "run": first_run})["is_stopped"]
        assert let_time_pass(rig).protocol.phase == "running"


def test_escape_on_a_second_page_stops_the_first_and_no_stop_outlives_its_run(rig, tmp_path, open_page):
    rig.send(labels=CAP)
    client, listener = open_study(rig, tmp_path), http.bind(0)
    port = listener.getsockname()[1]

    def is_flashing():
        if (stop := rig.status.protocol.stop) and stop.by == "screen":  # on a busy machine the page may stall
            client.post("/protocol/resume", json={"stop": stop.number})
        return first.evaluate(PICTURES) > 5

    with http.serving(rig.service, listener, manager=rig.opener):
        first = open_page(port, "participant")
        client.put("/appointment", json=KEYS)
        rig.until(lambda status: status.protocol and status.protocol.refresh_hz)
        second, operator = open_page(port, "participant"), open_page(port)
        operator.click("#allow")
        operator.click("#start")
        wait_for(is_flashing)
        expect(second.locator("#needs")).to_contain_text("Another page")
        second.keyboard.press("Escape")
        expect(operator.locator("#headline")).to_have_text("The participant stopped the flashing: they pressed Escape.")
        expect(first.locator("#instruction")).to_have_text("Paused.")
        assert first.evaluate(PICTURES) == 1
        operator.get_by_role("button", name="Resume").click()
        wait_for(is_flashing)

        end_run(rig, client)
        client.put("/appointment", json={"participant": "P02", "protocol": "own"})
        rig.until(lambda status: status.protocol and status.protocol.refresh_hz)
        client.post("/protocol/start")
        assert let_time_pass(rig).protocol.phase == "running"
        assert "rtbci:pause" not in events_of(end_run(rig, client))


@pytest.mark.parametrize(
    ("first_id", "second_id"), [("left", "right"), ("same", "same"), ("", "")], ids=["another id", "twins", "no id"]
)
def test_another_stream_of_the_same_name_waits_for_the_operator(rig, tmp_path, first_id, second_id):
    first = rig.send(source_id=first_id)
    hops = rig.serve({"connectivity.enabled": False}, record=tmp_path).until_state("running").quality.hops
    client = TestClient(make_app(rig.service), base_url="http://127.0.0.1")
    rig.send(source_id=second_id, scale=3.0)
    rig.until(lambda status: status.quality.hops > hops + 4)
    first.kill()
    status = rig.until(lambda status: status.input.offers)
    (offer,) = status.input.offers
    assert offer.source_id == second_id and "another has its name" in status.headline.text
    waited_until = lsl.now() + 2
    wait_for(lambda: lsl.now() > waited_until)
    assert rig.status.input.is_silent and not rig.status.input.reconnections

    assert client.put("/input", json={"uid": "nobody"}).status_code == 409
    assert client.put("/input", json={"uid": offer.uid}).status_code == 204
    assert not rig.until_state("running").input.offers
    rig.close()
    (path,) = tmp_path.iterdir()
    assert "the operator accepted another source" in describe(Stored.read(path)).outcome


def test_the_other_amplifiers_markers_wait_with_its_eeg(rig):
    def markers(source_id):
        return lsl.open_outlet(lsl.load().StreamInfo(f"{rig.name}-markers", "Markers", 1, 0, "string", source_id))

    first, first_markers = rig.send(source_id="left"), markers("left")
    rig.serve({"connectivity.enabled": False}).until(lambda status: status.input.marker_streams)
    rig.send(source_id="right")
    second_markers = markers("right")
    first.kill()
    del first_markers
    (offer,) = rig.until(lambda status: status.input.offers and not status.input.marker_streams).input.offers
    assert not second_markers.wait_for_consumers(2)
    rig.service.run.connection.accept(offer.uid)
    assert second_markers.wait_for_consumers(60)


@pytest.mark.parametrize("second_id", ["right", "left"])
def test_the_start_page_keeps_its_choice_when_only_a_namesake_is_left(rig, tmp_path, open_page, second_id):
    first = rig.send(source_id="left")
    open_study(rig, tmp_path)
    listener = http.bind(0)
    with http.serving(rig.service, listener, manager=rig.opener):
        page = open_page(listener.getsockname()[1])
        chosen = page.locator("#stream option:checked")
        expect(chosen).to_contain_text(f"{rig.name}: 8 channels")
        rig.send(source_id=second_id)
        expect(page.locator("#stream option", has_text=rig.name)).to_have_count(2)
        first.kill()
        expect(page.locator("#stream option", has_text=f"{rig.name}: 8 channels")).to_have_count(1)
        expect(chosen).to_have_text(f"{rig.name}: not seen now")
        page.fill("#participant", "P01")
        page.click("#open")
        expect(page.locator("#headline")).to_contain_text("another has its name")
        assert rig.status.state == "waiting"
        page.get_by_role("button", name=f"source_id {second_id}").click()
        rig.until(lambda status: status.input.name)


def test_a_calibration_gives_feedback_and_no_command():
    samples, _ = simulate_person(90)
    eager = {"commands.false_per_minute": 0, "commands.threshold": 0.55}
    config = rtbci.load_config("motor-imagery", eager | calibrating(["left", "right"], 5, 4))
    calibration = with_pooled_feedback(config, CAP, SFREQ, None, host=Host(starts_protocol=False))
    before_start = calibration.process(samples[: len(samples) // 2])
    calibration.mark(45, "rtbci:start")
    after_start = calibration.process(samples[len(samples) // 2 :])
    for rows in (before_start, after_start):
        assert rows["probabilities"].valid.any() and not len(rows["commands"].times)
    decoding = rtbci.Pipeline(rtbci.load_config("motor-imagery", eager), CAP, SFREQ, "generic")
    assert len(decoding.process(samples)["commands"].times)
