"""The preset motor-imagery on people whom its prior has never seen, through the decoder that runs live."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, lru_cache
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from rtbci.decoding.commands import CommandGate, CommandScores
from rtbci.decoding.fitting import fit_predictor
from rtbci.decoding.held_out import HeldOutCommands
from rtbci.decoding.input import DecoderInput
from rtbci.decoding.model import Header, Model, load_model
from rtbci.decoding.pooled import prior_for
from rtbci.decoding.recentring import Centre
from rtbci.decoding.stage import Decoder
from rtbci.io.files import Recording
from rtbci.offline.train import finished_model, fit_folds
from rtbci.offline.training.preparation import prepare
from rtbci.offline.training.trials import Trials, cut_trials, without_padding
from rtbci.pipeline.config import Config, load_config
from rtbci.preprocessing.repair import Repair
from rtbci.signal.channels.plan import describe_input
from rtbci.signal.cues import newest_at
from rtbci.signal.events import Marked
from rtbci.signal.streams import Block
from rtbci.signal.windows import Window
from tools.common import print_table
from tools.decoding.baselines import baseline_hits
from tools.decoding.comparison import percent, with_interval
from tools.decoding.generic import generic_without
from tools.decoding.recordings import EYES_OPEN_RUN, HAND_RUNS, LEFT_RIGHT, recording

READ_AT_S = 3.5
_RATE_HZ = 4.0
_CAPS = {
    "13 channels": "FC5 FC1 FC2 FC6 C3 Cz C4 CP5 CP1 CP2 CP6 P3 P4",
    "8 channels": "FC3 FC4 C3 Cz C4 CP3 CPz CP4",
    "8 of the 10-20 places": "T7 C3 Cz C4 T8 P3 Pz P4",
}
_FULL, _GAINS, _SHIFT = "64 channels", "changed gains", "cap shifted by 1 cm"
_HEAD_RADIUS_CM = 9.5
_CUES = {"T1": "left", "T2": "right"}


def config_for(subject: int, **overrides: Any) -> Config:
    named = {key.replace("__", "."): value for key, value in overrides.items()}
    return load_config(
        "motor-imagery", {"decoding.prior": str(generic_without(subject)), "decoding.rate_hz": _RATE_HZ} | named
    )


@lru_cache(maxsize=8)
def recorded(subject: int, run: int, condition: str) -> Recording:
    whole, rng = without_padding(recording(subject, run)), np.random.default_rng([subject, run])
    if condition in _CAPS:
        names = _CAPS[condition].split()
        samples = whole.samples[:, [whole.ch_names.index(name) for name in names]]
        return Recording.regular(samples, names, whole.sfreq, whole.markers)
    if condition == _GAINS:
        return replace(whole, samples=whole.samples * 2 ** rng.uniform(-1, 1, len(whole.ch_names)))
    if condition == _SHIFT:  # in a random direction, by spherical splines
        positions, angle = describe_input(whole.channels(), whole.sfreq, Config().input).positions, rng.uniform(0, 7)
        turn = Rotation.from_rotvec(np.array([np.cos(angle), np.sin(angle), 0]) / _HEAD_RADIUS_CM)
        spline, size = Repair(np.vstack([positions, turn.apply(positions)])), len(positions)
        spline.set_good(np.arange(2 * size) < size)
        return replace(whole, samples=spline.process(np.pad(whole.samples, [(0, 0), (0, size)]))[:, size:])
    return whole


@lru_cache(maxsize=2)
def prepared(subject: int, cap: str = _FULL, **overrides: Any) -> tuple[Header, list[Trials]]:
    """The trials of the other two runs, for each run in turn."""
    recordings = [recorded(subject, run, cap) for run in HAND_RUNS]
    header, _, trials, _ = prepare(recordings, config_for(subject, **overrides), LEFT_RIGHT)
    pairs = [[i for i in range(len(HAND_RUNS)) if i != test] for test in range(len(HAND_RUNS))]
    cut = trials.times_s, header.decoding.window_s
    return header, [cut_trials([trials.runs[i] for i in two], [trials.cues[i] for i in two], *cut) for two in pairs]


@cache
def own_models(subject: int) -> list[Model]:
    """As `rtbci train` makes them, without its report."""
    header, parts = prepared(subject, _FULL)
    return [finished_model(header, *fit_folds(header, trials)[:2], trials, None) for trials in parts]


def quick_models(subject: int, cap: str = _FULL, **overrides: Any) -> list[Model]:
    """The same classifiers without the cross-validation, which only commands and the probabilities' sharpness need."""
    header, parts = prepared(subject, cap, **overrides)
    prior = prior_for(header)[0]
    fitted = [fit_predictor(header, each.examples, each.pauses, each.times_s, prior).predictor for each in parts]
    return [Model(header, each, Centre(np.empty(0), np.zeros(len(each.kept))), None) for each in fitted]


@cache
def pooled_model(subject: int) -> Model:
    return load_model(generic_without(subject))


@lru_cache(maxsize=3)
def _windows(subject: int, run: int, condition: str, header: str) -> list[Window]:
    each = recorded(subject, run, condition)
    source = describe_input(each.channels(), each.sfreq, Config().input)
    own = DecoderInput(Header.model_validate_json(header).recipe(None), source, _RATE_HZ)
    return list(own.run(np.asarray(each.as_sent(), np.float64), each.times))


class _Tap(CommandGate):
    """Keeps what the gate is given, which is the same for every rate of false commands."""

    def step(self, time: float, probabilities: np.ndarray, is_valid: bool) -> None:
        self.inputs.append((time, probabilities, is_valid))


@cache
def _decided(model: Model, subject: int, run: int, condition: str, **overrides: Any) -> tuple[Block, list[np.ndarray]]:
    """The probabilities, and the gate's input. Models with the same channels share their preprocessing."""
    each, config = recorded(subject, run, condition), config_for(subject, commands__false_per_minute=0, **overrides)
    source = describe_input(each.channels(), each.sfreq, config.input)
    decoder = Decoder(model, config.decoding, config.commands, source, source)
    decoder.gate, decoder.false_per_minute = _Tap(config.commands, model.header.class_names, 1 / _RATE_HZ), 1.0
    decoder.gate.inputs = []
    for time, text in each.markers:
        decoder.on(Marked(time, _CUES.get(text, text)))
    own = {key: getattr(decoder.header, key) for key in ("ch_names", "places", "clean")}
    windows = _windows(subject, run, condition, pooled_model(subject).header.model_copy(update=own).model_dump_json())
    return decoder.decide(windows)["probabilities"], [np.array(part) for part in zip(*decoder.gate.inputs, strict=True)]


def cues_of(subject: int, run: int) -> list[tuple[float, str]]:
    return [(time, _CUES[text]) for time, text in recording(subject, run).markers if text in _CUES]


def _hits(model: Model, subject: int, run: int, condition: str, **overrides: Any) -> np.ndarray:
    """Every trial counts: those with artifacts, and those before the decoder says that it is ready."""
    block = _decided(model, subject, run, condition, **overrides)[0]
    times, names = zip(*cues_of(subject, run), strict=True)
    rows = newest_at(block.times, np.array(times) + READ_AT_S, _RATE_HZ)
    return (np.take(block.labels, block.values[rows].argmax(axis=1)) == names) & (rows >= 0)


def evenly(subject: int, hits: Sequence[np.ndarray]) -> float:
    """The accuracy over the three runs, with as much weight on repeated cues as on the others."""
    names = [[name for _, name in cues_of(subject, run)] for run in HAND_RUNS]
    repeats = np.concatenate([[False, *np.equal(each[1:], each[:-1])] for each in names])
    return float(np.concatenate(hits)[repeats].mean() + np.concatenate(hits)[~repeats].mean()) / 2


def accuracy(subjects: Sequence[int], conditions: Sequence[str] = (_FULL, *_CAPS, _GAINS, _SHIFT)) -> None:
    def row(condition: str) -> list[str]:
        cap, found = condition if condition in _CAPS else _FULL, []
        for subject in subjects:
            hits = []
            trained = own_models(subject) if cap == _FULL else quick_models(subject, cap)
            for run, own in zip(HAND_RUNS, trained, strict=True):
                seen = [recorded(subject, other, cap) for other in HAND_RUNS if other != run]
                models = [_hits(model, subject, run, condition) for model in (pooled_model(subject), own)]
                hits.append([*models, baseline_hits(seen, recorded(subject, run, condition))])
            found.append([[evenly(subject, each), np.mean(each)] for each in zip(*hits, strict=True)])
        even, plain = np.transpose(found)
        cells = [f"{percent(a)} ({percent(b)})" for a, b in zip(even, plain, strict=True)]
        by_subject = " / ".join(" ".join(f"{100 * value:.0f}" for value in each) for each in even[:2])
        return [condition, *cells, with_interval(even[1] - even[2]), by_subject]

    header = [
        "test run",
        "no labels, %",
        "30 own trials, %",
        "baseline, %",
        "own trials against baseline",
        "by subject",
    ]
    print_table("Left against right", header, map(row, conditions))


@cache
def _least_lead(model: Model, rate: float) -> float | None:
    header, settings = model.header, load_config("motor-imagery").commands
    return HeldOutCommands(model.held_out, header.class_names, header.trial_s, settings, 1 / _RATE_HZ).least_lead(rate)


def _print_commands(title: str, cases: dict[str, list[tuple[Model, int, int, str]]]) -> None:
    totals: dict[tuple[str, float], CommandScores] = defaultdict(CommandScores)
    settings = load_config("motor-imagery").commands
    for name, some in cases.items():
        for model, subject, run, cap in some:
            names, inputs = model.header.class_names, _decided(model, subject, run, cap)[1]
            for rate in (0.5, 1.0, 2.0):
                given = CommandGate(settings, names, 1 / _RATE_HZ, _least_lead(model, rate)).run(*inputs)
                totals[name, rate].add(cues_of(subject, run), model.header.trial_s, given, inputs[0])
    rows = [
        [
            *key,
            f"{each.false_per_minute:.2f} ({each.n_false} in {each.rest_s / 60:.0f} min)",
            *(percent(count / each.n_trials) if each.n_trials else "" for count in (each.n_hits, each.n_wrong)),
            f"{np.median(each.hit_times_s):.1f}" if each.n_hits else "",
        ]
        for key, each in sorted(totals.items())
    ]
    print_table(
        title, ["model", "promised a minute", "measured", "hits, %", "wrong, %", "median time to a hit, s"], rows
    )


def commands(subjects: Sequence[int]) -> None:
    runs = [(subject, i, run) for subject in subjects for i, run in enumerate(HAND_RUNS)]
    cases = {
        "30 own trials": [(own_models(subject)[i], subject, run, _FULL) for subject, i, run in runs],
        "generic": [(pooled_model(subject), subject, run, _FULL) for subject, _, run in runs],
        "generic, 8 channels": [(pooled_model(subject), subject, run, "8 channels") for subject, _, run in runs],
    }
    _print_commands("Commands", cases)


def idle(_: Sequence[int]) -> None:
    """Only subjects 1 and 3 have a run of rest."""
    cases = {
        "30 own trials": [(own, subject, EYES_OPEN_RUN, _FULL) for subject in (1, 3) for own in own_models(subject)],
        "generic": [(pooled_model(subject), subject, EYES_OPEN_RUN, _FULL) for subject in (1, 3)],
    }
    _print_commands("Commands in a minute of rest with open eyes", cases)


def options(subjects: Sequence[int]) -> None:
    found = defaultdict(list)
    for subject in subjects:
        own, pooled, learning = (
            own_models(subject),
            [pooled_model(subject)] * 3,
            {"decoding__learn_from_cues": True},
        )
        variants = {
            "own": (own, {}),
            "generic": (pooled, {}),
            "own, learning from cues": (own, learning),
            "generic, learning from cues": (pooled, learning),
            "own, without the prior": (quick_models(subject, _FULL, decoding__prior=""), {}),
            "own, with clean.enabled": (quick_models(subject, _FULL, clean__enabled=True), {}),
        }
        for name, (models, live) in variants.items():
            hits = [_hits(model, subject, run, _FULL, **live) for model, run in zip(models, HAND_RUNS, strict=True)]
            found[name].append(evenly(subject, hits))
    rows = [
        [name, percent(values), with_interval(np.subtract(values, found[name.split(",")[0]])) if "," in name else ""]
        for name, values in found.items()
    ]
    print_table("Options", ["model", "accuracy, %", "change"], rows)
