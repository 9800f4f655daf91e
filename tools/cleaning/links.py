"""Whether cleaning invents a link, or loses one. Simulated."""

import numpy as np

import rtbci
from rtbci.signal.channels.positions import locate
from rtbci.simulate import artifacts
from rtbci.simulate.network import drive, link_auc, resonator_coefficients, simulate_network
from tools.cleaning.blinks import NINETEEN
from tools.common import print_table
from tools.delay.common import PEOPLE, person, summary

SFREQ, SECONDS, FROM_S = 256.0, 110, 50


def spoilt(network, names, rng):
    """With blinks, and from 45 s on a burst of half a second every 6 s."""
    positions, times = locate(names).positions, np.arange(len(network)) / SFREQ
    blinks, peaks = artifacts.blinks(len(network), SFREQ, positions, rng)
    bursts = np.zeros_like(network)
    for start in range(45, SECONDS - 1, 6):
        rows = (start <= times) & (times < start + 0.5)
        course = artifacts.coloured(rows.sum(), 2, SFREQ, [1, 100], [1, 1], rng) * np.hanning(rows.sum())[:, None]
        bursts[rows] = 40 * artifacts.spread(course, positions, rng, width=0.4)
    return network + blinks + bursts, peaks


def links(samples, names, cleans):
    """Times and broadband matrices of the valid hops, and their share."""
    config = rtbci.load_config("default", {"clean.enabled": cleans, "tvar.enabled": False, "connectivity.nfft": 64})
    pdc = rtbci.Pipeline(config, names, SFREQ).process(samples)["pdc"]
    kept = pdc.valid & (pdc.times > FROM_S)
    return (
        pdc.times[kept],
        pdc.values[kept].reshape(kept.sum(), -1, len(names), len(names))[:, -1],
        kept.sum() / (pdc.times > FROM_S).sum(),
    )


def planted(names, seed):
    network = simulate_network(len(names), SECONDS, seed=seed)
    dirty = spoilt(network.samples, names, np.random.default_rng(seed))[0]
    found = [
        links(samples, names, cleans) for samples, cleans in ((network.samples, False), (dirty, False), (dirty, True))
    ]
    return (
        *(np.mean([link_auc(m, network.links_before) for m in one[1][::4]]) for one in found),
        100 * found[1][2],
        100 * found[2][2],
    )


def following(names, seed):
    """The most that any link differs between hops with a blink and without, as an AUC; by other times too."""
    rng = np.random.default_rng(seed)
    sources = drive(
        resonator_coefficients(len(names), SFREQ, rng), rng.laplace(size=(round(SECONDS * SFREQ), len(names)))
    )
    brain = 0.7 * sources @ simulate_network(len(names), 1, seed=seed).mixing.T
    dirty, peaks = spoilt(brain, names, rng)
    found, (times, matrices, _) = [], links(dirty, names, cleans=True)
    for moments in (artifacts.blinks(len(brain), SFREQ, locate(names).positions, rng)[1], peaks):
        has_blink = ((times[:, None] - moments > 0) & (times[:, None] - moments < 2)).any(axis=1)
        ranks = matrices[:, ~np.eye(len(names), dtype=bool)].argsort(axis=0).argsort(axis=0)
        auc = (ranks[has_blink].mean(axis=0) - ranks[~has_blink].mean(axis=0)) / len(times) + 0.5
        found += [auc.max(), auc.mean()]
    return found


def measure():
    caps, seeds = (NINETEEN, person(1).ch_names), [100 + subject for subject in PEOPLE[:4]]
    header = "channels", "AUC, no artifacts", "flagged only", "cleaned", "valid hops flagged only, %", "cleaned, %"
    rows = [(len(cap), *summary([planted(cap, seed) for seed in seeds], (3, 3, 3, 0, 0))) for cap in caps]
    print_table("A planted network", header, rows)
    header = (
        "channels",
        "other times: the link that follows them most",
        "all links",
        "the blinks: the most",
        "all",
    )
    rows = [(len(cap), *summary([following(cap, seed) for seed in seeds], (2, 2, 2, 2))) for cap in caps]
    print_table("No links", header, rows)
