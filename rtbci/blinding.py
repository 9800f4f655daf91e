"""The gate of a blinded run: the lists of all that may leave it, and the filters that apply them.

Real and sham feedback differ in two ways. What the participant is shown follows their EEG only if it is real, and only
real feedback may change their EEG. So nothing is listed that tells what was shown, or what the trained feature did.
Whatever is not listed stays hidden, so a new stream, event, field, route or column is hidden until it is added here.
"""

import json
import tomllib
from collections.abc import Mapping
from typing import Any, Literal, TypeAlias

import numpy as np

from rtbci.arrays import BoolArray
from rtbci.signal.streams import SCENE, SCENE_BEAT_S, Block

# The fields that pass. True lets a field through whole, and a further list lets only those parts of it through.
Listed: TypeAlias = Mapping[str, "Literal[True] | Listed"]


def _fields(names: str) -> Listed:
    return dict.fromkeys(names.split(), True)


# On LSL, OSC and the WebSockets.
STREAMS = ("quality", "markers", "events", "scene")
# What a recording holds in the open. Its other streams are sealed.
RECORDED_STREAMS = (
    *("quality", "markers", "events", "marker_columns"),
    *("latency", "clock_offset", "loss_counts", "delay_shares", "frames"),
)
# How an event must begin. These tell the course of the run, and nothing of how the participant did.
EVENTS = ("block:", "trial:", "void:", "finished", "rtbci:", "stop:", "refused:", "waits:", "safety:")
# Of the scene. Only the participant's screen gets it whole.
SCENE_FIELDS = _fields("name phase part kind instruction notice display way")
# These reach the participant as parts of the scene, so they are timed and recorded as sent, though no reader gets them.
SHOWN_STREAMS = ("feedback", "rewards")

PROTOCOL = _fields(
    "phase kind number count number_of_kind count_of_kind seconds_left instruction valid inhibited hint is_adaptive "
    "update_hz display flashing stop refresh_hz dropped_frames"
)
STATUS: Listed = {
    **_fields("state headline problems notices latency_ms stage_ms filter_delay_ms brain_delay_ms"),
    **_fields("delay_ms losses withheld_rows lane_restarts"),
    "appointment": _fields(
        "participant visit run protocol model stream blinded control recording finished practice waits_for_start"
    ),
    "input": _fields(
        "name n_channels sfreq effective_sfreq jitter_ms gaps lost_samples non_finite_values reconnections "
        "bad_channels channel_states left_out mains_hz unknown_markers marker_streams other_marker_streams is_silent "
        "offers battery"
    ),
    "quality": _fields("valid hops invalid_hops"),
    "connectivity": _fields("solver backend device why_no_gpu skipped_hops sfreq frozen shedding"),
    "job": _fields("what electrodes needs_each"),
    "rhythms": _fields("fitted peak_hz bands"),
    "protocol": PROTOCOL,
    "recording": _fields("path mb_per_hour written_mb closed"),
}
OPERATOR_VIEW = _fields("names first rows head states eeg_flags eeg_step_s latency_ms deadline_ms")
# The operator needs the signal to mend an electrode. In training, it could be held against the participant's screen.
STATUS_OUTSIDE_TRAINING: Listed = {**STATUS, **_fields("electrodes")}
OPERATOR_VIEW_OUTSIDE_TRAINING: Listed = {**OPERATOR_VIEW, **_fields("eeg eeg_eyes eeg_repaired spectra_db")}

ROUTES = (
    # pages
    *("/", "/form", "/docs", "/participant", "/manual/{name:path}"),
    # controls, which answer with nothing or with a refusal
    *("/protocol/{action}", "/protocol/resume", "/protocol/threshold", "/protocol/flashing/allow", "/markers"),
    *("/input", "/freeze", "/view/frames", "/study/blinding", "/study/replay", "/study/report"),
    # answers that the lists above and below filter
    *("/status", "/health", "/metrics", "/protocol", "/view/operator", "/view/participant", "/ws/{name}"),
    *("/study/visits/{index}", "/study/{name}"),
    # what is the same for everybody, or belongs to a run without feedback
    *("/appointment", "/study", "/study/amplifiers", "/study/boards", "/study/protocols/{name}"),
    *("/study/visits/{index}/model", "/study/training.png"),
)

# Of a recording's header. The settings are sealed, as they hold the key and any threshold kept from the last visit.
HEADER = _fields(
    "format_version versions host source_id manufacturer source model features replayed "
    "participant visit run protocol started waits_for_start"
)
# Of the table of blocks. Even a baseline is left out, as it may carry what was learnt at the visits before.
BLOCK_COLUMNS = _fields(
    "block kind feature unit direction start_s seconds valid_share valid_seconds paused_s no_signal_s task_s trials"
)
# Of the report on one recording.
REPORT_FACTS: Listed = dict.fromkeys(
    (
        *("Run", "Recording", "Protocol", "Valid hops", "Bad over 2 % of the time", "Gaps", "Stops and losses"),
        *("Latency of a hop", "Alpha peak", "Notes"),
    ),
    True,
)
REPORT_PICTURES = ("Signal quality", "Latency")


def only(fields: Mapping[str, Any], listed: Listed) -> dict[str, Any]:
    """The listed fields, and no others."""
    passed = {}
    for name, value in fields.items():
        if name not in listed:
            continue
        parts = listed[name]
        passed[name] = value if parts is True or value is None else only(value, parts)
    return passed


def open_rows(stream: str, values: np.ndarray) -> BoolArray:
    """Which rows of one of rtbci's streams anybody may see."""
    if stream == "events":
        return np.array([row[0].startswith(EVENTS) for row in values], bool)
    return np.full(len(values), stream in RECORDED_STREAMS)


class LiveGate:
    """Filters the rows of one run on their way to LSL, OSC and the WebSockets."""

    def __init__(self) -> None:
        self._scene = ""
        self._scene_turn = 0.0

    def passed(self, stream: str, block: Block) -> Block:
        """The rows that any reader may get. There may be none."""
        if stream == SCENE.name:
            return self._scenes(block)
        return block.rows(open_rows(stream, block.values) & (stream in STREAMS))

    def _scenes(self, block: Block) -> Block:
        """A row comes whenever the feedback moves, so only changes in the listed fields pass, and a steady beat."""
        passed = []
        for time, (whole,) in zip(block.times, block.values, strict=True):
            scene = json.dumps(only(json.loads(whole), SCENE_FIELDS), separators=(",", ":"))
            turn = time // SCENE_BEAT_S
            if (scene, turn) != (self._scene, self._scene_turn):
                passed.append((time, scene))
                self._scene = scene
                self._scene_turn = turn
        return SCENE.events(passed)


def was_blinded(header: Mapping[str, Any]) -> bool:
    """Whether the settings in a recording's header are those of a blinded run."""
    feedback = tomllib.loads(header.get("config", "")).get("feedback", {})
    return bool(feedback.get("value")) and feedback.get("condition") == "blinded"
