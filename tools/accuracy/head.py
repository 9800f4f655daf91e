"""Links through a head. Every choice was made on subjects 1 to 4 and on seeds from 100 up, which TUNING=1 selects."""

import os
from functools import cache
from itertools import product

import numpy as np

import rtbci
from rtbci.connectivity.measures.names import PAIRWISE
from rtbci.connectivity.regions.settings import BUILT_IN
from rtbci.io.files import Recording
from rtbci.signal.channels.labels import standard_name
from rtbci.simulate.head import Head, plant, switch_auc, unconnected_brain
from tools.cleaning.blinks import NINETEEN
from tools.common import print_table
from tools.delay.common import PEOPLE, person

FIRST_SEED = 100 if os.environ.get("TUNING") else 0
CAPS = {19: "real EEG, 19", 64: "real EEG, 64", 128: "simulated EGI 128"}
PAIRS = [("C3", "P4"), ("C3", "C4"), ("F3", "P3"), ("O1", "F4"), ("P4", "F4"), ("C4", "O1"), ("P3", "P4"), ("F4", "C3")]
RUNS, FROM_S = (4, 8), 32
ALPHA = {"connectivity.bands": {"alpha": [8, 12]}, "connectivity.hop_s": 0.5}
REGIONS = {"connectivity.space": "regions", "connectivity.measures": ["trgc"]}
UNCHECKED = {"quality.enabled": False}  # which saves most of the time, and leaves the real EEG's artifacts in
QUICK = REGIONS | UNCHECKED | {"connectivity.hop_s": 1.0}


@cache
def head_for(size, seed, **wrong):
    if size == 128:
        return Head(montage="GSN-HydroCel-128", seed=seed, **wrong)
    if size == 64:
        return Head([standard_name(name) for name in person(PEOPLE[0]).ch_names], seed=seed, **wrong)
    return Head(NINETEEN, seed=seed, **wrong)


def run(samples, head, sfreq, overrides):
    config = rtbci.load_config("default", {"tvar.enabled": False, **overrides})
    return rtbci.Pipeline(config, head.ch_names, sfreq).process(samples)


@cache
def _unconnected(size, seed):
    return unconnected_brain(head_for(size, seed), 150, sfreq=160, seed=seed).astype(np.float32)


def unconnected(sizes=(19, 64, 128), spaces=("sources", "regions")):
    """Windows do not overlap, except at 30 s."""

    def shares(size, space, window_s):
        seconds, hop_s = {2: (40, 2), 8: (96, 8), 30: (150, 10)}[window_s]
        own = {"space": space, "measures": ["significance"], "window_s": window_s, "hop_s": hop_s}
        alarms = []
        for seed in range(FIRST_SEED, FIRST_SEED + 6):
            head = head_for(size, seed)
            samples = _unconnected(size, seed)[: seconds * 160]
            found = run(samples, head, 160, UNCHECKED | {f"connectivity.{key}": value for key, value in own.items()})
            alarms += list((found["significance"].values <= 0.05).any(axis=1))
        return f"{100 * np.mean(alarms):.1f} % of {len(alarms)}"

    rows = ((size, space, *(shares(size, space, s) for s in (2, 8, 30))) for size, space in product(sizes, spaces))
    header = "channels", "space", "2 s", "8 s", "30 s"
    print_table("Unconnected brains: hops with any link accepted, in any of six bands", header, rows)


@cache
def background(size, subject, run_number):
    """Samples and their rate."""
    if size == 128:
        seed = FIRST_SEED + 20 * run_number + subject
        return unconnected_brain(head_for(128, seed), 120, sfreq=160, seed=seed).astype(np.float32), 160
    eeg = person(subject, run_number)
    names = [standard_name(name) for name in eeg.ch_names]
    return eeg.samples[:, [names.index(name) for name in (NINETEEN if size == 19 else names)]], eeg.sfreq


def cases(size, runs=RUNS, **wrong):
    """Background, rate, head and seed. Each has a head of its own."""
    for subject, run_number in product(PEOPLE, runs):
        seed = FIRST_SEED * 10 + 20 * run_number + subject
        yield *background(size, subject, run_number), head_for(size, seed, **wrong), seed


def aucs(size, change, /, overrides=REGIONS, runs=RUNS, wrong=None, **how):
    """For each recording, and each measure: the AUC of the planted direction, and of its reverse."""
    found = []
    for eeg, sfreq, head, seed in cases(size, runs, **(wrong or {})):
        pair = PAIRS[(seed + seed // 80) % len(PAIRS)]
        labels = [f"alpha:{a}->{b}" for a, b in (pair, pair[::-1])]
        own = ALPHA | {"connectivity.regions": list(pair), "connectivity.publish": labels} | overrides
        blocks = run(plant(eeg, sfreq, head, pair, change, seed=seed, **how).samples, head, sfreq, own)
        late = [blocks[name].rows(blocks[name].times > FROM_S) for name in own["connectivity.measures"]]
        found.append([[switch_auc(b.times, b.values[:, b.labels.index(one)], 2) for one in labels] for b in late])
    return np.array(found)


def _link(scores):
    return f"{scores.mean():.3f} ({scores.min():.2f})"


def _table(title, sizes, overrides, runs):
    def rows():
        for size in sizes:
            own = overrides | (UNCHECKED if size == 128 else {})
            link, power, shared = (aucs(size, change, own, runs) for change in ("link", "power", "shared"))
            for i, name in enumerate(overrides["connectivity.measures"]):
                others = (f"{x.mean():.2f}" for x in (link[:, i, 1], power[:, i, 0], shared[:, i, 0]))
                yield CAPS[size], f"`{name}`", _link(link[:, i, 0]), *others

    print_table(title, ("channels", "measure", "link (worst recording)", "reverse label", "power", "shared"), rows())


def planted(sizes=CAPS):
    _table("A planted link between regions: AUC", sizes, REGIONS | {"connectivity.measures": list(PAIRWISE)}, RUNS)


def planted_in_sources():
    own = {"connectivity.measures": ["pdc", "trgc"], "connectivity.hop_s": 2.0, "connectivity.nfft": 128}
    _table("The same link between sources: AUC", (19, 64), own, RUNS[:1])


def wrong_head():
    heads = {
        "cap slid by 1 cm, and skull × 3": {"slid_m": 0.01, "skull": 3.0},
        "each electrode 1 cm off, and skull ÷ 3": {"scatter_m": 0.01, "skull": 1 / 3},
    }

    def cell(size, wrong):
        link, power, shared = (aucs(size, c, QUICK, wrong=wrong)[:, 0, 0] for c in ("link", "power", "shared"))
        return f"{link.mean():.3f} / {power.mean():.2f} / {shared.mean():.2f}"

    rows = ((name, *(cell(size, wrong) for size in CAPS)) for name, wrong in heads.items())
    print_table("`trgc` with a wrong head: link / power / shared", ("", *CAPS.values()), rows)


def harder():
    links = {
        "coherence 0.8": {"coupling": 0.8},
        "half the size": {"size": 0.75},
        "a peak 1.5 Hz wide": {"width_hz": 1.5},
        "tilted by about 65°": {"tilt": 2.0},
        "lag 12 ms": {"lag_s": 0.0125},
        "lag 50 ms": {"lag_s": 0.05},
    }
    rows = ((name, _link(aucs(64, "link", QUICK, RUNS[:1], **how)[:, 0, 0])) for name, how in links.items())
    print_table("`trgc` on harder links", ("", CAPS[64]), rows)


def ranking():
    """Any two of the built-in regions, linked for the 30 s that follow 30 s without."""
    names, places = list(BUILT_IN), list(BUILT_IN.values())

    def ranks(size):
        for eeg, sfreq, head, seed in cases(size):
            for half in np.split(eeg, 2):
                seed += 1000
                source, sink = np.random.default_rng(seed).choice(len(names), 2, replace=False)
                samples = plant(half, sfreq, head, (places[source], places[sink]), seed=seed, turn_s=30).samples
                block = run(samples, head, sfreq, ALPHA | QUICK)["trgc"]
                means = block.values[block.times > 32].mean(axis=0)
                own = means[block.labels.index(f"alpha:{names[source]}->{names[sink]}")]
                yield (means > own).sum(), own > 0

    def rows():
        for size in CAPS:
            rank, is_right = np.array(list(ranks(size))).T
            yield CAPS[size], len(rank), *(f"{100 * x.mean():.0f} %" for x in (rank == 0, rank < 3, is_right))

    header = "channels", "cases", "first of 240", "among the first three", "right direction"
    print_table("The planted pair among all built-in regions, by mean alpha `trgc` over 30 s", header, rows())


def neighbours():
    """What else passes when one link is there: the last 12 s of 20 s with it."""
    names = {place: name for name, place in BUILT_IN.items()}

    def accepted(size, window_s):
        config = rtbci.load_config("regions", {"connectivity.window_s": window_s, "connectivity.hop_s": 2})
        for eeg, sfreq, head, seed in cases(size, RUNS[:1]):
            pair = PAIRS[seed % len(PAIRS)]
            samples = plant(eeg[: 40 * 160], sfreq, head, pair, seed=seed, turn_s=20).samples
            block = rtbci.Pipeline(config.only("connectivity"), head.ch_names, sfreq).process(samples)["significance"]
            own, reverse = (block.labels.index(f"alpha:{names[a]}->{names[b]}") for a, b in (pair, pair[::-1]))
            for passes in block.values[-6:] <= 0.05:
                yield 100 * passes[own], 100 * passes[reverse], passes.sum() - passes[own]

    def cell(size, window_s):
        return "{:.0f} % / {:.0f} % / {:.1f}".format(*np.mean(list(accepted(size, window_s)), axis=0))

    rows = ((CAPS[size], cell(size, 2), cell(size, 8)) for size in (19, 64))
    print_table("The preset `regions`: the link passes / its reverse / other links", ("channels", "2 s", "8 s"), rows)


def whole_conditions():
    def alarms(seed):
        head = head_for(19, seed)
        recording = Recording.regular(unconnected_brain(head, 64, sfreq=128, seed=seed), head.ch_names, 128)
        recording.markers.extend((8.0 * turn, "AB"[turn % 2]) for turn in range(8))
        own = QUICK | {"connectivity.bands": rtbci.load_config("regions").connectivity.bands}
        statistics = rtbci.link_statistics(recording, rtbci.load_config("default", own))
        return bool(statistics.test().passing()), bool(statistics.test("A", "B").passing())

    counts = np.sum([alarms(seed) for seed in range(FIRST_SEED, FIRST_SEED + 40)], axis=0)
    print_table("Of 40 unconnected brains, those in which `rtbci links` passes any", ("whole", "contrast"), [counts])
