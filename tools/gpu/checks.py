"""Whether the GPU path gives the CPU's answers. These run on a real GPU and on the stand-in."""

from typing import get_args

import numpy as np

import rtbci
from rtbci.connectivity.measures.names import Measure
from rtbci.connectivity.trial import difference
from rtbci.simulate.network import link_auc, simulate_network

ALL_MEASURES = list(get_args(Measure))
SFREQ = 256


def make_pipeline(backend, ch_names, preset="default", **settings):
    overrides = {f"connectivity.{key}": value for key, value in settings.items()}
    config = rtbci.load_config(preset, overrides | {"connectivity.backend": backend, "tvar.enabled": False})
    return rtbci.Pipeline(config, ch_names, SFREQ)


def section(pipeline):
    """The stage's part of /status."""
    return pipeline.status("connectivity").sections["connectivity"]


def on_both_devices(ch_names, samples, times=None, **settings):
    """The blocks of the CPU and of the GPU. It raises if the CPU had to take over."""
    found = []
    for backend in ("cpu", "cuda"):
        pipeline = make_pipeline(backend, ch_names, **settings)
        found.append(pipeline.process(samples, times))
        if section(pipeline)["backend"] != backend:
            raise RuntimeError(section(pipeline)["why_no_gpu"])
    return found


def differences_on_one_window(n_channels, **settings):
    """For each measure, the largest difference between the devices, as a share of its largest value."""
    simulation = simulate_network(n_channels, 2, seed=n_channels)
    cpu, gpu = on_both_devices(simulation.ch_names, simulation.samples, order=5, measures=ALL_MEASURES, **settings)
    return {name: difference(gpu[name].values, cpu[name].values) for name in ALL_MEASURES}


def troubled_minute(n_channels, seed):
    """A network with planted links, and its samples and times with a flat channel, an artifact and a gap."""
    simulation = simulate_network(n_channels, 60, seed=seed)
    samples = simulation.samples.copy()
    times = np.arange(len(samples)) / SFREQ
    samples[(times >= 12) & (times < 20), 3] = 0
    samples[(times >= 33) & (times < 33.3)] += 900
    is_kept = (times < 45) | (times >= 46)
    return simulation, samples[is_kept], times[is_kept]


def aucs_after_a_troubled_minute(n_channels, seed=0):
    """Of the planted links in the broadband PDC of the last 2 s: the CPU's and the GPU's."""
    simulation, samples, times = troubled_minute(n_channels, seed)
    both = on_both_devices(simulation.ch_names, samples, times, bands={"broadband": [1, 70]})
    strengths = (blocks["pdc"].values[-8:].mean(axis=0).reshape(n_channels, n_channels) for blocks in both)
    return [link_auc(one, simulation.links_before) for one in strengths]
