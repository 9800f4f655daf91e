"""The test network, made as awkward as real EEG is."""

from dataclasses import replace

import mne
import numpy as np
from scipy import signal

from rtbci.simulate.network import Simulation, disc_positions, drive, resonator_coefficients


def average_reference(sim: Simulation, rng: np.random.Generator) -> Simulation:
    return replace(sim, samples=(sim.samples - sim.samples.mean(axis=1, keepdims=True)).astype(np.float32))


def band_pass(sim: Simulation, rng: np.random.Generator) -> Simulation:
    """As an amplifier would: causal, fourth order."""
    sos = signal.butter(4, (1, 70), "bandpass", fs=sim.sfreq, output="sos")
    return replace(sim, samples=signal.sosfilt(sos, sim.samples, axis=0))


def zero_phase_band_pass(sim: Simulation, rng: np.random.Generator) -> Simulation:
    """As offline preprocessing would: MNE's default FIR."""
    return replace(sim, samples=mne.filter.filter_data(sim.samples.T, sim.sfreq, 1, 70, verbose="error").T)


def background(sim: Simulation, rng: np.random.Generator, share: float = 0.1) -> Simulation:
    """Three Gaussian 1/f sources per channel, anywhere under the cap, at `share` of the signal's RMS."""
    n_samples, n_channels = sim.samples.shape
    freqs = np.fft.rfftfreq(n_samples, 1 / sim.sfreq)
    spectrum = np.fft.rfft(rng.standard_normal((n_samples, 3 * n_channels)), axis=0)
    pink = np.fft.irfft(spectrum / np.sqrt(np.maximum(freqs, 1))[:, None], n_samples, axis=0)
    places = disc_positions(3 * n_channels) @ np.array([[0.6, 0.8], [-0.8, 0.6]])
    distance = np.linalg.norm(disc_positions(n_channels)[:, None] - places, axis=2)
    noise = pink @ (1 / (1 + distance**2 * n_channels / np.pi)).T
    return replace(sim, samples=sim.samples + noise * share * sim.samples.std() / noise.std())


def strong_background(sim: Simulation, rng: np.random.Generator) -> Simulation:
    return background(sim, rng, share=0.3)


def spherical_head(sim: Simulation, rng: np.random.Generator) -> Simulation:
    """A dipole 2 cm under each electrode, tilted by about 20°, in MNE's four-layer sphere."""
    n_channels = len(sim.ch_names)
    disc = disc_positions(n_channels)
    height = 1 - (disc**2).sum(axis=1)
    normals = np.column_stack([disc * np.sqrt(1 + height)[:, None], height])
    info = mne.create_info(sim.ch_names, sim.sfreq, "eeg")
    places = dict(zip(sim.ch_names, 0.09 * normals, strict=True))
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"), verbose="error")
    sphere = mne.make_sphere_model((0.0, 0.0, 0.0), 0.09, verbose="error")
    dipoles = mne.setup_volume_source_space(pos={"rr": 0.07 * normals, "nn": normals}, verbose="error")
    gain = mne.make_forward_solution(info, None, dipoles, sphere, meg=False, verbose="error")["sol"]["data"]
    directions = normals + 0.28 * rng.standard_normal(normals.shape)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    mixing = np.einsum("csx,sx->cs", gain.reshape(n_channels, n_channels, 3), directions)
    mixing *= 10 / mixing.diagonal().mean()
    return replace(sim, mixing=mixing, samples=sim.sources @ mixing.T + 0.3 * rng.standard_normal(sim.samples.shape))


def fast_input(sim: Simulation, rng: np.random.Generator) -> Simulation:
    samples = signal.resample_poly(sim.samples, 125, 32, axis=0)
    return replace(sim, samples=samples + 0.3 * rng.standard_normal(samples.shape), sfreq=1000.0)


def unconnected(sim: Simulation, rng: np.random.Generator) -> Simulation:
    """The same mixing, over sources with no link at all."""
    coefs = resonator_coefficients(len(sim.ch_names), sim.sfreq, rng)
    sources = drive(coefs, rng.laplace(scale=np.sqrt(0.5), size=sim.sources.shape))
    samples, none = sources @ sim.mixing.T + 0.3 * rng.standard_normal(sources.shape), sim.links_before & False
    return replace(sim, samples=samples, sources=sources, links_before=none, links_after=none)


CASES = {
    "average reference": average_reference,
    "1–70 Hz upstream, causal": band_pass,
    "1–70 Hz upstream, zero-phase": zero_phase_band_pass,
    "1/f background, 10 % RMS": background,
    "1/f background, 30 % RMS": strong_background,
    "spherical head": spherical_head,
    "1,000 Hz input": fast_input,
}
