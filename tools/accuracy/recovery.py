"""Finding planted links. Settings were chosen on seeds from 100 up, and are reported on seeds from 0."""

import numpy as np

import rtbci
from rtbci.simulate.network import link_auc, simulate_network
from tools.accuracy.cases import CASES, unconnected
from tools.common import print_table

SWITCH_S, AFTER_S = 35.0, 2.5
RECIPES = {
    "default": ("default", {}),
    "published": ("published", {"connectivity.delta": 0.12, "connectivity.order": 5}),
    "no ICA": ("default", {"connectivity.space": "sensors"}),
}


def run(simulation, preset="default", overrides=None, stream="pdc"):
    """Times, and values [hop, band, sink, source]."""
    config = rtbci.load_config(preset, {"tvar.enabled": False, **(overrides or {})})
    block = rtbci.Pipeline(config, simulation.ch_names, simulation.sfreq).process(simulation.samples)[stream]
    size = len(simulation.ch_names)
    return block.times, block.values.reshape(len(block.times), -1, size, size)


def score(n_channels, seed, recipe="default", case=None):
    """AUC before the switch and after it, and the seconds until the new links score better than the old."""
    # The published recipe has no memory to fill.
    switch_s = 6.0 if recipe == "published" else SWITCH_S
    simulation = simulate_network(n_channels, switch_s + AFTER_S, switch_s=switch_s, seed=seed)
    if case:
        simulation = CASES[case](simulation, np.random.default_rng(seed))
    preset, overrides = RECIPES[recipe]
    times, values = run(simulation, preset, {**overrides, "connectivity.bands": {"broadband": [1, 70]}})
    later = times > switch_s
    old, new = (
        np.array([link_auc(pdc, links) for pdc in values[later, 0]])
        for links in (simulation.links_before, simulation.links_after)
    )
    delays = [np.append(times[later][hit], np.nan)[0] - switch_s for hit in (new > old, new >= 0.95)]
    return link_auc(values[~later][-1, 0], simulation.links_before), new[-1], *delays


def _cell(scores):
    return f"{scores[:, 0].mean():.3f} / {scores[:, 1].mean():.3f} ({scores[:, :2].min():.2f})"


def by_size():
    def rows():
        for size in (8, 19, 32, 64, 109, 256):
            seeds = range(3 if size == 256 else 5)
            scores = [np.array([score(size, seed, recipe) for seed in seeds]) for recipe in RECIPES]
            yield size, *map(_cell, scores), *(f"{delay:.2f}" for delay in np.median(scores[0][:, 2:], axis=0))

    header = "channels", *RECIPES, "new links lead after, s", "AUC 0.95 after, s"
    print_table("AUC before / 2.5 s after the switch (worst single value)", header, rows())


def hard_cases():
    sizes = (19, 64, 109)
    rows = (
        (case, *(_cell(np.array([score(size, seed, case=case) for seed in range(3)])) for size in sizes))
        for case in CASES
    )
    print_table("Harder cases, default settings", ("case", *(f"{size} channels" for size in sizes)), rows)


def significance():
    overrides = {"connectivity.measures": ["significance"], "connectivity.hop_s": 1.0}

    def accepted(simulation):
        times, levels = run(simulation, overrides=overrides, stream="significance")
        return levels[times > 40] <= 0.05

    def rows():
        for size, n_seeds in ((8, 12), (19, 12), (64, 4)):
            alarms, false_shares, found = [], [], []
            for seed in range(n_seeds):
                simulation = simulate_network(size, 100, seed=seed)
                alarms.append(accepted(unconnected(simulation, np.random.default_rng(seed))).any(axis=(2, 3)).mean())
                links, planted = accepted(simulation), simulation.links_before
                false_shares.append(((links & ~planted).sum(axis=(2, 3)) / links.sum(axis=(2, 3)).clip(1)).mean())
                found.append(links[:, -1][:, planted].mean())
            yield (
                size,
                n_seeds,
                *(f"{100 * x:.1f} %" for x in (np.mean(alarms), max(alarms), np.mean(false_shares), np.mean(found))),
            )

    header = (
        "channels",
        "seeds",
        "unconnected: any link accepted",
        "worst seed",
        "connected: false share",
        "links found",
    )
    print_table("Significance at a false-discovery rate of 5 %", header, rows())
