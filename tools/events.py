"""Links around a cue, planted in real EEG: `python -m tools.events [REPEATS]`."""

import sys
from dataclasses import replace

import numpy as np

import rtbci
from rtbci.offline.events import links
from rtbci.offline.events.clusters import ALPHA, find_clusters
from rtbci.offline.events.design import Design
from rtbci.offline.events.maps import blur_of
from rtbci.offline.events.person import PersonJob, joined
from rtbci.offline.events.results import joined_measure
from rtbci.signal.stage import SignalInfo
from rtbci.simulate.head import Head, plant
from rtbci.tvar.settings import TvarSettings
from tools.common import print_table
from tools.decoding.recordings import HAND_RUNS, recording

PLACES, LINK = ("C3", "P4"), "alpha:motor-left->parietal-right"
PEOPLE = range(1, 13)


def between_1_and_2(times, cues):
    return ((times[:, None] - cues >= 1) & (times[:, None] - cues < 2)).any(axis=1)


def with_link(run, head, seed, cue="T1"):
    """Two alpha dipoles run throughout. From 1 to 2 s after each `cue`, the first leads the second."""
    is_on = between_1_and_2(run.times, np.array([at for at, text in run.markers if text == cue]))
    return replace(run, samples=plant(run.samples, run.sfreq, head, PLACES, seed=seed, is_on=is_on).samples)


def planted_link(seed=100):
    people = []
    for person in PEOPLE:
        head = Head(recording(person, 4).ch_names, seed=seed + person)
        people.append([with_link(recording(person, run), head, seed + person, "T1") for run in HAND_RUNS])
    found = [one for one in rtbci.events(people, "T1=a,T2=b").clusters if one.measure == "trgc" and one.p <= ALPHA]
    return [(one.contrast, one.label, one.sign, one.start_s, one.stop_s, one.p, one.extent) for one in found]


def changed(kind, run, is_first, head, seed):
    """The cleaned trials, with the control planted in the first condition."""
    trials, offsets_s = np.array([one.samples for one in run.trials]), run.trials[0].offsets_s
    if kind == "shuffled labels":
        return trials
    is_on = (is_first[:, None] & (offsets_s >= 1) & (offsets_s < 2)).ravel()
    planted = plant(np.vstack(trials), run.sfreq, head, PLACES, "power", seed=seed, is_on=is_on * (kind == "power"))
    trials = planted.samples.reshape(trials.shape)
    if kind == "evoked":  # the second region repeats the first 25 ms later, which would be a link if it varied
        waves = [
            np.exp(-(((offsets_s - 1.5 - lag) / 0.25) ** 2)) * np.sin(63 * (offsets_s - lag)) for lag in (0, 0.025)
        ]
        trials[is_first] += 3 * np.transpose(waves) @ planted.patterns
    return trials


def controls(n_repeats):
    """The labels are drawn anew for each repeat, so that the task's own effects are no part of it."""
    design = Design({"T1": "a", "T2": "b"}, rtbci.load_config("regions"))
    runs = [
        joined(list(PersonJob("", [recording(p, r) for r in HAND_RUNS], design, False).cut()), design, 4)
        for p in PEOPLE
    ]
    heads = [Head(run.ch_names, seed=200 + i) for i, run in enumerate(runs)]
    for kind in ("power", "evoked", "shuffled labels"):
        hits = []
        for repeat in range(n_repeats):
            rng, measures = np.random.default_rng(1000 + repeat), []
            for run, head in zip(runs, heads, strict=True):
                is_first = rng.permutation(len(run.trials)) % 2 == 0
                trials = changed(kind, run, is_first, head, rng.integers(1 << 30))
                good = np.mean([one.states > 0 for one in run.trials], axis=0) < 0.5
                signal = SignalInfo(run.ch_names, run.sfreq, [], run.positions)
                nodes = links.find_nodes(trials, good, signal, design.config.connectivity)
                model = links.TrialModel(nodes, design, run.trials[0].offsets_s, run.sfreq)
                measures.append(model.measure([trials[is_first], trials[~is_first]], False)["trgc"])
            clusters = find_clusters("trgc", joined_measure(measures), ["a", "b"])
            hits.append({one.contrast for one in clusters if one.p <= ALPHA})
        yield kind, *(f"{sum(name in own for own in hits)} of {n_repeats}" for name in ("a-b", "a", "b"))


if __name__ == "__main__":
    blurs = (
        (name, *(f"{s:+.2f}" for s in blur_of(TvarSettings(method=name), "", 64)))
        for name in ("kalman", "rls", "lms", "lpm")
    )
    print_table("Blur", ("tracker", "a tenth, s", "half", "nine tenths"), blurs)
    print_table("A planted link", ("contrast", "link", "sign", "from", "to", "p", "extent"), planted_link())
    print_table("Repeats with a link", ("control", "a-b", "a", "b"), controls(int(sys.argv[1]) if sys.argv[1:] else 20))
