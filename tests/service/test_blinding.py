"""Every way out of a blinded study, walked for a real and a sham participant over two visits."""

import io
import json
import re
import socket
import subprocess
import sys
import uuid
from collections import defaultdict
from contextlib import closing, suppress
from threading import Event
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import pyxdf
from fastapi.testclient import TestClient
from pythonosc.osc_message import OscMessage

import rtbci
from rtbci import blinding
from rtbci.io import lsl
from rtbci.offline.report.stored import Stored
from rtbci.service.connection import Connection
from rtbci.service.run import RunPlan
from rtbci.service.service import Service
from rtbci.service.status import Status
from rtbci.web.routes import make_app
from tests.helpers import eeg
from tests.paradigms.cases import ENVELOPE
from tests.paradigms.test_sham import BLINDED
from tools.console import StudyProcess
from tools.operator_log import fetch, leaves, log_visit
from tools.replay.sender import Sender

KEY = "the key of this study 5"  # it gives the first participant real feedback, and the second sham
PROTOCOL = """
[feedback]
value = "envelope/alpha:O1"
threshold = "last"
hold_s = 0
repeats = 1
rewards = [{ name = "beta", feature = "envelope/high_beta:O1" }]
blocks = [{ kind = "baseline", seconds = 3 }, { kind = "training", seconds = 4 }]

[rhythms]
enabled = true
channels = ["O1"]
bands = { alpha = [8, 12], high_beta = [22, 29] }

[connectivity]
window_s = 1.0

[output]
deadline_s = 30
max_age_s = 30
"""
STREAMS = "feedback feedback_truth rewards scene envelope tvar pdc validity quality markers events"
# Status fields that are hidden on purpose. A new field must be added here, or to the gate's list.
HIDDEN_STATUS = {
    *("electrodes", "tvar", "decoder", "clean", "rhythms.triggers", "job.why_not"),
    *(f"connectivity.{name}" for name in ("order", "delta", "rank", "ica_iterations", "checks")),
    *(f"protocol.{name}" for name in ("value", "threshold", "reward", "score", "reward_rate", "reward_share", "note")),
    *(f"protocol.{name}" for name in ("cue", "task", "probabilities", "evidence", "answers")),
}


def command(*words):
    done = subprocess.run([sys.executable, "-m", "rtbci", *map(str, words)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("blinded") / "study"
    (folder / "protocols").mkdir(parents=True)
    (folder / "protocols" / "kept.toml").write_text(PROTOCOL)
    (folder / "study.toml").write_text("blinded = true\n")
    (folder / "assignment.key").write_text(KEY)
    lsl.load()
    name = f"amp{uuid.uuid4().hex[:8]}"
    sender, logs, scenes, over_osc = Sender(name, samples=eeg(60)), {}, {}, []
    with closing(socket.socket(type=socket.SOCK_DGRAM)) as udp:
        udp.bind(("127.0.0.1", 0))
        udp.setblocking(False)
        try:
            with StudyProcess(folder, f"{name}out", f"--set=output.osc={udp.getsockname()[1]}") as service:
                for visit in [(who, number) for number in (1, 2) for who in ("P1", "P2")]:
                    logs[visit], scenes[visit] = log_visit(
                        service, f"{name}out", visit[0], "kept", name, STREAMS.split()
                    )
                    with suppress(BlockingIOError):
                        while True:
                            over_osc.append(OscMessage(udp.recv(65536)))
                service.ask("POST", "/study/report")
                served = {file: fetch(service, f"/study/{file}")[1] for file in ("report.html", "blocks.csv")}
        finally:
            sender.kill()
    files = sorted(folder.glob("sub-*/*/eeg/*.xdf"))
    terminal = service.log.read_text()
    return SimpleNamespace(
        folder=folder, files=files, logs=logs, scenes=scenes, over_osc=over_osc, served=served, terminal=terminal
    )


def secrets_in(text, study):
    kept = [Stored.read(path).config.feedback.threshold.removesuffix(" raw")[:6] for path in study.files[1::2]]
    return [word for word in (KEY, *kept) if word in text] + re.findall(r"[>,\t\"](?:sham|real)[<,\t\"\n]", text)


def test_the_walk_has_both_conditions_with_rewards_and_a_kept_threshold(study):
    """Without these, the other tests could not fail."""
    files = [Stored.read(path) for path in study.files]
    assert [file.stored.about["condition"] for file in files] == ["real", "real", "sham", "sham"]
    assert [file.config.feedback.is_adaptive for file in files] == [True, False, True, False]
    for visits in (files[:2], files[2:]):  # a sham is random, so a few seconds of it may earn nothing
        assert {"reward", "reward:beta"} <= {text for file in visits for _, text in file.events}
    assert len(secrets_in(str(files[1].stored.about).replace("'", '"'), study)) >= 3


def test_only_the_first_screen_gets_the_feedback_and_the_operator_is_told_of_a_second(study):
    for visit, log in study.logs.items():
        assert len({scene["above"] for scene in study.scenes[visit] if scene and "above" in scene}) > 20
        assert {path for path, _ in leaves(log["/view/participant"])} == {"name", "instruction", "notice"}
        assert "open more than once" in log["/status"][2]["headline"]["text"]


def test_only_listed_streams_and_events_reach_lsl_osc_and_the_sockets(study):
    course = {"rtbci:start", "block:baseline:1", "block:training:2", "finished"}
    for log in study.logs.values():
        assert {way for way in log if way.startswith("LSL")} == {
            "LSL quality",
            "LSL markers",
            "LSL events",
            "LSL scene",
        }
        assert {way for way in log if way.startswith("/ws/") and log[way]} == {"/ws/quality", "/ws/events", "/ws/scene"}
        scenes = {*log["LSL scene"], *(row[0] for one in log["/ws/scene"] for row in one["values"])}
        assert 2 <= len(scenes) <= 4  # ready, two blocks and finished
        assert {name for scene in scenes for name in json.loads(scene)} <= set(blinding.SCENE_FIELDS)
        assert {"block:training:2"} <= set(log["LSL events"]) <= course
        assert {"block:training:2"} <= {row[0] for one in log["/ws/events"] for row in one["values"]} <= course
    assert {message.address.rpartition("/")[2] for message in study.over_osc} == {"quality", "events", "scene"}
    texts = {one for message in study.over_osc for one in message.params if isinstance(one, str)}
    assert {text for text in texts if not text.startswith("{")} <= course
    assert not [text for text in texts if "above" in text or "reward" in text]


def test_no_answer_in_training_moves_with_the_feedback_or_the_brain(study):
    """Whatever changes within a training block, or between the people, is a clock, a count or a name."""
    values = defaultdict(set)
    for log in study.logs.values():
        in_training = [i for i, status in enumerate(log["/status"]) if status["protocol"]["kind"] == "training"]
        assert len(in_training) > 2
        for way in ("/status", "/protocol", "/view/operator", "/sources"):
            for path, value in leaves({way: [log[way][i] for i in in_training]}):
                values[path].add(value)
        for path, value in leaves({"summary": log["summary"]}):
            values[path].add(value)
    clocks_and_names = (
        r".*_ms\b.*|.*\.(seconds_left|effective_sfreq|update_hz|hops|invalid_hops|skipped_hops|shedding|written_mb)"
        r"|.*\.(participant|visit|recording|path|file|started|phase|finished|closed|is_adaptive|valid|eeg_flags)"
        r"|/status\.(state|problems|notices|headline\..*|losses\..*|rhythms\.bands\..*|input\.channel_states\..*)"
        r"|/status\.(job\.electrodes|connectivity\.frozen)|/view/operator\.(names|rows|head\.places|states)"
        r"|summary\.(outcome|blocks\.(block|kind|start_s|seconds|task_s|no_signal_s|valid_share|valid_seconds))"
    )
    assert not [path for path, found in values.items() if len(found) > 1 and not re.fullmatch(clocks_and_names, path)]
    assert "while blinded" in values["/sources.detail"].pop()


def test_the_terminal_and_the_served_report_tell_nothing(study):
    everything = " ".join([study.terminal, *study.served.values()])
    assert "P2" in study.served["report.html"] and "Saved" in study.terminal
    assert not secrets_in(everything, study)
    filled = pd.read_csv(io.StringIO(study.served["blocks.csv"])).dropna(axis="columns", how="all")
    assert set(filled) == {*blinding.BLOCK_COLUMNS, "participant", "visit", "run", "protocol", "file", "replayed"}


def test_a_report_tells_only_with_unblind(study, tmp_path):
    command("report", study.folder, "--out", tmp_path / "plain.html")
    assert (tmp_path / "blocks.csv").read_text() == study.served["blocks.csv"].replace("\r\n", "\n")
    command("report", *study.files[1::2], "--out", tmp_path / "files.html")
    page = (tmp_path / "files.html").read_text()
    assert re.findall("<h3>(.*?)</h3>", page) == 2 * ["Signal quality", "Latency"]
    assert not secrets_in(re.sub('base64,[^"]*', "", page), study)

    (tmp_path / "open").mkdir()
    command("report", study.folder, "--unblind", "--out", tmp_path / "open")
    table = pd.read_csv(tmp_path / "open" / "blocks.csv")
    assert table.groupby("participant")["condition"].agg(set).to_dict() == {"P1": {"real"}, "P2": {"sham"}}
    assert table[["mean", "change_sd", "reward_share"]].notna().all(axis=None)


@pytest.mark.parametrize("flags", [[], ["--unblind"]])
def test_bids_has_rewards_and_groups_only_with_unblind(study, tmp_path, flags):
    command("bids", study.folder, "--out", tmp_path / "bids", *flags)
    texts = [path.read_text() for path in (tmp_path / "bids").rglob("*") if path.suffix in (".tsv", ".json", ".vmrk")]
    assert sum("block:training:2" in text for text in texts) >= 4
    assert any("reward" in text for text in texts) == bool(flags)
    assert bool(secrets_in("\n".join(texts), study)) == bool(flags)


def rows_by_stream(path):
    streams, _ = pyxdf.load_xdf(path)
    return {one["info"]["name"][0].rpartition("out-")[2]: one["time_series"] for one in streams}


def test_a_recording_shows_other_readers_only_what_is_listed(study):
    for path in study.files:
        found = {name: rows for name, rows in rows_by_stream(path).items() if len(rows)}
        assert {name for name in found if not name.startswith("amp")} <= set(blinding.RECORDED_STREAMS)
        assert [row[0] for row in found["events"]] == [text for _, text in rtbci.read(path).markers]
        assert len(found["events"]) == 4
        text = path.read_bytes().decode("latin-1")
        assert not secrets_in(text, study) and "assignment_key" not in text and "reward:beta" not in text
        with pytest.raises(rtbci.RtbciError):
            rtbci.read(path, stream="feedback_truth")


def test_an_unblinded_copy_is_whole_for_any_reader(study, tmp_path):
    command("unblind", study.files[3], "--out", copy := tmp_path / "open.xdf")
    stored, found = Stored.read(study.files[3]), rows_by_stream(copy)
    np.testing.assert_array_equal(found["feedback_truth"], stored.stored_rows("feedback_truth"))
    assert [text for _, text in rtbci.read(copy).markers] == [text for _, text in stored.events]
    np.testing.assert_array_equal(rtbci.read(copy).samples, rtbci.read(study.files[3]).samples)
    text = copy.read_bytes().decode("latin-1")
    assert "<condition>sham</condition>" in text and KEY in text


def test_every_status_field_is_listed_or_hidden_on_purpose():
    schema = Status.model_json_schema()

    def unlisted(model, listed, prefix=""):
        for name, field in model["properties"].items():
            if name not in listed:
                yield prefix + name
            elif listed[name] is not True:
                inner = re.search(r"#/\$defs/(\w+)", str(field))[1]
                yield from unlisted(schema["$defs"][inner], listed[name], f"{name}.")

    assert set(unlisted(schema, blinding.STATUS)) == HIDDEN_STATUS


def test_every_route_is_listed_or_refused_and_so_is_a_new_one():
    service = Service(Event())
    app = make_app(service)
    app.get("/new")(lambda: "the condition")
    paths = {*app.openapi()["paths"]}
    assert paths - set(blinding.ROUTES) == {"/sources", "/average", "/cues/drawn", "/new"}
    client = TestClient(app, base_url="http://127.0.0.1")
    assert client.get("/new").json() == "the condition"
    config = rtbci.load_config(ENVELOPE, BLINDED | {"feedback.participant": 1})
    service.plan = RunPlan(config, Connection(f"none{uuid.uuid4().hex}", config.input))
    assert client.get("/new").status_code == 409
